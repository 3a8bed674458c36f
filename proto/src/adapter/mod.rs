//! What the gateway and its USB adapter share.
//!
//! [`Command`]s and [`Report`]s cross USB as packets. [`Adapter`] is all of the firmware that does
//! not touch hardware. The format is stable; this module is no public interface, and may change.
//!
//! This is version 1 of the format, which is the project's own and has nothing to do with the
//! vendor's USB interface. The adapter is a CDC-ACM port with the IDs `2e8a:000a`, which Raspberry
//! Pi gives to any RP2040 serial port, and the product name `pnet-adapter`. The port's bit rate
//! means nothing.
//!
//! # A session
//!
//! 1. An adapter without a host sends `State` ten or more times a second. The host sends nothing
//!    until it has read a good packet, and does not even open a device that USB gives another name.
//! 2. The host sends `Configure` with a random number, and passes over all reports until `State`
//!    has that number. The adapter's clock starts at 0, and counts 256ths of a bit.
//! 3. The host sends `Ping` every 100 ms, and after every eight requests. It gives the adapter up
//!    after 30 without a `Pong`.
//! 4. `Release`, a fall of DTR, a USB reset or suspend, or the next `Configure` ends the session.
//!
//! **Life.** Each command shows that the host is alive for 0.5 s. After that the adapter sends
//! nothing, but keeps its jobs and answers until their deadlines, so that a host which was merely
//! held up loses nothing.
//!
//! **Room.** The adapter takes a request or an answer from the bus only while it has reported fewer
//! than `limit` of them, and has room for the report itself. Frames and faults give way first, and
//! are counted.
//!
//! **Deadlines** are times on the adapter's clock, so a command that is held up on its way cannot
//! be sent late. A `Pong` shows the host that clock at some moment between its ping and its
//! arrival. The host takes the end that makes a deadline earlier, and a request older.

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
