//! The messages that the broker has not acknowledged, and those that it will not have.
//!
//! Some brokers refuse a message by closing the connection. Sent again, it would block the rest for
//! ever. So after a close the same messages go one at a time, and a topic that ends three
//! connections in a row by itself is left out for a while.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

use super::outbox::Entry;
use super::wire::LAST_MESSAGE_ID;

const STRIKES: u32 = 3;
const MOST_DOUBTFUL: usize = 1024;
const LEFT_OUT_FOR: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub struct Flight {
    unconfirmed: VecDeque<(u16, Entry)>,
    last_id: u16,
    /// The topics that were in flight at a close, and have not been acknowledged since.
    doubtful: HashSet<String>,
    /// The topic that has been alone in flight at a close, and how often in a row.
    suspect: Option<(String, u32)>,
    /// Each takes three connections to get here, which bounds their number.
    left_out: HashMap<String, Instant>,
}

impl Flight {
    pub fn len(&self) -> usize {
        self.unconfirmed.len()
    }

    /// Whether `next` may be sent now. One whose topic is in doubt flies alone.
    pub fn has_room_for(&self, next: &Entry, broker_takes: usize) -> bool {
        let is_doubtful =
            |entry: &Entry| !self.doubtful.is_empty() && self.doubtful.contains(&entry.1.topic());
        let first = self.unconfirmed.front().map(|(_, first)| first);
        first.is_none_or(|first| {
            self.len() < broker_takes && !is_doubtful(first) && !is_doubtful(next)
        })
    }

    pub fn is_left_out(&self, entry: &Entry, now: Instant) -> bool {
        !self.left_out.is_empty()
            && self.left_out.get(&entry.1.topic()).is_some_and(|&end| now < end)
    }

    /// A packet id that is not in use.
    pub fn next_id(&mut self) -> u16 {
        loop {
            self.last_id = self.last_id % LAST_MESSAGE_ID + 1;
            if self.unconfirmed.iter().all(|(id, _)| *id != self.last_id) {
                return self.last_id;
            }
        }
    }

    pub fn sent(&mut self, id: u16, entry: Entry) {
        self.unconfirmed.push_back((id, entry));
    }

    pub fn acknowledged(&mut self, id: u16) -> Option<Entry> {
        let at = self.unconfirmed.iter().position(|(own, _)| *own == id)?;
        let (_, entry) = self.unconfirmed.remove(at)?;
        if !self.doubtful.is_empty() {
            let topic = entry.1.topic();
            self.doubtful.remove(&topic);
            self.suspect.take_if(|(suspect, _)| *suspect == topic);
        }
        Some(entry)
    }

    /// The broker has closed the connection.
    pub fn blame(&mut self, now: Instant) {
        if self.doubtful.len() > MOST_DOUBTFUL {
            self.doubtful.clear();
        }
        self.doubtful.extend(self.unconfirmed.iter().map(|(_, entry)| entry.1.topic()));
        let (Some((_, (_, item))), 1) = (self.unconfirmed.front(), self.len()) else { return };
        let topic = item.topic();
        let before = self.suspect.take().filter(|(suspect, _)| *suspect == topic);
        let strikes = before.map_or(0, |(_, strikes)| strikes) + 1;
        self.left_out.retain(|_, end| now < *end);
        if strikes < STRIKES {
            self.suspect = Some((topic, strikes));
        } else {
            self.left_out.insert(topic, now + LEFT_OUT_FOR);
        }
    }

    /// What was in flight when the connection ended, oldest first.
    pub fn take(&mut self) -> impl DoubleEndedIterator<Item = Entry> {
        self.unconfirmed.drain(..).map(|(_, entry)| entry)
    }
}
