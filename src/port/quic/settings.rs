//! The table `[[quic]]`. `docs/configuration.md` explains the keys.

use std::net::SocketAddr;
use std::path::PathBuf;

use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::Deserialize;

use super::key::PublicKey;
use crate::base::scalar::{Endpoint, listen, node, port};
use crate::router::Scope;
use crate::router::permission::permission;

/// A port with encrypted links to other gateways.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[quic]]")]
pub struct QuicSettings {
    #[serde(deserialize_with = "port")]
    pub port: PortNumber,
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    #[serde(deserialize_with = "listen")]
    pub listen: SocketAddr,
    pub key: PathBuf,
    /// Of the key that was in that file when these settings were read, if there was one.
    #[serde(skip)]
    pub own_public_key: Option<PublicKey>,
    #[serde(default)]
    pub peers: Vec<QuicPeerSettings>,
}

/// A gateway that may link with this one.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `address` and `public_key`")]
pub struct QuicPeerSettings {
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    pub endpoint: Option<Endpoint>,
    pub public_key: PublicKey,
    #[serde(default, deserialize_with = "permission")]
    pub write: Option<Scope>,
    #[serde(default)]
    pub urgent: bool,
}
