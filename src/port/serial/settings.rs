//! The table `[[serial]]`. `docs/configuration.md` explains the keys.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::Deserialize;

use crate::base::scalar::{duration, node, port, ranged, some, yes};
use crate::router::permission::permission;
use crate::router::{Access, Permission, Scope};

/// A port on a P-NET bus.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[serial]]")]
pub struct SerialSettings {
    #[serde(deserialize_with = "port")]
    pub port: PortNumber,
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    #[serde(deserialize_with = "ranged::<_, _, 1, 32>")]
    pub masters: u8,
    pub device: PathBuf,
    #[serde(default)]
    pub driver: Driver,
    #[serde(default = "default_baud", deserialize_with = "ranged::<_, _, 300, 4_000_000>")]
    pub baud: u32,
    #[serde(default)]
    pub echo: bool,
    #[serde(default, deserialize_with = "some::<_, _, 0, 15>")]
    pub spare_slots: Option<u8>,
    #[serde(default = "default_patience", deserialize_with = "duration::<_, 0, 10_000>")]
    pub patience: Duration,
    #[serde(default)]
    pub listen_only: bool,
    #[serde(default)]
    pub direction: Direction,
    #[serde(default)]
    pub force: bool,
    #[serde(default)]
    pub urgent: Vec<Master>,
    #[serde(default = "yes")]
    pub realtime: bool,
    /// What the masters on the bus may write through the gateway.
    #[serde(default = "everything", deserialize_with = "permission")]
    pub write: Option<Scope>,
    /// The masters that are not held to the variables' marks. `None` stands for all.
    pub controllers: Option<Vec<Master>>,
}

fn everything() -> Option<Scope> {
    Some(Scope::default())
}

/// A master's address, in a list.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct Master(#[serde(deserialize_with = "node")] pub NodeAddress);

/// P-NET's own rate.
pub fn default_baud() -> u32 {
    76_800
}

fn default_patience() -> Duration {
    Duration::from_millis(50)
}

impl SerialSettings {
    /// The key of that name, or its default for the driver.
    pub fn spare_slots(&self) -> u8 {
        self.spare_slots.unwrap_or(self.driver.default_spare_slots())
    }

    /// What each master may do. Any address can be the sender of a frame.
    pub fn access(&self) -> Access {
        let permissions = (1..=u8::MAX).filter_map(NodeAddress::new).filter_map(|master| {
            let is_controller =
                self.controllers.as_ref().is_none_or(|listed| listed.contains(&Master(master)));
            Some((master, Permission { scope: self.write.clone()?, is_controller }))
        });
        Access {
            writing_nodes: permissions.collect(),
            urgent_nodes: self.urgent.iter().map(|master| master.0).collect(),
            ..Access::default()
        }
    }

    /// Whether the two differ only in what the masters may do, which is the router's business.
    pub fn has_line_of(&self, other: &Self) -> bool {
        let Self { urgent, write, controllers, .. } = self.clone();
        *self == Self { urgent, write, controllers, ..other.clone() }
    }

    /// What the link machine needs to know.
    pub fn link_settings(
        &self,
        timeout: Duration,
        aliases: impl Iterator<Item = NodeAddress>,
    ) -> Settings {
        let mut settings = Settings::new(self.address, self.masters, self.baud);
        settings.spare_slots = self.spare_slots();
        settings.echo = self.echo;
        settings.listen_only = self.listen_only;
        settings.exact_times = false;
        settings.patience = Bits::from_duration(self.patience, self.baud);
        settings.timeout = Bits::from_duration(timeout, self.baud);
        aliases.for_each(|alias| settings.add_alias(alias));
        settings
    }

    /// The master addresses that nobody may use.
    pub fn spare_addresses(&self) -> Vec<NodeAddress> {
        let settings = self.link_settings(Duration::ZERO, std::iter::empty());
        (1..=self.masters)
            .filter_map(NodeAddress::new)
            .filter(|&master| settings.is_spare(master))
            .collect()
    }
}

/// How a device carries characters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Driver {
    #[default]
    Uart,
    Virtual,
    Adapter,
}

impl Driver {
    /// The master addresses that stay unused on each side of the gateway's, unless the file says.
    pub const fn default_spare_slots(self) -> u8 {
        match self {
            Self::Uart | Self::Virtual => 2,
            Self::Adapter => 0,
        }
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Uart => "uart",
            Self::Virtual => "virtual",
            Self::Adapter => "adapter",
        })
    }
}

/// What switches the transceiver to sending.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    /// The kernel if the driver can (on a PL011, if the board says so), and otherwise the transceiver
    #[default]
    Auto,
    /// The kernel's RS-485 mode
    Kernel,
    /// The gateway, by raising RTS
    Rts,
    /// The gateway, by lowering RTS
    RtsInverted,
    /// The transceiver itself
    None,
}
