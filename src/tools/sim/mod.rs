//! A simulated bus, with modules and other masters on it.
//!
//! [`bus::Bus`] carries characters between stations on virtual time. [`net::Net`] puts modules,
//! masters and a referee on it. [`Simulation`] runs that in real time, behind a pseudo-terminal.

pub mod bus;
pub mod event;
pub mod master;
pub mod module;
pub mod net;
pub mod plc;
mod pty;
pub mod referee;
pub mod station;
#[cfg(test)]
mod tests;
#[cfg(test)]
pub mod uart;
pub mod wire;

pub use master::Poll;
pub use net::{Layout, Observation};
pub use pty::Simulation;
pub use pty::has_mark;
