//! When each reading is sent as it stands: all at once on connecting, and then spread over `refresh`.

use std::time::{Duration, Instant};

#[derive(Debug)]
pub struct Round {
    began: Instant,
    /// The first variable that it has not had yet.
    next: usize,
    /// The broker may lack any reading, so none waits for its time.
    is_hurried: bool,
}

pub enum Turn {
    /// By its place in the catalog.
    Variable(usize),
    /// All have had their turn.
    End,
}

impl Round {
    pub fn hurried(now: Instant) -> Self {
        Self { began: now, next: 0, is_hurried: true }
    }

    /// What is due, of a plant with `count` variables.
    pub fn turn(&self, count: usize, refresh: Duration, now: Instant) -> Option<Turn> {
        let share = now.saturating_duration_since(self.began).div_duration_f64(refresh);
        let share = if self.is_hurried { 1.0 } else { share.min(1.0) };
        if self.next < (share * count as f64) as usize {
            return Some(Turn::Variable(self.next));
        }
        (share >= 1.0).then_some(Turn::End)
    }

    pub fn advance(&mut self) {
        self.next += 1;
    }

    pub fn begin_next(&mut self, now: Instant) {
        *self = Self { began: now, next: 0, is_hurried: false };
    }
}
