//! Modbus in both directions.

mod client;
mod maps;
pub mod memory;
mod others;
mod quirks;
mod rtu;
mod scada;
mod server;
mod values;

use crate::rig::*;
