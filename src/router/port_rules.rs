//! What the router is told about one port.

use std::collections::BTreeMap;
use std::time::Duration;

use pnet_proto::wire::NodeAddress;

use super::{Access, NodePath, OwnNode, Wiring};
use crate::base::value::LoadBy;

/// The router's view of one port.
#[derive(Clone, Debug)]
pub struct PortRules {
    /// The gateway's address on this port's net.
    pub address: NodeAddress,
    pub medium: Medium,
    pub wiring: Wiring,
    pub access: Access,
    pub node: OwnNode,
    /// Addresses on this net at which the gateway stands in for a node elsewhere.
    pub aliases: BTreeMap<NodeAddress, NodePath>,
    /// It never sends.
    pub listens_only: bool,
    /// The masters on its bus that run the plant. `None` stands for all.
    pub controllers: Option<Vec<NodeAddress>>,
}

impl PortRules {
    /// A port that lets no host in, and has no aliases.
    pub fn new(address: NodeAddress, medium: Medium, wiring: Wiring) -> Self {
        let node = OwnNode::new(address, "", 0, LoadBy::Length);
        Self {
            address,
            medium,
            wiring,
            node,
            access: Access::default(),
            aliases: BTreeMap::new(),
            listens_only: false,
            controllers: None,
        }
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
