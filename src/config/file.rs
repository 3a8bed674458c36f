//! The keys of the file and their defaults. `docs/configuration.md` explains them.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::{NodeAddress, PortNumber, SoftwireNumber};
use serde::{Deserialize, Deserializer};

use super::modbus::{ModbusClient, ModbusServer};
use super::permission::{Network, permission};
use super::scalar::{Endpoint, Size, duration, listen, node, port, ranged, text};
use super::variable::Variable;
use crate::port::PortSettings;
use crate::port::quic::PublicKey;
use crate::router::{
    Grant, Limits, Listener, MAX_SERIAL, NodePath, OwnNode, ProxiedVariable, ReadKey, RoutingTable,
    Scope,
};
use crate::value::LoadBy;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a table")]
pub struct Config {
    pub gateway: Gateway,
    pub metrics: Option<Metrics>,
    pub capture: Option<Capture>,
    pub serial: Vec<Serial>,
    pub udp: Vec<Udp>,
    pub quic: Vec<Quic>,
    pub route: Vec<Alias>,
    pub variable: Vec<Variable>,
    pub modbus_server: Option<ModbusServer>,
    pub modbus_client: Vec<ModbusClient>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "one table, headed [gateway]")]
pub struct Gateway {
    #[serde(deserialize_with = "duration::<_, 10, 600_000>")]
    pub timeout: Duration,
    pub load_by: LoadBy,
    #[serde(deserialize_with = "serial_number")]
    pub serial_number: String,
    #[serde(deserialize_with = "ranged::<_, _, 1, 65_536>")]
    pub client_queue: usize,
    #[serde(deserialize_with = "ranged::<_, _, 1, 65_536>")]
    pub port_queue: usize,
    #[serde(deserialize_with = "ranged::<_, _, 0, 3>")]
    pub load_retries: u8,
}

fn serial_number<'de, D: serde::Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    text(input, "up to 20 printable ASCII characters", |text| {
        (text.len() <= MAX_SERIAL && text.bytes().all(|it| (b' '..=b'~').contains(&it)))
            .then(|| text.into())
    })
}

impl Default for Gateway {
    fn default() -> Self {
        let Limits { timeout, client_queue, port_queue, load_retries } = Limits::default();
        Self {
            timeout,
            load_by: LoadBy::Length,
            serial_number: "0".into(),
            client_queue,
            port_queue,
            load_retries,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [metrics]")]
pub struct Metrics {
    #[serde(deserialize_with = "listen")]
    pub listen: SocketAddr,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [capture]")]
pub struct Capture {
    pub file: PathBuf,
    #[serde(default)]
    pub max_size: Size,
    #[serde(default)]
    pub syncs: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[serial]]")]
pub struct Serial {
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
    #[serde(default, deserialize_with = "spare_slots")]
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
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct Master(#[serde(deserialize_with = "node")] pub NodeAddress);

fn yes() -> bool {
    true
}

pub fn default_baud() -> u32 {
    76_800
}

fn spare_slots<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u8>, D::Error> {
    ranged::<_, _, 0, 15>(input).map(Some)
}

fn default_patience() -> Duration {
    Duration::from_millis(50)
}

impl Serial {
    pub fn spare_slots(&self) -> u8 {
        self.spare_slots.unwrap_or(if self.driver == Driver::Adapter { 0 } else { 2 })
    }

    /// What the link machine needs to know.
    pub fn settings(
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
        let settings = self.settings(Duration::ZERO, std::iter::empty());
        (1..=self.masters)
            .filter_map(NodeAddress::new)
            .filter(|&it| settings.is_spare(it))
            .collect()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Driver {
    #[default]
    Uart,
    Virtual,
    Adapter,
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
    /// The kernel if the driver can, and otherwise nothing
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

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[udp]]")]
pub struct Udp {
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
    pub peers: Vec<Peer>,
}

pub(super) fn loopback() -> Vec<Network> {
    ["127.0.0.0/8", "::1/128"].iter().filter_map(|net| net.parse().ok()).map(Network).collect()
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `address` and `endpoint`")]
pub struct Peer {
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    pub endpoint: Endpoint,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[quic]]")]
pub struct Quic {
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
    pub peers: Vec<QuicPeer>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `address` and `public_key`")]
pub struct QuicPeer {
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    pub endpoint: Option<Endpoint>,
    pub public_key: PublicKey,
    #[serde(default, deserialize_with = "permission")]
    pub write: Option<Scope>,
    #[serde(default)]
    pub urgent: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[route]]")]
pub struct Alias {
    #[serde(deserialize_with = "port")]
    pub port: PortNumber,
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    pub to: NodePath,
}

impl Config {
    /// Every port, of whatever kind.
    pub fn ports(&self) -> Vec<Arc<dyn PortSettings>> {
        fn all(ports: &[impl PortSettings + Clone]) -> Vec<Arc<dyn PortSettings>> {
            ports.iter().map(|port| Arc::new(port.clone()) as _).collect()
        }
        [all(&self.serial), all(&self.udp), all(&self.quic), all(&self.modbus_client)].concat()
    }

    /// The part that concerns the router.
    pub fn table(&self) -> RoutingTable {
        let Gateway { timeout, client_queue, port_queue, load_retries, load_by, .. } = self.gateway;
        let limits = Limits { timeout, client_queue, port_queue, load_retries };
        let highest =
            self.variable.iter().filter_map(|variable| variable.own_swno).max().unwrap_or(0);
        let mut ports = BTreeMap::new();
        for port in self.ports() {
            let mut rules = port.rules(&limits);
            rules.node = OwnNode::new(rules.address, &self.gateway.serial_number, highest, load_by);
            let aliases = self.route.iter().filter(|alias| alias.port == port.number());
            rules.aliases = aliases.map(|alias| (alias.address, alias.to)).collect();
            ports.insert(port.number(), rules);
        }
        let mut table = RoutingTable { limits, ports, ..RoutingTable::default() };
        if let Some(server) = &self.modbus_server {
            table.services.insert(Listener::ModbusServer, server.access());
        }
        for variable in &self.variable {
            let node = variable.route;
            if let Some(own_number) = variable.own_swno {
                let number = SoftwireNumber::new(variable.swno);
                let proxied = ProxiedVariable {
                    node,
                    number,
                    offset: variable.offset,
                    size: variable.size(),
                    load_by,
                };
                table.proxied.insert(own_number.into(), proxied);
            }
            if variable.urgent {
                table.urgent.insert((node, variable.swno));
            }
            let key = variable.load(load_by).and_then(|load| ReadKey::of(node, &load));
            table.shared.extend(key.zip(variable.max_age));
        }
        table
    }
}
