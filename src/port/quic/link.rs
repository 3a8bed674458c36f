//! Makes and keeps the connections to the peers. Whichever end dials, both can ask.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pnet_proto::wire::NodeAddress;
use quinn::{ClientConfig, Connection, Endpoint, Incoming};
use rustls::pki_types::CertificateDer;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::task::TaskTracker;
use tracing::{info, warn};

use super::{PublicKey, stream};
use crate::base::clock::PauseWatch;
use crate::base::socket::reach;
use crate::base::text::printable;
use crate::base::throttle::Throttle;
use crate::engine::Handle;
use crate::port::quic::{QuicPeerSettings, QuicSettings};
use crate::port::{PortContext, PortEvent, PortEvents};

const MAX_HANDSHAKES: usize = 64;
/// From here on a caller must first prove its address, so that forged ones take no place.
const CALM_HANDSHAKES: usize = 8;
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Why a handshake has failed. It only goes to the log.
type Failure = Box<dyn Error + Send + Sync>;

/// One port's connections, shared by its tasks.
pub(super) struct Links {
    pub config: QuicSettings,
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

/// A peer chooses some of the words.
fn cause(error: &dyn Error) -> String {
    let text = error.to_string();
    printable(text.find("wrong key").map_or(&text, |at| &text[at..]))
}

impl Links {
    pub fn new(config: QuicSettings, events: PortEvents, context: PortContext<'_>) -> Self {
        Self {
            config,
            events,
            pauses: (context.pause_watch)(),
            engine: context.engine.clone(),
            connections: Mutex::default(),
            serving: TaskTracker::new(),
            strangers: Mutex::default(),
            changes: Throttle::new(50, Duration::from_secs(10)).into(),
        }
    }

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

    pub fn close(&self) {
        let connections = lock(&self.connections);
        connections
            .values()
            .flatten()
            .for_each(|link| link.close(0u8.into(), b"its port was closed"));
    }

    pub async fn listen(self: Arc<Self>, endpoint: Endpoint) {
        let mut handshakes = JoinSet::new();
        let mut carried = JoinSet::new();
        loop {
            tokio::select! {
                Some(done) = handshakes.join_next() => {
                    if let Ok(Some((peer, connection))) = done {
                        carried.spawn(self.clone().carry(peer, connection));
                    }
                }
                Some(_) = carried.join_next() => {}
                incoming = endpoint.accept() => match (incoming, handshakes.len()) {
                    (None, _) => return,
                    (Some(incoming), MAX_HANDSHAKES..) => incoming.refuse(),
                    (Some(incoming), CALM_HANDSHAKES..) if incoming.may_retry() => _ = incoming.retry(),
                    (Some(incoming), _) => _ = handshakes.spawn(self.clone().admit(incoming)),
                },
            }
        }
    }

    async fn admit(self: Arc<Self>, incoming: Incoming) -> Option<(NodeAddress, Connection)> {
        let remote = incoming.remote_address();
        let handshake = async {
            let connection = incoming.await?;
            let keys = connection
                .peer_identity()
                .and_then(|identity| identity.downcast::<Vec<CertificateDer>>().ok());
            let key = keys.and_then(|keys| PublicKey::from_info(keys.first()?));
            let peer = self.config.peers.iter().find(|peer| Some(peer.public_key) == key);
            let peer = peer.ok_or("wrong key")?.address;
            let mut greeting = connection.open_uni().await?;
            greeting.write_all(&[self.config.address.get(), peer.get()]).await?;
            greeting.finish()?;
            Ok::<_, Failure>((peer, connection))
        };
        let result =
            timeout(HANDSHAKE_TIME, handshake).await.unwrap_or(Err("it took too long".into()));
        if let Err(error) = &result
            && let Some(more) = lock(&self.strangers).admit()
        {
            warn!("port {}: no link with {remote}: {}{more}", self.config.port, cause(&**error));
        }
        result.ok()
    }

    pub async fn dial(
        self: Arc<Self>,
        endpoint: Endpoint,
        peer: QuicPeerSettings,
        tls: ClientConfig,
    ) {
        let Some(name) = peer.endpoint.map(|endpoint| endpoint.0) else { return };
        let port = self.config.port;
        let peer = peer.address;
        let mut pause = FIRST_PAUSE;
        let mut complaints = Throttle::new(3, Duration::from_secs(600));
        loop {
            while let Some(connection) = self.connection(peer) {
                connection.closed().await;
            }
            let attempt =
                timeout(HANDSHAKE_TIME, self.connect(&endpoint, &name, peer, tls.clone())).await;
            match attempt.unwrap_or(Err("no reply; check the endpoint and any firewall".into())) {
                Ok(connection) => {
                    self.clone().carry(peer, connection).await;
                    pause = FIRST_PAUSE;
                }
                Err(error) => {
                    if let Some(more) = complaints.admit() {
                        warn!(
                            "port {port}: no link with peer {peer} at {name}: {}{more}",
                            cause(&*error)
                        );
                    }
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            }
            sleep(pause).await;
        }
    }

    async fn connect(
        &self,
        endpoint: &Endpoint,
        name: &str,
        peer: NodeAddress,
        tls: ClientConfig,
    ) -> Result<Connection, Failure> {
        let local = endpoint.local_addr()?;
        let usable: Vec<_> = tokio::net::lookup_host(name)
            .await?
            .filter_map(|address| reach(local, address))
            .collect();
        // One of a name's addresses may be dead, so none is preferred.
        let remote = fastrand::choice(usable).ok_or("it has no address that `listen` can reach")?;
        let connection = endpoint.connect_with(tls, remote, "peer")?.await?;
        // In TLS 1.3 the dialling end is done before its own key has been judged.
        let greeting = connection.accept_uni().await?.read_to_end(2).await?;
        match greeting[..] {
            [its, ours] if [its, ours] == [peer.get(), self.config.address.get()] => Ok(connection),
            [its, ours] => Err(format!(
                "its `address` is {its}, and it knows us as {ours}; make both files agree"
            )
            .into()),
            _ => Err("it does not greet as a gateway does".into()),
        }
    }

    /// Serves a connection until it ends.
    async fn carry(self: Arc<Self>, peer: NodeAddress, connection: Connection) {
        let port = self.config.port;
        {
            let mut connections = lock(&self.connections);
            let own = connections.entry(peer).or_default();
            for old in own.extract_if(.., |old| old.side() == connection.side()) {
                old.close(0u8.into(), b"a newer connection has the same key");
            }
            own.push(connection.clone());
        }
        if let Some(more) = lock(&self.changes).admit() {
            info!("port {port}: linked with peer {peer} at {}{more}", connection.remote_address());
        }
        self.events.send(PortEvent::Peer(peer, true)).await;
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
        if self.connection(peer).is_none() {
            if let Some(more) = lock(&self.changes).admit() {
                warn!("port {port}: lost the link with peer {peer}: {}{more}", cause(&error));
            }
            self.events.send(PortEvent::Peer(peer, false)).await;
        }
    }
}
