//! The least, the mean and the greatest of a variable, in each of some equal spans of time.

use std::ops::Range;

use super::clock::Millis;

/// A variable's good numbers in one span. Each counts for as long as it held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    pub min: f64,
    pub mean: f64,
    pub max: f64,
    pub millis: Millis,
}

/// Summaries of spans, which are numbered from `origin`. A span without a number has none.
#[derive(Clone, Debug)]
pub struct Grid {
    origin: Millis,
    width: Millis,
    pub cells: Vec<(i64, Summary)>,
}

impl Summary {
    fn add(&mut self, other: Self) {
        self.millis = self.millis.saturating_add(other.millis);
        let share = other.millis as f64 / self.millis.max(1) as f64;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        // Rounding must not take the mean of a constant away from it.
        self.mean = (self.mean * (1.0 - share) + other.mean * share).max(self.min).min(self.max);
    }
}

impl Grid {
    pub fn new(origin: Millis, width: Millis) -> Self {
        Self { origin, width, cells: Vec::new() }
    }

    pub fn start_of(&self, cell: i64) -> Millis {
        self.origin + cell * self.width
    }

    /// Adds a number for the time in which it held. However short that was, it counts.
    pub fn hold(&mut self, during: Range<Millis>, number: f64) {
        let during = during.start..during.end.max(during.start + 1);
        let millis = during.end - during.start;
        self.spread(during, Summary { min: number, mean: number, max: number, millis });
    }

    /// Adds a summary to each span that its time reaches into. Later calls have later times.
    pub fn spread(&mut self, during: Range<Millis>, summary: Summary) {
        let mut start = during.start;
        while start < during.end {
            let cell = (start - self.origin).div_euclid(self.width);
            let end = self.start_of(cell + 1).min(during.end);
            let share = (end - start) as f64 / (during.end - during.start) as f64;
            let millis = ((summary.millis as f64 * share).round() as Millis).max(1);
            let part = Summary { millis, ..summary };
            match self.cells.last_mut() {
                Some((last, sum)) if *last >= cell => sum.add(part),
                _ => self.cells.push((cell, part)),
            }
            start = end;
        }
    }
}
