//! A register of a channel type: its layout, its memory, and the names within it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::{BitNames, Place, Variable};
use crate::base::scalar::{label, name_part, ranged, some, value_type};
use crate::base::value::{DataType, parse_number};
use crate::router::NodePath;

/// How a register is written, and what a reset does to it. `types --help` explains each.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Memory {
    ReadOnly,
    Ram,
    BatteryRam,
    Flash,
    Protected,
    Simulated,
    InitEeprom,
    AutoSave,
}

impl Memory {
    /// Whether it holds a setting, which a new module has to be given.
    pub fn is_backed_up(self) -> bool {
        matches!(self, Self::Flash | Self::Protected | Self::InitEeprom)
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ReadOnly => "read-only",
            Self::Ram => "ram",
            Self::BatteryRam => "battery-ram",
            Self::Flash => "flash",
            Self::Protected => "protected",
            Self::Simulated => "simulated",
            Self::InitEeprom => "init-eeprom",
            Self::AutoSave => "auto-save",
        })
    }
}

/// One of a channel's sixteen registers.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `number`, `name`, `type` and `memory`")]
pub struct Register {
    #[serde(deserialize_with = "ranged::<_, _, 0, 15>")]
    pub number: u8,
    #[serde(deserialize_with = "name_part")]
    pub name: String,
    /// A record may leave it out.
    #[serde(default, rename = "type", deserialize_with = "optional_type")]
    pub kind: Option<DataType>,
    #[serde(default, deserialize_with = "some::<_, _, 1, 0xFFFF>")]
    pub length: Option<u16>,
    pub memory: Memory,
    #[serde(default, deserialize_with = "label::<_, _, 40>")]
    pub unit: Option<Arc<str>>,
    #[serde(default, deserialize_with = "label::<_, _, 500>")]
    pub description: Option<Box<str>>,
    #[serde(default)]
    pub read_has_effect: bool,
    #[serde(default)]
    pub fields: Vec<Field>,
    #[serde(default, deserialize_with = "bit_names")]
    pub bits: Option<Arc<BitNames>>,
}

/// A member of a record.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `name`, `offset` and `type`")]
pub struct Field {
    #[serde(deserialize_with = "name_part")]
    pub name: String,
    #[serde(deserialize_with = "ranged::<_, _, 0, 0xFFFF>")]
    pub offset: u32,
    #[serde(rename = "type", deserialize_with = "value_type")]
    pub kind: DataType,
    #[serde(default, deserialize_with = "some::<_, _, 1, 0xFFFF>")]
    pub length: Option<u16>,
    #[serde(default, deserialize_with = "label::<_, _, 40>")]
    pub unit: Option<Arc<str>>,
    #[serde(default, deserialize_with = "bit_names")]
    pub bits: Option<Arc<BitNames>>,
}

/// What a name within a node stands for.
#[derive(Clone, Debug)]
pub struct Named {
    /// For a record, all of its bytes.
    pub variable: Variable,
    /// A record's members, each under its own name alone. Otherwise empty.
    pub fields: Vec<Variable>,
}

pub fn optional_type<'de, D: Deserializer<'de>>(input: D) -> Result<Option<DataType>, D::Error> {
    value_type(input).map(Some)
}

/// Reads a table whose keys are numbers from `MIN` to `MAX`, and whose values are names.
pub fn numbered_names<'de, D: Deserializer<'de>, const MIN: u16, const MAX: u16>(
    input: D,
) -> Result<BTreeMap<u16, String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Name(#[serde(deserialize_with = "name_part")] String);
    let mut names = BTreeMap::new();
    for (key, Name(name)) in BTreeMap::<String, Name>::deserialize(input)? {
        let number = parse_index(&key).filter(|number| (MIN..=MAX).contains(number));
        let number = number.ok_or_else(|| {
            Error::custom(format!("`{key}` is no number from {MIN} to {MAX}; write 7 = \"{name}\""))
        })?;
        if names.insert(number, name).is_some() {
            return Err(Error::custom(format!("number {number} is there twice; remove one")));
        }
    }
    Ok(names)
}

pub fn bit_names<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Arc<BitNames>>, D::Error> {
    let names = numbered_names::<_, 0, 31>(input)?.into_iter();
    Ok(Some(Arc::new(names.map(|(bit, name)| (bit as u8, name)).collect())))
}

/// Reads the number of a channel or a register. P-NET's manuals write 10 to 15 as `A` to `F`.
pub fn parse_index(text: &str) -> Option<u16> {
    match text.len() {
        1 => u16::from_str_radix(text, 16).ok(),
        _ => parse_number(text, 0..=0xFFF).ok(),
    }
}

/// Whether two names are the same, in whatever letter case.
pub fn is_same_name(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

/// Cuts the first part off a name with dots.
pub fn first_part(name: &str) -> (&str, Option<&str>) {
    name.split_once('.').map_or((name, None), |(first, rest)| (first, Some(rest)))
}

impl Register {
    /// A register with no layout, unit or effect.
    pub(super) fn of_bytes(number: u8, name: &str, memory: Memory) -> Self {
        Self {
            number,
            name: name.into(),
            kind: None,
            length: None,
            memory,
            unit: None,
            description: None,
            read_has_effect: false,
            fields: Vec::new(),
            bits: None,
        }
    }

    pub fn softwire_number(&self, channel: u16) -> u32 {
        u32::from(channel) << 4 | u32::from(self.number)
    }

    /// The whole register, in a channel of the node at `route`, under the register's name alone.
    pub fn in_channel(&self, route: NodePath, channel: u16) -> Named {
        let whole = Place::new(self.softwire_number(channel), self.kind.unwrap_or(DataType::Bytes));
        let variable = |name: &str, place| Variable {
            read_has_effect: self.read_has_effect,
            writable: (self.memory == Memory::ReadOnly).then_some(false),
            ..Variable::new(name, route, place)
        };
        let member = |field: &Field| Variable {
            unit: field.unit.clone(),
            bit_names: field.bits.clone(),
            ..variable(
                &field.name,
                Place { length: field.length, ..whole.member(field.offset, field.kind) },
            )
        };
        Named {
            variable: Variable {
                unit: self.unit.clone(),
                description: self.description.clone(),
                bit_names: self.bits.clone(),
                ..variable(&self.name, Place { length: self.length, ..whole })
            },
            fields: self.fields.iter().map(member).collect(),
        }
    }

    /// Its own name, and the longer one of each field and bit.
    pub fn names(&self) -> Vec<String> {
        let with_bits = |name: String, bits: &Option<Arc<BitNames>>| {
            let bits = bits.iter().flat_map(|bits| bits.values());
            let mut names: Vec<_> = bits.map(|bit| format!("{name}.{bit}")).collect();
            names.push(name);
            names
        };
        let fields = self.fields.iter();
        let fields = fields
            .flat_map(|field| with_bits(format!("{}.{}", self.name, field.name), &field.bits));
        with_bits(self.name.clone(), &self.bits).into_iter().chain(fields).collect()
    }
}

impl Named {
    /// A value that is no record.
    pub fn value(variable: Variable) -> Self {
        Self { variable, fields: Vec::new() }
    }

    /// The field or the bit that `Field`, `Bit` or `Field.Bit` names within this.
    pub fn member(self, name: &str) -> Option<Self> {
        let (first, rest) = first_part(name);
        if let Some(field) = self.fields.into_iter().find(|field| is_same_name(&field.name, first))
        {
            let field = Self::value(field);
            return match rest {
                Some(rest) => field.member(rest),
                None => Some(field),
            };
        }
        let mut bits = self.variable.bit_names.as_ref()?.iter();
        let (&bit, _) = bits.find(|(_, known)| is_same_name(known, name))?;
        Some(Self::value(Variable { bit: Some(bit), bit_names: None, unit: None, ..self.variable }))
    }
}
