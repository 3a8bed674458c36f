//! What waits to be published, in order. Nothing here does I/O or reads a clock.

use std::collections::VecDeque;
use std::time::Duration;

use super::connection::Message;
use super::topic;
use crate::variables::{NodePath, Reading};

/// While there is a connection, so many changes may wait however small `buffer` is.
const LEAST_LIVE_BUFFER: usize = 16_384;
const MOST_RESULTS: usize = 4096;
/// Beyond that, the topics of removed names are left to expire.
const MOST_CLEARED: usize = 200_000;

/// Something to publish.
#[derive(Clone, Debug)]
pub enum Item {
    Change(Reading),
    /// A reading as it stands, on connecting or to refresh it.
    Current(Reading),
    Node(NodePath, bool),
    Status(bool),
    /// The topic of a name that is gone.
    Cleared(String),
    /// A command's result, with its topic.
    Result(String, Vec<u8>),
}

/// An item, with its place in the order.
pub type Entry = (u64, Item);

/// Results go first. The rest goes in the order in which it came.
#[derive(Debug, Default)]
pub struct Outbox {
    /// The most changes that are kept while there is no connection.
    pub buffer: usize,
    /// Changes that have been lost, and are not in the metrics yet.
    pub lost: u64,
    results: VecDeque<Entry>,
    changes: VecDeque<Entry>,
    others: VecDeque<Entry>,
    count: u64,
    /// While there is a connection: the place of the first item that has come since it was made.
    live_from: Option<u64>,
}

impl Item {
    /// Under the prefix.
    pub fn topic(&self) -> String {
        match self {
            Self::Change(reading) | Self::Current(reading) => {
                topic::of_value(&reading.variable.name)
            }
            Self::Node(route, _) => topic::of_node(route),
            Self::Status(_) => topic::STATUS.into(),
            Self::Cleared(topic) | Self::Result(topic, _) => topic.clone(),
        }
    }

    /// Whether it tells how things stand, so that a later one can take its place.
    fn is_state(&self) -> bool {
        matches!(self, Self::Current(_) | Self::Node(..) | Self::Status(_))
    }
}

impl Outbox {
    fn queue_of(&mut self, item: &Item) -> &mut VecDeque<Entry> {
        match item {
            Item::Result(..) => &mut self.results,
            Item::Change(_) => &mut self.changes,
            _ => &mut self.others,
        }
    }

    /// Adds an item. Old changes may have to make room.
    pub fn push(&mut self, item: Item) {
        if self.results.len() >= MOST_RESULTS && matches!(item, Item::Result(..)) {
            self.results.pop_front();
        }
        if self.others.len() < MOST_CLEARED || !matches!(item, Item::Cleared(_)) {
            let place = self.count;
            self.count += 1;
            self.queue_of(&item).push_back((place, item));
        }
        let least = if self.is_connected() { LEAST_LIVE_BUFFER } else { 0 };
        let excess = self.changes.len().saturating_sub(self.buffer.max(least));
        self.lost += self.changes.drain(..excess).count() as u64;
    }

    /// The next item, if there is one and it may go now.
    pub fn pop_if(&mut self, may_go: impl FnOnce(&Entry) -> bool) -> Option<Entry> {
        let place = |queue: &VecDeque<Entry>| queue.front().map_or(u64::MAX, |entry| entry.0);
        let queue = match place(&self.changes) < place(&self.others) {
            _ if !self.results.is_empty() => &mut self.results,
            true => &mut self.changes,
            false => &mut self.others,
        };
        let entry = may_go(queue.front()?).then(|| queue.pop_front())?;
        // An outage's memory is given back.
        if queue.is_empty() {
            queue.shrink_to(1024);
        }
        entry
    }

    pub fn changes(&self) -> usize {
        self.changes.len()
    }

    /// The items that are neither changes nor results.
    pub fn others(&self) -> usize {
        self.others.len()
    }

    pub fn is_empty(&self) -> bool {
        self.results.is_empty() && self.changes.is_empty() && self.others.is_empty()
    }

    pub fn is_connected(&self) -> bool {
        self.live_from.is_some()
    }

    /// The changes that wait now are history, and will not be retained.
    pub fn connected(&mut self) {
        self.live_from = Some(self.count);
    }

    /// `unconfirmed` is what had been sent, oldest first. It goes again.
    pub fn disconnected(&mut self, unconfirmed: impl DoubleEndedIterator<Item = Entry>) {
        self.live_from = None;
        unconfirmed.rev().for_each(|entry| self.queue_of(&entry.1).push_front(entry));
        self.forget_state();
    }

    /// Drops what a new round of all readings will say better.
    pub fn forget_state(&mut self) {
        self.others.retain(|(_, item)| !item.is_state());
    }

    /// Whatever could pass for a sign of life expires after `expiry`.
    pub fn message(&self, (place, item): &Entry, prefix: &str, expiry: Duration) -> Message {
        let word = |is_online: bool| if is_online { "online" } else { "offline" }.into();
        let json = |reading| serde_json::to_vec(reading).unwrap_or_default();
        let is_live = self.live_from.is_some_and(|first| *place >= first);
        let (payload, is_retained, expires) = match item {
            Item::Change(reading) => (json(reading), is_live, true),
            Item::Current(reading) => (json(reading), true, true),
            Item::Node(_, is_online) => (word(*is_online), true, true),
            Item::Status(is_online) => (word(*is_online), true, *is_online),
            Item::Cleared(_) => (Vec::new(), true, false),
            Item::Result(_, payload) => (payload.clone(), false, false),
        };
        let topic = format!("{prefix}/{}", item.topic());
        Message { topic, payload, is_retained, expiry: expires.then_some(expiry) }
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::base::value::DataType;
    use crate::variables::{Fault, Place, Variable};

    fn reading(name: &str) -> Reading {
        let variable = Variable::new(name, NodePath::new(&[1, 2]), Place::new(1, DataType::Word));
        Reading::missing(variable.into(), Fault::Stale)
    }

    /// Each topic, with a star if it is retained.
    fn drain(outbox: &mut Outbox) -> Vec<String> {
        let mut all = Vec::new();
        while let Some(entry) = outbox.pop_if(|_| true) {
            let message = outbox.message(&entry, "p", Duration::ZERO);
            all.push(message.topic + if message.is_retained { "*" } else { "" });
        }
        all
    }

    #[test]
    fn after_an_outage_the_kept_changes_go_first_and_are_not_retained() {
        let mut outbox = Outbox { buffer: 2, ..Outbox::default() };
        outbox.connected();
        for item in
            [Item::Change(reading("a")), Item::Current(reading("x")), Item::Change(reading("b"))]
        {
            outbox.push(item);
        }
        let sent = [(); 3].map(|()| outbox.pop_if(|_| true));
        outbox.disconnected(sent.into_iter().flatten());
        outbox.push(Item::Change(reading("c")));
        assert_eq!(outbox.lost, 1, "the oldest makes room");
        outbox.connected();
        for item in [Item::Current(reading("y")), Item::Status(true), Item::Change(reading("d"))] {
            outbox.push(item);
        }
        outbox.push(Item::Result("result/r".into(), Vec::new()));
        let expected =
            ["p/result/r", "p/value/b", "p/value/c", "p/value/y*", "p/status*", "p/value/d*"];
        assert_eq!(drain(&mut outbox), expected);
    }
}
