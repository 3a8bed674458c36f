//! Says which variable is to be read when. No I/O and no clock.
//!
//! Each node has one poll under way at most, so that a dead one holds up no other.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, PortNumber, Status};

use crate::router::NodePath;

/// Asking a port that is down costs the bus nothing, and it may only be opening.
const RETRY_WHILE_DOWN: Duration = Duration::from_secs(1);

/// A LOAD that is made again and again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Poll {
    pub node: NodePath,
    pub load: Body,
    pub interval: Duration,
}

/// Things by the time at which each is due, the earliest first.
type Agenda<T> = BinaryHeap<Reverse<(Instant, T)>>;

/// One node's polls.
#[derive(Debug, Default)]
struct NodePolls {
    /// By their places in [`Schedule::polls`].
    agenda: Agenda<usize>,
    /// When the one that is under way was due.
    current_was_due: Option<Instant>,
}

/// Polling's part of one port's queue.
#[derive(Debug, Default)]
struct PortShare {
    under_way: usize,
    /// Nodes that are due while the share is used up.
    waiting: VecDeque<NodePath>,
}

/// Every poll, and when it is due.
#[derive(Debug, Default)]
pub struct Schedule {
    polls: Vec<Poll>,
    nodes: BTreeMap<NodePath, NodePolls>,
    /// The nodes that have no poll under way, and do not wait for their port.
    idle: Agenda<NodePath>,
    ports: BTreeMap<Option<PortNumber>, PortShare>,
    /// How many polls one port may have under way.
    share: usize,
}

impl Schedule {
    /// A schedule in which everything is due at `start`. A poll is known by its place in `polls`.
    pub fn new(polls: Vec<Poll>, share: usize, start: Instant) -> Self {
        let mut nodes = BTreeMap::<NodePath, NodePolls>::new();
        for (index, poll) in polls.iter().enumerate() {
            nodes.entry(poll.node).or_default().agenda.push(Reverse((start, index)));
        }
        let idle = nodes.keys().map(|&node| Reverse((start, node))).collect();
        Self { polls, nodes, idle, ports: BTreeMap::new(), share }
    }

    /// When [`pop_due`](Self::pop_due) may have something, if no poll ends first.
    pub fn next_wake(&self) -> Option<Instant> {
        self.idle.peek().map(|&Reverse((at, _))| at)
    }

    /// The next poll to be made now, and its place. Call [`finish`](Self::finish) when it ends.
    pub fn pop_due(&mut self, now: Instant) -> Option<(usize, Poll)> {
        while self.next_wake()? <= now {
            let Reverse((_, node)) = self.idle.pop()?;
            let port = self.ports.entry(node.port()).or_default();
            if port.under_way >= self.share {
                port.waiting.push_back(node);
                continue;
            }
            port.under_way += 1;
            let polls = self.nodes.get_mut(&node)?;
            let Reverse((due, index)) = polls.agenda.pop()?;
            polls.current_was_due = Some(due);
            return Some((index, self.polls[index]));
        }
        None
    }

    /// A poll has ended with this status. Rounds that were missed are not made up for.
    pub fn finish(&mut self, index: usize, status: Status, now: Instant) {
        let Poll { node, interval, .. } = self.polls[index];
        let pause = match status {
            Status::PORT_NOT_MASTER => interval.min(RETRY_WHILE_DOWN),
            _ => interval,
        };
        if let Some(polls) = self.nodes.get_mut(&node) {
            let due = polls.current_was_due.take().unwrap_or(now) + pause;
            polls.agenda.push(Reverse((due.max(now), index)));
        }
        self.make_idle(node);
        let port = self.ports.entry(node.port()).or_default();
        port.under_way -= 1;
        if let Some(next) = port.waiting.pop_front() {
            self.make_idle(next);
        }
    }

    fn make_idle(&mut self, node: NodePath) {
        let next = self.nodes.get(&node).and_then(|polls| polls.agenda.peek());
        self.idle.extend(next.map(|&Reverse((due, _))| Reverse((due, node))));
    }
}
