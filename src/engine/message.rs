//! What goes into the engine, and what comes out.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Route, Telegram};

use super::watchdogs::WatchdogChange;
use crate::router::{ByName, Completion, DropReason, Forbidden, Job, RequestId, ResolvedRequest};
use crate::variables::{Exchange, NodeState, PollResult};

/// The two ends of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UdpEndpoints {
    pub remote: SocketAddr,
    /// Our end, where it matters: a reply leaves from the address that the request was sent to.
    pub local: Option<IpAddr>,
}

/// Something that happened at a port.
///
/// `arrived` is when it reached this machine or, if that is not known exactly, the earliest that it
/// can have. The engine judges by that time, and not by when the input was read.
#[derive(Clone, Copy, Debug)]
pub enum Input {
    Datagram {
        endpoints: UdpEndpoints,
        telegram: Telegram,
        arrived: Instant,
    },
    /// A link machine has acknowledged a request, and waits for a [`Reply::Ticket`].
    Request {
        ticket: u64,
        route: Route,
        body: Body,
        arrived: Instant,
    },
    /// An answer or a broadcast came over a bus.
    Closed {
        route: Route,
        body: Body,
        arrived: Instant,
    },
    /// What became of a job.
    Outcome {
        id: RequestId,
        outcome: Outcome,
        arrived: Instant,
    },
    /// Another master has addressed a node on the port's bus.
    Heard {
        exchange: Exchange,
        arrived: Instant,
    },
    /// Some of what was said on the port's bus is missing.
    Missed,
    /// The port can send, or no longer can. It starts out unable to.
    Up(bool),
    /// The link to a peer is gone, on a port that has links.
    LinkDown(NodeAddress),
    /// A peer's name has been resolved, or has been replaced by one that has not.
    Endpoint(NodeAddress, Option<SocketAddr>),
}

/// What a port says as it is handed a job.
#[derive(Clone, Copy, Debug)]
pub enum Receipt {
    /// An [`Input::Outcome`] will follow.
    Taken,
    /// Its datagram has left, at some moment between these. Any reply comes as a datagram.
    Departed { began: Instant, ended: Instant },
    /// It has ended already.
    Ended(Outcome),
}

/// A reply to a request that came to a port, in the form that the request's [`Input`] asked for.
#[derive(Clone, Copy, Debug)]
pub enum Reply {
    Datagram { endpoints: UdpEndpoints, telegram: Telegram },
    Ticket { ticket: u64, body: Body },
}

/// Something to be done at once. `C` names whoever has made a request by
/// [`Engine::submit`](super::Engine::submit).
#[derive(Debug)]
pub enum Output<C> {
    /// Hand the job to the port, and its receipt to [`Engine::receipt`](super::Engine::receipt).
    Submit(PortNumber, Job),
    Reply(PortNumber, Reply),
    /// Tell a caller how its request has ended.
    Complete(C, Completion),
    /// A poll has ended, or what it would have brought has been heard.
    Polled(PollResult),
    /// Another master has written to the register of a poll, known by its place in the plan.
    Overwritten(usize),
    Watchdog(Box<WatchdogChange>),
    /// A polled node, known by its place in the plan, has a new state.
    Node(usize, NodeState),
    /// For the statistics and the log. It comes before the request's answer.
    Finished(Report),
    /// A request that the rule for writes is about has ended, whether or not it was sent. This too
    /// comes before its answer.
    Written(Box<WriteReport>),
    /// A telegram led to nothing.
    Dropped {
        port: PortNumber,
        reason: DropReason,
        from: Option<SocketAddr>,
    },
}

/// A finished transaction.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub request: ResolvedRequest,
    pub completion: Completion,
    /// From its arrival.
    pub took: Duration,
}

/// All that is known of a finished write.
#[derive(Debug)]
pub struct WriteReport {
    pub request: ResolvedRequest,
    pub completion: Completion,
    pub by_name: Option<Arc<ByName>>,
    pub forbidden: Option<Forbidden>,
}

impl Report {
    /// Whether it may have changed something in its node.
    pub fn may_have_written(&self) -> bool {
        self.request.body.control().writes() && !self.completion.is_refusal()
    }
}
