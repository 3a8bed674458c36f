//! Time on a bus, counted in bits.

use core::ops::{Add, Mul, Sub};
use core::time::Duration;

const TICKS_PER_BIT: u64 = 256;
const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// A length of time, or a moment counted from any fixed start, to 1/256 of a bit.
///
/// Arithmetic saturates, so [`Bits::NEVER`] stays never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bits(u64);

impl Bits {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// One character: start, 8 data bits, the address bit, stop.
    pub const CHARACTER: Self = Self::new(11);
    /// Later than any moment.
    pub const NEVER: Self = Self(u64::MAX);

    /// So many whole bits.
    pub const fn new(bits: u64) -> Self {
        Self(bits.saturating_mul(TICKS_PER_BIT))
    }

    /// The time that so many characters take.
    pub const fn characters(count: usize) -> Self {
        Self::CHARACTER.times(count as u64)
    }

    /// `duration` at `baud` bits a second, rounded down.
    pub fn from_duration(duration: Duration, baud: u32) -> Self {
        let per_second = u128::from(baud) * u128::from(TICKS_PER_BIT);
        let ticks = duration.as_nanos().saturating_mul(per_second) / NANOS_PER_SECOND;
        Self(ticks.try_into().unwrap_or(u64::MAX))
    }

    /// The same time at `baud` bits a second, rounded up so that a sleeper never wakes early.
    pub fn to_duration(self, baud: u32) -> Duration {
        let per_second = u128::from(baud.max(1)) * u128::from(TICKS_PER_BIT);
        let nanos = (u128::from(self.0) * NANOS_PER_SECOND).div_ceil(per_second);
        Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
    }

    /// The number of whole bits.
    pub const fn whole(self) -> u64 {
        self.0 / TICKS_PER_BIT
    }

    /// So many 256ths of a bit.
    #[cfg(feature = "adapter")]
    pub(crate) const fn from_ticks(ticks: u64) -> Self {
        Self(ticks)
    }

    /// The time in 256ths of a bit.
    #[cfg(feature = "adapter")]
    pub(crate) const fn ticks(self) -> u64 {
        self.0
    }

    /// The first moment after this one.
    pub(super) const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// How many `period`s it takes to cover this time.
    pub(super) const fn periods(self, period: Self) -> u64 {
        self.0.div_ceil(period.0)
    }

    /// A saturating product that can be used in constants.
    const fn times(self, factor: u64) -> Self {
        // A microcontroller takes one cycle for the first, and hundreds for the second.
        if self.0 >> 20 == 0 && factor >> 12 == 0 {
            Self((self.0 as u32 * factor as u32) as u64)
        } else {
            Self(self.0.saturating_mul(factor))
        }
    }
}

impl Add for Bits {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Bits {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Bits {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        self.times(factor)
    }
}

/// A moment that is known only to lie between two others.
///
/// An operating system does not say when a character came: only that it was after the last look
/// at the line and before this one. A station acts only where both ends allow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The moment was not before this.
    pub earliest: Bits,
    /// The moment was not after this.
    pub latest: Bits,
}

impl Span {
    /// A moment that is known exactly.
    pub const fn at(moment: Bits) -> Self {
        Self { earliest: moment, latest: moment }
    }

    /// Whichever of two moments is the later.
    pub(super) fn or_later(self, other: Self) -> Self {
        Self { earliest: self.earliest.max(other.earliest), latest: self.latest.max(other.latest) }
    }

    /// The time that is sure to lie between `from` and `to` bits after this moment.
    pub(super) fn window(self, from: Bits, to: Bits) -> Window {
        Window { opens: self.latest + from, closes: self.earliest + to }
    }
}

impl Add<Bits> for Span {
    type Output = Self;

    fn add(self, time: Bits) -> Self {
        Self { earliest: self.earliest + time, latest: self.latest + time }
    }
}

/// When a frame may start. Too much doubt makes it close before it opens.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub opens: Bits,
    pub closes: Bits,
}

impl Window {
    /// When to look next: as it opens or, if it never does, to count it as missed.
    pub fn due(self) -> Bits {
        self.opens.min(self.closes.next())
    }
}
