//! Decides where each request goes and when, and completes it exactly once. No I/O and no clock.
//!
//! The router does not know who waits for a request. That is the engine's business.

mod access;
mod forbidden;
mod limits;
mod marks;
mod message;
mod node_path;
mod outbound;
mod own_node;
pub mod permission;
mod port_rules;
mod request;
mod resolve;
mod rule;
mod settings;
mod shared;
mod span;
mod table;
mod wiring;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use pnet_proto::link::JobId;
use pnet_proto::wire::{PortNumber, Status};

pub use access::{Access, Grant, Permission, Scope};
pub use forbidden::Forbidden;
pub use limits::Limits;
pub use marks::{Marked, Marks, NodeDescription, plain_request};
pub use message::{Action, DropReason, Job};
pub use node_path::NodePath;
use outbound::QueuedRequest;
pub use outbound::{BUS_WINDOW, LONGEST_RUN, OutboundPort};
pub use own_node::{MAX_SERIAL, OwnNode};
pub use port_rules::{Medium, PortRules};
use request::Priority;
pub use request::{
    ByName, Certainty, Client, Completion, Destination, Exception, Listener, Origin, Request,
    RequestId, ResolvedRequest, TokenHash,
};
use resolve::NotQueued;
pub use settings::{Alias, GatewaySettings};
use shared::{Follower, Share, SharedReads};
pub use span::{Layout, Span, SpanIndex};
pub use table::{ProxiedVariable, ReadKey, RoutingTable};
pub use wiring::{Device, Wiring};

/// The hold-offs that a port had when a reload closed it.
///
/// Its device or address may come back under another number, where a late reply would find no
/// trace of its request. So any other port of its kind that is opened meanwhile waits for them.
#[derive(Debug)]
struct ClosedPort {
    /// `None` if nothing remembers its routes any more.
    number: Option<PortNumber>,
    medium: Medium,
    hold_off_ends: Instant,
}

/// What the router has made of a request.
pub struct Submitted {
    pub id: RequestId,
    pub resolved: ResolvedRequest,
    /// Why the rule for writes has refused it, if it has.
    pub forbidden: Option<Forbidden>,
}

/// The gateway's routing.
///
/// Hand over all that has happened, call [`advance`](Self::advance), and then carry out what
/// [`poll_action`](Self::poll_action) gives. Do so again at [`next_wake`](Self::next_wake).
#[derive(Debug)]
pub struct Router {
    table: RoutingTable,
    ports: BTreeMap<PortNumber, OutboundPort>,
    closed: Vec<ClosedPort>,
    shared: SharedReads,
    actions: VecDeque<Action>,
    /// Empty, and kept for its allocation.
    spare: Vec<Action>,
    last_id: u64,
    /// Of the requests that start at this gateway.
    last_task: u8,
    is_accepting: bool,
}

impl Router {
    /// A router with no ports. `seed` picks the first task number, so that a restarted gateway is
    /// unlikely to take an answer that was meant for its predecessor.
    pub fn new(seed: u8) -> Self {
        Self {
            table: RoutingTable::default(),
            ports: BTreeMap::new(),
            closed: Vec::new(),
            shared: SharedReads::default(),
            actions: VecDeque::new(),
            spare: Vec::new(),
            last_id: 0,
            last_task: seed,
            is_accepting: true,
        }
    }

    /// Changes the settings, and gives the old ones back. What is pending goes on, except at ports
    /// that are gone or `reopened`. Those, and new ones, are down until they say otherwise.
    pub fn configure(
        &mut self,
        mut table: RoutingTable,
        reopened: &[PortNumber],
        now: Instant,
    ) -> RoutingTable {
        table.succeed(&self.table);
        let old = std::mem::replace(&mut self.table, table);
        for (&number, old) in &old.ports {
            let new = self.table.ports.get(&number);
            let stays = new.is_some_and(|new| new.medium.is_same_kind(&old.medium));
            if !stays || reopened.contains(&number) {
                self.close(number, stays, now);
            }
        }
        let limits = self.table.limits;
        for (number, rules) in self.table.ports.clone() {
            let is_opened = reopened.contains(&number) || !self.ports.contains_key(&number);
            let new = || OutboundPort::new(number, rules.medium.clone(), limits);
            let port = self.ports.entry(number).or_insert_with(new);
            for closed in self.closed.iter().filter(|_| is_opened) {
                if closed.number != Some(number) && closed.medium.is_same_kind(&rules.medium) {
                    port.hold_off_port(closed.hold_off_ends);
                }
            }
            self.at_port(number, now, |port| port.configure(rules.medium, rules.wiring, limits));
        }
        self.shared.forget_readings();
        old
    }

    /// A port that `stays` keeps its routes, with their hold-offs.
    fn close(&mut self, number: PortNumber, stays: bool, now: Instant) {
        let mut closed = None;
        self.at_port(number, now, |port| {
            closed = port.close(now).map(|hold_off_ends| ClosedPort {
                number: Some(number),
                medium: port.medium().clone(),
                hold_off_ends,
            });
        });
        self.closed.extend(closed);
        if !stays {
            self.ports.remove(&number);
            for closed in &mut self.closed {
                closed.number.take_if(|closed| *closed == number);
            }
        }
    }

    pub fn table(&self) -> &RoutingTable {
        &self.table
    }

    /// Another master has made this write, so what is kept of that register is out of date.
    pub fn forget_shared_readings(&mut self, node: NodePath, write: &pnet_proto::wire::Body) {
        if let Some(write) = plain_request(write) {
            self.shared.forget_register(node, write.number.get());
        }
    }

    /// Refuses every further request.
    pub fn stop_accepting(&mut self) {
        self.is_accepting = false;
    }

    /// How many requests are not completed yet, by outgoing port.
    pub fn pending(&self) -> impl Iterator<Item = (PortNumber, usize)> {
        self.ports.iter().map(|(&number, port)| (number, port.pending()))
    }

    /// Whether nothing is pending, and every hold-off has ended.
    pub fn is_idle(&self) -> bool {
        self.closed.is_empty() && self.ports.values().all(OutboundPort::is_idle)
    }

    /// Takes a request. Exactly one [`Action::Complete`] follows.
    pub fn submit(
        &mut self,
        request: &Request,
        has_watchdog: impl FnOnce(&NodePath) -> bool,
        now: Instant,
    ) -> Submitted {
        self.last_id += 1;
        let id = JobId(self.last_id);
        let (resolved, next) = self.resolve(id, request, now);
        let mut forbidden = None;
        match next {
            Ok(queued) => {
                // A controller's read has to reach its module, or the outputs would fall.
                if has_watchdog(&queued.node)
                    && self.table.is_controller(queued.origin)
                    && let Some(key) = ReadKey::of(queued.node, &queued.body)
                {
                    self.shared.forget_kept(key);
                }
                self.enqueue(queued, now);
            }
            Err(NotQueued::Ended(completion)) => self.complete(id, completion, now),
            Err(NotQueued::Forbidden(cause)) => {
                forbidden = Some(cause);
                self.complete(id, Status::WRITE_PROTECTION.into(), now);
            }
        }
        Submitted { id, resolved, forbidden }
    }

    /// Completes a request as not done, if it is still unsent and nobody else needs it.
    pub fn cancel(&mut self, id: RequestId, node: NodePath, now: Instant) {
        if let Some(number) = node.port().filter(|_| !self.shared.is_followed(id)) {
            self.at_port(number, now, |port| port.cancel(id));
        }
    }

    /// Runs the timers that are due, and then starts what can be started.
    ///
    /// All that arrived before `read_until` has been handled.
    pub fn advance(&mut self, read_until: Instant, now: Instant) {
        self.closed.retain(|closed| closed.hold_off_ends > now);
        let mut next = self.ports.keys().next().copied();
        while let Some(number) = next {
            self.at_port(number, now, |port| port.advance(read_until, now));
            let later = (std::ops::Bound::Excluded(number), std::ops::Bound::Unbounded);
            next = self.ports.range(later).next().map(|(&number, _)| number);
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When [`advance`](Self::advance) has something to do, if nothing else happens first.
    pub fn next_wake(&self) -> Option<Instant> {
        let closed = self.closed.iter().map(|closed| closed.hold_off_ends);
        self.ports.values().filter_map(OutboundPort::next_wake).chain(closed).min()
    }

    pub fn port(&self, number: PortNumber) -> Option<&OutboundPort> {
        self.ports.get(&number)
    }

    /// Tells a port's queue what has happened there, if the port exists.
    pub fn at_port(
        &mut self,
        number: PortNumber,
        now: Instant,
        event: impl FnOnce(&mut OutboundPort),
    ) {
        let Some(port) = self.ports.get_mut(&number) else { return };
        event(port);
        if port.actions.is_empty() {
            return;
        }
        let mut actions = std::mem::replace(&mut port.actions, std::mem::take(&mut self.spare));
        for action in actions.drain(..) {
            match action {
                Action::Complete(id, completion) => self.complete(id, completion, now),
                other => self.actions.push_back(other),
            }
        }
        self.spare = actions;
    }

    /// Queues a request at its port, unless a shared reading serves it.
    fn enqueue(&mut self, request: QueuedRequest, now: Instant) {
        if request.body.control().writes() {
            let has_other_routes = self.table.marks.routes_to(&request.node).len() > 1;
            let node = Some(request.node).filter(|node| !node.is_broadcast() && !has_other_routes);
            self.shared.write(request.id, node);
        }
        let key = ReadKey::of(request.node, &request.body);
        let share = match key.and_then(|key| self.table.shared.get_key_value(&key)) {
            Some((&key, &max_age)) => {
                self.shared.load(&request, key, max_age, self.table.limits.port_queue, now)
            }
            None => Share::Goes,
        };
        match (share, request.node.port().filter(|number| self.ports.contains_key(number))) {
            (Share::Kept(completion), _) => self.complete(request.id, completion, now),
            (Share::Follows, _) => {}
            (Share::Goes, Some(number)) => self.at_port(number, now, |port| port.admit(request)),
            (Share::Goes, None) => {
                self.complete(request.id, Status::NODE_ADDRESS_ERROR.into(), now)
            }
        }
    }

    fn complete(&mut self, id: RequestId, completion: Completion, now: Instant) {
        self.actions.push_back(Action::Complete(id, completion));
        for follower in self.shared.finished(id, completion) {
            match follower {
                Follower::Shares(id) => self.actions.push_back(Action::Complete(id, completion)),
                Follower::AsksAgain(request) => self.enqueue(request, now),
            }
        }
    }
}
