//! The table `[modbus_server]`. `docs/modbus.md` explains the keys.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;

use crate::base::scalar::{duration, listen, ranged};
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

/// Which end of a number lies in the first of its registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}
