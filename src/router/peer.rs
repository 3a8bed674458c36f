//! Works out which request a UDP peer's response belongs to, although it carries no route.

use std::collections::{BTreeSet, VecDeque};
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
    /// The routed requests that a further response could belong to.
    routed: BTreeSet<JobId>,
    /// How many of those have had none. Which ones is unknown.
    owed: usize,
    /// Acknowledges that their answers may have overtaken, and until when they can still come.
    overtaken: Option<(usize, Instant)>,
}

impl Peer {
    pub fn push(&mut self, id: JobId, simple: bool) {
        self.waiting.push_back((id, simple));
    }

    /// The next request that can be sent without making responses ambiguous.
    pub fn pop(&mut self) -> Option<JobId> {
        let &(id, simple) = self.waiting.front()?;
        if self.simple.is_some() || simple && !self.routed.is_empty() {
            return None;
        }
        self.waiting.pop_front();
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
        if let Some((count @ 1.., until)) = &mut self.overtaken
            && acknowledges
            && now < *until
        {
            *count -= 1;
            return Owner::Any;
        }
        if let Some(id) = self.simple.take_if(|&mut id| fits(id)) {
            return Owner::Request(id);
        }
        let owner = match (self.routed.first(), self.routed.len()) {
            (Some(&id), 1) if fits(id) => Owner::Request(id),
            (_, 0 | 1) => return Owner::Nobody,
            _ if acknowledges => Owner::Any,
            _ => Owner::Ambiguous,
        };
        self.owed -= 1;
        if self.owed == 0 {
            self.routed.clear();
        }
        owner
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
        self.owed = self.owed.min(self.routed.len());
    }
}
