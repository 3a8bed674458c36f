//! What the router is told about its ports, its listeners and the variables.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use pnet_proto::wire::{
    Body, Instruction, NodeAddress, PortNumber, Request, SoftwireNumber, Status,
};

use super::{Access, Client, Limits, Listener, NodePath, OwnNode, Priority, ResolvedRequest};
use crate::base::value::{LoadBy, swap_words};

/// All of the router's settings.
#[derive(Clone, Debug, Default)]
pub struct RoutingTable {
    pub limits: Limits,
    pub ports: BTreeMap<PortNumber, PortRules>,
    /// The permissions of each listener that is no port. One that is not listed may only read.
    pub services: BTreeMap<Listener, Access>,
    /// By the softwire number that each has in the gateway's own node.
    pub proxied: BTreeMap<u32, ProxiedVariable>,
    /// The nodes and numbers of the variables whose requests go first.
    pub urgent: BTreeSet<(NodePath, u32)>,
    /// Those of the variables that a read changes, so that it is never made twice.
    pub read_has_effect: BTreeSet<(NodePath, u32)>,
    /// The LOADs whose results may be shared, and for how long.
    pub shared: BTreeMap<ReadKey, Duration>,
}

/// What a LOAD asks for, however it is spelt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReadKey {
    pub node: NodePath,
    number: u32,
    offset: u32,
    wanted: u8,
}

impl ReadKey {
    /// `None` unless `body` is a plain LOAD.
    pub fn of(node: NodePath, body: &Body) -> Option<Self> {
        let is_load = body.control().0 == Instruction::Load as u8;
        let Request { number, offset, data: &[wanted], .. } = Request::parse(body).ok()? else {
            return None;
        };
        is_load.then_some(Self { node, number: number.get(), offset: offset.unwrap_or(0), wanted })
    }

    /// Every key of one node.
    pub(super) fn all_of(node: NodePath) -> RangeInclusive<Self> {
        let first = Self { node, number: 0, offset: 0, wanted: 0 };
        first..=Self { node, number: u32::MAX, offset: u32::MAX, wanted: u8::MAX }
    }
}

impl RoutingTable {
    /// Goes on with what has been written to the gateway's own nodes in `old`.
    pub fn succeed(&mut self, old: &Self) {
        for (number, rules) in &mut self.ports {
            old.ports.get(number).inspect(|old| rules.node.succeed(&old.node));
        }
    }

    /// The variable that a request to the gateway's own node names, if it lives elsewhere.
    pub fn proxied_variable(&self, body: &Body) -> Option<&ProxiedVariable> {
        let request = Request::parse(body).ok().filter(|request| !request.absolute)?;
        self.proxied.get(&request.number.get())
    }

    fn access(&self, listener: Listener) -> Option<&Access> {
        match listener {
            Listener::Port(port) => self.ports.get(&port).map(|rules| &rules.access),
            service => self.services.get(&service),
        }
    }

    pub(super) fn priority(&self, request: &ResolvedRequest) -> Priority {
        let client = request.origin.client;
        let access = self.access(request.origin.listener);
        let names_urgent_variable = || {
            Request::parse(&request.body).is_ok_and(|parsed| {
                !parsed.absolute && self.urgent.contains(&(request.node, parsed.number.get()))
            })
        };
        if access.is_some_and(|access| access.is_urgent(client)) || names_urgent_variable() {
            Priority::Urgent
        } else if client == Client::Poller {
            Priority::Polling
        } else {
            Priority::Normal
        }
    }

    /// How often a LOAD may be sent again after silence.
    pub(super) fn retries(&self, request: &ResolvedRequest) -> u8 {
        let has_effect = || {
            Request::parse(&request.body)
                .is_ok_and(|load| self.read_has_effect.contains(&(request.node, load.number.get())))
        };
        if self.limits.load_retries == 0 || has_effect() { 0 } else { self.limits.load_retries }
    }

    /// The bus or the PLC's link of this gateway on which a node is, if it is on one.
    pub fn line_of(&self, node: &NodePath) -> Option<&Medium> {
        let medium = &self.ports.get(&node.port()?)?.medium;
        (node.hops().len() == 2 && medium.peers().is_none()).then_some(medium)
    }

    /// Whether a node is a PLC, in whose memory one variable runs on into the next.
    pub fn has_registers(&self, node: &NodePath) -> bool {
        let rules = node.port().and_then(|port| self.ports.get(&port));
        rules.is_some_and(|rules| rules.medium.has_registers())
    }

    /// Whether a client that its listener has let in may also make this request.
    pub(super) fn permits(&self, request: &ResolvedRequest) -> bool {
        let ResolvedRequest { origin, node, body, .. } = request;
        // Every node acts on a broadcast, and nobody sees with what result.
        let only_reads = !body.control().writes() && !node.is_broadcast();
        only_reads
            || origin.listener.writes_by_name()
            || self.access(origin.listener).is_some_and(|access| {
                access.permits_write(origin.client, node, body, self.has_registers(node))
            })
    }
}

/// A variable elsewhere, which the gateway offers as its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProxiedVariable {
    pub node: NodePath,
    pub number: SoftwireNumber,
    pub offset: Option<u32>,
    /// In bytes.
    pub size: usize,
    /// It is a number in a PLC that keeps the low word first.
    pub swaps_words: bool,
    pub load_by: LoadBy,
}

impl ProxiedVariable {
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
        let length = length.filter(|&length| length <= room).ok_or(Status::DATA_FORMAT_ERROR)?;
        let mut own_offset = request.offset;
        let mut data = request.data.to_vec();
        if self.swaps_words {
            let start = self.size - room;
            let mirrored = match (start % 2, length % 2) {
                (0, 0) => room - length,
                (within_word, _) if length == 1 => room + 2 * within_word - 2,
                _ => return Err(Status::DATA_FORMAT_ERROR),
            };
            own_offset = (mirrored > 0).then_some(mirrored as u32);
            swap_words(&mut data);
        }
        let offset = [self.offset, own_offset].into_iter().flatten().reduce(|a, b| a + b);
        let translated = Request::new(request.instruction, self.number, &data).at(offset);
        translated.to_body().map_err(|_| Status::INFO_LENGTH_ERROR)
    }
}

/// The router's view of one port.
#[derive(Clone, Debug)]
pub struct PortRules {
    /// The gateway's address on this port's net.
    pub address: NodeAddress,
    pub medium: Medium,
    pub access: Access,
    pub node: OwnNode,
    /// Addresses on this net at which the gateway stands in for a node elsewhere.
    pub aliases: BTreeMap<NodeAddress, NodePath>,
}

impl PortRules {
    /// A port that lets no host in, and has no aliases.
    pub fn new(address: NodeAddress, medium: Medium) -> Self {
        let node = OwnNode::new(address, "", 0, LoadBy::Length);
        Self { address, medium, node, access: Access::default(), aliases: BTreeMap::new() }
    }
}

/// How a port carries transactions.
#[derive(Clone, Debug, PartialEq)]
pub enum Medium {
    /// A link machine sends jobs one at a time, and reports the response to each.
    Bus { masters: u8 },
    /// The port only sends jobs to peers. The router has to match what comes back.
    Datagram { peers: Vec<NodeAddress> },
    /// The port carries each job by itself to its end, so no reply can be mistaken.
    Stream { peers: Vec<NodeAddress> },
    /// The same, one job at a time, to a PLC in whose memory one variable runs on into the next.
    Registers {
        /// How long the whole port stays unused after a job that got no good reply.
        hold_off: Duration,
    },
}

impl Medium {
    /// The nodes that can be asked, where they have to be listed.
    pub fn peers(&self) -> Option<&[NodeAddress]> {
        match self {
            Self::Bus { .. } | Self::Registers { .. } => None,
            Self::Datagram { peers } | Self::Stream { peers } => Some(peers),
        }
    }

    pub fn has_registers(&self) -> bool {
        matches!(self, Self::Registers { .. })
    }

    /// Whether the two differ in their settings at most.
    pub(super) fn is_same_kind(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
    }
}
