//! What Modbus TCP and Modbus RTU have in common.

use std::io;
use std::time::Duration;

use tokio::time::Instant;

use crate::port::serial::DeviceError;

/// Why there is no link.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("cannot connect to {endpoint}: {cause}; check the PLC, and `endpoint`")]
    Connect { endpoint: String, cause: io::Error },
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error(
        "{0} ends each connection at once; check that the PLC lets this machine in, and has a \
         connection free"
    )]
    EndsAtOnce(String),
}

/// Why a request has no reply. Each leaves open whether the unit has carried it out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoReply {
    /// Nothing came in time, or the link broke. The reply may still come.
    Silence,
    /// What came was not the reply, which may still come.
    Garbage,
    /// The reply came and was unreadable, so no other will follow.
    Damaged,
}

/// How long a reply is waited for.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    pub response_timeout: Option<Duration>,
    /// The job's own.
    pub deadline: Instant,
}

impl Patience {
    /// When to give up on a request whose last bit leaves at `sent`.
    pub fn end(self, sent: Instant) -> Instant {
        self.response_timeout.map_or(self.deadline, |time| self.deadline.min(sent + time))
    }
}

/// A way to PLCs.
pub trait Link: Sized {
    /// What it takes to open one.
    type Target;

    async fn open(target: &mut Self::Target) -> Result<Self, LinkError>;

    /// What is wrong if link after link breaks as soon as it is open.
    fn ends_at_once(target: &Self::Target) -> LinkError;

    /// Returns when a link on which nothing is asked turns out to be broken.
    async fn lost(&mut self);

    /// Waits until a request may go out. False if the link is broken.
    async fn clear(&mut self) -> bool;

    /// A request that changes nothing, and has to go before one with `function`.
    fn probe_before(&self, _function: u8) -> Option<&'static [u8]> {
        None
    }

    /// Sends a function code and its data once, and gives those of the reply.
    async fn ask(&mut self, unit: u8, pdu: &[u8], patience: Patience) -> Result<Vec<u8>, NoReply>;

    /// Follows a request whose reply may still come. Says whether the link can be used again, once
    /// the router's hold-off has ended.
    fn recover(&mut self) -> bool;
}
