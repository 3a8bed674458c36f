//! The table `[[modbus_client]]`. `docs/modbus.md` explains the keys.

use std::path::PathBuf;
use std::time::Duration;

use pnet_proto::wire::PortNumber;
use serde::Deserialize;

use crate::base::scalar::{Endpoint, port, some, time};

/// A port that leads to PLCs.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "ClientKeys")]
pub struct ModbusClientSettings {
    pub port: PortNumber,
    pub transport: Transport,
    /// `None` for as long as a request has time left.
    pub response_timeout: Option<Duration>,
}

/// How the PLCs are reached.
#[derive(Clone, Debug, PartialEq)]
pub enum Transport {
    Tcp(Endpoint),
    Rtu(RtuSettings),
}

/// A serial line with Modbus RTU.
#[derive(Clone, Debug, PartialEq)]
pub struct RtuSettings {
    pub device: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    /// `None` for as long as the gateway's `timeout`.
    pub rest: Option<Duration>,
}

/// The parity bit of a serial line.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Parity {
    Even,
    Odd,
    None,
}

/// The keys as they are written, before it is known which transport they mean.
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
    #[serde(default, deserialize_with = "time::<_, 10>")]
    response_timeout: Option<Duration>,
}

impl TryFrom<ClientKeys> for ModbusClientSettings {
    type Error = &'static str;

    fn try_from(keys: ClientKeys) -> Result<Self, Self::Error> {
        let ClientKeys { port, endpoint, device, baud, parity, stop_bits, rest, response_timeout } = keys;
        let transport = match (endpoint, device) {
            (Some(endpoint), None) => match (baud, parity, stop_bits, rest) {
                (None, None, None, None) => Transport::Tcp(endpoint),
                _ => return Err("`baud`, `parity`, `stop_bits` and `rest` need `device`"),
            },
            (None, Some(device)) => Transport::Rtu(RtuSettings {
                device,
                baud: baud.unwrap_or(19_200),
                parity: parity.unwrap_or(Parity::Even),
                stop_bits: stop_bits.unwrap_or(1),
                rest,
            }),
            _ => return Err("give either `endpoint`, for Modbus TCP, or `device`, for Modbus RTU"),
        };
        Ok(Self { port, transport, response_timeout })
    }
}
