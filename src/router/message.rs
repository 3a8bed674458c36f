//! What the router wants done, and what it has to tell.

use std::net::SocketAddr;
use std::time::Instant;

use pnet_proto::wire::{Body, PortNumber, Route};

use super::{Completion, RequestId};

/// What [`Router::poll_action`](super::Router::poll_action) gives.
#[derive(Clone, Debug)]
pub enum Action {
    /// The port must say exactly once what became of the job.
    Submit(PortNumber, Job),
    /// Comes exactly once for each request.
    Complete(RequestId, Completion),
    /// A reply led to nothing.
    Dropped(PortNumber, DropReason),
}

/// A request for a port to send, at most once.
#[derive(Clone, Debug)]
pub struct Job {
    pub id: RequestId,
    pub route: Route,
    pub body: Body,
    /// The port looks at its clock just before it sends, and does not send after this.
    pub start_by: Instant,
    /// After this nobody waits for the reply.
    pub deadline: Instant,
    /// See [`pnet_proto::link::Job::ahead`].
    pub ahead: bool,
    /// Where a datagram goes: to one peer, or to each for a broadcast. Empty on other ports.
    pub endpoints: Vec<SocketAddr>,
}

/// Why a good telegram led to nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DropReason {
    /// Its sender is not let in.
    NotAllowed,
    /// It is a copy of a request, and came before the answer to that had left.
    Duplicate,
    /// It is a reply to nothing pending, or comes from another endpoint than the one asked.
    Unmatched,
    /// It is a response that could belong to several requests.
    Ambiguous,
    /// It is the reply to a request that has ended without it.
    Late,
    /// It is a reply of ours, so late that its requester could take it for that to a newer request.
    Overdue,
}
