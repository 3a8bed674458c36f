//! `[[variable]]`: a name for a value in some node, and what the gateway does with it.

use std::collections::HashSet;
use std::time::Duration;

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request, SoftwireNumber, ValueType};
use serde::{Deserialize, Deserializer};

use super::check::{leads_somewhere, require};
use super::scalar::{ranged, some, text, time};
use super::{Config, Remark};
use crate::router::{NodePath, RoutingTable};
use crate::value::{LoadBy, parse_type};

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
        let given =
            self.length.map(|it| usize::from(it) + usize::from(self.kind == ValueType::String));
        self.kind.size().map(usize::from).or(given).unwrap_or(0)
    }

    /// The request for all of it, if that fits in one transfer.
    pub fn load(&self, load_by: LoadBy) -> Option<Body> {
        let size = u8::try_from(self.size()).ok().filter(|&size| usize::from(size) <= MAX_DATA)?;
        self.request(Instruction::Load, &[load_by.wanted(self.kind, size)])
    }

    pub fn request(&self, instruction: Instruction, data: &[u8]) -> Option<Body> {
        Request::new(instruction, SoftwireNumber::new(self.swno), data)
            .at(self.offset)
            .to_body()
            .ok()
    }
}

pub(super) fn clashes(config: &Config, table: &RoutingTable) -> Result<(), Remark> {
    let (mut names, mut numbers) = (HashSet::new(), HashSet::new());
    for (index, variable) in config.variable.iter().enumerate() {
        let key = |name| format!("variable[{index}].{name}");
        require!(
            names.insert(variable.name.to_lowercase()),
            key("name"),
            "two variables have this name, in one letter case or another; give each its own"
        );
        leads_somewhere(&variable.route, table, &key("route"))?;
        require!(!variable.route.is_broadcast(), key("route"), "nobody answers 126; name a node");
        require!(
            variable.kind.size().is_some() != variable.length.is_some(),
            key("length"),
            "the types string and bytes need `length`, and no other type takes it"
        );
        require!(
            variable.poll.is_none() || variable.kind.size().is_some(),
            key("poll"),
            "a metric holds a number, so a string or bytes cannot be polled"
        );
        let in_one_piece = [
            ("modbus_register", variable.modbus_register.is_some()),
            ("max_age", variable.max_age.is_some()),
        ];
        for (name, is_set) in in_one_piece {
            require!(
                variable.size() <= MAX_DATA || !is_set,
                key(name),
                "the variable is longer than the 56 bytes of one transfer; split it by `offset`"
            );
        }
        require!(
            variable.kind.size().is_some()
                || config.gateway.load_by == LoadBy::Length
                || !table.has_registers(&variable.route),
            key("type"),
            "with `load_by` = \"type\" a PLC cannot be told this variable's length; use \"length\""
        );
        require!(
            variable.own_swno.is_none_or(|number| numbers.insert(number)),
            key("own_swno"),
            "two variables have this number; give each its own"
        );
    }
    Ok(())
}

/// Polling that would repeat old values, or that a bus cannot carry.
pub(super) fn doubts(config: &Config) -> Vec<Remark> {
    let mut remarks = Vec::new();
    for (index, variable) in config.variable.iter().enumerate() {
        if variable.poll.is_some() && variable.max_age > variable.poll {
            let text =
                "it is longer than `poll`, so an old value would be exported as new; shorten it";
            remarks.push(Remark::new(format!("variable[{index}].max_age"), text));
        }
    }
    for serial in &config.serial {
        let polled = config
            .variable
            .iter()
            .enumerate()
            .filter(|(_, it)| it.route.port() == Some(serial.port));
        let (mut first, mut bits, mut loads) = (None, 0.0, 0.0);
        for (index, variable) in polled {
            let Some((interval, load)) = variable.poll.zip(variable.load(LoadBy::Length)) else {
                continue;
            };
            let hops = variable.route.hops().len();
            // A routed LOAD takes a longer request, an acknowledge, and an answer in another turn.
            let (routed_characters, turns) = if hops > 2 { (2 * hops + 7, 2) } else { (0, 1) };
            let characters = 3 + load.as_bytes().len() + 5 + variable.size() + routed_characters;
            let each = 11 * characters
                + 11
                + 40 * turns
                + 10 * usize::from(serial.masters).saturating_sub(turns);
            first.get_or_insert(index);
            bits += each as f64 / interval.as_secs_f64();
            loads += 1.0 / interval.as_secs_f64();
        }
        let share = bits / f64::from(serial.baud);
        if let Some(index) = first.filter(|_| share > 1.0) {
            let text = format!(
                "polling needs {:.0} % of port {}: {loads:.0} LOADs a second, where the bus carries \
                 at most {:.0}; poll less often",
                share * 100.0,
                serial.port,
                loads / share
            );
            remarks.push(Remark::new(format!("variable[{index}].poll"), text));
        }
    }
    remarks
}
