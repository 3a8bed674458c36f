//! How the store is, and the sentences that say so.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::clock::{DAY, Millis, RunClock};
use super::dating::Dating;
use super::error::{Result, StoreError};
use super::file;
use crate::status::snapshot::StoreStatus;

/// One round of the writer that takes longer is a stall.
const STALL: Duration = Duration::from_secs(3);

/// What the writer tells the others.
#[derive(Clone, Debug, Default)]
pub struct Health {
    pub directory: PathBuf,
    /// Why the last round has failed.
    pub error: Option<StoreError>,
    pub busy_since: Option<Instant>,
    /// The run's clock as it was last saved, and the dating that has followed from it. `None`
    /// until the file has been opened.
    pub saved: Option<(RunClock, Dating)>,
    /// The time from which no id of a write can be missing.
    pub knows_ids_from: Option<Millis>,
    pub usage: Usage,
    pub bytes_written: u64,
    pub set_aside: Option<PathBuf>,
}

/// What the store takes and holds.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    pub bytes: u64,
    pub most_bytes: u64,
    /// How far back every change goes, and how far the summaries do.
    pub detail: Millis,
    pub summaries: Millis,
    /// It has dropped history to keep a tenth of its file system free.
    pub is_short_of_room: bool,
}

impl Health {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, ..Self::default() }
    }

    /// Why nothing is being saved.
    pub fn failure(&self) -> Option<StoreError> {
        let is_stalled = self.busy_since.is_some_and(|since| since.elapsed() > STALL);
        self.error.clone().or(is_stalled.then_some(StoreError::Stalled))
    }

    /// A full or read-only store can still be read. Another gateway's is not ours to show.
    pub fn file_to_read(&self) -> Result<PathBuf> {
        match self.failure() {
            Some(error @ (StoreError::InUse | StoreError::Stalled)) => Err(error),
            _ => Ok(self.directory.join(file::NAME)),
        }
    }

    /// How the present run is dated, now that its clock is as given.
    pub fn dating(&self, clock: RunClock) -> Dating {
        match self.saved {
            Some((saved, dating)) if saved.correction == clock.correction => dating,
            _ => Dating { shift: clock.correction, is_certain: true },
        }
    }

    pub fn problems(&self) -> Vec<String> {
        let store = format!("the store in {}", self.directory.display());
        let failure = self.failure().map(|error| format!("{store} is not being written: {error}"));
        let set_aside = self.set_aside.as_ref().map(|file| {
            format!(
                "the store was damaged or deleted, and a new one has been begun; what is left of \
                 the old one is set aside as {}; check the disk, and move that file away",
                file.display()
            )
        });
        let room = self.usage.is_short_of_room.then(|| {
            format!("{store} drops its oldest history, as its disk is nearly full; make room there")
        });
        let clock = self.saved.filter(|(_, dating)| !dating.is_certain).map(|_| {
            "the clock is behind the store's history, so new readings have uncertain times; set \
             the clock before the next boot"
                .into()
        });
        [failure, set_aside, room, clock].into_iter().flatten().collect()
    }

    pub fn status(&self, running_for: Duration) -> StoreStatus {
        let days = |millis: Millis| millis as f64 / DAY as f64;
        // What a start writes must not pass for the rate.
        let days_running = running_for.as_secs_f64().max(60.0) / 86_400.0;
        StoreStatus {
            up: self.saved.is_some() && self.failure().is_none(),
            bytes: self.usage.bytes,
            max_bytes: self.usage.most_bytes,
            days: days(self.usage.detail),
            summary_days: days(self.usage.summaries),
            written_bytes_per_day: (self.bytes_written as f64 / days_running) as u64,
        }
    }
}
