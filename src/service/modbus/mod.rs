//! The Modbus TCP server, by which PLCs reach P-NET: its listener, and the bound on its connections.

mod connection;
mod frame;
mod map;
mod settings;

use std::cmp::Reverse;
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use tracing::{info, warn};

use crate::base::clock::PauseWatch;
use crate::base::socket::ask_for_time_stamps;
use crate::base::throttle::Throttle;
use connection::Activity;
pub use map::Map;
pub use settings::{ModbusServerSettings, WordOrder};

/// A running server. Dropping it closes every connection.
pub struct ModbusService {
    pub address: SocketAddr,
    shared: Arc<Shared>,
    _accepting: AbortOnDropHandle<()>,
}

/// What all connections have in common.
struct Shared {
    map: watch::Sender<Arc<Map>>,
    pauses: PauseWatch,
    stopping: CancellationToken,
    connections: TaskTracker,
}

impl ModbusService {
    pub fn start(listener: TcpListener, map: Map) -> Self {
        let address = map.settings.listen;
        info!("[modbus_server]: listening on {}", listener.local_addr().unwrap_or(address));
        // Without them, a request that came during a pause counts as old as that pause.
        let _ = ask_for_time_stamps(&listener);
        let shared = Arc::new(Shared {
            pauses: PauseWatch::start(map.limits.unnoticed_pause()),
            map: watch::Sender::new(Arc::new(map)),
            stopping: CancellationToken::new(),
            connections: TaskTracker::new(),
        });
        let task = tokio::spawn(accept(listener, shared.clone()));
        Self { address, shared, _accepting: AbortOnDropHandle::new(task) }
    }

    pub fn map(&self) -> Arc<Map> {
        self.shared.map.borrow().clone()
    }

    /// Puts a map in force, also for the connections that are open.
    pub fn set_map(&self, map: Map) {
        self.shared.pauses.set_tolerance(map.limits.unnoticed_pause());
        self.shared.map.send_replace(Arc::new(map));
    }

    /// Closes each connection once it has its replies, and waits for that.
    pub async fn finish(&self) {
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

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    let mut open = Vec::<OpenConnection>::new();
    let mut strangers = Throttle::default();
    // The date of the connections that wait, from the first until none is left. After a pause that
    // can take longer than the pause is remembered.
    let mut backlog: Option<Instant> = None;
    loop {
        let accepting = poll_fn(|context| {
            let accepted = listener.poll_accept(context);
            backlog = backlog.filter(|_| accepted.is_ready());
            accepted
        });
        let Some(accepted) = shared.stopping.run_until_cancelled(accepting).await else { break };
        let waiting_since = *backlog.get_or_insert_with(|| shared.pauses.earliest_arrival());
        let Ok((stream, from)) = accepted else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let host = from.ip().to_canonical();
        let map = shared.map.borrow().clone();
        if map.access.admits(host) {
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
