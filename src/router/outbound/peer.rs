//! Works out which request a UDP peer's response belongs to, although it carries no route.
//!
//! Counting responses sets the pace of sending, but proves nothing: a request that the network
//! doubled is acknowledged twice. So a request stays a candidate until more is known of it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use pnet_proto::wire::{Progress, Status};

use crate::router::RequestId;
use crate::router::request::is_about_a_variable;

/// What a response turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Request(RequestId),
    /// An acknowledge. It does not matter whose.
    Any,
    Ambiguous,
    Nobody,
}

/// What has been sent to one peer, and what is still to come back.
#[derive(Debug, Default)]
pub struct UdpPeer {
    pub endpoint: Option<SocketAddr>,
    /// Requests that hold their routes and wait to be sent, and whether each is simple.
    waiting: VecDeque<(RequestId, bool)>,
    /// The simple request that has the peer to itself.
    simple: Option<RequestId>,
    /// The routed requests that were sent since all had a response.
    routed: BTreeSet<RequestId>,
    /// How many of those have had none. Which ones is unknown.
    owed: usize,
    /// Acknowledges that are missing although their answers have come, and until when they can still come.
    missing_acknowledges: Option<(usize, Instant)>,
    /// The requests that a response could belong to, and whether each is simple.
    candidates: BTreeMap<RequestId, bool>,
    /// From then on, nothing that was sent so far can be acknowledged any more.
    quiet_at: Option<Instant>,
    /// The only request that an acknowledge can be for.
    alone: Option<RequestId>,
}

/// Whether only the node at the end of a route can respond so, and no gateway on the way.
fn is_from_a_node(status: Status) -> bool {
    !status.is_error() || is_about_a_variable(status)
}

impl UdpPeer {
    /// Takes a request that holds its route.
    pub fn push(&mut self, id: RequestId, simple: bool) {
        self.waiting.push_back((id, simple));
    }

    /// The next request that can be sent without making responses ambiguous. It can be
    /// acknowledged `until` then.
    pub fn pop(&mut self, now: Instant, until: Instant) -> Option<RequestId> {
        let &(id, simple) = self.waiting.front()?;
        if self.simple.is_some() || simple && !self.routed.is_empty() {
            return None;
        }
        self.waiting.pop_front();
        self.candidates.insert(id, simple);
        self.alone = self.quiet_at.replace(until).is_none_or(|quiet| now >= quiet).then_some(id);
        if simple {
            self.simple = Some(id);
        } else {
            self.routed.insert(id);
            self.owed += 1;
        }
        Some(id)
    }

    /// A request has left later than [`pop`](Self::pop) thought, and can be acknowledged `until` then.
    pub fn extend(&mut self, until: Instant) {
        self.quiet_at = self.quiet_at.max(Some(until));
    }

    /// Accounts for a response. `fits` says whether it can be a given request's.
    pub fn take_response(
        &mut self,
        status: Status,
        fits: impl Fn(RequestId) -> bool,
        arrived: Instant,
    ) -> Owner {
        let acknowledges = status.progress() == Some(Progress::AnswerComesLater);
        let expected = self.count_response(acknowledges, &fits, arrived);
        if acknowledges {
            if let Some(id) =
                self.alone.take_if(|&mut id| self.candidates.contains_key(&id) && fits(id))
            {
                self.candidates.remove(&id);
            }
            return if expected { Owner::Any } else { Owner::Nobody };
        }
        let only_simple = is_from_a_node(status) && self.candidates.values().any(|&simple| simple);
        let mut owners =
            self.candidates.iter().filter(|&(&id, &simple)| (simple || !only_simple) && fits(id));
        match (owners.next(), owners.next()) {
            (Some((&id, _)), None) => {
                self.candidates.remove(&id);
                Owner::Request(id)
            }
            (Some(_), Some(_)) => Owner::Ambiguous,
            (None, _) => Owner::Nobody,
        }
    }

    /// Says whether such a response was still owed.
    fn count_response(
        &mut self,
        acknowledges: bool,
        fits: impl Fn(RequestId) -> bool,
        arrived: Instant,
    ) -> bool {
        if let Some((count @ 1.., until)) = &mut self.missing_acknowledges
            && acknowledges
            && arrived < *until
        {
            *count -= 1;
            return true;
        }
        if self.simple.take_if(|&mut id| fits(id)).is_some() {
            return true;
        }
        if !self.routed.iter().any(|&id| fits(id)) {
            return false;
        }
        self.owed -= 1;
        if self.owed == 0 {
            self.routed.clear();
        }
        true
    }

    /// A request has its answer. If its acknowledge is missing, that can come until `until`.
    pub fn answered(&mut self, id: RequestId, arrived: Instant, until: Instant) {
        let unacknowledged = self.routed.contains(&id) && self.owed == self.routed.len();
        if unacknowledged || self.simple == Some(id) {
            let earlier = self.missing_acknowledges.filter(|&(_, until)| arrived < until);
            self.missing_acknowledges = Some((earlier.map_or(0, |(count, _)| count) + 1, until));
        }
    }

    /// A request has ended, and its hold-off too.
    pub fn forget(&mut self, id: RequestId) {
        self.waiting.retain(|&(waiting, _)| waiting != id);
        self.simple.take_if(|simple| *simple == id);
        self.routed.remove(&id);
        self.candidates.remove(&id);
        self.owed = self.owed.min(self.routed.len());
    }
}
