//! What goes into the router, and what comes out.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use pnet_proto::link::{JobId, Outcome};
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Route, Status, Telegram};

use super::{Client, Target};

/// The two ends of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    pub remote: SocketAddr,
    /// Our end, where it matters: a reply leaves from the address that the request was sent to.
    pub local: Option<IpAddr>,
}

/// Something that happened at a port.
#[derive(Clone, Copy, Debug)]
pub enum Input {
    Datagram {
        path: Path,
        telegram: Telegram,
        arrived: Instant,
    },
    /// A link machine has acknowledged a request, and waits for [`Action::Answer`].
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
    /// A request that waits for [`Action::Reply`] with this number.
    Call(u64, Call),
    /// What became of an [`Action::Submit`].
    Outcome(JobId, Outcome),
    /// The port can send, or no longer can. It starts out unable to.
    Up(bool),
    /// A peer's name has been resolved, or has been replaced by one that has not.
    Endpoint(NodeAddress, Option<SocketAddr>),
}

/// A request on a stream of its own.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub peer: NodeAddress,
    pub route: Route,
    pub body: Body,
    pub arrived: Instant,
    pub time_left: Duration,
}

/// Something for a port to do, or to be recorded.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    Send {
        port: PortNumber,
        path: Path,
        telegram: Telegram,
    },
    /// The port owes exactly one [`Input::Outcome`].
    Submit {
        port: PortNumber,
        job: Job,
    },
    Answer {
        port: PortNumber,
        ticket: u64,
        body: Body,
    },
    Reply {
        call: u64,
        body: Body,
    },
    Finished(Report),
    Dropped {
        port: PortNumber,
        reason: DropReason,
        from: Option<SocketAddr>,
    },
}

/// A request for a port to send, at most once.
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub id: JobId,
    pub route: Route,
    pub body: Body,
    pub start_by: Instant,
    pub deadline: Instant,
    /// See [`pnet_proto::link::Job::ahead`].
    pub ahead: bool,
}

/// A request, as it was accepted.
#[derive(Clone, Copy, Debug)]
pub struct Asked {
    pub client: Client,
    /// `None` for a request that starts at this gateway.
    pub arrival: Option<PortNumber>,
    pub target: Target,
    pub body: Body,
    pub at: Instant,
    pub deadline: Instant,
}

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub body: Body,
    /// Whether the gateway made it up, for want of the node's own.
    pub ours: bool,
}

impl Verdict {
    /// Whether the gateway vouches that the request was not carried out.
    pub fn is_refusal(&self) -> bool {
        const REFUSALS: [Status; 6] = [
            Status::TOO_BUSY,
            Status::NODE_ADDRESS_ERROR,
            Status::WRITE_PROTECTION,
            Status::INSTRUCTION_ERROR,
            Status::PORT_NOT_MASTER,
            Status::OUT_OF_SYNC,
        ];
        self.ours && REFUSALS.contains(&self.body.status())
    }
}

impl From<Status> for Verdict {
    fn from(status: Status) -> Self {
        Self { body: status.into(), ours: true }
    }
}

/// A finished transaction.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub asked: Asked,
    pub verdict: Verdict,
    pub took: Duration,
}

/// Why a good telegram led to nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DropReason {
    NotAllowed,
    /// It repeats a request that is still pending.
    Duplicate,
    /// It is a reply to nothing pending, or comes from another endpoint than the one asked.
    Unmatched,
    /// It is a response that could belong to several requests.
    Ambiguous,
    /// It is the reply to a request that has ended without it.
    Late,
}
