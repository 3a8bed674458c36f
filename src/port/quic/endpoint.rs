//! Opens a port's endpoint once it has a socket and a key, and keeps it in step with the peers.
//!
//! The endpoint lasts as long as the port, so a reload disturbs only the links that it changes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use quinn::{Endpoint, EndpointConfig, TokioRuntime};
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::info;

use super::dial::Dialler;
use super::key::{KeyError, PrivateKey};
use super::link::Links;
use super::settings::QuicSettings;
use super::tls::{self, TlsError};
use crate::base::listen::{Binding, Bound, ListenError};
use crate::port::PortEvent;

const RETRY: Duration = Duration::from_millis(500);
/// How long a port that is closed has for telling its peers so.
const GOODBYE: Duration = Duration::from_millis(5);

/// Why a port is down.
#[derive(Debug, thiserror::Error)]
enum OpenError {
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Listen(#[from] Arc<ListenError>),
}

/// An endpoint that accepts links. Dropping it closes them all, and then lets go of the socket.
struct OpenEndpoint {
    endpoint: Endpoint,
    bound: Arc<Bound>,
    _accepting: AbortOnDropHandle<()>,
}

/// What a port has got so far.
struct Keeper {
    links: Arc<Links>,
    binding: Binding,
    key: Option<Arc<PrivateKey>>,
    open: Option<OpenEndpoint>,
    diallers: JoinSet<()>,
}

/// Runs until it is dropped.
pub async fn keep(
    links: Arc<Links>,
    binding: Binding,
    mut settings: watch::Receiver<Arc<QuicSettings>>,
) {
    let mut keeper = Keeper { links, binding, key: None, open: None, diallers: JoinSet::new() };
    loop {
        let wanted = settings.borrow_and_update().clone();
        let result = keeper.apply(&wanted).await;
        let is_down = result.is_err();
        let event =
            result.map_or_else(|error| PortEvent::Down(error.to_string()), |()| PortEvent::Up);
        keeper.links.events.send(event).await;
        tokio::select! {
            Ok(()) = settings.changed() => {}
            () = sleep(RETRY), if is_down => {}
            else => return,
        }
    }
}

impl Keeper {
    async fn apply(&mut self, settings: &Arc<QuicSettings>) -> Result<(), OpenError> {
        // Their peers may have other keys now. New ones also dial at once, however long an outage is.
        self.diallers = JoinSet::new();
        let key = self.load_key(settings).await?;
        let keys = settings.peers.iter().map(|peer| peer.public_key).collect();
        let server = tls::server(&key, keys, settings.keep_alive)?;
        let endpoint = self.endpoint(&key)?;
        endpoint.set_server_config(Some(server));
        for peer in &settings.peers {
            let Some(name) = peer.endpoint.clone().map(|endpoint| endpoint.0) else { continue };
            let dialler = Dialler {
                links: self.links.clone(),
                endpoint: endpoint.clone(),
                settings: settings.clone(),
                tls: tls::client(&key, peer.public_key, settings.keep_alive)?,
                peer: peer.address,
                name,
            };
            self.diallers.spawn(dialler.run());
        }
        Ok(())
    }

    /// The key that is in use, or else the one in the file.
    async fn load_key(&mut self, settings: &QuicSettings) -> Result<Arc<PrivateKey>, KeyError> {
        if let Some(key) = &self.key {
            return Ok(key.clone());
        }
        let path = settings.key.clone();
        // The file may be on a slow disk.
        let Ok(key) = spawn_blocking(move || PrivateKey::load(&path)).await else {
            return std::future::pending().await;
        };
        let key = Arc::new(key?);
        info!("port {}: its public key is {}", settings.port, key.public);
        let _ = self.links.own_key.set(key.public);
        Ok(self.key.insert(key).clone())
    }

    /// The endpoint that is open, or else a new one.
    fn endpoint(&mut self, key: &PrivateKey) -> Result<Endpoint, Arc<ListenError>> {
        if let Some(open) = &self.open {
            return Ok(open.endpoint.clone());
        }
        let bound = self.binding.borrow().clone()?;
        let address = bound.address;
        // With the same secrets after a restart, a peer learns at once that its link is dead.
        let mut config = EndpointConfig::new(key.reset_key.clone());
        config.cid_generator(|| Box::new(quinn_proto::RandomConnectionIdGenerator::default()));
        let endpoint = Endpoint::new(config, None, bound.copy()?, Arc::new(TokioRuntime))
            .map_err(|cause| ListenError { address, cause })?;
        info!("port {}: listening on {address}", self.links.port);
        let accepting =
            AbortOnDropHandle::new(tokio::spawn(self.links.clone().listen(endpoint.clone())));
        self.open = Some(OpenEndpoint { endpoint: endpoint.clone(), bound, _accepting: accepting });
        Ok(endpoint)
    }
}

/// Twice, since an endpoint keeps the socket that it had last.
fn replace_socket(endpoint: &Endpoint, socket: std::net::UdpSocket) -> std::io::Result<()> {
    endpoint.rebind(socket.try_clone()?)?;
    endpoint.rebind(socket)
}

impl Drop for OpenEndpoint {
    /// Closed links linger for several round trips. They must not keep the address for so long.
    fn drop(&mut self) {
        self.endpoint.close(0u8.into(), b"its port was closed");
        let endpoint = self.endpoint.clone();
        let bound = self.bound.clone();
        tokio::spawn(async move {
            sleep(GOODBYE).await;
            let loopback: IpAddr = match bound.address {
                SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
            };
            let elsewhere = std::net::UdpSocket::bind((loopback, 0));
            let _ = elsewhere.and_then(|socket| replace_socket(&endpoint, socket));
            // Its connections take up the new socket when their tasks next run.
            sleep(GOODBYE).await;
            drop(bound);
        });
    }
}
