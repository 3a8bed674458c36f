//! Accepts and keeps the connections to the peers. Whichever end dials, both can ask.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use pnet_proto::wire::{NodeAddress, PortNumber};
use quinn::{Connection, ConnectionError, Endpoint, Incoming};
use rustls::pki_types::CertificateDer;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;
use tracing::{info, warn};

use super::key::PublicKey;
use super::settings::QuicSettings;
use super::stream;
use crate::base::clock::PauseWatch;
use crate::base::text::printable;
use crate::base::throttle::Throttle;
use crate::engine::Handle;
use crate::port::{PortContext, PortEvent, PortEvents};

const MAX_HANDSHAKES: usize = 64;
/// From here on a caller must first prove its address, so that forged ones take no place.
const CALM_HANDSHAKES: usize = 8;
pub const HANDSHAKE_TIME: Duration = Duration::from_secs(5);

/// Why a handshake has failed. It only goes to the log and the status.
pub type Failure = Box<dyn Error + Send + Sync>;

/// One port's connections, shared by its tasks.
pub(super) struct Links {
    pub port: PortNumber,
    settings: watch::Receiver<Arc<QuicSettings>>,
    /// Of the key in use, once one has been loaded.
    pub own_key: OnceLock<PublicKey>,
    pub events: PortEvents,
    pub pauses: Arc<PauseWatch>,
    engine: Handle,
    /// For each peer the connection that it dialled and the one that we did, the newer last.
    connections: Mutex<BTreeMap<NodeAddress, Vec<Connection>>>,
    /// The streams that are being served.
    serving: TaskTracker,
    strangers: Mutex<Throttle>,
    changes: Mutex<Throttle>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An error in words that are safe to print. A peer chooses some of them.
pub fn cause(error: &dyn Error) -> String {
    let text = error.to_string();
    printable(text.find("wrong key").map_or(&text, |at| &text[at..]))
}

impl Links {
    pub fn new(
        settings: watch::Receiver<Arc<QuicSettings>>,
        events: PortEvents,
        context: PortContext<'_>,
    ) -> Self {
        Self {
            port: events.port,
            settings,
            own_key: OnceLock::new(),
            events,
            pauses: (context.pause_watch)(),
            engine: context.engine.clone(),
            connections: Mutex::default(),
            serving: TaskTracker::new(),
            strangers: Mutex::default(),
            changes: Throttle::new(50, Duration::from_secs(10)).into(),
        }
    }

    /// Those in force.
    pub fn settings(&self) -> Arc<QuicSettings> {
        self.settings.borrow().clone()
    }

    /// The newest link with a peer, if one is open.
    pub fn connection(&self, peer: NodeAddress) -> Option<Connection> {
        lock(&self.connections)
            .get(&peer)?
            .iter()
            .rfind(|link| link.close_reason().is_none())
            .cloned()
    }

    /// Whether every reply has reached its peer.
    pub fn is_idle(&self) -> bool {
        self.serving.is_empty()
    }

    /// Closes the links with some peers, and tells them why.
    pub fn close(&self, which: impl Fn(NodeAddress) -> bool, reason: &str) {
        let connections = lock(&self.connections);
        let chosen = connections.iter().filter(|(peer, _)| which(**peer));
        chosen
            .flat_map(|(_, links)| links)
            .for_each(|link| link.close(0u8.into(), reason.as_bytes()));
    }

    /// Accepts the links that peers dial.
    pub async fn listen(self: Arc<Self>, endpoint: Endpoint) {
        let mut handshakes = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = handshakes.join_next() => {}
                incoming = endpoint.accept() => match (incoming, handshakes.len()) {
                    (None, _) => return,
                    (Some(incoming), MAX_HANDSHAKES..) => incoming.refuse(),
                    (Some(incoming), CALM_HANDSHAKES..) if incoming.may_retry() => _ = incoming.retry(),
                    (Some(incoming), _) => _ = handshakes.spawn(self.clone().admit(incoming)),
                },
            }
        }
    }

    async fn admit(self: Arc<Self>, incoming: Incoming) {
        let remote = incoming.remote_address();
        let handshake = async {
            let connection = incoming.await?;
            let mut greeting = connection.open_uni().await?;
            let identity = connection.peer_identity();
            let keys =
                identity.and_then(|identity| identity.downcast::<Vec<CertificateDer>>().ok());
            let key = keys.and_then(|keys| PublicKey::from_info(keys.first()?));
            let settings = self.settings();
            let peer = settings.peers.iter().find(|peer| Some(peer.public_key) == key);
            let peer = peer.ok_or("wrong key")?.address;
            greeting.write_all(&[settings.address.get(), peer.get()]).await?;
            greeting.finish()?;
            self.adopt(peer, connection, &settings)
        };
        let result =
            timeout(HANDSHAKE_TIME, handshake).await.unwrap_or(Err("it took too long".into()));
        if let Err(error) = &result
            && let Some(more) = lock(&self.strangers).admit()
        {
            warn!("port {}: no link with {remote}: {}{more}", self.port, cause(&**error));
        }
    }

    /// Serves a new connection until it ends, unless a reload has outdated what it was `made_under`.
    pub fn adopt(
        self: &Arc<Self>,
        peer: NodeAddress,
        connection: Connection,
        made_under: &QuicSettings,
    ) -> Result<(), Failure> {
        if !self.settings().keeps_link(made_under, peer) {
            return Err("a reload has changed its settings".into());
        }
        let mut connections = lock(&self.connections);
        let own = connections.entry(peer).or_default();
        for old in own.extract_if(.., |old| old.side() == connection.side()) {
            old.close(0u8.into(), b"a newer connection has the same key");
        }
        own.push(connection.clone());
        tokio::spawn(self.clone().carry(peer, connection));
        Ok(())
    }

    async fn carry(self: Arc<Self>, peer: NodeAddress, connection: Connection) {
        let port = self.port;
        if let Some(more) = lock(&self.changes).admit() {
            info!("port {port}: linked with peer {peer} at {}{more}", connection.remote_address());
        }
        self.events.send(PortEvent::Peer(peer, Ok(()))).await;
        let mut streams = JoinSet::new();
        let error = loop {
            match connection.accept_bi().await {
                Ok(stream) => {
                    while streams.try_join_next().is_some() {}
                    let origin = stream::StreamOrigin {
                        port,
                        peer,
                        connection: connection.clone(),
                        arrived: self.pauses.earliest_arrival(),
                    };
                    let serving = stream::serve(stream, origin, self.engine.clone());
                    streams.spawn(self.serving.track_future(serving));
                }
                Err(error) => break error,
            }
        };
        // A link that we have closed ourselves is no news, and its port may be gone.
        let is_ours = error == ConnectionError::LocallyClosed;
        if self.connection(peer).is_none() {
            let cause = if is_ours { "its settings have changed".into() } else { cause(&error) };
            if !is_ours && let Some(more) = lock(&self.changes).admit() {
                warn!("port {port}: lost the link with peer {peer}: {cause}{more}");
            }
            self.events.send(PortEvent::Peer(peer, Err(cause))).await;
        }
    }
}
