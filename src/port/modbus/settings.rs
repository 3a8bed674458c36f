//! The table `[[modbus_client]]`. `docs/modbus-client.md` explains the keys.

use std::path::PathBuf;
use std::time::Duration;

use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::Deserialize;

use crate::base::scalar::{Endpoint, duration, node, port, ranged, some, time, yes};
use crate::base::value::{ByteOrder, WordOrder};
use crate::variables::PlcPort;

/// A port that leads to PLCs.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "ClientKeys")]
pub struct ModbusClientSettings {
    pub port: PortNumber,
    pub transport: Transport,
    /// `None` for as long as a request has time left.
    pub response_timeout: Option<Duration>,
    /// No address and no unit is here twice.
    pub units: Vec<UnitAddress>,
    /// The port itself applies none of this: it passes registers on as they are.
    pub variables: PlcPort,
    /// The least pause between a reply and the next request.
    pub gap: Duration,
    /// Whether one register is written with function 06, and one coil with 05.
    pub single_writes: bool,
    /// How long a new TCP connection stays unused.
    pub connect_delay: Duration,
}

impl ModbusClientSettings {
    /// The unit that `address` stands for in a route. No unit has two addresses.
    pub fn unit_at(&self, address: NodeAddress) -> Option<u8> {
        if let Some(listed) = self.units.iter().find(|listed| listed.address == address) {
            return Some(listed.unit);
        }
        let has_moved = self.units.iter().any(|listed| listed.unit == address.get());
        (!has_moved).then_some(address.get())
    }
}

/// The address by which routes name a unit.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { address = 1, unit = 255 }")]
pub struct UnitAddress {
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    #[serde(deserialize_with = "ranged::<_, _, 0, 255>")]
    pub unit: u8,
}

/// How the PLCs are reached.
#[derive(Clone, Debug, PartialEq)]
pub enum Transport {
    Tcp(Endpoint),
    Rtu(RtuSettings),
}

impl Transport {
    pub fn baud(&self) -> Option<u32> {
        if let Self::Rtu(line) = self { Some(line.baud) } else { None }
    }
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
    /// Whether the line is known to return what is sent on it.
    pub echo: bool,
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
    echo: Option<bool>,
    #[serde(default)]
    units: Vec<UnitAddress>,
    #[serde(default)]
    word_order: WordOrder,
    #[serde(default)]
    swap_bytes: bool,
    #[serde(default, deserialize_with = "some::<_, _, 1, 125>")]
    max_registers: Option<u8>,
    #[serde(default, deserialize_with = "duration::<_, 0, 10_000>")]
    gap: Duration,
    #[serde(default = "yes")]
    single_writes: bool,
    #[serde(default, deserialize_with = "time::<_, 0>")]
    connect_delay: Option<Duration>,
}

/// Why the keys of one table do not go together.
#[derive(Debug, thiserror::Error)]
pub enum KeysError {
    #[error("give either `endpoint`, for Modbus TCP, or `device`, for Modbus RTU")]
    NoTransport,
    #[error("`baud`, `parity`, `stop_bits` and `rest` need `device`")]
    LineKeysOnTcp,
    #[error("`echo` needs `device`")]
    EchoOnTcp,
    #[error("`connect_delay` needs `endpoint`")]
    DelayOnRtu,
    #[error("`units` has address {0} twice; give each unit an address of its own")]
    AddressTwice(u8),
    #[error("`units` has unit {0} twice; give it one address")]
    UnitTwice(u8),
}

impl ClientKeys {
    fn transport(&self) -> Result<Transport, KeysError> {
        let line_keys = (self.baud, self.parity, self.stop_bits, self.rest);
        let has_line_keys = line_keys != (None, None, None, None);
        match (&self.endpoint, &self.device) {
            (Some(_), None) if has_line_keys => Err(KeysError::LineKeysOnTcp),
            (Some(_), None) if self.echo.is_some() => Err(KeysError::EchoOnTcp),
            (Some(endpoint), None) => Ok(Transport::Tcp(endpoint.clone())),
            (None, Some(_)) if self.connect_delay.is_some() => Err(KeysError::DelayOnRtu),
            (None, Some(device)) => Ok(Transport::Rtu(RtuSettings {
                device: device.clone(),
                baud: self.baud.unwrap_or(19_200),
                parity: self.parity.unwrap_or(Parity::Even),
                stop_bits: self.stop_bits.unwrap_or(1),
                rest: self.rest,
                echo: self.echo.unwrap_or(false),
            })),
            _ => Err(KeysError::NoTransport),
        }
    }

    fn check_units(&self) -> Result<(), KeysError> {
        for (index, listed) in self.units.iter().enumerate() {
            for earlier in &self.units[..index] {
                if earlier.address == listed.address {
                    return Err(KeysError::AddressTwice(listed.address.get()));
                }
                if earlier.unit == listed.unit {
                    return Err(KeysError::UnitTwice(listed.unit));
                }
            }
        }
        Ok(())
    }
}

impl TryFrom<ClientKeys> for ModbusClientSettings {
    type Error = KeysError;

    fn try_from(keys: ClientKeys) -> Result<Self, KeysError> {
        keys.check_units()?;
        Ok(Self {
            port: keys.port,
            transport: keys.transport()?,
            response_timeout: keys.response_timeout,
            units: keys.units,
            variables: PlcPort {
                order: ByteOrder { words: keys.word_order, swaps_bytes: keys.swap_bytes },
                max_registers: keys.max_registers,
            },
            gap: keys.gap,
            single_writes: keys.single_writes,
            connect_delay: keys.connect_delay.unwrap_or_default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(keys: &str) -> Result<ModbusClientSettings, toml::de::Error> {
        toml::from_str(&format!("port = 4\n{keys}"))
    }

    #[test]
    fn keys_that_do_not_go_together_are_refused() {
        let units =
            |second| format!("device = 'x'\nunits = [{{ address = 1, unit = 9 }}, {second}]");
        for (keys, expected) in [
            (units("{ address = 1, unit = 8 }"), "address 1 twice"),
            (units("{ address = 2, unit = 9 }"), "unit 9 twice"),
            (units("{ address = 2, unit = 256 }"), "from 0 to 255"),
            ("device = 'x'\nconnect_delay = '1s'".into(), "needs `endpoint`"),
            ("endpoint = 'plc.example:502'\necho = true".into(), "needs `device`"),
        ] {
            let error = parse(&keys).unwrap_err();
            assert!(error.message().contains(expected), "{error}");
        }
    }
}
