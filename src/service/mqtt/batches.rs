//! Cuts the backlog into numbered batches.
//!
//! Where a batch ends is on disk before it leaves. So one that is sent again, after a crash too,
//! holds no change that it lacked the first time, and the shore may go by its number.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::backlog::{Backlog, Next, Pending};
use super::batch::Batch;
use super::parcel::Parcel;
use crate::store::Position;

/// About 20 kB of noisy reals: 16 s on a line of 10 kbit/s.
pub const MOST_CHANGES: usize = 4096;
const FIRST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// The batches that have a number, and that the broker has not taken. It is kept in the store.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Numbering {
    /// The last batch before those.
    confirmed: u64,
    cuts: VecDeque<Cut>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
struct Cut {
    /// Its changes in the store lie before this.
    end: Position,
    /// How many changes it had. Unknown after a restart, which has lost those in memory.
    #[serde(skip)]
    changes: Option<usize>,
}

pub struct Batches {
    pub numbering: Numbering,
    /// So many of the cuts have been sent on this connection.
    sent: usize,
    draft: Batch,
    /// When the backlog was last cut to its end. `None` if that is due.
    emptied_at: Option<Instant>,
    most_changes: usize,
    /// The largest that this connection has taken. A larger one may be refused for its size and cut
    /// anew, so none follows until it has been answered.
    largest_taken: usize,
    largest_sent: usize,
    /// After a refusal: how long the pause is, and when it ends.
    pause: Option<(Duration, Instant)>,
}

impl Cut {
    fn includes(&self, change: &Pending, drafted: usize) -> bool {
        match change {
            _ if drafted >= self.changes.unwrap_or(MOST_CHANGES) => false,
            Pending::Stored(position, _) => *position < self.end,
            Pending::Kept(..) => self.changes.is_some(),
        }
    }
}

impl Batches {
    pub fn new() -> Self {
        Self {
            numbering: Numbering::default(),
            sent: 0,
            draft: Batch::default(),
            emptied_at: None,
            most_changes: MOST_CHANGES,
            largest_taken: 0,
            largest_sent: 0,
            pause: None,
        }
    }

    /// Goes on from the last run, unless this one has had to number batches without the store.
    pub fn open(&mut self, saved: Numbering) {
        if self.numbering.confirmed == 0 && self.numbering.cuts.is_empty() {
            self.numbering = saved;
        }
    }

    /// What waits is sent without waiting for its time.
    pub fn hurry(&mut self) {
        self.emptied_at = None;
    }

    /// Whether there are changes whose time has come.
    fn is_due(&self, backlog: &Backlog, every: Duration, now: Instant) -> bool {
        self.emptied_at.is_none_or(|at| now >= at + every)
            || backlog.depth() + self.draft.changes as u64 >= self.most_changes as u64
    }

    /// The next batch, if one is due and may go.
    pub fn cut(&mut self, backlog: &mut Backlog, every: Duration, now: Instant) -> Option<Parcel> {
        let is_pausing = self.pause.is_some_and(|(_, end)| now < end);
        if is_pausing || self.largest_sent > self.largest_taken || !self.is_due(backlog, every, now)
        {
            return None;
        }
        let earlier = self.numbering.cuts.get(self.sent).copied();
        loop {
            match backlog.peek(false, now) {
                Next::NotYet => return None,
                Next::Nothing if earlier.is_some() => break,
                Next::Nothing if self.draft.changes == 0 && self.emptied_at.is_some() => {
                    // On a quiet plant, the next change need not wait.
                    return None;
                }
                Next::Nothing => {
                    self.emptied_at = Some(now);
                    break;
                }
                Next::Change(change) => {
                    let drafted = self.draft.changes;
                    let fits = earlier
                        .map_or(drafted < self.most_changes, |cut| cut.includes(&change, drafted));
                    if !(fits && self.draft.add(&change)) {
                        break;
                    }
                    backlog.sent(&change);
                }
            }
        }
        let batch = std::mem::take(&mut self.draft);
        let cut = Cut { end: backlog.unsent_from(), changes: Some(batch.changes) };
        match self.numbering.cuts.get_mut(self.sent) {
            Some(earlier) => *earlier = cut,
            None if batch.changes == 0 => return None,
            None => self.numbering.cuts.push_back(cut),
        }
        self.sent += 1;
        let sequence = self.numbering.confirmed + self.sent as u64;
        let parcel = Parcel::batch(sequence, batch.gzip(sequence, backlog.losses.total));
        self.largest_sent = self.largest_sent.max(parcel.size());
        Some(parcel)
    }

    /// False for a batch that was under way when an earlier one was refused.
    pub fn awaits(&self, sequence: u64) -> bool {
        self.sent > 0 && sequence == self.numbering.confirmed + 1
    }

    /// The broker has taken the oldest batch.
    pub fn taken(&mut self, backlog: &mut Backlog, size: usize) {
        let changes = self.numbering.cuts.pop_front().and_then(|cut| cut.changes);
        backlog.confirm(changes.unwrap_or(0));
        self.numbering.confirmed += 1;
        self.sent -= 1;
        self.largest_taken = self.largest_taken.max(size);
        self.pause = None;
    }

    /// The oldest batch was too large, so the next have half as many changes. Gives its number of those.
    pub fn halve(&mut self) -> usize {
        let changes = self.numbering.cuts.front().and_then(|cut| cut.changes).unwrap_or(0);
        if changes > 1 {
            self.most_changes = changes / 2;
        }
        self.numbering.cuts.clear();
        changes
    }

    /// The oldest batch was refused. It goes again, after a pause that doubles each time.
    pub fn hold_back(&mut self, now: Instant) {
        let pause = self.pause.map_or(FIRST_PAUSE, |(last, _)| (2 * last).min(LONGEST_PAUSE));
        self.pause = Some((pause, now + pause));
    }

    /// All that the broker has not taken is cut again.
    pub fn rewind(&mut self, backlog: &mut Backlog) {
        backlog.rewind();
        self.draft = Batch::default();
        (self.sent, self.largest_sent, self.largest_taken) = (0, 0, 0);
        self.hurry();
    }

    /// The broker or its rules may have changed.
    pub fn forgive(&mut self) {
        (self.pause, self.most_changes) = (None, MOST_CHANGES);
    }
}
