//! A gateway between the P-NET fieldbus and UDP/IP.
//!
//! This crate is a program: its interfaces are commands, a configuration file and metrics. For
//! P-NET in programs of your own, use the crate `pnet-proto`.

mod analyser;
mod base;
mod cli;
mod client;
mod config;
mod daemon;
mod engine;
mod explain;
#[cfg(fuzzing)]
pub mod fuzz;
mod observe;
mod plan;
mod port;
mod registers;
mod router;
mod service;
mod sim;
mod sys;
mod value;
mod variables;

/// Runs the command line.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
