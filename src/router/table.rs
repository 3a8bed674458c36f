//! What the router is told about its ports, its listeners and the variables.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use pnet_proto::wire::{Body, Instruction, PortNumber, Request, SoftwireNumber, Status};

use super::request::Unpacking;
use super::{
    Access, Client, Device, Limits, Listener, Marks, NodePath, PortRules, Priority, ResolvedRequest,
};
use super::{Layout, Medium};
use crate::base::value::{DataType, LoadBy, Packing};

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
    pub marks: Arc<Marks>,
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

    /// Every key of one register.
    pub(super) fn all_at(node: NodePath, number: u32) -> RangeInclusive<Self> {
        let (first, last) = Self::all_of(node).into_inner();
        Self { number, ..first }..=Self { number, ..last }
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

    pub fn access(&self, listener: Listener) -> Option<&Access> {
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

    /// The first device on the way to a node.
    pub fn device_at(&self, node: &NodePath) -> Device {
        let rules = node.port().and_then(|port| self.ports.get(&port));
        let device = rules.zip(node.first_hop()).map(|(rules, hop)| rules.wiring.device_at(hop));
        device.unwrap_or_default()
    }

    /// The bus or the PLC's link of this gateway on which a node is, if it is on one.
    pub fn line_of(&self, node: &NodePath) -> Option<&Medium> {
        let medium = &self.ports.get(&node.port()?)?.medium;
        (node.hops().len() == 2 && medium.peers().is_none()).then_some(medium)
    }

    /// The first stretch of the way to a node: its port, and the peer if that port has any.
    /// Requests by different ones do not wait for each other in this gateway.
    pub fn first_stretch(&self, node: &NodePath) -> NodePath {
        let rules = node.port().and_then(|port| self.ports.get(&port));
        let has_peers = rules.is_some_and(|rules| rules.medium.peers().is_some());
        NodePath::new(node.hops().get(..if has_peers { 2 } else { 1 }).unwrap_or_default())
    }

    /// Whether a node is on a bus to which the gateway only listens.
    pub fn is_only_heard(&self, node: &NodePath) -> bool {
        let rules = node.port().and_then(|port| self.ports.get(&port));
        rules.is_some_and(|rules| rules.listens_only) && !node.is_beyond_a_gateway()
    }

    /// Whether a caller runs the plant, whatever it may write through the gateway.
    pub fn is_controller(&self, origin: super::Origin) -> bool {
        match origin.client {
            Client::Master(port, master) => self.ports.get(&port).is_some_and(|rules| {
                rules.controllers.as_ref().is_none_or(|listed| listed.contains(&master))
            }),
            client => self.access(origin.listener).is_some_and(|access| {
                access.permissions(client, None).any(|permission| permission.is_controller)
            }),
        }
    }

    /// Whether a node is a PLC, in whose memory one variable runs on into the next.
    pub fn has_registers(&self, node: &NodePath) -> bool {
        let rules = node.port().and_then(|port| self.ports.get(&port));
        rules.is_some_and(|rules| rules.medium.has_registers())
    }

    /// How a node's softwire numbers may lie in its memory.
    pub fn layouts(&self, node: &NodePath) -> &'static [Layout] {
        match (self.has_registers(node), node.is_beyond_a_gateway()) {
            (true, _) => &[Layout::Continuous],
            (false, true) => &Layout::BOTH,
            (false, false) => &[Layout::Separate],
        }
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
    /// A master gets it in P-NET's own form, whichever a PLC has.
    pub packing: Packing,
    pub load_by: LoadBy,
}

impl ProxiedVariable {
    /// The same request for where the variable lives. It may not reach beyond that variable.
    pub(super) fn translate(&self, body: &Body) -> Result<(Body, Unpacking), Status> {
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
        let start = self.size - room;
        let (start_there, length_there) = self.part_in_node(start, length)?;
        let data = match request.instruction {
            Instruction::Load if length_there == length => request.data.into(),
            Instruction::Load if self.packing.is_in_low_byte() => {
                vec![self.load_by.wanted(DataType::Word, 2)]
            }
            Instruction::Load => vec![self.load_by.wanted(DataType::Bytes, length_there as u8)],
            // On P-NET a boolean is bit 0, but to a PLC any other bit of its register is true too.
            Instruction::Store | Instruction::Or
                if self.packing.kind == DataType::Boolean && self.packing.is_in_low_byte() =>
            {
                let bits = Vec::from_iter(request.data.iter().map(|byte| byte & 1));
                self.packing.pack(&bits, length_there).into_vec()
            }
            _ => self.packing.pack(request.data, length_there).into_vec(),
        };
        let own_offset = match start_there == start {
            true => request.offset,
            false => Some(start_there as u32).filter(|&offset| offset > 0),
        };
        let offset = [self.offset, own_offset].into_iter().flatten().reduce(|a, b| a + b);
        let translated = Request::new(request.instruction, self.number, &data).at(offset);
        let translated = translated.to_body().map_err(|_| Status::INFO_LENGTH_ERROR)?;
        let padding = if self.packing.is_in_low_byte() { 0 } else { length_there - length };
        Ok((translated, Unpacking { packing: self.packing, padding: padding as u8 }))
    }

    /// Where its node has so many bytes from `start` on: their own start, and their length.
    fn part_in_node(&self, start: usize, length: usize) -> Result<(usize, usize), Status> {
        let Self { packing, size, .. } = *self;
        let (swaps_words, swaps_bytes) = (packing.swaps_words(), packing.order.swaps_bytes);
        let is_padded =
            packing.fills_registers && start.is_multiple_of(2) && start + length == size;
        let length = if is_padded { length.next_multiple_of(2) } else { length };
        match (start % 2, length % 2) {
            (0, 0) if swaps_words => Ok((size - start - length, length)),
            (0, 0) => Ok((start, length)),
            _ if !swaps_words && !swaps_bytes => Ok((start, length)),
            (within_word, _) if length == 1 => {
                let word = start - within_word;
                let word = if swaps_words { size - word - 2 } else { word };
                Ok((word + (within_word ^ usize::from(swaps_bytes)), 1))
            }
            _ => Err(Status::DATA_FORMAT_ERROR),
        }
    }
}
