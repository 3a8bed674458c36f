//! The changes that are not on disk yet.

use std::collections::VecDeque;
use std::sync::Arc;

use super::clock::Millis;
use super::state::{Label, State};

/// Five minutes, at 300 changes a second.
pub const CAPACITY: usize = 100_000;

/// What the history is to get next.
#[derive(Clone, Debug)]
pub enum Item {
    Change {
        label: Arc<Label>,
        at: Millis,
        state: State,
    },
    /// A gap begins.
    End(Millis),
}

/// Each item has a position, and the next has the next.
#[derive(Debug, Default)]
pub struct Queue {
    pub items: VecDeque<Item>,
    /// The position of the first item. It means nothing until the store has been opened.
    pub start: i64,
    /// What the items say holds until then.
    pub until: Millis,
    /// The history is in another file than before, which needs every variable's reading.
    pub wants_all: bool,
    /// The serial of the last change that the recorder has seen.
    pub serial: u64,
    /// It rises whenever the recorder has missed changes.
    pub gaps: u64,
    /// The position of this run's first item, once the store has been opened.
    pub start_of_run: Option<i64>,
}

impl Queue {
    pub fn end(&self) -> i64 {
        self.start + self.items.len() as i64
    }

    /// Drops the items up to the last that is older than `time`, and gives their number.
    pub fn drop_until(&mut self, time: Millis) -> u64 {
        let is_older = |(Item::Change { at, .. } | Item::End(at)): &Item| *at < time;
        let count = self.items.iter().rposition(is_older).map_or(0, |last| last + 1);
        self.items.drain(..count);
        self.start += count as i64;
        count as u64
    }
}
