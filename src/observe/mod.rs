//! What an operator sees: logs, metrics, health and the status page.

mod board;
pub mod capture;
mod health;
pub mod http;
mod journal;
pub mod log;
pub mod meters;
mod nodes;
mod readings;
pub mod status;
mod throttle;
mod traffic;

pub use board::{BoardSettings, SharedBoard};
use health::Health;
pub use journal::Journal;
pub use readings::Readings;
pub use throttle::Throttle;
pub use traffic::{Traffic, TrafficMeter};

/// Keeps text from a file or a peer from steering a terminal or forging a log line.
pub fn printable(text: &str) -> String {
    let escape = |it: char| if it.is_control() { it.escape_debug().to_string() } else { it.into() };
    text.chars().take(1000).map(escape).collect()
}
