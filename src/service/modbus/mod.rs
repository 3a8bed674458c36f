//! The Modbus TCP server, by which PLCs reach P-NET: its listener, and the bound on its connections.

mod connection;
mod exception;
pub mod frame;
mod layout;
mod map;
mod read;
mod settings;
mod write;

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use tracing::warn;

use crate::base::capture::Tap;
use crate::base::clock::PauseWatch;
use crate::base::listen::{Accepted, Acceptor, Owner};
use crate::base::throttle::Throttle;
use crate::service::{Service, Surroundings};
use connection::Activity;
pub use map::Map;
pub use settings::{ModbusServerSettings, Reads};
use write::WriteOrder;

/// A running server. Dropping it closes every connection.
pub struct ModbusService {
    shared: Arc<Shared>,
    _accepting: AbortOnDropHandle<()>,
}

/// What all connections have in common.
struct Shared {
    map: watch::Sender<Arc<Map>>,
    write_order: WriteOrder,
    pauses: Arc<PauseWatch>,
    tap: Tap,
    stopping: CancellationToken,
    connections: TaskTracker,
}

impl ModbusService {
    /// Its table in the configuration.
    pub const OWNER: Owner = Owner::Service("[modbus_server]");
}

impl Service for ModbusService {
    type Setup = Map;

    fn start(map: Map, surroundings: &Surroundings) -> Self {
        let announcement = |address| format!("{}: listening on {address}", Self::OWNER);
        let binding = surroundings.bindings[&Self::OWNER].clone();
        let acceptor = Acceptor::new(Self::OWNER, binding, announcement);
        let shared = Arc::new(Shared {
            pauses: surroundings.pauses.clone(),
            map: watch::Sender::new(Arc::new(map)),
            write_order: WriteOrder::default(),
            tap: surroundings.tap.clone(),
            stopping: CancellationToken::new(),
            connections: TaskTracker::new(),
        });
        let task = tokio::spawn(accept(acceptor, shared.clone()));
        Self { shared, _accepting: AbortOnDropHandle::new(task) }
    }

    /// The connections that are open go on with the new map.
    fn reload(&mut self, map: Map, _: &Surroundings) {
        self.shared.map.send_replace(Arc::new(map));
    }

    async fn stop(self) {
        self.shared.stopping.cancel();
        self.shared.connections.close();
        self.shared.connections.wait().await;
    }
}

/// A connection, as the listener sees it.
struct OpenConnection {
    host: IpAddr,
    activity: watch::Receiver<Activity>,
    task: AbortOnDropHandle<()>,
}

async fn accept(mut acceptor: Acceptor, shared: Arc<Shared>) {
    let mut open = Vec::<OpenConnection>::new();
    let mut strangers = Throttle::default();
    // The date of the connections that wait, from the first until none is left. After a pause that
    // can take longer than the pause is remembered.
    let mut backlog: Option<Instant> = None;
    while let Some(accepted) = shared.stopping.run_until_cancelled(acceptor.accept()).await {
        let Accepted { stream, from, was_waiting } = accepted;
        backlog = backlog.filter(|_| was_waiting);
        let waiting_since = *backlog.get_or_insert_with(|| shared.pauses.earliest_arrival());
        let host = from.ip().to_canonical();
        let map = shared.map.borrow().clone();
        if map.admits(host) {
            open.retain(|connection| !connection.task.is_finished());
            make_room(&mut open, map.settings.max_connections);
            let (reporter, activity) = watch::channel(Activity::default());
            let serving = connection::serve(stream, host, shared.clone(), waiting_since, reporter);
            let task = AbortOnDropHandle::new(shared.connections.spawn(serving));
            open.push(OpenConnection { host, activity, task });
        } else if let Some(more) = strangers.admit() {
            warn!("[modbus_server]: ignoring {host}; to let it in, add it to `allow`{more}");
        }
        tokio::task::yield_now().await;
    }
    shared.connections.wait().await;
}

/// The host with the most connections loses its idlest. To turn the newcomer away instead would
/// let the dead connections of a PLC that has restarted keep it out.
fn make_room(open: &mut Vec<OpenConnection>, limit: usize) {
    while open.len() >= limit {
        let share = |host| open.iter().filter(|connection| connection.host == host).count();
        let rank = |connection: &OpenConnection| {
            (Reverse(share(connection.host)), *connection.activity.borrow())
        };
        let Some(index) = (0..open.len()).min_by_key(|&at| rank(&open[at])) else { return };
        open.remove(index);
    }
}
