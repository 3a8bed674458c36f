//! The GPIO numbers of the pins that lead to the RS-485 transceiver.

pub const TRANSMIT: u8 = 0;
pub const RECEIVE: u8 = 1;
/// High while the transceiver drives the bus.
pub const DRIVER_ENABLE: u8 = 2;
