//! The table `[[variable]]`. `docs/configuration.md` explains the keys.

use std::time::Duration;

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request, SoftwireNumber, ValueType};
use serde::{Deserialize, Deserializer};

use crate::base::scalar::{ranged, some, text, time};
use crate::base::value::{LoadBy, parse_type};
use crate::router::NodePath;

/// A name for a value in some node, and what the gateway does with it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[variable]]")]
pub struct Variable {
    #[serde(deserialize_with = "name")]
    pub name: String,
    pub route: NodePath,
    #[serde(deserialize_with = "ranged::<_, _, 0, 0xFFFF_FFFF>")]
    pub swno: u32,
    #[serde(rename = "type", deserialize_with = "kind")]
    pub kind: ValueType,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub offset: Option<u32>,
    /// Bytes, or a string's characters.
    #[serde(default, deserialize_with = "some::<_, _, 1, 0xFFFF>")]
    pub length: Option<u16>,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    pub poll: Option<Duration>,
    #[serde(default, deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    pub modbus_register: Option<u16>,
    #[serde(default, deserialize_with = "some::<_, _, 0x10, 0x7FFF>")]
    pub own_swno: Option<u16>,
    #[serde(default)]
    pub urgent: bool,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    pub max_age: Option<Duration>,
}

fn name<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    text(input, "a name of 1 to 100 characters, with a letter and no control character", |name| {
        let fits = name.chars().count() <= 100 && !name.contains(char::is_control);
        (fits && name.contains(char::is_alphabetic)).then(|| name.into())
    })
}

fn kind<'de, D: Deserializer<'de>>(input: D) -> Result<ValueType, D::Error> {
    parse_type(&String::deserialize(input)?).map_err(serde::de::Error::custom)
}

impl Variable {
    /// In bytes, with a string's length byte. 0 if `length` is missing, which `check` refuses.
    pub fn size(&self) -> usize {
        let given = self
            .length
            .map(|length| usize::from(length) + usize::from(self.kind == ValueType::String));
        self.kind.size().map(usize::from).or(given).unwrap_or(0)
    }

    /// The request for all of it, if that fits in one transfer.
    pub fn load(&self, load_by: LoadBy) -> Option<Body> {
        let size = u8::try_from(self.size()).ok().filter(|&size| usize::from(size) <= MAX_DATA)?;
        self.request(Instruction::Load, &[load_by.wanted(self.kind, size)])
    }

    /// A request that names it. `None` if the data does not fit.
    pub fn request(&self, instruction: Instruction, data: &[u8]) -> Option<Body> {
        Request::new(instruction, SoftwireNumber::new(self.swno), data)
            .at(self.offset)
            .to_body()
            .ok()
    }

    /// The holding registers that it takes in the Modbus server.
    pub fn registers(&self) -> Option<std::ops::Range<usize>> {
        let first = usize::from(self.modbus_register?);
        Some(first..first + self.size().div_ceil(2))
    }
}
