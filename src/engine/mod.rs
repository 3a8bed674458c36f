//! The router, the polling schedule, and the one map from a request to whoever waits for it.
//!
//! The engine does no I/O and reads no clock. The daemon and the simulator both drive it so:
//!
//! 1. Read the clock, and then take from every port all that has come.
//! 2. [`Engine::submit`] and [`Engine::cancel`] what callers have asked for.
//! 3. Call [`Engine::step`]. It takes the input first, then the timers, and then starts new jobs.
//! 4. Carry out each [`Engine::poll_output`] at once, with the clock read anew for each.
//! 5. Sleep until [`Engine::next_wake`], or until something comes.
//!
//! The machine may stand still between any two of these. The times that they take allow for that.

mod datagram;
mod handle;
mod listening;
mod message;
mod requesters;
#[cfg(test)]
mod tests;
mod watchdogs;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Route};

use crate::base::value::LoadBy;
use crate::router::{
    Action, ByName, Client, Completion, Destination, Forbidden, Job, Listener, NodePath, Origin,
    Request, RequestId, ResolvedRequest, Router, RoutingTable, Submitted,
};
use crate::variables::{NodeState, PollResult, Schedule};
use datagram::{UdpReply, UdpReturnPath};
pub use handle::{Caller, Calls, Handle};
pub use message::{Input, Output, Receipt, Reply, Report, UdpEndpoints, WriteReport};
use requesters::Requesters;
pub use watchdogs::{ControlledNode, WatchdogChange, WatchdogSettings, WatchdogState, Watchdogs};

/// Who waits for a request's completion.
#[derive(Debug)]
enum Waiter<C> {
    /// It is a closed broadcast from a bus, or a poll of a schedule that has been replaced.
    Nobody,
    /// A master on a bus.
    Ticket(PortNumber, u64),
    Udp(UdpReturnPath),
    /// A poll, by its place in the schedule.
    Poll(usize),
    /// The watchdogs, for a node's WDPreset.
    Preset,
    Caller(C),
}

/// A request that is not completed yet.
#[derive(Debug)]
struct Pending<C> {
    request: ResolvedRequest,
    waiter: Waiter<C>,
    by_name: Option<Arc<ByName>>,
    forbidden: Option<Forbidden>,
}

/// An output that has not been taken yet.
#[derive(Debug)]
enum Queued<C> {
    Ready(Output<C>),
    /// Whether it is sent depends on the moment at which it leaves.
    Udp(UdpReturnPath, UdpReply),
}

/// All of a gateway that decides anything. `C` is the driver's name for whoever calls
/// [`submit`](Self::submit).
#[derive(Debug)]
pub struct Engine<C> {
    router: Router,
    schedule: Schedule,
    /// No poll is started before then.
    polls_held_until: Option<Instant>,
    watchdogs: Watchdogs,
    load_by: LoadBy,
    waiting: HashMap<RequestId, Pending<C>>,
    requesters: Requesters,
    /// These leave first, so that a bus need not wait while an acknowledge is sent.
    jobs: VecDeque<(PortNumber, Job)>,
    outputs: VecDeque<Queued<C>>,
    /// When something changed outside a step, so that another is due.
    changed_at: Option<Instant>,
}

impl<C> Engine<C> {
    /// An engine with no ports, which polls nothing. `seed` picks its first task number.
    pub fn new(seed: u8) -> Self {
        Self {
            router: Router::new(seed),
            schedule: Schedule::default(),
            polls_held_until: None,
            watchdogs: Watchdogs::default(),
            load_by: LoadBy::default(),
            waiting: HashMap::default(),
            requesters: Requesters::default(),
            jobs: VecDeque::new(),
            outputs: VecDeque::new(),
            changed_at: None,
        }
    }

    /// See [`Router::configure`]. Every output must have been taken.
    pub fn configure(
        &mut self,
        table: RoutingTable,
        reopened: &[PortNumber],
        now: Instant,
    ) -> RoutingTable {
        let old = self.router.configure(table, reopened, now);
        reopened.iter().for_each(|&port| self.watchdogs.set_up(port, false, now));
        self.collect(now);
        self.changed_at = Some(now);
        old
    }

    /// Polls by another schedule, and gives the old one back. Every output must have been taken.
    /// No [`Output::Polled`] comes for the old one any more.
    pub fn set_schedule(&mut self, mut schedule: Schedule, now: Instant) -> Schedule {
        let mut polls = Vec::new();
        for (&id, Pending { waiter, .. }) in &mut self.waiting {
            if let Waiter::Poll(_) = waiter {
                *waiter = Waiter::Nobody;
                polls.push(id);
            }
        }
        polls.sort();
        polls.into_iter().for_each(|id| self.cancel(id, now));
        schedule.succeed(&self.schedule, now);
        std::mem::replace(&mut self.schedule, schedule)
    }

    /// Starts no poll before `until`. Other requests go on.
    pub fn hold_polls_until(&mut self, until: Instant) {
        self.polls_held_until = Some(until);
    }

    /// Stops polling, and refuses every further request. Go on until [`is_idle`](Self::is_idle).
    pub fn stop(&mut self, now: Instant) {
        self.router.stop_accepting();
        self.set_schedule(Schedule::default(), now);
    }

    /// Whether nothing is pending, and every hold-off has ended. Another process can then take over
    /// at once, and will find no reply that was meant for this one.
    pub fn is_idle(&self) -> bool {
        self.router.is_idle() && self.waiting.is_empty() && self.outputs.is_empty()
    }

    pub fn router(&self) -> &Router {
        &self.router
    }

    /// Takes a request. Exactly one [`Output::Complete`] follows, with `caller`.
    pub fn submit(&mut self, request: Request, caller: C, now: Instant) -> RequestId {
        self.changed_at = Some(now);
        let id = self.accept(request, Waiter::Caller(caller), now);
        // A service may make many requests for one of its client's. Each reports only its own time.
        self.waiting.entry(id).and_modify(|pending| pending.request.arrived = now);
        id
    }

    /// Completes a request as not done, if it is still unsent. Otherwise it takes its course.
    pub fn cancel(&mut self, id: RequestId, now: Instant) {
        if let Some(Pending { request, .. }) = self.waiting.get(&id) {
            self.router.cancel(id, request.node, now);
            self.collect(now);
            self.changed_at = Some(now);
        }
    }

    /// Takes the input, then runs the timers, and then starts what can be started.
    ///
    /// `inputs` has each port's in their order, and every datagram that arrived before `read_until`.
    /// `now` was read after the last of them.
    pub fn step(
        &mut self,
        inputs: impl IntoIterator<Item = (PortNumber, Input)>,
        read_until: Instant,
        now: Instant,
    ) {
        for (port, input) in inputs {
            self.handle(port, input, now);
            self.collect(now);
        }
        self.requesters.forget(read_until);
        self.watchdogs.advance(now);
        self.start_polls(now);
        self.router.advance(read_until, now);
        self.changed_at = None;
        self.collect(now);
    }

    /// The next thing to do, at once. `now` must have been read just before.
    pub fn poll_output(&mut self, now: Instant) -> Option<Output<C>> {
        if let Some((port, job)) = self.jobs.pop_front() {
            return Some(Output::Submit(port, job));
        }
        loop {
            let output = match self.outputs.pop_front()? {
                Queued::Ready(output) => Some(output),
                Queued::Udp(back, reply) => self.udp_output(back, reply, now),
            };
            if output.is_some() {
                return output;
            }
        }
    }

    /// Takes what a port has said to an [`Output::Submit`].
    pub fn receipt(&mut self, port: PortNumber, id: RequestId, receipt: Receipt, now: Instant) {
        self.router.at_port(port, now, |outbound| match receipt {
            Receipt::Taken => {}
            Receipt::Departed { began, ended } => outbound.handle_departure(id, began, ended),
            Receipt::Ended(outcome) => outbound.handle_outcome(id, outcome, now, now),
        });
        if self.collect(now) || matches!(receipt, Receipt::Ended(_)) {
            self.changed_at = Some(now);
        }
    }

    /// When the next step is due, if nothing comes first. It may have passed.
    pub fn next_wake(&self) -> Option<Instant> {
        [
            self.changed_at,
            self.router.next_wake(),
            self.schedule.next_wake().map(|at| at.max(self.polls_held_until.unwrap_or(at))),
            self.watchdogs.next_wake(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn handle(&mut self, port: PortNumber, input: Input, now: Instant) {
        let master = |route: Route| Client::Master(port, route.sender());
        match input {
            Input::Datagram { endpoints, telegram, arrived } => {
                self.handle_datagram(port, endpoints, telegram, arrived, now);
            }
            Input::Request { ticket, route, body, arrived } => {
                let request = self.request_at(port, master(route), route, body, arrived);
                self.accept(request, Waiter::Ticket(port, ticket), now);
            }
            Input::Closed { route, body, arrived } if route.target() == NodeAddress::BROADCAST => {
                let request = self.request_at(port, master(route), route, body, arrived);
                self.accept(request, Waiter::Nobody, now);
            }
            Input::Closed { route, body, arrived } => {
                self.router
                    .at_port(port, now, |outbound| outbound.handle_answer(&route, body, arrived));
            }
            Input::Outcome { id, outcome, arrived } => {
                self.router.at_port(port, now, |outbound| {
                    outbound.handle_outcome(id, outcome, arrived, now)
                });
            }
            Input::Heard { exchange, arrived } => self.hear(port, &exchange, arrived, now),
            Input::Missed => self.watchdogs.doubt_silence(port, now),
            Input::Up(is_up) => {
                self.watchdogs.set_up(port, is_up, now);
                self.router.at_port(port, now, |outbound| outbound.set_up(is_up));
                if !is_up {
                    return self.cut_off(&[port.get()], now);
                }
                for node in self.schedule.reconnect(port) {
                    self.output(Output::Node(node, NodeState::Unknown));
                }
            }
            Input::LinkDown(peer) => self.cut_off(&[port.get(), peer.get()], now),
            Input::Endpoint(peer, endpoint) => {
                self.router.at_port(port, now, |outbound| outbound.set_endpoint(peer, endpoint));
            }
        }
    }

    /// The polled nodes whose routes start with `hops` cannot be asked. That is news at once, and
    /// not only at their next polls.
    fn cut_off(&mut self, hops: &[u8], now: Instant) {
        // A reply that came just before must not bring its node back.
        self.collect(now);
        for node in self.schedule.cut_off(&NodePath::new(hops), now) {
            self.output(Output::Node(node, NodeState::PortDown));
        }
    }

    /// The request in a telegram that came to a port.
    fn request_at(
        &self,
        port: PortNumber,
        client: Client,
        route: Route,
        body: Body,
        arrived: Instant,
    ) -> Request {
        Request {
            origin: Origin { listener: Listener::Port(port), client },
            destination: Destination::Route(route),
            body,
            arrived,
            deadline: arrived + self.router.table().limits.timeout,
            by_name: None,
        }
    }

    fn start_polls(&mut self, now: Instant) {
        if self.polls_held_until > Some(now) {
            return;
        }
        self.schedule.advance(now);
        while let Some((index, node, body)) = self.schedule.pop_due(now) {
            self.poll(node, body, Waiter::Poll(index), now);
        }
    }

    /// Makes a read of the gateway's own.
    fn poll(&mut self, node: NodePath, body: Body, waiter: Waiter<C>, now: Instant) {
        let request = Request {
            origin: Origin::POLLING,
            destination: Destination::Node(node),
            body,
            arrived: now,
            deadline: now + self.router.table().limits.timeout,
            by_name: None,
        };
        self.accept(request, waiter, now);
    }

    /// The one way to the router, for every kind of requester.
    fn accept(&mut self, request: Request, waiter: Waiter<C>, now: Instant) -> RequestId {
        let has_watchdog = |node: &NodePath| self.watchdogs.may_have_one(node);
        let Submitted { id, resolved, forbidden } = self.router.submit(&request, has_watchdog, now);
        let by_name = request.by_name;
        self.waiting.insert(id, Pending { request: resolved, waiter, by_name, forbidden });
        id
    }

    /// Turns the router's actions into outputs, and says whether there were any.
    fn collect(&mut self, now: Instant) -> bool {
        let mut found = false;
        while let Some(action) = self.router.poll_action() {
            found = true;
            match action {
                Action::Submit(port, job) => self.pass_job(port, job, now),
                Action::Complete(id, completion) => self.complete(id, completion, now),
                Action::Dropped(port, reason) => {
                    self.output(Output::Dropped { port, reason, from: None })
                }
            }
        }
        self.report_watchdogs();
        found
    }

    fn complete(&mut self, id: RequestId, mut completion: Completion, now: Instant) {
        let Some(Pending { request, waiter, by_name, forbidden }) = self.waiting.remove(&id) else {
            return;
        };
        completion.body = request.translate_reply(completion.body);
        self.watch_completion(&request, by_name.as_deref(), &mut completion, now);
        let took = now.saturating_duration_since(request.arrived);
        let report = Report { request, completion, took };
        // A write has to be noted before its client can read again. Otherwise the reply goes first.
        let is_write = report.may_have_written();
        let is_news = match waiter {
            _ if completion.is_withheld => false,
            // Many nodes lack the register, and that is no failure.
            Waiter::Preset => false,
            Waiter::Poll(poll) => !self.schedule.came_early(poll, &completion, now),
            _ => true,
        };
        if is_write {
            self.output(Output::Finished(report));
            for route in self.router.table().marks.routes_to(&request.node) {
                self.schedule.refresh(&route, &request.body, now);
            }
        }
        if request.body.control().writes() || request.node.is_broadcast() || forbidden.is_some() {
            let written = WriteReport { request, completion, by_name, forbidden };
            self.output(Output::Written(written.into()));
        }
        let body = completion.body;
        if request.origin != Origin::POLLING
            && let Some(node) = self.schedule.overhear(&request.node, &completion, now)
        {
            self.output(Output::Node(node, NodeState::Online));
        }
        match waiter {
            Waiter::Nobody => {}
            Waiter::Ticket(port, ticket) => {
                self.output(Output::Reply(port, Reply::Ticket { ticket, body }))
            }
            Waiter::Udp(back) => self.outputs.push_back(Queued::Udp(back, UdpReply::Result(body))),
            Waiter::Poll(poll) => {
                let finished = self.schedule.finish(poll, &completion, now);
                if let Some((node, state)) = finished.change {
                    self.output(Output::Node(node, state));
                }
                if let Some(began) = finished.began {
                    self.output(Output::Polled(PollResult {
                        poll,
                        began,
                        completion,
                        is_stored: false,
                    }));
                }
            }
            Waiter::Preset => self.take_preset(&request.node, &completion, now),
            Waiter::Caller(caller) => self.output(Output::Complete(caller, completion)),
        }
        if !is_write && is_news {
            self.output(Output::Finished(report));
        }
    }

    fn output(&mut self, output: Output<C>) {
        self.outputs.push_back(Queued::Ready(output));
    }
}
