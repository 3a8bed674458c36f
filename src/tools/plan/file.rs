//! The keys of a plan, with their limits and defaults.

use std::time::Duration;

use serde::{Deserialize, Deserializer};

use crate::base::scalar::{duration, ranged, text};
use crate::port::serial::default_baud;

/// A plan as it is written, before its parts are checked against each other.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct File {
    #[serde(default)]
    pub gateway_delay: Time,
    pub segment: Vec<Segment>,
    #[serde(default)]
    pub stream: Vec<Stream>,
}

/// One bus, with every master on it.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table headed [[segment]]")]
pub struct Segment {
    pub name: Name,
    #[serde(default = "default_baud", deserialize_with = "ranged::<_, _, 300, 4_000_000>")]
    pub baud: u32,
    #[serde(default, deserialize_with = "ranged::<_, _, 0, 31>")]
    pub unused_addresses: u64,
    pub masters: Vec<Master>,
}

impl Segment {
    /// How long so many bits take on this bus, in milliseconds.
    pub fn ms(&self, bits: u64) -> f64 {
        bits as f64 * 1000.0 / f64::from(self.baud)
    }
}

/// A master, with the number of its own streams and its longest transaction.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with name, streams and cycle_bits")]
pub struct Master {
    pub name: Name,
    #[serde(deserialize_with = "ranged::<_, _, 0, 100_000>")]
    pub streams: u64,
    #[serde(deserialize_with = "ranged::<_, _, 11, 100_000>")]
    pub cycle_bits: u64,
    #[serde(default)]
    pub by_priority: bool,
}

/// A series of requests whose response time is wanted. `via` lists both masters of each gateway.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table headed [[stream]]")]
pub struct Stream {
    pub name: Name,
    pub master: Name,
    #[serde(default)]
    pub via: Vec<Name>,
    pub deadline: Option<Time>,
    #[serde(default)]
    pub priority: Priority,
}

/// A stream's rank at a master that serves by priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Priority {
    Urgent,
    #[default]
    Normal,
    Polling,
}

/// Safe to print.
#[derive(Debug)]
pub struct Name(pub String);

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        text(input, "a name in quotes, of 1 to 64 printable characters", |name| {
            let fits = (1..=64).contains(&name.chars().count());
            (fits && !name.contains(char::is_control)).then(|| Self(name.into()))
        })
    }
}

/// A duration of at most an hour.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(transparent)]
pub struct Time(#[serde(deserialize_with = "duration::<_, 0, 3_600_000>")] Duration);

impl Time {
    pub fn ms(self) -> f64 {
        self.0.as_nanos() as f64 / 1e6
    }
}
