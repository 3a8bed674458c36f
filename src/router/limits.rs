//! The bounds on queues, and every time limit that follows from the gateway's `timeout`.

use std::time::{Duration, Instant};

/// The part of `[gateway]` that concerns routing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// From a request's arrival to its deadline.
    pub timeout: Duration,
    /// Unanswered requests that one client may have at one outgoing port.
    pub client_queue: usize,
    /// The same for all clients together.
    pub port_queue: usize,
    /// How often a LOAD is sent again after a node on a bus stayed silent or garbled its response.
    pub load_retries: u8,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(2),
            client_queue: 64,
            port_queue: 1024,
            load_retries: 0,
        }
    }
}

impl Limits {
    /// There are no turns on UDP to pace the repeats after "wait", so this does.
    pub const PAUSE_AFTER_WAIT: Duration = Duration::from_millis(20);

    /// The last moment to start a request. The margin to its deadline covers the time that
    /// sending takes, and [`unnoticed_pause`](Self::unnoticed_pause).
    pub fn start_by(arrived: Instant, deadline: Instant) -> Instant {
        deadline - deadline.saturating_duration_since(arrived) / 32
    }

    /// Until then a request counts as fresh, and is sent however slow its node has been.
    pub fn fresh_until(arrived: Instant, deadline: Instant) -> Instant {
        arrived + deadline.saturating_duration_since(arrived) / 16
    }

    /// The longest that the way to a neighbour and back may take, and that a module may be late.
    pub fn round_trip(&self) -> Duration {
        self.timeout / 4
    }

    /// How long after a request was sent a gateway or a controller may still answer it.
    pub fn answer_hold_off(&self) -> Duration {
        self.timeout + self.round_trip()
    }

    /// A reply that leaves later than this after its request came may miss the requester's
    /// [`answer_hold_off`](Self::answer_hold_off). Only a gateway that stood still is so late.
    pub fn overdue_after(&self) -> Duration {
        self.timeout + self.timeout / 16
    }

    /// A node on a bus that has not replied by then is taken to answer later, if at all.
    pub fn prompt_response(&self) -> Duration {
        self.timeout / 32
    }

    /// The longest that the gateway may stand still without noticing.
    pub fn unnoticed_pause(&self) -> Duration {
        self.timeout / 32
    }
}
