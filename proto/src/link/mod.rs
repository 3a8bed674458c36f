//! Bus access: when a master may send, and what it makes of what it hears.
//!
//! [`Station`] is the whole state machine. [`Receiver`] is its listening half, for analysers.
//!
//! # Taking turns
//!
//! Nothing here has been tried on a real bus. What is not published is marked as *(derived)* from
//! published examples, or as *(ours)*.
//!
//! The token is virtual: all masters count the same idle bits, and so agree on whose turn it is.
//!
//! | Idle bits | What happens |
//! |---|---|
//! | 11 to 30 after a request | The response starts |
//! | 40 | The turn passes to the next master address, wrapping after `masters` |
//! | Each further 10 | It passes on again |
//! | 360 or more | The master in turn must send, if only a **sync**: its address with bit 7 set, alone |
//! | 720 + 40 × own address | A master that is out of sync takes the turn on a silent bus *(ours)* |
//! | 40 × `masters` later | The same, if it shares the bus and was connected in the silence *(ours)* |
//!
//! A turn allows one transaction, begun within 7 bits *(derived)*. One secondary source adds that
//! it must not begin in the first 2 bits. So on a bus with other masters, the gateway starts no
//! sooner than 2 bits into its turn *(ours)*.
//!
//! The first byte with bit 7 set in any frame names the master in turn, which keeps the counters
//! aligned *(derived)*. A master that has just started, or has received a bad character, holds back
//! until it sees such a frame.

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
