//! The table `[[quic]]`. `docs/configuration.md` explains the keys.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::Deserialize;

use super::key::PublicKey;
use crate::base::scalar::{Endpoint, duration, listen, node, port};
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
    /// The longest that an idle link goes without a packet.
    #[serde(default = "default_keep_alive", deserialize_with = "duration::<_, 500, 3_600_000>")]
    pub keep_alive: Duration,
    /// The longest pause between two tries to dial a peer.
    #[serde(default = "default_redial", deserialize_with = "duration::<_, 100, 86_400_000>")]
    pub redial: Duration,
}

fn default_keep_alive() -> Duration {
    Duration::from_secs(2)
}

fn default_redial() -> Duration {
    Duration::from_secs(300)
}

impl QuicSettings {
    /// The peer with this address.
    pub(super) fn peer(&self, address: NodeAddress) -> Option<&QuicPeerSettings> {
        self.peers.iter().find(|peer| peer.address == address)
    }

    /// Whether a link with a peer that was made under `old` can go on under these settings.
    pub(super) fn keeps_link(&self, old: &Self, peer: NodeAddress) -> bool {
        let own = |settings: &Self| (settings.address, settings.keep_alive);
        let far = |settings: &Self| {
            settings.peer(peer).map(|peer| (peer.public_key, peer.endpoint.clone()))
        };
        own(self) == own(old) && far(self) == far(old)
    }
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
    pub controller: bool,
    #[serde(default)]
    pub urgent: bool,
}
