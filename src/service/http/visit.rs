//! A listener and one of its connections, as the code that answers a request sees them.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::rules::Rules;
use crate::plant::{Code, Refusal};

/// A request that is read so soon after its connection was taken may have waited along with it.
const AT_ONCE: Duration = Duration::from_millis(200);
const MOST_STREAMS: usize = 256;
/// Reads and writes that wait for a node.
const MOST_CALLS: usize = 128;

/// What the connections of one listener have in common.
#[derive(Clone)]
pub struct Door {
    /// A reload may replace them while a request lasts.
    pub in_force: watch::Receiver<Arc<Rules>>,
    streams: Arc<Semaphore>,
    calls: Arc<Semaphore>,
}

pub struct Visit {
    pub door: Door,
    pub host: IpAddr,
    /// Since when the connection may have waited to be taken.
    waiting_since: Instant,
    accepted: Instant,
    /// While it holds one, it is closed neither for its age nor to make room.
    permit: OnceLock<OwnedSemaphorePermit>,
}

impl Door {
    pub fn new(in_force: watch::Receiver<Arc<Rules>>) -> Self {
        let [streams, calls] = [MOST_STREAMS, MOST_CALLS].map(Semaphore::new).map(Arc::new);
        Self { in_force, streams, calls }
    }

    pub fn rules(&self) -> Arc<Rules> {
        self.in_force.borrow().clone()
    }

    /// The earliest that input can have reached this machine, which a task has just been woken for.
    pub fn earliest_arrival(&self) -> Instant {
        self.rules().pauses.as_ref().map_or_else(Instant::now, |pauses| pauses.earliest_arrival())
    }
}

impl Visit {
    pub fn new(door: Door, host: IpAddr, waiting_since: Instant) -> Self {
        Self { door, host, waiting_since, accepted: Instant::now(), permit: OnceLock::new() }
    }

    pub fn has_permit(&self) -> bool {
        self.permit.get().is_some()
    }

    /// Keeps the connection open for a stream of events.
    pub fn stay_for_stream(&self) -> Result<(), Refusal> {
        self.take_permit(&self.door.streams).ok_or_else(|| {
            Code::Busy.because(format!("{MOST_STREAMS} event streams are open; close one first"))
        })
    }

    /// Keeps the connection open until a node has answered.
    pub fn stay_for_call(&self) -> Result<(), Refusal> {
        self.take_permit(&self.door.calls).ok_or_else(|| {
            Code::Busy.because(format!("{MOST_CALLS} requests wait for nodes; try again"))
        })
    }

    fn take_permit(&self, permits: &Arc<Semaphore>) -> Option<()> {
        self.permit.set(permits.clone().try_acquire_owned().ok()?).ok()
    }

    /// The earliest that what has just been read can have reached this machine.
    pub fn earliest_arrival(&self) -> Instant {
        let now = self.door.earliest_arrival();
        if now < self.accepted + AT_ONCE { now.min(self.waiting_since) } else { now }
    }
}
