//! Slows a flood of changes down to what the store and the services can take.
//!
//! At a start, or when a port goes down, every variable changes at once, and a PLC gives them faster
//! than a disk takes them. Polling and ageing then pause, but never for long: even a store that has
//! stalled lets more changes through than a bus can bring. No other request waits.

use std::time::{Duration, Instant};

/// The pause for each change that the store was not ready for. That leaves 5,000 a second.
const PAUSE: Duration = Duration::from_micros(200);

#[derive(Debug)]
pub struct Brake {
    /// Of the last change that it has been told of.
    serial: u64,
    pub holds_until: Instant,
}

impl Brake {
    pub fn new(now: Instant) -> Self {
        Self { serial: 0, holds_until: now }
    }

    /// Changes have been made up to `serial`. The store is ready for those up to `welcome`.
    pub fn note(&mut self, serial: u64, welcome: u64, now: Instant) {
        let before = std::mem::replace(&mut self.serial, serial);
        if let count @ 1.. = serial.saturating_sub(before.max(welcome)) {
            self.holds_until = self.holds_until.max(now) + PAUSE * count as u32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_changes_that_the_store_is_not_ready_for_cost_a_pause_and_each_only_once() {
        let now = Instant::now();
        let mut brake = Brake::new(now);
        brake.note(8000, 8000, now);
        assert_eq!(brake.holds_until, now);
        for serial in [9000, 9000, 13_000] {
            brake.note(serial, 8000, now);
        }
        assert_eq!(brake.holds_until, now + Duration::from_secs(1));
    }
}
