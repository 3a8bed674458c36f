//! The table `[[udp]]`. `docs/configuration.md` explains the keys.

use std::net::SocketAddr;

use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::Deserialize;

use crate::base::scalar::{Endpoint, listen, node, port};
use crate::router::Grant;
use crate::router::permission::{Network, loopback};

/// A port on plain UDP.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[udp]]")]
pub struct UdpSettings {
    #[serde(deserialize_with = "port")]
    pub port: PortNumber,
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    #[serde(deserialize_with = "listen")]
    pub listen: SocketAddr,
    #[serde(default = "loopback")]
    pub allow: Vec<Network>,
    #[serde(default)]
    pub allow_write: Vec<Grant>,
    #[serde(default)]
    pub urgent: Vec<Network>,
    #[serde(default)]
    pub peers: Vec<UdpPeerSettings>,
}

/// A node that can be asked.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `address` and `endpoint`")]
pub struct UdpPeerSettings {
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    pub endpoint: Endpoint,
}
