//! A gateway between the P-NET fieldbus and UDP/IP.
//!
//! This crate is a program: its interfaces are commands, a configuration file and metrics. For
//! P-NET in programs of your own, use the crate `pnet-proto`.
//!
//! Its modules are layers, which `docs/architecture.md` lists in their order.

mod base;
mod cli;
mod client;
mod config;
mod daemon;
mod engine;
#[cfg(fuzzing)]
pub mod fuzz;
mod nodes;
mod plant;
mod port;
mod router;
mod service;
mod status;
mod store;
#[cfg(test)]
mod tests;
mod tools;
mod variables;

/// For `cargo bench`. It is no interface.
#[doc(hidden)]
pub use store::rehearsal::Rehearsal;

/// Runs the command line.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
