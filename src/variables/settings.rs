//! The tables `[[node]]` and `[[variable]]`, as they are written. `docs/variables.md` explains the keys.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::register::{numbered_names, optional_type};
use crate::base::modbus::Table;
use crate::base::scalar::{finite, label, name_part, some, text, time, yes};
use crate::base::value::{DataType, Number, WordOrder};
use crate::router::NodePath;

/// A name for a node, and its type.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[node]]")]
pub struct NodeSettings {
    #[serde(deserialize_with = "name_part")]
    pub name: String,
    pub route: NodePath,
    /// A built-in type's name, or a file.
    #[serde(rename = "type")]
    pub node_type: Option<String>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub device_number: Option<u16>,
    #[serde(default, deserialize_with = "numbered_names::<_, 1, 0xFFF>")]
    pub channels: BTreeMap<u16, String>,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    pub poll: Option<Duration>,
    #[serde(default)]
    pub watchdog: super::Watchdog,
}

/// A variable's keys, before it is known where they lead.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[variable]]")]
pub struct VariableSettings {
    #[serde(deserialize_with = "name")]
    pub name: String,
    pub at: Option<String>,
    pub route: Option<NodePath>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF_FFFF>")]
    pub swno: Option<u32>,
    #[serde(default, deserialize_with = "number_or_name")]
    pub channel: Option<String>,
    #[serde(default, deserialize_with = "number_or_name")]
    pub register: Option<String>,
    pub table: Option<Table>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 999_999>")]
    pub address: Option<u32>,
    /// A Modbus address as manuals print it.
    #[serde(default, deserialize_with = "number_or_name")]
    pub number: Option<String>,
    /// The Modbus registers that it takes.
    #[serde(default, deserialize_with = "some::<_, _, 1, 0x7FFF>")]
    pub count: Option<u16>,
    pub word_order: Option<WordOrder>,
    pub swap_bytes: Option<bool>,
    /// A string in a PLC does start with its length.
    #[serde(default)]
    pub length_byte: bool,
    #[serde(default, deserialize_with = "no_value")]
    pub no_value: Vec<Number>,
    #[serde(default, rename = "type", deserialize_with = "optional_type")]
    pub kind: Option<DataType>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub offset: Option<u32>,
    /// Bytes, or a string's characters.
    #[serde(default, deserialize_with = "some::<_, _, 1, 0xFFFF>")]
    pub length: Option<u16>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 63>")]
    pub bit: Option<u8>,
    #[serde(default, deserialize_with = "finite")]
    pub scale: Option<f64>,
    #[serde(default, deserialize_with = "finite")]
    pub bias: Option<f64>,
    #[serde(default, deserialize_with = "label::<_, _, 40>")]
    pub unit: Option<Arc<str>>,
    #[serde(default, deserialize_with = "label::<_, _, 500>")]
    pub description: Option<Box<str>>,
    pub writable: Option<bool>,
    pub min: Option<Number>,
    pub max: Option<Number>,
    #[serde(default)]
    pub read_has_effect: bool,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    pub poll: Option<Duration>,
    #[serde(default, deserialize_with = "finite")]
    pub deadband: Option<f64>,
    #[serde(default, deserialize_with = "finite")]
    pub alarm_low: Option<f64>,
    #[serde(default, deserialize_with = "finite")]
    pub alarm_high: Option<f64>,
    #[serde(default, deserialize_with = "time::<_, 0>")]
    pub alarm_delay: Option<Duration>,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    pub max_age: Option<Duration>,
    #[serde(default)]
    pub urgent: bool,
    #[serde(default = "yes")]
    pub history: bool,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub modbus_register: Option<u16>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub modbus_coil: Option<u16>,
    #[serde(default, deserialize_with = "some::<_, _, 0x10, 0x7FFF>")]
    pub own_swno: Option<u16>,
}

fn name<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    text(input, "a name of 1 to 100 characters, with a letter and no control character", |name| {
        let fits = name.chars().count() <= 100 && !name.contains(char::is_control);
        (fits && name.contains(char::is_alphabetic)).then(|| name.into())
    })
}

/// Each reading is held against all of them, so there are only a few.
fn no_value<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Number>, D::Error> {
    let numbers = Vec::deserialize(input)?;
    (numbers.len() <= 16).then_some(numbers).ok_or_else(|| Error::custom("give at most 16 values"))
}

/// Reads a channel or a register as a name would spell it, or a number with its zeros.
fn number_or_name<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    match toml::Value::deserialize(input)? {
        toml::Value::Integer(number) => Ok(Some(number.to_string())),
        toml::Value::String(name) => Ok(Some(name)),
        _ => Err(Error::custom("expected a whole number, or a name in quotes")),
    }
}
