//! Telegrams and their fields. A value of any type here is valid by construction.

mod address;
mod body;
mod control;
mod error;
mod frame;
mod request;
mod route;
mod status;
mod telegram;
mod value;

pub use address::{NodeAddress, PortNumber, SoftwireNumber};
pub use body::Body;
pub use control::{Control, Instruction};
pub use error::{ParseError, RouteError};
pub use frame::Frame;
pub use request::{Request, RequestError};
pub use route::{Route, RouteForm};
pub use status::{Progress, Status};
pub use telegram::Telegram;
pub use value::{Value, ValueError, ValueType};

pub(crate) use telegram::Readings;

/// The most data bytes that one transfer holds.
pub const MAX_DATA: usize = 56;

/// Set on a source in a route, on the requester in a response, and on a sync.
pub(crate) const SOURCE_BIT: u8 = 0x80;
