//! The life of a request at its outgoing port, from the queue to its one verdict.
//!
//! A request that got no reply outlives its verdict: it *rests*, still holding its lane, so that
//! a late reply finds it and not the next request.

mod datagram;
mod jobs;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use pnet_proto::link::{JobId, Outcome};
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Progress, Route, RouteForm, Status};

use super::peer::Peer;
use super::queue::{Place, Queue};
use super::{Action, Client, DropReason, Limits, Medium, Priority, Verdict};
pub use jobs::BUS_WINDOW;

/// A request that has passed every check.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub id: JobId,
    pub client: Client,
    pub priority: Priority,
    pub route: Route,
    pub body: Body,
    /// The last moment to start it. The margin to the deadline covers the time that sending takes.
    pub start_by: Instant,
    pub deadline: Instant,
}

#[derive(Clone, Copy, Debug)]
pub enum Effect {
    Act(Action),
    /// Comes exactly once for each [`Order`].
    Settle(JobId, Verdict),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Waiting,
    /// To be sent again when its timer runs out.
    Paused,
    /// The port has it, and owes an outcome.
    Submitted,
    /// A reply can come until then.
    Sent {
        rest_until: Instant,
    },
}

#[derive(Clone, Copy, Debug)]
struct Transaction {
    place: Place,
    body: Body,
    start_by: Instant,
    deadline: Instant,
    stage: Stage,
    timer: Instant,
    settled: bool,
    /// What an earlier attempt came to. "Not carried out" would no longer be true.
    tried: Option<Status>,
    retries: u8,
}

#[derive(Debug)]
pub struct Exit {
    port: PortNumber,
    medium: Medium,
    limits: Limits,
    up: bool,
    /// Why the port has not sent what it was given last.
    hindrance: Status,
    transactions: HashMap<JobId, Transaction>,
    queue: Queue,
    timers: BTreeSet<(Instant, JobId)>,
    /// Unsettled requests, in all and by client.
    pending: usize,
    shares: HashMap<Client, usize>,
    submitted: usize,
    peers: BTreeMap<NodeAddress, Peer>,
    peer_hosts: HashSet<IpAddr>,
    /// Peers that may be able to take another request.
    stirred: Vec<NodeAddress>,
    pub effects: Vec<Effect>,
}

impl Exit {
    pub fn new(port: PortNumber, medium: Medium, limits: Limits) -> Self {
        let mut exit = Self {
            port,
            medium: medium.clone(),
            limits,
            up: false,
            hindrance: Status::TOO_BUSY,
            transactions: HashMap::default(),
            queue: Queue::default(),
            timers: BTreeSet::new(),
            pending: 0,
            shares: HashMap::default(),
            submitted: 0,
            peers: BTreeMap::new(),
            peer_hosts: HashSet::default(),
            stirred: Vec::new(),
            effects: Vec::new(),
        };
        exit.configure(medium, limits);
        exit
    }

    pub fn configure(&mut self, medium: Medium, limits: Limits) {
        if let Medium::Datagram { peers } = &medium {
            self.set_peers(peers);
        }
        (self.medium, self.limits) = (medium, limits);
    }

    pub fn pending(&self) -> usize {
        self.pending
    }

    pub fn next_wake(&self) -> Option<Instant> {
        self.timers.first().map(|&(at, _)| at)
    }

    /// Queues a request, or says why it certainly will not be sent.
    pub fn admit(&mut self, order: Order) -> Result<(), Status> {
        let Order { id, client, route, body, start_by, deadline, .. } = order;
        match &self.medium {
            Medium::Datagram { .. } => self.check_peer(route.receiver())?,
            Medium::Stream { peers } if !peers.contains(&route.receiver()) => {
                return Err(Status::NODE_ADDRESS_ERROR);
            }
            _ => {}
        }
        if !self.up {
            return Err(Status::PORT_NOT_MASTER);
        }
        self.make_room(client)?;
        let one_at_a_time = matches!(self.medium, Medium::Bus { .. });
        let width = if one_at_a_time && route.form() == RouteForm::Simple { BUS_WINDOW } else { 1 };
        let transaction = Transaction {
            place: self.queue.join(&order, width),
            body,
            start_by,
            deadline,
            stage: Stage::Waiting,
            timer: deadline,
            settled: false,
            tried: None,
            retries: self.limits.load_retries,
        };
        self.transactions.insert(id, transaction);
        self.timers.insert((deadline, id));
        self.pending += 1;
        *self.shares.entry(client).or_default() += 1;
        Ok(())
    }

    fn make_room(&mut self, client: Client) -> Result<(), Status> {
        let share = self.shares.get(&client).copied().unwrap_or(0);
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

    /// Does what is due, and sends what can be sent. Call it after every other method.
    pub fn advance(&mut self, now: Instant) {
        while let Some(&(at, id)) = self.timers.first().filter(|&&(at, _)| at <= now) {
            self.timers.remove(&(at, id));
            self.handle_timer(id, now);
        }
        match self.medium {
            Medium::Bus { .. } => self.submit_jobs(BUS_WINDOW, now),
            Medium::Registers => self.submit_jobs(1, now),
            Medium::Stream { .. } => self.submit_jobs(self.limits.port_queue, now),
            Medium::Datagram { .. } => self.send_datagrams(now),
        }
    }

    fn handle_timer(&mut self, id: JobId, now: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        match transaction.stage {
            Stage::Paused if now < transaction.deadline => {
                self.queue.repeat(&mut transaction.place);
                let deadline = transaction.deadline;
                self.enter(id, Stage::Waiting, deadline);
            }
            Stage::Waiting | Stage::Paused => self.end_unsent(id, self.hindrance),
            Stage::Submitted => self.settle(id, Verdict::from(Status::TIME_OUT)),
            Stage::Sent { rest_until } if now < rest_until => {
                self.rest(id, Status::TIME_OUT, rest_until);
            }
            Stage::Sent { .. } => self.end(id, Status::TIME_OUT.into()),
        }
    }

    pub fn set_up(&mut self, up: bool) {
        self.up = up;
        if !up {
            self.abandon(|_| true, Status::PORT_NOT_MASTER);
        }
    }

    /// The port has been closed, and will report no more outcomes.
    pub fn close(&mut self, now: Instant) {
        self.set_up(false);
        self.peers.values_mut().for_each(|peer| peer.endpoint = None);
        self.peer_hosts.clear();
        for id in self.ids(|it| it.stage == Stage::Submitted) {
            self.handle_outcome(id, Outcome::Failed(Status::TIME_OUT), now);
        }
    }

    /// Settles the requests to some receivers, who can no longer be reached.
    fn abandon(&mut self, lost: impl Fn(NodeAddress) -> bool, cause: Status) {
        for id in self.ids(|it| lost(it.place.route.receiver())) {
            match self.transactions[&id].stage {
                Stage::Waiting | Stage::Paused => self.end_unsent(id, cause),
                Stage::Sent { rest_until } => self.rest(id, Status::TIME_OUT, rest_until),
                Stage::Submitted => {}
            }
        }
    }

    fn ids(&self, which: impl Fn(&Transaction) -> bool) -> BTreeSet<JobId> {
        self.transactions.iter().filter(|(_, it)| which(it)).map(|(&id, _)| id).collect()
    }

    /// Takes an answer that came over this port's net.
    pub fn handle_answer(&mut self, route: &Route, body: Body, now: Instant) {
        let status = body.status();
        let awaits = |id: &JobId| {
            let Transaction { stage, body: request, .. } = self.transactions[id];
            matches!(stage, Stage::Sent { .. })
                && status.fits(request.control())
                && status.is_final()
        };
        let holder = route.answered().and_then(|request| self.queue.holder(&request));
        let Some(id) = holder.filter(awaits) else { return self.count(DropReason::Unmatched) };
        if let Some(peer) = self.peers.get_mut(&route.sender()) {
            peer.answered(id, now, now + self.limits.timeout / 4);
        }
        self.end_with_reply(id, body);
    }

    /// Takes the response to a request. After "wait" it is sent again, `pause` later.
    fn handle_response(&mut self, id: JobId, body: Body, pause: Duration, now: Instant) {
        let Some(transaction) = self.transactions.get(&id) else { return };
        match (body.status().progress(), transaction.stage) {
            (Some(Progress::AnswerComesLater), Stage::Sent { .. }) => {}
            (Some(Progress::AnswerComesLater), _) => self.await_reply(id, now),
            (Some(Progress::Wait), _) => self.try_again(id, Status::WAIT_TOO_LONG, now + pause),
            _ => self.end_with_reply(id, body),
        }
    }

    fn await_reply(&mut self, id: JobId, sent: Instant) {
        let rest_until = sent + self.long_rest();
        let Some(&Transaction { settled, deadline, .. }) = self.transactions.get(&id) else {
            return;
        };
        self.enter(id, Stage::Sent { rest_until }, if settled { rest_until } else { deadline });
    }

    /// A gateway further on answers within a timeout, and the way there and back takes a quarter.
    fn long_rest(&self) -> Duration {
        self.limits.timeout + self.limits.timeout / 4
    }

    fn try_again(&mut self, id: JobId, so_far: Status, at: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if so_far != Status::WAIT_TOO_LONG || transaction.tried.is_none() {
            transaction.tried = Some(so_far);
        }
        let Transaction { settled, deadline, .. } = *transaction;
        if settled || !self.up {
            return self.end(id, so_far.into());
        }
        self.enter(id, Stage::Paused, at.min(deadline));
    }

    fn rest(&mut self, id: JobId, status: Status, until: Instant) {
        self.settle(id, status.into());
        self.enter(id, Stage::Sent { rest_until: until }, until);
    }

    fn enter(&mut self, id: JobId, stage: Stage, timer: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if timer != transaction.timer {
            self.timers.remove(&(transaction.timer, id));
        }
        self.timers.insert((timer, id));
        (transaction.stage, transaction.timer) = (stage, timer);
    }

    fn end_with_reply(&mut self, id: JobId, body: Body) {
        let Some(&Transaction { settled, tried, .. }) = self.transactions.get(&id) else { return };
        if settled {
            self.count(DropReason::Late);
        }
        // A refusal of the second try says nothing about a first one that met silence.
        let doubt = tried
            .filter(|&it| it != Status::WAIT_TOO_LONG && Verdict::from(body.status()).is_refusal());
        self.end(id, doubt.map_or(Verdict { body, ours: false }, Verdict::from));
    }

    /// Ends a request that needs no response.
    fn end_sent(&mut self, id: JobId) {
        let Some(transaction) = self.transactions.get(&id) else { return };
        self.end(id, Status::new(transaction.body.control(), Progress::Ok).into());
    }

    fn end_unsent(&mut self, id: JobId, cause: Status) {
        let tried = self.transactions.get(&id).and_then(|it| it.tried);
        self.end(id, tried.unwrap_or(cause).into());
    }

    fn end(&mut self, id: JobId, verdict: Verdict) {
        self.settle(id, verdict);
        let Some(transaction) = self.transactions.remove(&id) else { return };
        self.timers.remove(&(transaction.timer, id));
        self.queue.leave(&transaction.place);
        let receiver = transaction.place.route.receiver();
        if let Some(peer) = self.peers.get_mut(&receiver) {
            peer.forget(id);
            self.stirred.push(receiver);
        }
    }

    fn settle(&mut self, id: JobId, verdict: Verdict) {
        let Some(transaction) = self.transactions.get_mut(&id).filter(|it| !it.settled) else {
            return;
        };
        transaction.settled = true;
        self.pending -= 1;
        let client = transaction.place.client;
        match self.shares.get_mut(&client) {
            Some(share @ 2..) => *share -= 1,
            _ => drop(self.shares.remove(&client)),
        }
        self.effects.push(Effect::Settle(id, verdict));
    }

    fn count(&mut self, reason: DropReason) {
        self.effects.push(Effect::Act(Action::Dropped { port: self.port, reason, from: None }));
    }
}
