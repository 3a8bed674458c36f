//! What Modbus TCP and Modbus RTU have in common.

use std::io;

use pnet_proto::wire::Status;
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

/// Why there is no link.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("cannot connect to {endpoint}: {cause}; check the PLC, and `endpoint`")]
    Connect { endpoint: String, cause: io::Error },
    #[error("cannot open {device}: {cause}; check `device`, its cable and its permissions")]
    Open { device: String, cause: tokio_serial::Error },
    #[error(
        "{0} ends each connection at once; check that the PLC lets this machine in, and has a \
         connection free"
    )]
    EndsAtOnce(String),
}

/// A way to PLCs.
pub trait Link: Sized {
    type Settings;

    async fn open(settings: &mut Self::Settings) -> Result<Self, LinkError>;

    /// What is wrong if link after link breaks as soon as it is open.
    fn ends_at_once(settings: &Self::Settings) -> LinkError;

    /// Returns when a link on which nothing is asked turns out to be broken.
    async fn lost(&mut self);

    /// Waits until a request may go out. False if the link is broken.
    async fn clear(&mut self) -> bool;

    /// Sends once. Without a reply, the status leaves open what became of the request.
    async fn ask(&mut self, unit: Slave, request: Request<'static>) -> Result<Reply, Status>;

    /// Follows a request that got no fitting reply. Says whether the link can be used again, once
    /// the router's hold-off has ended.
    fn recover(&mut self) -> bool;
}

/// What a unit has said.
pub type Reply = Result<Response, ExceptionCode>;
