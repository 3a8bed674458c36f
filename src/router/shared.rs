//! Lets many clients share one reading of a variable that has a `max_age`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::{Completion, NodePath, Priority, QueuedRequest, ReadKey, RequestId};

/// What there is to share of one variable.
#[derive(Clone, Copy, Debug)]
enum Reading {
    Kept { completion: Completion, until: Instant },
    Fetching { leader: RequestId, priority: Priority, deadline: Instant },
}

/// A LOAD that is under way, and the requests that wait for its result.
#[derive(Debug)]
struct Fetch {
    key: ReadKey,
    max_age: Duration,
    followers: Vec<QueuedRequest>,
}

/// What becomes of a LOAD.
pub enum Share {
    /// It gets a reading that is young enough.
    Kept(Completion),
    /// It gets the completion of one that is under way.
    Follows,
    /// It has to go to the node.
    Goes,
}

/// What becomes of a request that has waited for the reading of another.
pub enum Follower {
    Shares(RequestId),
    /// The reply lay unread while the gateway stood still, and was too old when this one came.
    AsksAgain(QueuedRequest),
}

/// The readings that are kept or under way, and the writes that forbid sharing for now.
#[derive(Debug, Default)]
pub struct SharedReads {
    readings: BTreeMap<ReadKey, Reading>,
    fetches: HashMap<RequestId, Fetch>,
    followers: usize,
    /// The node of each pending write. `None` stands for several, as with a broadcast.
    writes: HashMap<RequestId, Option<NodePath>>,
    being_written: HashMap<Option<NodePath>, usize>,
}

impl SharedReads {
    /// Decides on a LOAD. At most `most` requests wait for the readings of others.
    pub fn load(
        &mut self,
        request: &QueuedRequest,
        key: ReadKey,
        max_age: Duration,
        most: usize,
        now: Instant,
    ) -> Share {
        if [None, Some(key.node)].iter().any(|node| self.being_written.contains_key(node)) {
            return Share::Goes;
        }
        match self.readings.get(&key) {
            Some(&Reading::Kept { completion, until }) if now < until => {
                return Share::Kept(completion);
            }
            Some(&Reading::Fetching { leader, priority, deadline })
                if priority <= request.priority
                    && deadline <= request.deadline
                    && self.followers < most =>
            {
                if let Some(fetch) = self.fetches.get_mut(&leader) {
                    fetch.followers.push(*request);
                    self.followers += 1;
                    return Share::Follows;
                }
            }
            _ => {}
        }
        let QueuedRequest { id: leader, priority, deadline, .. } = *request;
        self.readings.insert(key, Reading::Fetching { leader, priority, deadline });
        self.fetches.insert(leader, Fetch { key, max_age, followers: Vec::new() });
        Share::Goes
    }

    /// A write to one variable can change others, so all of its node's are forgotten. Until it
    /// has ended none is shared, since a reading could overtake it. `None` stands for several nodes.
    pub fn write(&mut self, id: RequestId, node: Option<NodePath>) {
        match node {
            Some(node) => {
                self.readings.extract_if(ReadKey::all_of(node), |_, _| true).for_each(drop)
            }
            None => self.readings.clear(),
        }
        self.writes.insert(id, node);
        *self.being_written.entry(node).or_default() += 1;
    }

    pub fn forget_register(&mut self, node: NodePath, number: u32) {
        self.readings.extract_if(ReadKey::all_at(node, number), |_, _| true).for_each(drop);
    }

    /// A LOAD that is under way is still shared.
    pub fn forget_kept(&mut self, key: ReadKey) {
        if let Some(Reading::Kept { .. }) = self.readings.get(&key) {
            self.readings.remove(&key);
        }
    }

    pub fn forget_readings(&mut self) {
        self.readings.clear();
    }

    /// Whether other requests wait for the result of this one.
    pub fn is_followed(&self, id: RequestId) -> bool {
        self.fetches.get(&id).is_some_and(|fetch| !fetch.followers.is_empty())
    }

    /// Takes note of any completion, and says what becomes of each request that followed it.
    pub fn finished(&mut self, id: RequestId, completion: Completion) -> Vec<Follower> {
        if let Some(node) = self.writes.remove(&id) {
            match self.being_written.get_mut(&node) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(self.being_written.remove(&node)),
            }
        }
        let Some(Fetch { key, max_age, followers }) = self.fetches.remove(&id) else {
            return Vec::new();
        };
        let reading = self.readings.get(&key);
        if matches!(reading, Some(&Reading::Fetching { leader, .. }) if leader == id) {
            match completion.replied_at.filter(|_| completion.status().is_ok()) {
                Some(at) => {
                    self.readings.insert(key, Reading::Kept { completion, until: at + max_age })
                }
                None => self.readings.remove(&key),
            };
        }
        self.followers -= followers.len();
        let decide = |request: QueuedRequest| match completion.replied_at {
            Some(at) if at + max_age < request.arrived => Follower::AsksAgain(request),
            _ => Follower::Shares(request.id),
        };
        followers.into_iter().map(decide).collect()
    }
}
