//! The tables `[gateway]` and `[[route]]`. `docs/configuration.md` explains the keys.

use std::time::Duration;

use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::Deserialize;

use super::{Limits, MAX_SERIAL, NodePath};
use crate::base::scalar::{duration, name_part, node, port, ranged, text};
use crate::base::value::LoadBy;

/// What holds for the whole gateway.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "one table, headed [gateway]")]
pub struct GatewaySettings {
    /// The project, with which any name may start.
    #[serde(deserialize_with = "project")]
    pub name: Option<String>,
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

fn project<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    name_part(input).map(Some)
}

fn serial_number<'de, D: serde::Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    text(input, "up to 20 printable ASCII characters", |text| {
        (text.len() <= MAX_SERIAL && text.bytes().all(|byte| (b' '..=b'~').contains(&byte)))
            .then(|| text.into())
    })
}

impl Default for GatewaySettings {
    fn default() -> Self {
        let Limits { timeout, client_queue, port_queue, load_retries } = Limits::default();
        Self {
            name: None,
            timeout,
            load_by: LoadBy::Length,
            serial_number: "0".into(),
            client_queue,
            port_queue,
            load_retries,
        }
    }
}

impl GatewaySettings {
    pub fn limits(&self) -> Limits {
        let Self { timeout, client_queue, port_queue, load_retries, .. } = *self;
        Limits { timeout, client_queue, port_queue, load_retries }
    }
}

/// An address on a port's net at which the gateway stands in for a node elsewhere.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[route]]")]
pub struct Alias {
    #[serde(deserialize_with = "port")]
    pub port: PortNumber,
    #[serde(deserialize_with = "node")]
    pub address: NodeAddress,
    pub to: NodePath,
}
