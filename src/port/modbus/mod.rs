//! Ports that lead to Modbus PLCs, over TCP or a serial line.

mod client;
mod rtu;
mod tcp;
mod translate;

pub use translate::words;
