//! Modbus in both directions.

mod client;
mod others;
mod server;

use crate::rig::*;
