//! Modbus in both directions.

mod client;
mod others;
mod quirks;
mod rtu;
mod scada;
mod server;

use crate::rig::*;
