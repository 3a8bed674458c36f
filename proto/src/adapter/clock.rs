//! From a counter of microseconds to bits, without a division: a small processor has none.

use crate::link::Bits;

const SECOND: u32 = 1_000_000;
/// The factors below have so many bits behind the point.
const POINT: u32 = 16;

/// Follows a counter that wraps around. It must be read at least once in half an hour.
#[derive(Clone, Debug)]
pub struct Clock {
    /// The counter at a whole number of seconds after the start, so that rounding does not add up.
    base_micros: u32,
    /// The time at that moment.
    base_time: Bits,
    second: Bits,
    ticks_per_micro: u32,
    micros_per_tick: u32,
}

impl Clock {
    /// A clock for one of the [`RATES`](super::RATES), which shows 0 when the counter shows `now`.
    pub fn new(baud: u32, now: u32) -> Self {
        let second = Bits::new(baud.into());
        Self {
            base_micros: now,
            base_time: Bits::ZERO,
            second,
            ticks_per_micro: ((second.ticks() << POINT) / u64::from(SECOND)) as u32,
            micros_per_tick: ((u64::from(SECOND) << POINT) / second.ticks()) as u32,
        }
    }

    /// So many `parts` of a bit that has `whole` of them.
    pub const fn part_of_bit(parts: u32, whole: u32) -> Bits {
        Bits::from_ticks(Bits::new(parts as u64).ticks() / whole as u64)
    }

    /// The time at which the counter showed `micros`, up to a second before the latest reading.
    pub fn at(&mut self, micros: u32) -> Bits {
        while micros.wrapping_sub(self.base_micros) >= 2 * SECOND {
            self.base_micros = self.base_micros.wrapping_add(SECOND);
            self.base_time = self.base_time + self.second;
        }
        self.base_time + self.bits(micros.wrapping_sub(self.base_micros))
    }

    /// A length of time, up to a minute, in bits.
    pub fn bits(&self, micros: u32) -> Bits {
        // In parts whose products fit in 32 bits, which is far quicker.
        let split = |number: u32| (number >> POINT, number & ((1 << POINT) - 1));
        let (high, low) = split(micros);
        let (whole, fraction) = split(self.ticks_per_micro);
        let ticks = high * self.ticks_per_micro + low * whole + ((low * fraction) >> POINT);
        Bits::from_ticks(ticks.into())
    }

    /// A length of time in microseconds, rounded down, and cut to 2,000 bits.
    pub fn micros(&self, time: Bits) -> u32 {
        (time.min(Bits::new(2000)).ticks() as u32 * self.micros_per_tick) >> POINT
    }
}

#[cfg(test)]
mod tests {
    use core::time::Duration;

    use super::*;
    use crate::adapter::RATES;

    #[test]
    fn after_a_day_and_twenty_wraps_of_the_counter_it_is_within_a_tenth_of_a_bit() {
        for baud in RATES {
            let start = u32::MAX - 5;
            let mut clock = Clock::new(baud, start);
            for micros in (0..86_400_000_000).step_by(1_234_567) {
                let exact = Bits::from_duration(Duration::from_micros(micros), baud);
                let shown = clock.at(start.wrapping_add(micros as u32));
                assert!(shown <= exact && exact.ticks() - shown.ticks() < 26, "at {micros} µs");
            }
        }
    }

    #[test]
    fn a_sleeper_wakes_a_little_early_and_never_late() {
        for baud in RATES {
            let clock = Clock::new(baud, 0);
            for bits in [0, 1, 41, 2000] {
                let exact = Bits::new(bits).to_duration(baud).as_micros() as u32;
                assert!((exact.saturating_sub(8)..=exact).contains(&clock.micros(Bits::new(bits))));
            }
            assert_eq!(clock.micros(Bits::NEVER), clock.micros(Bits::new(2000)));
        }
    }
}
