//! What the gateway and its USB adapter share. `docs/adapter-protocol.md` has the format.
//!
//! [`Command`]s and [`Report`]s cross USB as packets. [`Adapter`] is all of the firmware that does
//! not touch hardware. The format is stable; this module is no public interface, and may change.

mod clock;
mod field;
mod hardware;
mod machine;
mod message;
mod packet;
mod session;
#[cfg(test)]
mod tests;

pub use clock::Clock;
pub use field::MAX_PACKET;
pub use hardware::{Heard, Line, Usb};
pub use machine::Adapter;
pub use message::{Command, Errors, Report, Seen};
pub use packet::{Decoder, Encoder, OtherVersion, Packet, VERSION};

/// The adapter's name on USB.
pub const PRODUCT: &str = "pnet-adapter";
/// The bit rates that an adapter can keep.
pub const RATES: [u32; 2] = [76_800, 230_400];
