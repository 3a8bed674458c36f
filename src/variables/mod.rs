//! The plant's variables: when each is polled, and its latest reading.

mod schedule;

pub use schedule::{Poll, Schedule};
