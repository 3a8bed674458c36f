//! Ports that lead to Modbus PLCs, over TCP or a serial line.

mod client;
mod link;
mod rtu;
mod settings;
mod tcp;
pub mod translate;

pub use settings::{ModbusClientSettings, RtuSettings, Transport};
pub use translate::words;
