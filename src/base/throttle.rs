//! Bounds how often one kind of line is logged.

use std::fmt;
use std::time::{Duration, Instant};

/// Lets a burst of lines through, and then one for each `every`.
#[derive(Debug)]
pub struct Throttle {
    every: Duration,
    burst: u32,
    /// When the allowance is full again.
    full_at: Option<Instant>,
    held_back: u64,
}

/// Ends a line by saying how many were left out before it, if any.
#[derive(Debug, PartialEq)]
pub struct More(u64);

impl Default for Throttle {
    fn default() -> Self {
        Self::new(3, Duration::from_secs(60))
    }
}

impl Throttle {
    pub fn new(burst: u32, every: Duration) -> Self {
        Self { every, burst, full_at: None, held_back: 0 }
    }

    pub fn admit(&mut self) -> Option<More> {
        self.admit_at(Instant::now())
    }

    pub fn admit_at(&mut self, now: Instant) -> Option<More> {
        let full_at = self.full_at.map_or(now, |at| at.max(now)) + self.every;
        if full_at > now + self.every * self.burst {
            self.held_back += 1;
            return None;
        }
        self.full_at = Some(full_at);
        Some(More(std::mem::take(&mut self.held_back)))
    }
}

impl fmt::Display for More {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == 0 { Ok(()) } else { write!(f, " ({} more like it were not logged)", self.0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_a_burst_and_then_one_line_a_minute_that_counts_the_rest() {
        let mut throttle = Throttle::default();
        let start = Instant::now();
        let lines = (0..=120).filter_map(|at| throttle.admit_at(start + Duration::from_secs(at)));
        assert_eq!(lines.collect::<Vec<_>>(), [More(0), More(0), More(0), More(57), More(59)]);
    }
}
