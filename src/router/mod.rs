//! Decides where each request goes, and brings its answer back. No I/O and no clock.

mod access;
mod arrival;
mod exit;
mod message;
mod peer;
mod queue;
mod shared;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::mem::discriminant;
use std::time::Instant;

use foldhash::{HashMap, HashSet};
use pnet_proto::link::JobId;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Route, RouteForm, Status, Telegram};

pub use access::{Access, Grant, Scope};
pub use exit::BUS_WINDOW;
use exit::{Effect, Exit, Order};
pub use message::{Action, Asked, Call, DropReason, Input, Job, Path, Report, Verdict};
pub use queue::LONGEST_RUN;
use queue::Priority;
use shared::{Share, SharedReads};
pub use table::{Client, Limits, Medium, Offer, PortRules, Spot, Table, Target};

/// The way back to a requester.
#[derive(Clone, Copy, Debug)]
enum ReturnPath {
    /// A closed broadcast has no answer.
    Nowhere,
    Ticket(PortNumber, u64),
    Call(u64),
    /// `later` asks for an answer, and not a response.
    Datagram {
        key: Fingerprint,
        later: bool,
    },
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
    shared: SharedReads,
    actions: VecDeque<Action>,
    /// Empty, and kept for its allocation.
    spare: Vec<Effect>,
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
            pending: HashMap::default(),
            fingerprints: HashSet::default(),
            shared: SharedReads::default(),
            actions: VecDeque::new(),
            spare: Vec::new(),
            last_id: 0,
            last_task: seed,
            accepting: true,
        }
    }

    /// Changes the settings. What is pending goes on, except at ports that are gone or `reopened`.
    pub fn configure(&mut self, mut table: Table, reopened: &[PortNumber], now: Instant) {
        for (port, mut old) in std::mem::take(&mut self.table.ports) {
            if let Some(new) = table.ports.get_mut(&port) {
                old.node.adopt(&new.node);
                new.node = old.node;
            }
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
        self.shared.forget_readings();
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
                self.accept(asked, Some(route), ReturnPath::Ticket(port, ticket), now);
            }
            Input::Closed { route, body, arrived } if route.target() == NodeAddress::BROADCAST => {
                let client = Client::Master(port, route.sender());
                let asked = self.asked(client, port, &route, body, arrived);
                self.accept(asked, Some(route), ReturnPath::Nowhere, now);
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

    fn address(&self, port: PortNumber) -> Option<NodeAddress> {
        self.table.ports.get(&port).map(|rules| rules.address)
    }

    /// Takes a request that starts at this gateway, and waits for [`Action::Reply`].
    pub fn call(&mut self, number: u64, client: Client, target: Target, body: Body, now: Instant) {
        let deadline = now + self.table.limits.timeout;
        let asked = Asked { client, arrival: None, target, body, at: now, deadline };
        self.accept(asked, None, ReturnPath::Call(number), now);
    }

    /// From here on the request gets exactly one verdict. `route` is the one that it came with.
    fn accept(&mut self, mut asked: Asked, route: Option<Route>, back: ReturnPath, now: Instant) {
        self.last_id += 1;
        let id = JobId(self.last_id);
        let order = self.plan(id, &mut asked, route);
        self.pending.insert(id, (asked, back));
        let (port, order) = match order {
            Ok(planned) => planned,
            Err(verdict) => return self.finish(id, verdict, now),
        };
        match self.share(&order, asked.target, now) {
            Share::Kept(verdict) => self.finish(id, verdict, now),
            Share::Follows => {}
            Share::Goes => self.at_exit(port, now, |exit| {
                if let Err(refusal) = exit.admit(order) {
                    exit.effects.push(Effect::Settle(id, refusal.into()));
                }
            }),
        }
    }

    fn share(&mut self, order: &Order, target: Target, now: Instant) -> Share {
        if order.body.control().writes() {
            self.shared.write(order.id, target);
        }
        match Spot::of(target, &order.body).and_then(|spot| self.table.shared.get_key_value(&spot))
        {
            Some((&spot, &max_age)) => {
                self.shared.load(order, spot, max_age, self.table.limits.port_queue, now)
            }
            None => Share::Goes,
        }
    }

    /// Checks a request and converts its route, or settles it here.
    fn plan(
        &mut self,
        id: JobId,
        asked: &mut Asked,
        mut incoming: Option<Route>,
    ) -> Result<(PortNumber, Order), Verdict> {
        let mut own_node = self.own_node(asked);
        if own_node.is_some()
            && let Some(offer) = self.table.offer(&asked.body)
        {
            (asked.body, asked.target) = (offer.translate(&asked.body)?, offer.target);
            (own_node, incoming) = (None, None);
        }
        let Asked { client, arrival, target, body, deadline, .. } = *asked;
        if !self.table.permits(asked) {
            return Err(Status::WRITE_PROTECTION.into());
        }
        if body.control().instruction().is_none() {
            return Err(Status::INSTRUCTION_ERROR.into());
        }
        if let Some(rules) = own_node.and_then(|port| self.table.ports.get_mut(&port)) {
            let body = rules.node.respond(&body).unwrap_or(Status::SOFTWIRE_NUMBER_ERROR.into());
            return Err(Verdict { body, ours: false });
        }
        let port = target.port().ok_or(Status::NODE_ADDRESS_ERROR)?;
        let own = self.address(port).ok_or(Status::NODE_ADDRESS_ERROR)?;
        let route = match incoming.filter(|it| it.form() != RouteForm::Simple).zip(arrival) {
            Some((incoming, arrival)) => incoming.forwarded(arrival, own),
            None => {
                self.last_task = self.last_task % 125 + 1;
                target.own_route(own, self.last_task)
            }
        };
        let leads_to_a_node = |route: &Route| match route.receiver() {
            NodeAddress::BROADCAST => route.form() == RouteForm::Simple,
            receiver => receiver != own && receiver.get() != 0,
        };
        let route = route.filter(leads_to_a_node).ok_or(Status::NODE_ADDRESS_ERROR)?;
        if !self.accepting {
            return Err(Status::TOO_BUSY.into());
        }
        let (priority, start_by) =
            (self.table.priority(asked), deadline - (deadline - asked.at) / 32);
        Ok((port, Order { id, client, priority, route, body, start_by, deadline }))
    }

    /// The port on whose net the request names this gateway itself, if it does.
    fn own_node(&self, asked: &Asked) -> Option<PortNumber> {
        match *asked.target.hops() {
            [] => asked.arrival,
            [_, node @ 1..=125] => {
                asked.target.port().filter(|&port| self.address(port) == NodeAddress::new(node))
            }
            _ => None,
        }
    }

    fn at_exit(&mut self, port: PortNumber, now: Instant, event: impl FnOnce(&mut Exit)) {
        let Some(exit) = self.exits.get_mut(&port) else { return };
        event(exit);
        exit.advance(now);
        let mut effects = std::mem::replace(&mut exit.effects, std::mem::take(&mut self.spare));
        for effect in effects.drain(..) {
            match effect {
                Effect::Act(action) => self.actions.push_back(action),
                Effect::Settle(id, verdict) => self.finish(id, verdict, now),
            }
        }
        self.spare = effects;
    }

    fn finish(&mut self, id: JobId, verdict: Verdict, now: Instant) {
        let Some((asked, back)) = self.pending.remove(&id) else { return };
        let body = verdict.body;
        match back {
            ReturnPath::Nowhere => {}
            ReturnPath::Ticket(port, ticket) => {
                self.actions.push_back(Action::Answer { port, ticket, body });
            }
            ReturnPath::Call(call) => self.actions.push_back(Action::Reply { call, body }),
            ReturnPath::Datagram { key: key @ (port, path, route, _), later } => {
                self.fingerprints.remove(&key);
                let telegram = match route.answer() {
                    Some(back) if later => Telegram::Request { route: back, body },
                    _ => Telegram::response_to(&route, body),
                };
                self.actions.push_back(Action::Send { port, path, telegram });
            }
        }
        let took = now.saturating_duration_since(asked.at);
        self.actions.push_back(Action::Finished(Report { asked, verdict, took }));
        for follower in self.shared.finished(id, verdict, now) {
            self.finish(follower, verdict, now);
        }
    }
}
