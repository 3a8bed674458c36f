//! The table `[modbus_server]`. `docs/modbus.md` explains the keys.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;

use crate::base::scalar::{duration, listen, ranged, some};
use crate::base::value::WordOrder;
use crate::router::permission::{Network, host_access, loopback};
use crate::router::{Access, Grant};

/// Where the server listens, and who may do what there.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [modbus_server]")]
pub struct ModbusServerSettings {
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
    #[serde(default)]
    pub swap_bytes: bool,
    #[serde(default)]
    pub reads: Reads,
    #[serde(default)]
    pub gaps: Gaps,
    #[serde(default)]
    pub bad_values: BadValues,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub quality_inputs: Option<usize>,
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

impl ModbusServerSettings {
    pub fn access(&self) -> Access {
        host_access(&self.allow, &self.allow_write, &self.urgent)
    }
}

/// Where a polled variable's value comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reads {
    #[default]
    Live,
    Polled,
}

/// What a read gets for an address that is not mapped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Gaps {
    #[default]
    Exception,
    Zero,
}

/// What a read gets for a variable that has no good value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BadValues {
    #[default]
    Exception,
    Marked,
}
