//! What has come by UDP lately: which datagrams are copies, and who has moved on.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use foldhash::HashMap;
use pnet_proto::wire::{Body, PortNumber, Route};

/// A socket that asks, and the route by which it will know its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Requester {
    remote: SocketAddr,
    route: Route,
    /// The port that it came to, if the same bytes would mean another node at another port.
    port: Option<PortNumber>,
}

/// What makes two datagrams the same request. It does not matter to which of our addresses they came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DuplicateKey {
    requester: Requester,
    body: Body,
}

impl DuplicateKey {
    pub fn new(port: Option<PortNumber>, remote: SocketAddr, route: Route, body: Body) -> Self {
        Self { requester: Requester { remote, route, port }, body }
    }

    pub fn route(&self) -> &Route {
        &self.requester.route
    }
}

/// Each request that came by UDP, until all that arrived before its answer left has been read.
#[derive(Debug, Default)]
pub struct Requesters {
    /// With the time at which its answer left, once it has.
    requests: HashMap<DuplicateKey, Option<Instant>>,
    /// The same for those that have been answered, the oldest first.
    answered: VecDeque<(Instant, DuplicateKey)>,
    /// What each requester has asked last, if that is known.
    newest: HashMap<Requester, Body>,
}

/// What a datagram with a request turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Novelty {
    New,
    CopyOfPending,
    /// It arrived before the answer left, and has only been read since.
    CopyOfAnswered,
}

impl Requesters {
    /// Takes note of a request. If it is new, [`answer_leaves`](Self::answer_leaves) must follow.
    pub fn take(&mut self, key: DuplicateKey, arrived: Instant) -> Novelty {
        let novelty = match self.requests.get(&key) {
            Some(None) => Novelty::CopyOfPending,
            Some(&Some(left)) if arrived < left => Novelty::CopyOfAnswered,
            _ => {
                self.requests.insert(key, None);
                self.newest.insert(key.requester, key.body);
                Novelty::New
            }
        };
        // The requester has gone back to an older request, or the network has delayed a copy of
        // that. Which of the two requests it waits for cannot be known.
        if self.has_moved_on(&key) {
            self.newest.remove(&key.requester);
        }
        novelty
    }

    /// Whether the requester may since have asked something else on the same route.
    pub fn has_moved_on(&self, key: &DuplicateKey) -> bool {
        self.newest.get(&key.requester) != Some(&key.body)
    }

    /// A request is over. A copy that arrives after `now` is a new one.
    pub fn answer_leaves(&mut self, key: DuplicateKey, now: Instant) {
        self.requests.insert(key, Some(now));
        self.answered.push_back((now, key));
    }

    /// Everything that arrived before `read_until` has been seen, so no more copies can turn up of
    /// what was answered by then.
    pub fn forget(&mut self, read_until: Instant) {
        while let Some(&(left, key)) = self.answered.front().filter(|(left, _)| *left <= read_until)
        {
            self.answered.pop_front();
            if self.requests.get(&key) == Some(&Some(left)) {
                self.requests.remove(&key);
                if !self.has_moved_on(&key) {
                    self.newest.remove(&key.requester);
                }
            }
        }
    }
}
