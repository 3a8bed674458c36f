//! The way from this gateway to a node.

use std::fmt;

use pnet_proto::wire::{NodeAddress, PortNumber, Route};
use serde::de::{Deserialize, Deserializer, Error};

/// A node as this gateway sees it: a port, the gateways beyond it, and the node's address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodePath {
    hops: [u8; Self::MAX_HOPS],
    len: u8,
}

impl NodePath {
    const MAX_HOPS: usize = 22;

    /// Takes as many of `hops` as any route holds.
    pub fn new(hops: &[u8]) -> Self {
        let mut path = Self { hops: [0; Self::MAX_HOPS], len: 0 };
        for (place, &hop) in path.hops.iter_mut().zip(hops) {
            *place = hop;
            path.len += 1;
        }
        path
    }

    /// Where a request is going that has reached this gateway.
    pub fn of(route: &Route) -> Self {
        Self::new(&route.destinations()[1..])
    }

    /// The port first, and the node last. Empty for this gateway itself.
    pub fn hops(&self) -> &[u8] {
        &self.hops[..self.len.into()]
    }

    /// The port by which requests for the node leave.
    pub fn port(&self) -> Option<PortNumber> {
        PortNumber::new(self.hops[0])
    }

    /// The node or the gateway that they are sent to there.
    pub fn first_hop(&self) -> Option<NodeAddress> {
        self.hops().get(1).copied().map(NodeAddress::from_route_byte)
    }

    pub fn starts_with(&self, first: &Self) -> bool {
        self.hops().starts_with(first.hops())
    }

    pub fn is_beyond_a_gateway(&self) -> bool {
        self.len > 2
    }

    pub fn is_broadcast(&self) -> bool {
        self.len > 1 && self.hops().last() == Some(&NodeAddress::BROADCAST.get())
    }

    /// Whether what is sent here gets to `other`: it is that node, or a broadcast on its net.
    pub fn reaches(&self, other: &Self) -> bool {
        let net = |path: &Self| path.hops().len().saturating_sub(1);
        self == other
            || self.is_broadcast() && self.hops()[..net(self)] == other.hops()[..net(other)]
    }

    /// The route of a request that starts at this gateway, which is `own` on the outgoing net.
    /// `None` if there is no node in it, or if its answer would not fit.
    pub fn own_route(&self, own: NodeAddress, task: u8) -> Option<Route> {
        match self.hops().get(1..)? {
            &[node] => Some(Route::simple(NodeAddress::from_route_byte(node), own)),
            far => {
                Route::new(far, &[own.get(), task]).ok().filter(|route| route.answer().is_some())
            }
        }
    }
}

impl fmt::Display for NodePath {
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

impl fmt::Debug for NodePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NodePath({self})")
    }
}

impl NodePath {
    /// A route as a user may give it: a port, any further gateways and a node.
    pub fn checked(hops: &[u8]) -> Option<Self> {
        let is_hop = |hop: &u8| (1..=126).contains(hop);
        ((2..=20).contains(&hops.len()) && hops.iter().all(is_hop)).then(|| Self::new(hops))
    }

    /// Reads `1.57`.
    pub fn parse(text: &str) -> Option<Self> {
        let hops: Option<Vec<u8>> = text.split('.').map(|hop| hop.trim().parse().ok()).collect();
        Self::checked(&hops?)
    }
}

/// Reads `[1, 57]` or `"1.57"`.
impl<'de> Deserialize<'de> for NodePath {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let route = match toml::Value::deserialize(input)? {
            toml::Value::Array(list) => {
                let hops: Option<Vec<u8>> =
                    list.iter().map(|hop| hop.as_integer()?.try_into().ok()).collect();
                hops.and_then(|hops| Self::checked(&hops))
            }
            toml::Value::String(text) => Self::parse(&text),
            toml::Value::Float(_) => {
                return Err(Error::custom(
                    "without quotes a route is a number, in which 1.50 and 1.5 are the same; write \
                     \"1.50\" or [1, 50]",
                ));
            }
            _ => None,
        };
        route.ok_or_else(|| {
            Error::custom(
                "expected a route such as [1, 57] or \"1.57\": 2 to 20 numbers up to 126, starting \
                 with a port and not with this gateway's address",
            )
        })
    }
}
