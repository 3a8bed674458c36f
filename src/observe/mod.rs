//! What an operator sees: logs, metrics and health.

mod health;
pub mod http;
mod journal;
pub mod log;
pub mod meters;
mod throttle;

pub use health::Health;
pub use journal::Journal;
pub use throttle::Throttle;
