//! Who may send, and who may change what.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;
use pnet_proto::wire::{Body, Instruction, NodeAddress, Request};

use super::{Client, NodePath, TokenHash};

/// The permissions of one listener.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Access {
    /// Who may send, beside peers and writers.
    pub readers: Vec<IpNet>,
    pub writers: Vec<Grant>,
    /// QUIC peers, or masters on a bus.
    pub writing_nodes: BTreeMap<NodeAddress, Permission>,
    pub writing_tokens: BTreeMap<TokenHash, Permission>,
    /// Whose requests go first: hosts, and peers or masters by their addresses.
    pub urgent_hosts: Vec<IpNet>,
    pub urgent_nodes: Vec<NodeAddress>,
}

/// A permission to write. The default is for everything, within the variables' marks.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Permission {
    pub scope: Scope,
    /// Its holder runs the plant, and is not held to the marks.
    pub is_controller: bool,
}

/// The permission of some hosts.
#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub to: IpNet,
    pub permission: Permission,
}

impl From<Scope> for Permission {
    fn from(scope: Scope) -> Self {
        Self { scope, is_controller: false }
    }
}

/// What a permission covers. The default is everything.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scope {
    pub nodes: Option<Vec<NodePath>>,
    pub numbers: Option<Vec<RangeInclusive<u32>>>,
    /// Whether `numbers` may be written at an offset. A node need not check that an offset stays
    /// within its variable.
    pub offsets: bool,
    /// The most data in one write to `numbers`. A PLC behind another gateway takes what is longer
    /// for the following registers, and cannot be told from a node here.
    pub max_bytes: Option<usize>,
}

impl Access {
    /// Whether a host may send at all.
    pub fn admits(&self, host: IpAddr) -> bool {
        let writers = self.writers.iter().map(|grant| &grant.to);
        self.readers.iter().chain(writers).any(|net| net.contains(&host))
    }

    pub fn is_urgent(&self, client: Client) -> bool {
        match client {
            Client::Host(host) => self.urgent_hosts.iter().any(|net| net.contains(&host)),
            Client::Master(_, node) | Client::Peer(_, node) => self.urgent_nodes.contains(&node),
            Client::Poller => false,
        }
    }

    /// Each permission to write that a client has, with the token that it has shown.
    pub fn permissions(
        &self,
        client: Client,
        token: Option<&TokenHash>,
    ) -> impl Iterator<Item = &Permission> {
        let (host, node) = match client {
            Client::Host(host) => (Some(host), None),
            Client::Master(_, node) | Client::Peer(_, node) => (None, Some(node)),
            Client::Poller => (None, None),
        };
        let is_for_host = move |grant: &&Grant| host.is_some_and(|host| grant.to.contains(&host));
        let of_host = self.writers.iter().filter(is_for_host).map(|grant| &grant.permission);
        let of_node = node.and_then(|node| self.writing_nodes.get(&node));
        of_host.chain(of_node).chain(token.and_then(|token| self.writing_tokens.get(token)))
    }
}

impl Scope {
    /// With `registers`, the request's data runs on into the following softwire numbers.
    pub(super) fn covers(&self, node: &NodePath, request: &Body, registers: bool) -> bool {
        let node_fits = match &self.nodes {
            Some(nodes) => nodes.contains(node),
            None => self.numbers.is_none() || !node.is_broadcast(),
        };
        let numbers = self.numbers.as_ref();
        node_fits && numbers.is_none_or(|numbers| self.stays_within(numbers, request, registers))
    }

    /// Only requests whose whole layout is public can be known to stay within `numbers`.
    fn stays_within(&self, numbers: &[RangeInclusive<u32>], body: &Body, registers: bool) -> bool {
        let Ok(request) = Request::parse(body) else { return false };
        matches!(request.instruction, Instruction::Store | Instruction::And | Instruction::Or)
            && body.control().0 == request.instruction as u8
            && self.max_bytes.is_none_or(|most| request.data.len() <= most)
            // After a 4-byte number, what looks like data may be the rest of a 4-byte offset.
            && (self.offsets || request.offset.is_none_or(|at| at == 0 && !body.has_wide_number()))
            && numbers_written(&request, registers)
                .all(|number| numbers.iter().any(|range| range.contains(&number)))
    }
}

/// The softwire numbers from the one that a write names to the last that it changes. Only in a PLC,
/// which `has_registers`, can these differ.
pub(super) fn numbers_written(request: &Request<'_>, has_registers: bool) -> RangeInclusive<u32> {
    let first = request.number.get();
    if !has_registers {
        return first..=first;
    }
    let length = request.data.len().max(1) as u32;
    let last_byte = request.offset.unwrap_or(0).saturating_add(length - 1);
    // A holding register has two bytes, and a coil one.
    let width = if first <= 0xFFFF { 2 } else { 1 };
    first..=first.saturating_add(last_byte / width)
}
