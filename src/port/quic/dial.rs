//! Dials a peer, and dials again whenever there is no link with it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use pnet_proto::wire::NodeAddress;
use quinn::{ClientConfig, Connection, Endpoint};
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;

use super::link::{Failure, HANDSHAKE_TIME, Links, cause};
use super::settings::QuicSettings;
use crate::base::socket::reach;
use crate::base::throttle::Throttle;
use crate::port::PortEvent;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// A link that ends sooner than this has not ended the outage.
const LASTING_LINK: Duration = Duration::from_secs(10);

/// How long to wait before the next try: a quarter of the outage so far, give or take. So a short
/// outage stays short, and a dead link costs a metered line little.
fn pause_after(outage: Duration, longest: Duration) -> Duration {
    (outage / 4).min(longest).mul_f64(0.75 + fastrand::f64() / 4.0).max(FIRST_PAUSE)
}

/// Dials one peer.
pub struct Dialler {
    pub links: Arc<Links>,
    pub endpoint: Endpoint,
    /// Those for which `tls` was made.
    pub settings: Arc<QuicSettings>,
    pub tls: ClientConfig,
    pub peer: NodeAddress,
    /// Its `endpoint` in the configuration.
    pub name: String,
}

impl Dialler {
    /// Runs until it is dropped. The links that it makes outlive it.
    pub async fn run(self) {
        let Self { links, peer, name, .. } = &self;
        let mut complaints = Throttle::new(3, Duration::from_secs(600));
        let mut outage_began = Instant::now();
        loop {
            match self.connect().await {
                Ok(connection) => {
                    let linked = Instant::now();
                    connection.closed().await;
                    if linked.elapsed() >= LASTING_LINK {
                        outage_began = Instant::now();
                    }
                }
                // It may have dialled us meanwhile.
                Err(_) if links.connection(*peer).is_some() => {}
                Err(error) => {
                    let cause = cause(&*error);
                    if let Some(more) = complaints.admit() {
                        let port = links.port;
                        warn!("port {port}: no link with peer {peer} at {name}: {cause}{more}");
                    }
                    links.events.send(PortEvent::Peer(*peer, Err(cause))).await;
                }
            }
            sleep(pause_after(outage_began.elapsed(), self.settings.redial)).await;
        }
    }

    /// The link that there is, or else a new one.
    async fn connect(&self) -> Result<Connection, Failure> {
        if let Some(connection) = self.links.connection(self.peer) {
            return Ok(connection);
        }
        // A name server that is slow takes none of the handshake's time.
        let remote = self.look_up().await?;
        let connection = timeout(HANDSHAKE_TIME, self.shake_hands(remote)).await;
        let connection = connection.or(Err("no reply; check the endpoint and any firewall"))??;
        self.links.adopt(self.peer, connection.clone(), &self.settings)?;
        Ok(connection)
    }

    async fn look_up(&self) -> Result<SocketAddr, Failure> {
        let found = tokio::net::lookup_host(&self.name).await.map_err(|error| {
            format!("its name cannot be resolved: {error}; check `endpoint`, and the name servers")
        })?;
        let local = self.endpoint.local_addr()?;
        let usable: Vec<_> = found.filter_map(|address| reach(local, address)).collect();
        // One of a name's addresses may be dead, so none is preferred.
        Ok(fastrand::choice(usable).ok_or("it has no address that `listen` can reach")?)
    }

    async fn shake_hands(&self, remote: SocketAddr) -> Result<Connection, Failure> {
        let connection = self.endpoint.connect_with(self.tls.clone(), remote, "peer")?.await?;
        // In TLS 1.3 the dialling end is done before its own key has been judged.
        let greeting = connection.accept_uni().await?.read_to_end(2).await?;
        let expected = [self.peer.get(), self.settings.address.get()];
        match greeting[..] {
            _ if greeting == expected => Ok(connection),
            [its, ours] => Err(format!(
                "its `address` is {its}, and it knows us as {ours}; make both files agree"
            )
            .into()),
            _ => Err("it does not greet as a gateway does".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_is_dead_for_a_day_is_dialled_under_400_times_and_at_first_without_delay() {
        let longest = Duration::from_secs(300);
        assert_eq!(pause_after(Duration::ZERO, longest), FIRST_PAUSE);
        let mut outage = Duration::ZERO;
        let mut tries = 0;
        while outage < Duration::from_secs(86_400) {
            let pause = pause_after(outage, longest);
            assert!(pause <= longest);
            outage += pause + HANDSHAKE_TIME;
            tries += 1;
        }
        assert!(tries < 400, "{tries}");
    }
}
