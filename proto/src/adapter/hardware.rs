//! What an adapter needs of its hardware: a bus on one side, and a host on the other.

use super::{Command, Packet, Report};
use crate::link::{Bits, Sent, Span, Transmit};

/// What the receiver has noticed.
#[derive(Clone, Copy, Debug)]
pub enum Heard {
    /// A character began at this time.
    StartBit(Bits),
    /// The ten bits after the start bit, the first of them lowest, and when the last one ended.
    Character(u16, Span),
}

/// The bus's side of the hardware.
pub trait Line {
    /// Sets the rate, sets the clock to 0, and forgets what was heard.
    fn restart(&mut self, baud: u32);

    /// The time since the last [`restart`](Self::restart).
    fn now(&mut self) -> Bits;

    /// Takes the oldest thing that the receiver has noticed. It never waits.
    fn hear(&mut self) -> Option<Heard>;

    /// Starts a frame at `at` or soon after, unless it is too late. `None` means that somebody
    /// else has begun, and that [`hear`](Self::hear) has more on that.
    fn send(&mut self, transmit: &Transmit, at: Bits) -> Option<Sent>;
}

/// The host's side of the hardware.
pub trait Usb {
    /// Takes the oldest command that has come. It never waits.
    fn command(&mut self) -> Option<Packet<Command>>;

    /// How many more reports fit. With nothing queued that must be at least 100.
    fn room(&self) -> usize;

    /// Queues a report for the host. The caller has made sure of [`room`](Self::room).
    fn report(&mut self, report: Report);
}
