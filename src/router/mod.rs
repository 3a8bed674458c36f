//! Decides where each request goes, and brings its answer back. No I/O and no clock.

mod access;
mod exit;
mod message;
mod peer;
mod queue;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::mem::discriminant;
use std::time::Instant;

use pnet_proto::link::JobId;
use pnet_proto::wire::{
    Body, Control, NodeAddress, PortNumber, Progress, Route, RouteForm, Status, Telegram,
};

pub use access::{Access, Grant, Scope};
use exit::{Effect, Exit, Order};
pub use message::{Action, Asked, Call, DropReason, Input, Job, Path, Report, Verdict};
pub use table::{Client, Limits, Medium, PortRules, Table, Target};

/// The way back to a requester.
#[derive(Clone, Copy, Debug)]
enum ReturnPath {
    /// A closed broadcast has no answer.
    Nowhere,
    Ticket(u64),
    Call(u64),
    Datagram(Path, Route),
}

/// What makes two datagrams the same request.
type Fingerprint = (PortNumber, Path, Route, Body);

/// The gateway's routing.
///
/// Hand over each event with [`handle`](Self::handle), and call
/// [`handle_timeout`](Self::handle_timeout) at [`next_wake`](Self::next_wake). After any call,
/// carry out all that [`poll_action`](Self::poll_action) gives, in order.
#[derive(Debug)]
pub struct Router {
    table: Table,
    exits: BTreeMap<PortNumber, Exit>,
    pending: HashMap<JobId, (Asked, ReturnPath)>,
    fingerprints: HashSet<Fingerprint>,
    actions: VecDeque<Action>,
    last_id: u64,
    last_task: u8,
    accepting: bool,
}

impl Router {
    /// `seed` picks the first task number, so that a restarted gateway is unlikely to take an
    /// answer that was meant for its predecessor.
    pub fn new(table: Table, seed: u8) -> Self {
        let exit = |(&port, rules): (_, &PortRules)| {
            (port, Exit::new(port, rules.medium.clone(), table.limits))
        };
        Self {
            exits: table.ports.iter().map(exit).collect(),
            table,
            pending: HashMap::new(),
            fingerprints: HashSet::new(),
            actions: VecDeque::new(),
            last_id: 0,
            last_task: seed,
            accepting: true,
        }
    }

    /// Changes the settings. What is pending goes on, except at ports that are gone or `reopened`.
    pub fn configure(&mut self, table: Table, reopened: &[PortNumber], now: Instant) {
        for (port, old) in std::mem::take(&mut self.table.ports) {
            let new = table.ports.get(&port);
            if new.is_none() || reopened.contains(&port) {
                self.at_exit(port, now, |exit| exit.close(now));
            }
            // An exit that stays keeps its resting routes.
            match new.filter(|new| discriminant(&new.medium) == discriminant(&old.medium)) {
                Some(new) => {
                    self.at_exit(port, now, |it| it.configure(new.medium.clone(), table.limits))
                }
                None => drop(self.exits.remove(&port)),
            }
        }
        for (&port, rules) in &table.ports {
            self.exits
                .entry(port)
                .or_insert_with(|| Exit::new(port, rules.medium.clone(), table.limits));
        }
        self.table = table;
    }

    /// Refuses every further request.
    pub fn stop_accepting(&mut self) {
        self.accepting = false;
    }

    /// The requests that have no verdict yet, by outgoing port.
    pub fn pending(&self) -> impl Iterator<Item = (PortNumber, usize)> {
        self.exits.iter().map(|(&port, exit)| (port, exit.pending()))
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn next_wake(&self) -> Option<Instant> {
        self.exits.values().filter_map(Exit::next_wake).min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let is_due = |exit: &Exit| exit.next_wake().is_some_and(|at| at <= now);
        while let Some((&port, _)) = self.exits.iter().find(|(_, exit)| is_due(exit)) {
            self.at_exit(port, now, |_| {});
        }
    }

    pub fn handle(&mut self, port: PortNumber, input: Input, now: Instant) {
        match input {
            Input::Datagram { path, telegram, arrived } => {
                self.handle_datagram(port, path, telegram, arrived, now);
            }
            Input::Request { ticket, route, body, arrived } => {
                let client = Client::Master(port, route.sender());
                let asked = self.asked(client, port, &route, body, arrived);
                self.accept(asked, &route, ReturnPath::Ticket(ticket), now);
            }
            Input::Closed { route, body, arrived } if route.target() == NodeAddress::BROADCAST => {
                let client = Client::Master(port, route.sender());
                let asked = self.asked(client, port, &route, body, arrived);
                self.accept(asked, &route, ReturnPath::Nowhere, now);
            }
            Input::Closed { route, body, .. } => {
                self.at_exit(port, now, |exit| exit.handle_answer(&route, body, now));
            }
            Input::Call(number, call) => self.handle_call(port, number, call, now),
            Input::Outcome(id, outcome) => {
                self.at_exit(port, now, |exit| exit.handle_outcome(id, outcome, now));
            }
            Input::Up(up) => self.at_exit(port, now, |exit| exit.set_up(up)),
            Input::Endpoint(peer, endpoint) => {
                self.at_exit(port, now, |exit| exit.set_endpoint(peer, endpoint));
            }
        }
    }

    fn handle_datagram(
        &mut self,
        port: PortNumber,
        path: Path,
        telegram: Telegram,
        arrived: Instant,
        now: Instant,
    ) {
        let (Some(rules), Some(exit)) = (self.table.ports.get(&port), self.exits.get(&port)) else {
            return;
        };
        let (own, host) = (rules.address, path.remote.ip());
        if !rules.access.admits(host) && !exit.is_peer_host(host) {
            return self.drop_datagram(port, path, DropReason::NotAllowed);
        }
        let is_from = |peer| exit.is_endpoint_of(peer, path.remote);
        match telegram {
            Telegram::Response { requester, responder, body }
                if requester == own && is_from(responder) =>
            {
                self.at_exit(port, now, |exit| exit.handle_peer_response(responder, body, now));
            }
            Telegram::Request { route, body } if route.expects_response() => {
                let asked = self.asked(Client::Host(host), port, &route, body, arrived);
                self.handle_open_datagram(asked, route, path, now);
            }
            Telegram::Request { route, body }
                if route.receiver() == own && route.target() == NodeAddress::BROADCAST =>
            {
                let asked = self.asked(Client::Host(host), port, &route, body, arrived);
                self.accept(asked, &route, ReturnPath::Nowhere, now);
            }
            Telegram::Request { route, body } if is_from(route.sender()) => {
                self.at_exit(port, now, |exit| exit.handle_answer(&route, body, now));
            }
            _ => self.drop_datagram(port, path, DropReason::Unmatched),
        }
    }

    fn handle_call(&mut self, port: PortNumber, number: u64, call: Call, now: Instant) {
        let Call { peer, route, body, arrived, time_left } = call;
        let refusal = match route.is_closed() {
            true => (route.target() != NodeAddress::BROADCAST
                || Some(route.receiver()) != self.address(port))
            .then_some(Status::NODE_ADDRESS_ERROR),
            false => self.refusal(port, &route, body.control()),
        };
        if let Some(refusal) = refusal {
            return self.actions.push_back(Action::Reply { call: number, body: refusal.into() });
        }
        let asked = self.asked(Client::Peer(port, peer), port, &route, body, arrived);
        let asked = Asked { deadline: asked.deadline.min(arrived + time_left), ..asked };
        self.accept(asked, &route, ReturnPath::Call(number), now);
    }

    fn address(&self, port: PortNumber) -> Option<NodeAddress> {
        self.table.ports.get(&port).map(|rules| rules.address)
    }

    /// Why an open request cannot be accepted at all. On a bus the link machine decides that.
    fn refusal(&self, port: PortNumber, route: &Route, control: Control) -> Option<Status> {
        let is_alias = self.table.ports.get(&port)?.aliases.contains_key(&route.receiver());
        match (Some(route.receiver()) == self.address(port), route.form() == RouteForm::Simple) {
            (true, false) => route.refusal(control),
            (true, true) => route.refusal(control).or(Some(Status::SOFTWIRE_NUMBER_ERROR)),
            (false, true) if is_alias => route.refusal(control),
            (false, _) => Some(Status::NODE_ADDRESS_ERROR),
        }
    }

    fn handle_open_datagram(&mut self, asked: Asked, route: Route, path: Path, now: Instant) {
        let (port, control) = (asked.arrival, asked.body.control());
        let respond = |status: Status| Action::Send {
            port,
            path,
            telegram: Telegram::response_to(&route, status.into()),
        };
        if let Some(refusal) = self.refusal(port, &route, control) {
            return self.actions.push_back(respond(refusal));
        }
        if route.form() != RouteForm::Simple {
            self.actions.push_back(respond(Status::new(control, Progress::AnswerComesLater)));
        }
        if self.fingerprints.insert((port, path, route, asked.body)) {
            self.accept(asked, &route, ReturnPath::Datagram(path, route), now);
        } else {
            self.drop_datagram(port, path, DropReason::Duplicate);
        }
    }

    fn drop_datagram(&mut self, port: PortNumber, path: Path, reason: DropReason) {
        self.actions.push_back(Action::Dropped { port, reason, from: Some(path.remote) });
    }

    fn asked(
        &self,
        client: Client,
        arrival: PortNumber,
        route: &Route,
        body: Body,
        at: Instant,
    ) -> Asked {
        let alias = self.table.ports.get(&arrival).and_then(|it| it.aliases.get(&route.receiver()));
        let target = alias.copied().unwrap_or(Target::of(route));
        Asked { client, arrival, target, body, at, deadline: at + self.table.limits.timeout }
    }

    /// From here on the request gets exactly one verdict.
    fn accept(&mut self, asked: Asked, route: &Route, back: ReturnPath, now: Instant) {
        self.last_id += 1;
        let id = JobId(self.last_id);
        self.pending.insert(id, (asked, back));
        match self.plan(id, &asked, route) {
            Ok((port, order)) => self.at_exit(port, now, |exit| {
                if let Err(refusal) = exit.admit(order) {
                    exit.effects.push(Effect::Settle(id, refusal.into()));
                }
            }),
            Err(refusal) => self.finish(id, refusal.into(), now),
        }
    }

    /// Checks a request, and converts its route.
    fn plan(
        &mut self,
        id: JobId,
        asked: &Asked,
        incoming: &Route,
    ) -> Result<(PortNumber, Order), Status> {
        let Asked { client, arrival, target, body, deadline, .. } = *asked;
        let entrance = self.table.ports.get(&arrival).ok_or(Status::PORT_NOT_MASTER)?;
        if !entrance.access.permits(client, &target, &body) {
            return Err(Status::WRITE_PROTECTION);
        }
        if body.control().instruction().is_none() {
            return Err(Status::INSTRUCTION_ERROR);
        }
        let port = target.port().ok_or(Status::NODE_ADDRESS_ERROR)?;
        let own = self.address(port).ok_or(Status::NODE_ADDRESS_ERROR)?;
        let route = if incoming.form() == RouteForm::Simple {
            self.last_task = self.last_task % 125 + 1;
            target.own_route(own, self.last_task)
        } else {
            incoming.forwarded(arrival, own)
        };
        let leads_to_a_node = |route: &Route| match route.receiver() {
            NodeAddress::BROADCAST => route.form() == RouteForm::Simple,
            receiver => receiver != own && receiver.get() != 0,
        };
        let route = route.filter(leads_to_a_node).ok_or(Status::NODE_ADDRESS_ERROR)?;
        if !self.accepting {
            return Err(Status::TOO_BUSY);
        }
        Ok((port, Order { id, client, route, body, deadline }))
    }

    fn at_exit(&mut self, port: PortNumber, now: Instant, event: impl FnOnce(&mut Exit)) {
        let Some(exit) = self.exits.get_mut(&port) else { return };
        event(exit);
        exit.advance(now);
        for effect in std::mem::take(&mut exit.effects) {
            match effect {
                Effect::Act(action) => self.actions.push_back(action),
                Effect::Settle(id, verdict) => self.finish(id, verdict, now),
            }
        }
    }

    fn finish(&mut self, id: JobId, verdict: Verdict, now: Instant) {
        let Some((asked, back)) = self.pending.remove(&id) else { return };
        let (port, body) = (asked.arrival, verdict.body);
        match back {
            ReturnPath::Nowhere => {}
            ReturnPath::Ticket(ticket) => {
                self.actions.push_back(Action::Answer { port, ticket, body });
            }
            ReturnPath::Call(call) => self.actions.push_back(Action::Reply { call, body }),
            ReturnPath::Datagram(path, route) => {
                self.fingerprints.remove(&(port, path, route, asked.body));
                let telegram = match route.answer() {
                    Some(back) if route.form() != RouteForm::Simple => {
                        Telegram::Request { route: back, body }
                    }
                    _ => Telegram::response_to(&route, body),
                };
                self.actions.push_back(Action::Send { port, path, telegram });
            }
        }
        let took = now.saturating_duration_since(asked.at);
        self.actions.push_back(Action::Finished(Report { asked, verdict, took }));
    }
}
