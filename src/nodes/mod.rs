//! What takes several requests to a node: reading a value or a record, and finding out who is there.
//!
//! It is written once, over [`Ask`], for the commands and the services alike. Nothing here does I/O.

mod device;
mod identify;
mod read;
mod read_all;
mod scan;
#[cfg(test)]
mod tests;

use pnet_proto::wire::{Body, Status};

use crate::base::value::LoadBy;
use crate::router::Completion;
pub use device::check_device;
pub use identify::{Finding, Presence, identify, serial_number};
pub use read::{load, read, read_parts};
pub use read_all::read_all;
pub use scan::{ScanError, identify_surely, scan};

/// A way to ask nodes, one request at a time.
pub trait Ask: Send {
    /// Why a request has no completion, as when the gateway is gone. A status is no error.
    type Error: Send;

    /// What the last byte of a LOAD holds.
    fn load_by(&self) -> LoadBy;

    /// Sends `request` once. `route` starts where the asker is: with a port inside a gateway, and
    /// with that gateway's address outside it.
    fn ask(
        &mut self,
        route: &[u8],
        request: Body,
    ) -> impl Future<Output = Result<Completion, Self::Error>> + Send;
}

/// Asks once more after "too busy", which says that nothing was sent. After a master's silence, its
/// route is held off for longer than one request waits.
pub struct Patient<'a, A>(pub &'a mut A);

impl<A: Ask> Ask for Patient<'_, A> {
    type Error = A::Error;

    fn load_by(&self) -> LoadBy {
        self.0.load_by()
    }

    async fn ask(&mut self, route: &[u8], request: Body) -> Result<Completion, A::Error> {
        match self.0.ask(route, request).await? {
            completion if completion.status() == Status::TOO_BUSY => {
                self.0.ask(route, request).await
            }
            completion => Ok(completion),
        }
    }
}
