//! The plant's variables: their names, when each is polled, and its latest reading.
//!
//! Nothing here does I/O or reads a clock.

mod readings;
pub mod registers;
mod schedule;
mod variable;

pub use readings::{Reading, Readings};
pub use schedule::{Poll, Schedule};
pub use variable::Variable;
