//! The retained topics of names that the plant has no more, also since the gateway last ran.

use std::collections::{BTreeSet, VecDeque};

use foldhash::HashSet;

use super::topic;
use crate::plant::Plant;
use crate::store::Store;

/// The store's note of all topics in which the broker may retain something.
const NOTE: &str = "mqtt.topics";
/// As many as two configurations can have.
const MOST_STALE: usize = 500_000;

#[derive(Default)]
pub struct StaleTopics {
    topics: VecDeque<String>,
    /// So many of them are being cleared.
    sent: usize,
    /// The note has been read, so it may be replaced.
    is_open: bool,
}

fn topics_of(plant: &Plant) -> impl Iterator<Item = String> {
    let polled = plant.variables().filter(|(_, variable)| variable.poll.is_some());
    let values = polled.map(|(_, variable)| topic::of_value(&variable.name));
    values.chain(plant.nodes().map(|(route, _)| topic::of_node(route)))
}

impl StaleTopics {
    /// The store has opened.
    pub fn open(&mut self, plant: &Plant, store: &Store) {
        self.is_open = true;
        self.add(store.note::<Vec<_>>(NOTE).unwrap_or_default(), plant, store);
    }

    pub fn follow_reload(&mut self, before: &Plant, plant: &Plant, store: &Store) {
        self.add(topics_of(before), plant, store);
    }

    fn add(&mut self, earlier: impl IntoIterator<Item = String>, plant: &Plant, store: &Store) {
        let candidates = self.topics.drain(self.sent..).chain(earlier);
        let present: HashSet<_> = topics_of(plant).collect();
        let stale: BTreeSet<_> = candidates.filter(|topic| !present.contains(topic)).collect();
        drop(present);
        self.topics.extend(stale.into_iter().take(MOST_STALE));
        self.save(plant, store);
    }

    fn save(&self, plant: &Plant, store: &Store) {
        if self.is_open {
            let all: Vec<_> = topics_of(plant).chain(self.topics.iter().cloned()).collect();
            store.set_note(NOTE, &all);
        }
    }

    /// The next to clear.
    pub fn take(&mut self) -> Option<String> {
        let topic = self.topics.get(self.sent)?.clone();
        self.sent += 1;
        Some(topic)
    }

    /// The broker has answered for the oldest.
    pub fn confirm(&mut self, plant: &Plant, store: &Store) {
        self.topics.pop_front();
        self.sent = self.sent.saturating_sub(1);
        if self.topics.is_empty() {
            self.save(plant, store);
        }
    }

    pub fn rewind(&mut self) {
        self.sent = 0;
    }
}
