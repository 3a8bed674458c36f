//! How long things take on a serial line.

use std::time::Duration;

use crate::port::modbus::settings::{Parity, RtuSettings};

/// The specification fixes the gap for rates above 19,200 bit/s.
const FAST_GAP: Duration = Duration::from_micros(1750);
/// A USB adapter hands a frame over in pieces, commonly 16 ms apart.
const USB_LATENCY: Duration = Duration::from_millis(40);
/// A UART keeps up to so many characters back, until its buffer fills or the line is silent.
const UART_BUFFER: usize = 16;
/// More than any write of one register and its response take at 9600 bit/s.
const SPARE_TIME: Duration = Duration::from_millis(30);

/// The times of one line.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    character: Duration,
    /// The silence between frames: three and a half characters.
    pub gap: Duration,
    keeps_bit_rate: bool,
}

impl Timing {
    pub fn new(settings: &RtuSettings, keeps_bit_rate: bool) -> Self {
        let parity_bits = u64::from(settings.parity != Parity::None);
        let bits = 1 + 8 + parity_bits + u64::from(settings.stop_bits);
        let character = Duration::from_secs(bits) / settings.baud;
        let gap = if settings.baud > 19_200 { FAST_GAP } else { character * 7 / 2 };
        Self { character, gap, keeps_bit_rate }
    }

    /// How long so many characters take.
    pub fn of(self, characters: usize) -> Duration {
        self.character * characters as u32
    }

    /// After so long without a byte from the driver, a frame has ended on the wire.
    pub fn silence(self) -> Duration {
        self.gap + USB_LATENCY.max(self.of(UART_BUFFER))
    }

    /// A copy of a request that is complete sooner than this after sending is no unit's reply.
    pub fn earliest_copy(self, request_len: usize) -> Duration {
        let on_the_wire = self.of(2 * request_len) + self.gap;
        if self.keeps_bit_rate { on_the_wire } else { on_the_wire.saturating_sub(SPARE_TIME) }
    }
}
