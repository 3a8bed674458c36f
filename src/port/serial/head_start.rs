//! How long before its turn a sole master wakes. It watches the clock from then on, since every bit
//! that it is late is lost to the bus.

use std::time::Duration;

/// The most that it watches the clock for one turn, however slowly the machine wakes.
const LONGEST: Duration = Duration::from_micros(250);
/// With steps up that are nine times those down, it settles where one wake in ten is too late.
const STEP_DOWN: Duration = Duration::from_micros(1);
const STEP_UP: Duration = Duration::from_micros(9);

/// It follows what waking takes on this machine.
#[derive(Clone, Copy, Debug)]
pub struct HeadStart(pub Duration);

impl HeadStart {
    pub const AT_FIRST: Self = Self(Duration::from_micros(60));

    /// A sleep has ended so long after its time.
    pub fn learn(&mut self, overrun: Duration) {
        self.0 = match overrun > self.0 {
            true => (self.0 + STEP_UP).min(LONGEST),
            false => self.0.saturating_sub(STEP_DOWN),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(overruns: impl Iterator<Item = u64>) -> u128 {
        let mut head_start = HeadStart::AT_FIRST;
        overruns.for_each(|micros| head_start.learn(Duration::from_micros(micros)));
        head_start.0.as_micros()
    }

    #[test]
    fn it_settles_at_what_waking_usually_takes_and_no_machine_makes_it_spin_for_long() {
        let with_rare_stalls =
            |usual| (0..1000).map(move |at| if at % 50 == 0 { 5000 } else { usual });
        assert!((4..=14).contains(&after(with_rare_stalls(5))));
        assert!((149..=159).contains(&after(with_rare_stalls(150))));
        assert_eq!(after(with_rare_stalls(5000)), LONGEST.as_micros());
    }
}
