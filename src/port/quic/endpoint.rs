//! Keeps a port's endpoint in step with its socket, its key and its peers.
//!
//! The endpoint lasts as long as the port, so a reload disturbs only the links that it changes.

use std::sync::Arc;
use std::time::Duration;

use quinn::{Endpoint, EndpointConfig, ServerConfig, TokioRuntime};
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

/// All of a port that a reload can change.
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
        if is_down {
            keeper.open = None;
        }
        let event =
            result.map_or_else(|error| PortEvent::Down(error.to_string()), |()| PortEvent::Up);
        keeper.links.events.send(event).await;
        tokio::select! {
            Ok(()) = settings.changed() => {}
            Ok(()) = keeper.binding.changed() => {}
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
        let bound = self.binding.borrow_and_update().clone()?;
        let keys = settings.peers.iter().map(|peer| peer.public_key).collect();
        let server = tls::server(&key, keys, settings.keep_alive)?;
        let endpoint = self.endpoint_at(bound, &key, server)?;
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

    /// The key that is in use, unless the settings were read with another in its file.
    async fn load_key(&mut self, settings: &QuicSettings) -> Result<Arc<PrivateKey>, KeyError> {
        if let Some(key) =
            self.key.clone().filter(|key| settings.own_public_key == Some(key.public))
        {
            return Ok(key);
        }
        let path = settings.key.clone();
        // The file may be on a slow disk.
        let Ok(key) = spawn_blocking(move || PrivateKey::load(&path)).await else {
            return std::future::pending().await;
        };
        let key = Arc::new(key?);
        if self.key.replace(key.clone()).is_none_or(|old| old.public != key.public) {
            info!("port {}: its public key is {}", settings.port, key.public);
        }
        Ok(key)
    }

    /// Opens the endpoint, or moves it to another socket.
    fn endpoint_at(
        &mut self,
        bound: Arc<Bound>,
        key: &PrivateKey,
        server: ServerConfig,
    ) -> Result<Endpoint, Arc<ListenError>> {
        let address = bound.address;
        let failed = |cause| ListenError { address, cause };
        let has_moved = self.open.as_ref().is_none_or(|open| !Arc::ptr_eq(&open.bound, &bound));
        let open = match &mut self.open {
            Some(open) => {
                if has_moved {
                    replace_socket(&open.endpoint, bound.copy()?).map_err(failed)?;
                    open.bound = bound;
                }
                open
            }
            none => {
                // With the same secrets after a restart, a peer learns at once that its link is dead.
                let mut config = EndpointConfig::new(key.reset_key.clone());
                config.cid_generator(|| {
                    Box::new(quinn_proto::RandomConnectionIdGenerator::default())
                });
                let endpoint = Endpoint::new(config, None, bound.copy()?, Arc::new(TokioRuntime));
                let endpoint = endpoint.map_err(failed)?;
                let accepting = tokio::spawn(self.links.clone().listen(endpoint.clone()));
                none.insert(OpenEndpoint {
                    endpoint,
                    bound,
                    _accepting: AbortOnDropHandle::new(accepting),
                })
            }
        };
        open.endpoint.set_server_config(Some(server));
        if has_moved {
            info!("port {}: listening on {address}", self.links.port);
        }
        Ok(open.endpoint.clone())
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
            let elsewhere = std::net::UdpSocket::bind((std::net::Ipv4Addr::LOCALHOST, 0));
            let _ = elsewhere.and_then(|socket| replace_socket(&endpoint, socket));
            // Its connections take up the new socket when their tasks next run.
            sleep(GOODBYE).await;
            drop(bound);
        });
    }
}
