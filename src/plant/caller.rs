//! Who asks the plant for something. The router knows what each may do.

use std::net::IpAddr;

use crate::router::{Client, Listener, Origin, TokenHash};

/// A service's client.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(super) origin: Origin,
    pub(super) token: Option<TokenHash>,
    /// For the record of a write.
    pub(super) who: String,
}

impl Caller {
    fn at(listener: Listener, host: IpAddr) -> Self {
        let origin = Origin { listener, client: Client::Host(host) };
        Self { origin, token: None, who: host.to_string() }
    }

    /// A client of the API, with the name and the hash of the token that it has shown.
    pub fn api(host: IpAddr, token: Option<(&str, TokenHash)>) -> Self {
        let anonymous = Self::at(Listener::Api, host);
        let Some((name, hash)) = token else { return anonymous };
        Self { token: Some(hash), who: format!("token {name:?} from {host}"), ..anonymous }
    }

    /// The gateway itself, which may only read, and waits for everybody else.
    pub(super) fn polling() -> Self {
        Self { origin: Origin::POLLING, token: None, who: String::new() }
    }

    pub fn modbus(host: IpAddr) -> Self {
        Self::at(Listener::ModbusServer, host)
    }

    /// Whoever has published the command with this id.
    pub fn mqtt(broker: IpAddr, id: &str) -> Self {
        Self { who: format!("command {id:?}"), ..Self::at(Listener::Mqtt, broker) }
    }
}
