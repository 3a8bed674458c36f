//! `[modbus_server]` and `[[modbus_client]]`. `docs/modbus.md` explains the keys.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use pnet_proto::wire::PortNumber;
use serde::Deserialize;

use super::check::{overlap, require, scope, too_wide};
use super::file::loopback;
use super::permission::{Network, host_access};
use super::scalar::{Endpoint, duration, listen, port, ranged, some, time};
use super::{Config, Remark, Variable};
use crate::router::{Access, Grant, RoutingTable};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [modbus_server]")]
pub struct ModbusServer {
    #[serde(deserialize_with = "listen")]
    pub listen: SocketAddr,
    #[serde(default = "loopback")]
    pub allow: Vec<Network>,
    #[serde(default)]
    pub allow_write: Vec<Grant>,
    #[serde(default)]
    pub urgent: Vec<Network>,
    #[serde(default)]
    pub word_order: WordOrder,
    #[serde(default = "default_connections", deserialize_with = "ranged::<_, _, 1, 256>")]
    pub max_connections: usize,
    #[serde(default = "default_idle", deserialize_with = "duration::<_, 100, 86_400_000>")]
    pub idle_timeout: Duration,
}

fn default_connections() -> usize {
    32
}

fn default_idle() -> Duration {
    Duration::from_secs(300)
}

impl ModbusServer {
    pub fn access(&self) -> Access {
        host_access(&self.allow, &self.allow_write, &self.urgent)
    }
}

/// Which end of a number lies in the first of its registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "ClientKeys")]
pub struct ModbusClient {
    pub port: PortNumber,
    pub transport: Transport,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Transport {
    Tcp(Endpoint),
    Rtu(Rtu),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rtu {
    pub device: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    /// `None` for as long as the gateway's `timeout`.
    pub rest: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Parity {
    Even,
    Odd,
    None,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[modbus_client]]")]
struct ClientKeys {
    #[serde(deserialize_with = "port")]
    port: PortNumber,
    endpoint: Option<Endpoint>,
    device: Option<PathBuf>,
    #[serde(default, deserialize_with = "some::<_, _, 300, 4_000_000>")]
    baud: Option<u32>,
    parity: Option<Parity>,
    #[serde(default, deserialize_with = "some::<_, _, 1, 2>")]
    stop_bits: Option<u8>,
    #[serde(default, deserialize_with = "time::<_, 10>")]
    rest: Option<Duration>,
}

impl TryFrom<ClientKeys> for ModbusClient {
    type Error = &'static str;

    fn try_from(keys: ClientKeys) -> Result<Self, Self::Error> {
        let ClientKeys { port, endpoint, device, baud, parity, stop_bits, rest } = keys;
        let transport = match (endpoint, device) {
            (Some(endpoint), None) => match (baud, parity, stop_bits, rest) {
                (None, None, None, None) => Transport::Tcp(endpoint),
                _ => return Err("`baud`, `parity`, `stop_bits` and `rest` need `device`"),
            },
            (None, Some(device)) => Transport::Rtu(Rtu {
                device,
                baud: baud.unwrap_or(19_200),
                parity: parity.unwrap_or(Parity::Even),
                stop_bits: stop_bits.unwrap_or(1),
                rest,
            }),
            _ => return Err("give either `endpoint`, for Modbus TCP, or `device`, for Modbus RTU"),
        };
        Ok(Self { port, transport })
    }
}

impl Variable {
    /// The holding registers that it takes in the Modbus server.
    pub fn registers(&self) -> Option<std::ops::Range<usize>> {
        let first = usize::from(self.modbus_register?);
        Some(first..first + self.size().div_ceil(2))
    }
}

pub(super) fn clashes(config: &Config, table: &RoutingTable) -> Result<(), Remark> {
    let mut devices: HashSet<_> = config.serial.iter().map(|it| &it.device).collect();
    for (index, client) in config.modbus_client.iter().enumerate() {
        let Transport::Rtu(Rtu { device, .. }) = &client.transport else { continue };
        let (key, name) = (format!("modbus_client[{index}].device"), device.to_string_lossy());
        require!(
            !name.is_empty() && !name.contains(char::is_control),
            key,
            "this is no path; write one such as \"/dev/ttyS2\""
        );
        require!(devices.insert(device), key, "two ports use {name}; give each its own device");
    }
    if let Some(server) = &config.modbus_server {
        require!(
            config.metrics.as_ref().is_none_or(|it| !overlap(it.listen, server.listen)),
            "modbus_server.listen",
            "[metrics] listens on {} too; give each its own",
            server.listen
        );
        for (at, grant) in server.allow_write.iter().enumerate() {
            scope(&grant.scope, table, &format!("modbus_server.allow_write[{at}]"))?;
        }
    }
    register_map(&config.variable)
}

fn register_map(variables: &[Variable]) -> Result<(), Remark> {
    let mapped = variables.iter().enumerate().filter_map(|(at, it)| Some((it.registers()?, at)));
    let mut mapped: Vec<_> = mapped.collect();
    mapped.sort_by_key(|(registers, _)| registers.start);
    let (mut free, mut holder) = (0, "");
    for (registers, index) in mapped {
        let key = format!("variable[{index}].modbus_register");
        require!(
            registers.start >= free,
            key,
            "the variable \"{holder}\" takes the registers up to {}; choose a free one",
            free - 1
        );
        require!(
            registers.end <= 0x1_0000,
            key,
            "its {} registers run past the last one, 65535; choose a lower one",
            registers.len()
        );
        (free, holder) = (registers.end, &variables[index].name);
    }
    Ok(())
}

pub(super) fn doubts(config: &Config) -> Vec<Remark> {
    let grants = config.modbus_server.iter().flat_map(|it| &it.allow_write).enumerate();
    let doubt = |(at, grant)| too_wide(grant, format!("modbus_server.allow_write[{at}]"));
    grants.filter_map(doubt).collect()
}
