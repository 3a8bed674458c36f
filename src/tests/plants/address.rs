//! The names of everything in a plant: ports, nodes, and the parties on its network.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use pnet_proto::wire::{NodeAddress, PortNumber, Route};

pub const MAX_GATEWAYS: usize = 10;
pub const UDP_PORT: u8 = 2;
pub const STREAM_PORT: u8 = 4;
pub const PLC_PORT: u8 = 5;
/// The nodes on every bus, and the units of every PLC.
pub const NODES: RangeInclusive<u8> = 50..=57;
pub const BROADCAST: u8 = 126;
/// A UDP peer of another make: a node, with further nodes behind its port 1.
pub const DEVICE: u8 = 100;

/// A gateway's address on every net that is not a bus.
pub fn gateway_address(gateway: usize) -> u8 {
    35 + gateway as u8
}

/// The address at which a gateway stands in for a node elsewhere, on each of its ports.
pub fn alias_address(gateway: usize) -> u8 {
    60 + gateway as u8
}

/// The gateway that has this address or alias on a net that is not a bus.
pub fn gateway_at(address: NodeAddress) -> usize {
    let is_alias = address.get() >= alias_address(0);
    let first = if is_alias { alias_address(0) } else { gateway_address(0) };
    (address.get() - first).into()
}

pub fn node_address(address: u8) -> NodeAddress {
    NodeAddress::from_route_byte(address)
}

pub fn port_number(port: u8) -> PortNumber {
    PortNumber::new(port).unwrap()
}

/// Whether a telegram with this route is an answer, and neither a request nor a closed broadcast.
pub fn is_answer(route: &Route) -> bool {
    route.is_closed() && route.target() != NodeAddress::BROADCAST
}

/// Whoever has an IP address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Party {
    Gateway(usize),
    /// The device that is a peer of this gateway.
    Device(usize),
    /// A requester.
    Host(usize),
    /// Twin 0 or 1 of a gateway.
    Twin {
        gateway: usize,
        twin: usize,
    },
}

impl Party {
    pub fn endpoint(self) -> SocketAddr {
        let (kind, index) = match self {
            Self::Gateway(index) => (0, index),
            Self::Device(index) => (1, index),
            Self::Host(index) => (2, index),
            Self::Twin { gateway, twin } => (3 + twin as u8, gateway),
        };
        ([10, kind, (index >> 8) as u8, index as u8], 34378).into()
    }

    pub fn at(endpoint: SocketAddr) -> Self {
        let IpAddr::V4(host) = endpoint.ip() else { panic!("nobody is at {endpoint}") };
        let [_, kind, high, low] = host.octets();
        let index = u16::from_be_bytes([high, low]).into();
        match kind {
            0 => Self::Gateway(index),
            1 => Self::Device(index),
            2 => Self::Host(index),
            _ => Self::Twin { gateway: index, twin: usize::from(kind - 3) },
        }
    }
}

/// How a request came to a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Way {
    Bus(usize),
    Udp(Party),
    /// From a service of the gateway, or on a stream. Each call has a number of its own.
    Call(Party, u64),
}

/// A node that carries requests out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NodeSite {
    Module { bus: usize, address: u8 },
    Device { gateway: usize },
    Plc { gateway: usize, unit: u8 },
    TwinPeer { gateway: usize, twin: usize },
    TwinPlc { gateway: usize, twin: usize },
}

impl NodeSite {
    pub fn is_plc(self) -> bool {
        matches!(self, Self::Plc { .. } | Self::TwinPlc { .. })
    }

    /// Any other node is guarded if settings are sent to it.
    pub fn may_be_guarded(self) -> bool {
        !matches!(self, Self::TwinPeer { twin: 1, .. } | Self::TwinPlc { twin: 1, .. })
    }
}

/// A variable whose readings may be polled or shared. Many nodes have the same numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variable {
    pub site: NodeSite,
    pub number: u8,
}
