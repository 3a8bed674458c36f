//! Works out which request a UDP peer's response belongs to, although it carries no route.
//!
//! Counting responses sets the pace of sending, but proves nothing: a request that the network
//! doubled is acknowledged twice. So a request stays a candidate until more is known of it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use pnet_proto::link::JobId;
use pnet_proto::wire::{Progress, Status};

/// What a response turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Request(JobId),
    /// An acknowledge. It does not matter whose.
    Any,
    Ambiguous,
    Nobody,
}

#[derive(Debug, Default)]
pub struct Peer {
    pub endpoint: Option<SocketAddr>,
    /// Requests that hold their lanes and wait to be sent, and whether each is simple.
    waiting: VecDeque<(JobId, bool)>,
    /// The simple request that has the peer to itself.
    simple: Option<JobId>,
    /// The routed requests that were sent since all had a response.
    routed: BTreeSet<JobId>,
    /// How many of those have had none. Which ones is unknown.
    owed: usize,
    /// Acknowledges that their answers may have overtaken, and until when they can still come.
    overtaken: Option<(usize, Instant)>,
    /// The requests that a response could belong to, and whether each is simple.
    candidates: BTreeMap<JobId, bool>,
    /// From then on, nothing that was sent so far can be acknowledged any more.
    quiet_at: Option<Instant>,
    /// The only request that an acknowledge can be for.
    alone: Option<JobId>,
}

/// Whether only the node at the end of a route can respond so, and no gateway on the way.
fn is_from_a_node(status: Status) -> bool {
    const ABOUT_A_VARIABLE: [Status; 4] = [
        Status::BUFFER_FULL_OR_EMPTY,
        Status::DATA_FORMAT_ERROR,
        Status::SOFTWIRE_NUMBER_ERROR,
        Status::INFO_LENGTH_ERROR,
    ];
    !status.is_error() || ABOUT_A_VARIABLE.contains(&status)
}

impl Peer {
    pub fn push(&mut self, id: JobId, simple: bool) {
        self.waiting.push_back((id, simple));
    }

    /// The next request that can be sent without making responses ambiguous. It can be
    /// acknowledged `until` then.
    pub fn pop(&mut self, now: Instant, until: Instant) -> Option<JobId> {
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

    /// Accounts for a response. `fits` says whether it can be a given request's.
    pub fn take_response(
        &mut self,
        status: Status,
        fits: impl Fn(JobId) -> bool,
        now: Instant,
    ) -> Owner {
        let acknowledges = status.progress() == Some(Progress::AnswerComesLater);
        let expected = self.count_response(acknowledges, &fits, now);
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
        fits: impl Fn(JobId) -> bool,
        now: Instant,
    ) -> bool {
        if let Some((count @ 1.., until)) = &mut self.overtaken
            && acknowledges
            && now < *until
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
    pub fn answered(&mut self, id: JobId, now: Instant, until: Instant) {
        let unacknowledged = self.routed.contains(&id) && self.owed == self.routed.len();
        if unacknowledged || self.simple == Some(id) {
            let earlier = self.overtaken.filter(|&(_, until)| now < until);
            self.overtaken = Some((earlier.map_or(0, |(count, _)| count) + 1, until));
        }
    }

    pub fn forget(&mut self, id: JobId) {
        self.waiting.retain(|&(waiting, _)| waiting != id);
        self.simple.take_if(|simple| *simple == id);
        self.routed.remove(&id);
        self.candidates.remove(&id);
        self.owed = self.owed.min(self.routed.len());
    }
}
