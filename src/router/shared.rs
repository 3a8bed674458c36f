//! Lets many clients share one reading of a variable that has a `max_age`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use pnet_proto::link::JobId;

use super::exit::Order;
use super::{Priority, Spot, Target, Verdict};

#[derive(Clone, Copy, Debug)]
enum Reading {
    Kept { verdict: Verdict, until: Instant },
    Fetching { leader: JobId, priority: Priority, deadline: Instant },
}

#[derive(Debug)]
struct Fetch {
    spot: Spot,
    max_age: Duration,
    followers: Vec<JobId>,
}

/// What becomes of a LOAD.
pub enum Share {
    Kept(Verdict),
    /// It gets the verdict of one that is under way.
    Follows,
    /// It has to go to the node.
    Goes,
}

#[derive(Debug, Default)]
pub struct SharedReads {
    readings: BTreeMap<Spot, Reading>,
    fetches: HashMap<JobId, Fetch>,
    followers: usize,
    /// The node of each pending write. `None` stands for a broadcast.
    writes: HashMap<JobId, Option<Target>>,
    being_written: HashMap<Option<Target>, usize>,
}

impl SharedReads {
    /// At most `most` requests wait for the readings of others.
    pub fn load(
        &mut self,
        order: &Order,
        spot: Spot,
        max_age: Duration,
        most: usize,
        now: Instant,
    ) -> Share {
        if [None, Some(spot.node)].iter().any(|node| self.being_written.contains_key(node)) {
            return Share::Goes;
        }
        match self.readings.get(&spot) {
            Some(&Reading::Kept { verdict, until }) if now < until => return Share::Kept(verdict),
            Some(&Reading::Fetching { leader, priority, deadline })
                if priority <= order.priority
                    && deadline <= order.deadline
                    && self.followers < most =>
            {
                if let Some(fetch) = self.fetches.get_mut(&leader) {
                    fetch.followers.push(order.id);
                    self.followers += 1;
                    return Share::Follows;
                }
            }
            _ => {}
        }
        let Order { id: leader, priority, deadline, .. } = *order;
        self.readings.insert(spot, Reading::Fetching { leader, priority, deadline });
        self.fetches.insert(leader, Fetch { spot, max_age, followers: Vec::new() });
        Share::Goes
    }

    /// A write to one variable can change others, so all of its node's are forgotten. Until it
    /// has ended none is shared, since a reading could overtake it.
    pub fn write(&mut self, id: JobId, target: Target) {
        let node = Some(target).filter(|it| !it.is_broadcast());
        self.readings.retain(|spot, _| node.is_some_and(|node| node != spot.node));
        self.writes.insert(id, node);
        *self.being_written.entry(node).or_default() += 1;
    }

    pub fn forget_readings(&mut self) {
        self.readings.clear();
    }

    /// Takes note of any verdict, and says who else gets it.
    pub fn finished(&mut self, id: JobId, verdict: Verdict, now: Instant) -> Vec<JobId> {
        if let Some(node) = self.writes.remove(&id) {
            match self.being_written.get_mut(&node) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(self.being_written.remove(&node)),
            }
        }
        let Some(Fetch { spot, max_age, followers }) = self.fetches.remove(&id) else {
            return Vec::new();
        };
        if matches!(self.readings.get(&spot), Some(&Reading::Fetching { leader, .. }) if leader == id)
        {
            match verdict.body.status().is_ok() {
                true => self.readings.insert(spot, Reading::Kept { verdict, until: now + max_age }),
                false => self.readings.remove(&spot),
            };
        }
        self.followers -= followers.len();
        followers
    }
}
