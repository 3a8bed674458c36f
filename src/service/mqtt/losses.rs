//! The changes that never reach the broker, and when the shore is told of them.

use std::time::{Duration, Instant};

use super::parcel::Parcel;

const BETWEEN_REPORTS: Duration = Duration::from_secs(60);

/// Why changes are lost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    BufferFull,
    /// The store has dropped them, for their age or for room.
    DroppedByStore,
    /// They were only in memory when the gateway ended.
    Restart,
    Refused,
}

#[derive(Default)]
pub struct Losses {
    /// As far back as the store remembers.
    pub total: u64,
    /// Those that the log and the metrics do not have yet.
    pub recent: Vec<(Loss, u64)>,
    /// The total that this connection was last told, and when.
    told: Option<(u64, Instant)>,
}

impl Losses {
    pub fn add(&mut self, loss: Loss, changes: u64) {
        if changes > 0 {
            self.total = self.total.saturating_add(changes);
            self.recent.push((loss, changes));
        }
    }

    /// The message for the shore, if one is due.
    pub fn report(&mut self, now: Instant) -> Option<Parcel> {
        let is_news = |(told, at)| self.total > told && now >= at + BETWEEN_REPORTS;
        if !self.told.map_or(self.total > 0, is_news) {
            return None;
        }
        self.told = Some((self.total, now));
        Some(Parcel::lost(self.total))
    }

    /// The broker may have forgotten the last report.
    pub fn connected(&mut self) {
        self.told = None;
    }
}
