//! Modbus in both directions: a server by which PLCs reach P-NET, and ports that lead to PLCs.

mod client;
mod map;
mod rtu;
mod server;
mod tcp;
mod translate;

pub use client::ModbusPort;
pub use server::ModbusListener;
