//! What the commands use to reach a gateway.

mod http;
mod problem;
mod session;
mod udp;

pub use http::http_get;
pub use problem::Problem;
pub use session::{LOCK_TRIES, Session, block_on, pieces, write_enable};
pub use udp::{Client, DEFAULT_PORT, DEFAULT_TIMEOUT, Error};
