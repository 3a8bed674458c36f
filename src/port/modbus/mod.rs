//! Ports that lead to Modbus PLCs, over TCP or a serial line.

mod client;
mod link;
mod pace;
pub mod pdu;
mod rtu;
mod settings;
mod tcp;
pub mod translate;
mod worker;

pub use settings::{ModbusClientSettings, Parity, RtuSettings, Transport};
