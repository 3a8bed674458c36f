//! What the configuration and the readings know of a node's watchdog. The engine guards it.

use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::base::scalar::duration;

/// The key `watchdog` of a `[[node]]`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Watchdog {
    /// Its time is in the node's WDPreset, if it has one.
    #[default]
    AsPreset,
    Time(Duration),
    /// There is none, or the gateway itself is to keep it fed.
    Unguarded,
}

/// Whether a controller keeps a node's watchdog fed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Control {
    /// None does, so the node may be read at any time.
    #[default]
    Free,
    Controlled,
    /// Its controller has not addressed it for half of the watchdog's time. Reads are withheld.
    Paused,
    /// The same for the whole time.
    Silent,
}

impl<'de> Deserialize<'de> for Watchdog {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(input)? {
            toml::Value::Boolean(true) => Ok(Self::AsPreset),
            toml::Value::Boolean(false) => Ok(Self::Unguarded),
            time => duration::<_, 100, 86_400_000>(time).map(Self::Time).map_err(|_| {
                Error::custom("expected false, or a time in quotes from \"100ms\" to \"1day\"")
            }),
        }
    }
}
