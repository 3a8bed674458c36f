//! What the router is told about its ports.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use pnet_proto::wire::{
    Body, Instruction, NodeAddress, PortNumber, Request, Route, SoftwireNumber, Status,
};

use super::{Access, Asked, Priority};
use crate::node::Node;
use crate::value::LoadBy;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub limits: Limits,
    pub ports: BTreeMap<PortNumber, PortRules>,
    /// For hosts whose requests start at this gateway, as those of PLCs do.
    pub callers: Access,
    /// By the softwire number that each has in the gateway's own node.
    pub offers: BTreeMap<u32, Offer>,
    /// The nodes and numbers of the variables whose requests go first.
    pub urgent: BTreeSet<(Target, u32)>,
    /// The LOADs whose results may be shared, and for how long.
    pub shared: BTreeMap<Spot, Duration>,
}

/// What a LOAD asks for, however it is spelt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Spot {
    pub node: Target,
    number: SoftwireNumber,
    offset: u32,
    wanted: u8,
}

impl Spot {
    pub fn of(node: Target, body: &Body) -> Option<Self> {
        let is_load = body.control().0 == Instruction::Load as u8;
        let Request { number, offset, data: &[wanted], .. } = Request::parse(body).ok()? else {
            return None;
        };
        is_load.then_some(Self { node, number, offset: offset.unwrap_or(0), wanted })
    }
}

impl Table {
    /// The variable that a request to the gateway's own node names, if it lives elsewhere.
    pub(super) fn offer(&self, body: &Body) -> Option<&Offer> {
        self.offers.get(&Request::parse(body).ok().filter(|it| !it.absolute)?.number.get())
    }

    fn access(&self, asked: &Asked) -> Option<&Access> {
        asked.arrival.map_or(Some(&self.callers), |port| Some(&self.ports.get(&port)?.access))
    }

    pub(super) fn priority(&self, asked: &Asked) -> Priority {
        let is_urgent = |it: Request<'_>| {
            !it.absolute && self.urgent.contains(&(asked.target, it.number.get()))
        };
        match asked.client {
            client if self.access(asked).is_some_and(|it| it.is_urgent(client)) => Priority::Urgent,
            _ if Request::parse(&asked.body).is_ok_and(is_urgent) => Priority::Urgent,
            Client::Poller => Priority::Polling,
            _ => Priority::Normal,
        }
    }

    /// Whether a node is a PLC, in whose memory one variable runs on into the next.
    pub fn has_registers(&self, target: &Target) -> bool {
        let exit = target.port().and_then(|port| self.ports.get(&port));
        exit.is_some_and(|exit| exit.medium == Medium::Registers)
    }

    pub(super) fn permits(&self, asked: &Asked) -> bool {
        let registers = self.has_registers(&asked.target);
        self.access(asked)
            .is_some_and(|it| it.permits(asked.client, &asked.target, &asked.body, registers))
    }
}

/// A variable elsewhere, which the gateway offers as its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    pub target: Target,
    pub number: SoftwireNumber,
    pub offset: Option<u32>,
    pub size: usize,
    pub load_by: LoadBy,
}

impl Offer {
    /// The same request for where the variable lives. It may not reach beyond that variable.
    pub(super) fn translate(&self, body: &Body) -> Result<Body, Status> {
        let request = Request::parse(body).map_err(|_| Status::INFO_LENGTH_ERROR)?;
        let room = self.size.checked_sub(request.offset.unwrap_or(0) as usize);
        let room = room.filter(|&room| room > 0).ok_or(Status::DATA_FORMAT_ERROR)?;
        let length = match (request.instruction, request.data) {
            (Instruction::Load, &[wanted]) => self.load_by.length(wanted, room),
            (Instruction::Load, _) => return Err(Status::INFO_LENGTH_ERROR),
            (Instruction::Store | Instruction::And | Instruction::Or, data) => Some(data.len()),
            _ => return Err(Status::INSTRUCTION_ERROR),
        };
        length.filter(|&length| length <= room).ok_or(Status::DATA_FORMAT_ERROR)?;
        let offset = [self.offset, request.offset].into_iter().flatten().reduce(|a, b| a + b);
        let translated = Request::new(request.instruction, self.number, request.data).at(offset);
        translated.to_body().map_err(|_| Status::INFO_LENGTH_ERROR)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub timeout: Duration,
    /// Unanswered requests that one client may have at one outgoing port.
    pub client_queue: usize,
    /// The same for all clients together.
    pub port_queue: usize,
    /// How often a LOAD is sent again after a node on a bus stayed silent or garbled its response.
    pub load_retries: u8,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(2),
            client_queue: 64,
            port_queue: 1024,
            load_retries: 0,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct PortRules {
    /// The gateway's address on this port's net.
    pub address: NodeAddress,
    pub medium: Medium,
    pub access: Access,
    pub node: Node,
    /// Addresses on this net at which the gateway stands in for a node elsewhere.
    pub aliases: BTreeMap<NodeAddress, Target>,
}

impl PortRules {
    pub fn new(address: NodeAddress, medium: Medium) -> Self {
        let node = Node::new(address, "", 0, LoadBy::Length);
        Self { address, medium, node, access: Access::default(), aliases: BTreeMap::new() }
    }
}

/// How a port carries transactions.
#[derive(Clone, Debug, PartialEq)]
pub enum Medium {
    /// A link machine sends jobs one at a time, and reports the response to each.
    Bus { masters: u8 },
    /// The router sends telegrams to peers itself, and has to match what comes back.
    Datagram { peers: Vec<NodeAddress> },
    /// The port carries each job by itself to its end, so no reply can be mistaken.
    Stream { peers: Vec<NodeAddress> },
    /// The same, one job at a time, to a PLC in whose memory one variable runs on into the next.
    Registers,
}

impl Medium {
    /// The nodes that can be asked, where they have to be listed.
    pub fn peers(&self) -> Option<&[NodeAddress]> {
        match self {
            Self::Bus { .. } | Self::Registers => None,
            Self::Datagram { peers } | Self::Stream { peers } => Some(peers),
        }
    }
}

/// Whoever takes turns with others at an outgoing port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Client {
    Host(IpAddr),
    Master(PortNumber, NodeAddress),
    /// A gateway that has proved who it is.
    Peer(PortNumber, NodeAddress),
    Poller,
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(host) => host.fmt(f),
            Self::Poller => f.write_str("polling"),
            Self::Master(port, master) => write!(f, "master {master} on port {port}"),
            Self::Peer(port, peer) => write!(f, "peer {peer} on port {port}"),
        }
    }
}

/// A node as this gateway sees it: a port, the gateways beyond it, and the node's address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target {
    hops: [u8; Self::MAX_HOPS],
    len: u8,
}

impl Target {
    const MAX_HOPS: usize = 22;

    /// Takes as many of `hops` as any route holds.
    pub fn new(hops: &[u8]) -> Self {
        let mut target = Self { hops: [0; Self::MAX_HOPS], len: 0 };
        for (place, &hop) in target.hops.iter_mut().zip(hops) {
            *place = hop;
            target.len += 1;
        }
        target
    }

    /// Where a request is going that has reached this gateway.
    pub fn of(route: &Route) -> Self {
        Self::new(&route.destinations()[1..])
    }

    pub fn hops(&self) -> &[u8] {
        &self.hops[..self.len.into()]
    }

    pub fn port(&self) -> Option<PortNumber> {
        PortNumber::new(self.hops[0])
    }

    pub fn is_broadcast(&self) -> bool {
        self.len > 1 && self.hops().last() == Some(&NodeAddress::BROADCAST.get())
    }

    /// The route of a request that starts at this gateway, which is `own` on the outgoing net.
    /// `None` if there is no node in it, or if its answer would not fit.
    pub fn own_route(&self, own: NodeAddress, task: u8) -> Option<Route> {
        match self.hops().get(1..)? {
            &[node] => Some(Route::simple(NodeAddress::from_route_byte(node), own)),
            far => Route::new(far, &[own.get(), task]).ok().filter(|it| it.answer().is_some()),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.len == 0 {
            return f.write_str("this gateway");
        }
        for (index, hop) in self.hops().iter().enumerate() {
            write!(f, "{}{hop}", if index == 0 { "" } else { "." })?;
        }
        Ok(())
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Target({self})")
    }
}
