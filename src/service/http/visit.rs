//! One connection, as the code that answers its request sees it.

use std::net::IpAddr;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use crate::base::clock::PauseWatch;

/// A request that is read so soon after its connection was taken may have waited along with it.
const AT_ONCE: Duration = Duration::from_millis(200);

pub struct Visit {
    pub host: IpAddr,
    /// Since when the connection may have waited to be taken.
    waiting_since: Instant,
    accepted: Instant,
    /// While it holds one of a bounded number of places, it is not closed for its age.
    pub place: OnceLock<OwnedSemaphorePermit>,
}

impl Visit {
    pub fn new(host: IpAddr, waiting_since: Instant) -> Self {
        Self { host, waiting_since, accepted: Instant::now(), place: OnceLock::new() }
    }

    pub fn has_place(&self) -> bool {
        self.place.get().is_some()
    }

    /// The earliest that what has just been read can have reached this machine.
    pub fn earliest_arrival(&self, pauses: &PauseWatch) -> Instant {
        let now = pauses.earliest_arrival();
        if now < self.accepted + AT_ONCE { now.min(self.waiting_since) } else { now }
    }
}
