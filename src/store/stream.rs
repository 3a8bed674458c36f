//! The changes of all variables, in their order, for whoever has to pass each of them on.

use super::clock::Millis;
use super::error::Result;
use super::queue::Item;
use super::state::PastReading;
use super::{Store, lock};

/// A change's place among all. Later changes have higher ones, across restarts too. A few are
/// left out, so a difference is nearly a count. One can be kept in a note.
pub type Position = i64;

/// Some changes that follow each other.
#[derive(Debug, Default)]
pub struct Changes {
    /// Oldest first, with their times as they are known now.
    pub changes: Vec<(Position, PastReading)>,
    /// Where to go on.
    pub next: Position,
    /// So many before these have been dropped from the store.
    pub missed: u64,
}

/// Where the store stands in the live stream of changes.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    /// What it has of the changes up to this serial lies before `position`, and nothing else does.
    pub serial: u64,
    pub position: Position,
    /// If this is the same in two marks, it has missed no change between them.
    pub gaps: u64,
    pub is_saving: bool,
    /// The position of this run's first change.
    pub start_of_run: Position,
    /// As in [`WallClock`].
    pub correction: Millis,
}

/// The wall clock at one moment.
#[derive(Clone, Copy, Debug)]
pub struct WallClock {
    pub now: Millis,
    /// By how much it has been set in this run.
    pub correction: Millis,
}

impl Store {
    /// `None` until it has been opened.
    pub fn mark(&self) -> Option<Mark> {
        let health = self.0.health.borrow();
        let is_saving = health.saved.map(|_| health.failure().is_none())?;
        drop(health);
        let correction = self.clock().correction;
        let queue = lock(&self.0.queue);
        let (serial, gaps, start_of_run) = (queue.serial, queue.gaps, queue.start_of_run?);
        Some(Mark { serial, position: queue.end(), gaps, is_saving, start_of_run, correction })
    }

    /// Whether the last try to open it, or to write to it, has ended in an error.
    pub fn has_failed(&self) -> bool {
        self.0.health.borrow().error.is_some()
    }

    pub fn wall_clock(&self) -> WallClock {
        let clock = self.clock();
        WallClock { now: clock.latest + clock.correction, correction: clock.correction }
    }

    /// The position that the next change will have. Wait until it is [`opened`](Self::opened).
    #[cfg(test)]
    pub fn end(&self) -> Position {
        lock(&self.0.queue).end()
    }

    /// Up to `most` changes from a position on. There may be fewer, even none, before the
    /// latest [`mark`](Self::mark). The newest come from memory, so they do not wait for the disk.
    pub async fn changes(&self, from: Position, most: usize) -> Result<Changes> {
        self.opened().await;
        let dating = self.0.health.borrow().dating(self.clock());
        let saved_until = {
            let queue = lock(&self.0.queue);
            if from >= queue.start {
                let from = from.min(queue.end());
                let items = queue.items.range((from - queue.start) as usize..).take(most);
                let next = from + items.len() as Position;
                let changes = (from..).zip(items).filter_map(|(position, item)| {
                    let Item::Change { label, at, state } = item.clone() else { return None };
                    Some((position, PastReading::new(label, at, dating, state)))
                });
                return Ok(Changes { changes: changes.collect(), next, missed: 0 });
            }
            queue.start
        };
        // If the clock has just been set, the disk has to know.
        if self.0.health.borrow().saved.is_some_and(|(_, saved)| saved != dating) {
            let _ = self.flush().await;
        }
        self.read(move |reader| reader.changes(from..saved_until, most)).await
    }
}
