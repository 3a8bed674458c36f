//! The built binary, over real sockets and pseudo-terminals.

#![allow(clippy::unwrap_used, reason = "a test that cannot go on has failed")]

mod commands;
mod monitor;
mod rig;
mod routing;
