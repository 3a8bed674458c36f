//! Bus access: when a master may send, and what it makes of what it hears.
//!
//! [`Station`] is the whole state machine. [`Receiver`] is its listening half, for analysers.

mod backlog;
mod clash;
mod echo;
mod event;
mod jobs;
mod receiver;
mod settings;
mod station;
mod time;
mod token;

pub use clash::Clash;
pub use event::{Event, Fault, Host, Job, JobId, Outcome, Sent, Ticket, Transmit};
pub use receiver::{Character, Content, FrameError, Received, Receiver};
pub use settings::Settings;
pub use station::Station;
pub use time::{Bits, Span};
