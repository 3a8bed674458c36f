//! The requests that leave by one port: who is let into its queue, and when each is sent.
//!
//! [`transaction`] has the stages of one request, and [`queue`] the order among them. [`datagram`]
//! is for UDP ports, whose replies have to be matched here. [`jobs`] is for the other kinds.
//!
//! A *simple* request names only its receiver and its sender, and a *routed* one has a longer route.
//! A *response* comes at once, an *answer* comes later, and a *reply* is either. A *job* is one attempt
//! to send a request. A *module* is a node on a bus that is no master. A requester tells its routed
//! requests apart by a *task number*, which is the last source in the route.

mod datagram;
mod jobs;
mod pace;
mod peer;
mod queue;
mod request;
mod transaction;
mod write_order;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use foldhash::{HashMap, HashSet};
use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Route, RouteForm, Status};

use super::{Action, Client, DropReason, Limits, Medium, RequestId, Wiring};
pub use jobs::BUS_WINDOW;
use pace::Pace;
use peer::UdpPeer;
pub use queue::LONGEST_RUN;
use queue::Queue;
pub use request::QueuedRequest;
use transaction::{Stage, Transaction};
use write_order::{Write, WriteOrder};

/// The router's state for the requests that leave by one port.
///
/// Any method may complete requests. Only [`advance`](Self::advance) runs timers and starts jobs.
#[derive(Debug)]
pub struct OutboundPort {
    number: PortNumber,
    medium: Medium,
    wiring: Wiring,
    limits: Limits,
    is_up: bool,
    /// Nothing at all is sent until then.
    closed_until: Option<Instant>,
    /// The status for a request that expires unsent: "out of sync" if the last job was refused for
    /// that, and otherwise "too busy".
    last_refusal: Status,
    transactions: HashMap<RequestId, Transaction>,
    queue: Queue,
    timers: BTreeSet<(Instant, RequestId)>,
    pace: Pace,
    write_order: WriteOrder,
    /// The requests that are not completed yet: in all, and by client.
    pending: usize,
    shares: HashMap<Client, usize>,
    /// How many are [`Stage::Submitted`].
    submitted: usize,
    /// On a bus, by node: the last route that has missed its response, and until when that can come.
    late_responses: BTreeMap<NodeAddress, (Route, Instant)>,
    /// On a UDP port: every peer that it has had, since one may return while a reply is under way.
    peers: BTreeMap<NodeAddress, UdpPeer>,
    peer_hosts: HashSet<IpAddr>,
    /// Peers that may be able to take another request.
    ready_peers: Vec<NodeAddress>,
    /// For the router to collect after each call.
    pub(super) actions: Vec<Action>,
}

impl OutboundPort {
    /// A port that is down, until it is told otherwise.
    pub(super) fn new(number: PortNumber, medium: Medium, limits: Limits) -> Self {
        Self {
            number,
            medium,
            wiring: Wiring::default(),
            limits,
            is_up: false,
            closed_until: None,
            last_refusal: Status::TOO_BUSY,
            transactions: HashMap::default(),
            queue: Queue::default(),
            timers: BTreeSet::new(),
            pace: Pace::default(),
            write_order: WriteOrder::default(),
            pending: 0,
            shares: HashMap::default(),
            submitted: 0,
            late_responses: BTreeMap::new(),
            peers: BTreeMap::new(),
            peer_hosts: HashSet::default(),
            ready_peers: Vec::new(),
            actions: Vec::new(),
        }
    }

    /// Takes over new settings for the same kind of medium.
    pub(super) fn configure(&mut self, medium: Medium, wiring: Wiring, limits: Limits) {
        self.medium = medium;
        self.wiring = wiring;
        self.limits = limits;
        if let Medium::Datagram { peers } = self.medium.clone() {
            self.set_peers(&peers);
        }
    }

    pub(super) fn medium(&self) -> &Medium {
        &self.medium
    }

    /// How many requests are not completed yet.
    pub(super) fn pending(&self) -> usize {
        self.pending
    }

    /// Whether nothing is pending, and no reply can still be under way.
    pub(super) fn is_idle(&self) -> bool {
        self.transactions.is_empty() && self.closed_until.is_none()
    }

    pub(super) fn next_wake(&self) -> Option<Instant> {
        let timer = self.timers.first().map(|&(at, _)| at);
        timer.into_iter().chain(self.closed_until).min()
    }

    /// Queues a request, or completes it with the reason why it will not be sent.
    pub(super) fn admit(&mut self, request: QueuedRequest) {
        let write = Write::of(&request, self.medium.has_registers());
        if write.as_ref().is_some_and(|write| self.write_order.is_overtaken(write)) {
            return self.actions.push(Action::Complete(request.id, Status::TOO_BUSY.into()));
        }
        if let Err(refusal) = self.make_room(&request) {
            return self.actions.push(Action::Complete(request.id, refusal.into()));
        }
        let transaction = Transaction {
            request,
            place: self.queue.join(&request),
            stage: Stage::Waiting,
            timer: request.deadline,
            is_completed: false,
            started: None,
            departed: None,
            tried: None,
            retries_left: request.retries,
        };
        self.transactions.insert(request.id, transaction);
        self.timers.insert((request.deadline, request.id));
        self.pending += 1;
        *self.shares.entry(request.origin.client).or_default() += 1;
        if write.is_none_or(|write| self.write_order.add(write)) {
            self.offer(request.id);
        }
    }

    /// Lets a request that has been admitted leave when its turn comes.
    fn offer(&mut self, id: RequestId) {
        let Some(Transaction { place, .. }) = self.transactions.get(&id) else { return };
        // The link machine keeps two requests for one node apart by itself.
        let is_for_link_machine =
            matches!(self.medium, Medium::Bus { .. }) && place.route.form() == RouteForm::Simple;
        self.queue.offer(place, if is_for_link_machine { BUS_WINDOW } else { 1 });
    }

    /// Checks that a request can be queued. At a full port, the client with the most waiting loses
    /// its newest, if it has at least two more than this one's client has pending.
    fn make_room(&mut self, request: &QueuedRequest) -> Result<(), Status> {
        let receiver = request.route.receiver();
        match &self.medium {
            Medium::Datagram { peers } => self.check_peer(peers, receiver)?,
            Medium::Stream { peers } if !peers.contains(&receiver) => {
                return Err(Status::NODE_ADDRESS_ERROR);
            }
            _ => {}
        }
        if !self.is_up {
            return Err(Status::PORT_NOT_MASTER);
        }
        let share = self.shares.get(&request.origin.client).copied().unwrap_or(0);
        if share >= self.limits.client_queue {
            return Err(Status::TOO_BUSY);
        }
        if self.pending >= self.limits.port_queue {
            let greediest = self.queue.greediest().filter(|&(count, _)| count > share + 1);
            let (_, newest) = greediest.ok_or(Status::TOO_BUSY)?;
            self.end_unsent(newest, Status::TOO_BUSY);
        }
        Ok(())
    }

    /// Ends a request, if nothing of it has been handed to the port.
    pub(super) fn cancel(&mut self, id: RequestId) {
        if self.transactions.get(&id).is_some_and(|transaction| transaction.started.is_none()) {
            self.end_unsent(id, Status::TOO_BUSY);
        }
    }

    /// Runs the timers that are due, and then starts what can be started.
    pub(super) fn advance(&mut self, read_until: Instant, now: Instant) {
        while let Some(&(at, id)) = self.timers.first().filter(|&&(at, _)| at <= now) {
            self.timers.remove(&(at, id));
            self.handle_timer(id, read_until, now);
        }
        self.closed_until.take_if(|until| *until <= now);
        if self.closed_until.is_some() {
            return;
        }
        match self.medium {
            Medium::Bus { .. } => self.submit_jobs(BUS_WINDOW, now),
            Medium::Registers { .. } => self.submit_jobs(1, now),
            Medium::Stream { .. } => self.submit_jobs(self.limits.port_queue, now),
            Medium::Datagram { .. } => self.submit_datagrams(now),
        }
    }

    /// The port can send, or no longer can.
    pub fn set_up(&mut self, is_up: bool) {
        self.is_up = is_up;
        if !is_up {
            self.abandon(|_| true, Status::PORT_NOT_MASTER);
        }
    }

    /// Sends nothing at all before `until`.
    pub(super) fn hold_off_port(&mut self, until: Instant) {
        self.closed_until = self.closed_until.max(Some(until));
    }

    /// The port has been closed, and will say nothing more of its jobs. Completes every request,
    /// and gives the end of the last hold-off.
    pub(super) fn close(&mut self, now: Instant) -> Option<Instant> {
        self.set_up(false);
        self.forget_endpoints(|_| true);
        for id in self.ids(|transaction| transaction.stage == Stage::Submitted) {
            self.handle_outcome(id, Outcome::Failed(Status::TIME_OUT), now, now);
        }
        self.timers.last().map(|&(at, _)| at).max(self.closed_until)
    }

    /// Completes the requests to some receivers, who can no longer be reached.
    fn abandon(&mut self, is_lost: impl Fn(NodeAddress) -> bool, refusal: Status) {
        for id in self.ids(|transaction| is_lost(transaction.request.route.receiver())) {
            let Transaction { stage, timer, tried, .. } = self.transactions[&id];
            match stage {
                Stage::Waiting => self.end_unsent(id, refusal),
                // The pause before a LOAD's retry is the hold-off of its first try.
                Stage::Paused => self.hold_off(id, tried.unwrap_or(refusal), timer),
                Stage::Sent { hold_off_ends } => self.hold_off(id, Status::TIME_OUT, hold_off_ends),
                Stage::Submitted => {}
            }
        }
    }

    fn ids(&self, which: impl Fn(&Transaction) -> bool) -> BTreeSet<RequestId> {
        let chosen = self.transactions.iter().filter(|(_, transaction)| which(transaction));
        chosen.map(|(&id, _)| id).collect()
    }

    /// Takes an answer that came over this port's net.
    pub fn handle_answer(&mut self, route: &Route, body: Body, arrived: Instant) {
        let status = body.status();
        let holder = route.answered().and_then(|request| self.queue.holder(&request));
        let awaits =
            |id: &RequestId| status.is_final() && self.transactions[id].fits(status, arrived);
        let Some(id) = holder.filter(awaits) else { return self.count(DropReason::Unmatched) };
        if let Some(peer) = self.peers.get_mut(&route.sender()) {
            peer.answered(id, arrived, arrived + self.limits.round_trip());
        }
        self.end_with_reply(id, body, arrived);
    }
}
