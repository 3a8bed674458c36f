//! Which device an address on a port stands for. A reload can change that, and keep the route.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use pnet_proto::wire::NodeAddress;

/// Tells the first device on a route from any other that a configuration can put there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Device {
    line: u64,
    node: u64,
}

/// What lies behind one port.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Wiring {
    line: u64,
    /// Addresses that stand for something other than the node with that address on the line.
    nodes: BTreeMap<NodeAddress, u64>,
}

fn fingerprint(of: impl Hash) -> u64 {
    FixedState::default().hash_one(of)
}

impl Wiring {
    /// `line` is whatever tells the port's cable or connection from another, such as a device's path.
    pub fn new(line: impl Hash) -> Self {
        Self { line: fingerprint(line), nodes: BTreeMap::new() }
    }

    /// Says what some addresses stand for, such as a peer's endpoint or a unit's number.
    pub fn with_nodes(mut self, nodes: impl Iterator<Item = (NodeAddress, impl Hash)>) -> Self {
        self.nodes.extend(nodes.map(|(address, node)| (address, fingerprint(node))));
        self
    }

    pub fn device_at(&self, address: NodeAddress) -> Device {
        let node = self.nodes.get(&address).copied().unwrap_or(address.get().into());
        Device { line: self.line, node }
    }
}

impl Device {
    /// Every device on its line.
    pub(super) fn with_neighbours(self) -> std::ops::RangeInclusive<Self> {
        Self { node: 0, ..self }..=Self { node: u64::MAX, ..self }
    }
}
