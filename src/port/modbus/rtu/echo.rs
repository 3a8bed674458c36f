//! Whether a line returns what is sent on it. That matters since the response to a write of one
//! register or coil is a copy of the request.

use pnet_proto::wire::PortNumber;
use tracing::{info, warn};

/// What is known of a line's echo.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Echo {
    Unknown,
    Absent,
    Present,
}

/// Learns of one line's echo, and tells the log once if `echo` is set wrongly.
pub struct EchoWatch {
    port: PortNumber,
    is_declared: bool,
    learnt: Echo,
    has_warned: bool,
}

impl EchoWatch {
    /// `is_declared` is the key `echo`.
    pub fn new(port: PortNumber, is_declared: bool) -> Self {
        Self { port, is_declared, learnt: Echo::Unknown, has_warned: false }
    }

    /// What the next request has to expect.
    pub fn expected(&self) -> Echo {
        if self.is_declared { Echo::Present } else { self.learnt }
    }

    /// Takes note of what one request has shown.
    pub fn learn(&mut self, shown: Echo) {
        if shown == Echo::Unknown {
            return;
        }
        self.learnt = shown;
        if self.has_warned || self.is_declared == (shown == Echo::Present) {
            return;
        }
        self.has_warned = true;
        let port = self.port;
        if self.is_declared {
            warn!(
                "port {port}: the line does not echo, so the reply to a write can be taken for an \
                 echo; remove `echo = true`"
            );
        } else {
            info!(
                "port {port}: the line echoes what is sent; set `echo = true`, if that is as meant"
            );
        }
    }
}
