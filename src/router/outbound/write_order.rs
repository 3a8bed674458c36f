//! Keeps a client's older write to a variable from landing after its newer one.
//!
//! Each task number is a route of its own, a network can reorder, and a node can say "wait". So a
//! write stays out of the queue until its client's older writes to that variable are completed.
//! It is refused if a newer one has come in already, by another port or service.

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;
use std::time::Instant;

use foldhash::HashMap;
use pnet_proto::wire::Request;

use super::request::QueuedRequest;
use crate::router::access::numbers_written;
use crate::router::{Client, NodePath, Origin, RequestId};

/// How many writes are remembered after their completion.
const REMEMBERED: usize = 1024;

/// Who writes where, and since when.
#[derive(Clone, Debug)]
pub struct Write {
    id: RequestId,
    origin: Origin,
    node: NodePath,
    numbers: RangeInclusive<u32>,
    arrived: Instant,
}

impl Write {
    /// `None` unless the request is a write that names a variable. With `has_registers`, its data
    /// runs on into the following softwire numbers.
    pub fn of(request: &QueuedRequest, has_registers: bool) -> Option<Self> {
        let QueuedRequest { id, origin, node, ref body, arrived, .. } = *request;
        let parsed = body.control().writes().then(|| Request::parse(body))?.ok()?;
        Some(Self { id, origin, node, numbers: numbers_written(&parsed, has_registers), arrived })
    }

    /// Whether both are one client's, and can change the same variable.
    fn competes_with(&self, other: &Self) -> bool {
        self.origin.client == other.origin.client
            && self.numbers.start() <= other.numbers.end()
            && other.numbers.start() <= self.numbers.end()
            && (self.node.reaches(&other.node) || other.node.reaches(&self.node))
    }
}

/// The writes at one port.
#[derive(Debug, Default)]
pub struct WriteOrder {
    /// Those that are not completed yet.
    pending: HashMap<Client, BTreeMap<RequestId, Write>>,
    /// For a pending write, the newer ones that wait for it.
    followers: HashMap<RequestId, Vec<RequestId>>,
    /// The latest that were added, the newest last.
    recent: VecDeque<Write>,
    /// The latest arrival among all that were added, and among those that have left `recent`.
    latest_arrival: Option<Instant>,
    latest_forgotten: Option<Instant>,
}

impl WriteOrder {
    /// Whether a newer write may have come first, by another listener. Each listener hands over its
    /// own requests in their order, but one may be held up while another is not.
    pub fn is_overtaken(&self, write: &Write) -> bool {
        if self.latest_arrival <= Some(write.arrived) {
            return false;
        }
        let overtakes = |other: &Write| {
            other.arrived > write.arrived
                && other.origin.listener != write.origin.listener
                && other.competes_with(write)
        };
        self.latest_forgotten > Some(write.arrived) || self.recent.iter().any(overtakes)
    }

    /// Takes note of a write, and says whether it may go at once. If not,
    /// [`complete`](Self::complete) gives it when it may.
    pub fn add(&mut self, write: Write) -> bool {
        self.latest_arrival = self.latest_arrival.max(Some(write.arrived));
        if self.recent.len() == REMEMBERED {
            let forgotten = self.recent.pop_front().map(|oldest| oldest.arrived);
            self.latest_forgotten = self.latest_forgotten.max(forgotten);
        }
        self.recent.push_back(write.clone());
        let Write { id, origin, .. } = write;
        self.pending.entry(origin.client).or_default().insert(id, write);
        self.may_go(origin.client, id)
    }

    /// Any request has been completed. Gives the writes that may go now.
    pub fn complete(&mut self, client: Client, id: RequestId) -> Vec<RequestId> {
        let Some(writes) = self.pending.get_mut(&client) else { return Vec::new() };
        writes.remove(&id);
        if writes.is_empty() {
            self.pending.remove(&client);
        }
        let mut followers = self.followers.remove(&id).unwrap_or_default();
        followers.retain(|&follower| self.may_go(client, follower));
        followers
    }

    /// Whether a write is pending, and no older one competes with it. If one does, it follows that.
    fn may_go(&mut self, client: Client, id: RequestId) -> bool {
        let Some(writes) = self.pending.get(&client) else { return false };
        let Some(write) = writes.get(&id) else { return false };
        let leader = writes.range(..id).rev().find(|(_, older)| older.competes_with(write));
        if let Some((&leader, _)) = leader {
            self.followers.entry(leader).or_default().push(id);
        }
        leader.is_none()
    }
}
