//! Each message that the gateway publishes: its topic, its content, and whether it is retained.

use std::time::Duration;

use bytes::Bytes;
use serde_json::json;

use super::topic;
use crate::variables::{NodePath, Reading};

/// What a message is, and so what becomes of it if the broker does not get it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cargo {
    /// The oldest change of the backlog that is not confirmed.
    Change,
    /// With its sequence number.
    Batch(u64),
    /// How something stands. The next round says it again.
    State,
    /// It empties the topic of a name that is gone.
    Clearing,
    /// A command's result.
    Result,
}

#[derive(Clone, Debug)]
pub struct Parcel {
    pub cargo: Cargo,
    /// Under the prefix.
    pub topic: String,
    pub payload: Bytes,
    pub is_retained: bool,
    /// Only `online` expires. All else has to reach a subscriber that is away for long.
    pub expiry: Option<Duration>,
}

fn word(is_online: bool) -> &'static str {
    if is_online { "online" } else { "offline" }
}

impl Parcel {
    fn new(cargo: Cargo, topic: String, payload: impl Into<Bytes>, is_retained: bool) -> Self {
        Self { cargo, topic, payload: payload.into(), is_retained, expiry: None }
    }

    /// One that is history is not retained.
    pub fn change(name: &str, json: Vec<u8>, is_live: bool) -> Self {
        Self::new(Cargo::Change, topic::of_value(name), json, is_live)
    }

    pub fn batch(sequence: u64, gzip: Vec<u8>) -> Self {
        Self::new(Cargo::Batch(sequence), topic::BATCH.into(), gzip, false)
    }

    pub fn current(reading: &Reading) -> Self {
        let json = serde_json::to_vec(reading).unwrap_or_default();
        Self::new(Cargo::State, topic::of_value(&reading.variable.name), json, true)
    }

    pub fn node(route: NodePath, is_online: bool) -> Self {
        Self::new(Cargo::State, topic::of_node(route), word(is_online), true)
    }

    pub fn online(expiry: Duration) -> Self {
        Self { payload: word(true).into(), expiry: Some(expiry), ..Self::offline() }
    }

    pub fn offline() -> Self {
        Self::new(Cargo::State, topic::STATUS.into(), word(false), true)
    }

    pub fn lost(changes: u64) -> Self {
        Self::new(Cargo::State, topic::LOST.into(), json!({ "changes": changes }).to_string(), true)
    }

    pub fn clearing(topic: String) -> Self {
        Self::new(Cargo::Clearing, topic, "", true)
    }

    /// `levels` is what followed `set/` in the command's topic.
    pub fn result(levels: &str, json: Vec<u8>) -> Self {
        Self::new(Cargo::Result, format!("result/{levels}"), json, false)
    }

    pub fn says_online(&self) -> bool {
        self.topic == topic::STATUS && self.payload == word(true)
    }

    pub fn size(&self) -> usize {
        self.topic.len() + self.payload.len()
    }
}
