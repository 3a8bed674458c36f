//! Node types: which channels a model has, and which registers each of those.
//!
//! A type is data. The built-in ones are the files in `types/`, in the form of a user's own.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, LazyLock};

use serde::Deserialize;

use super::register::{
    Field, Memory, Named, Register, bit_names, first_part, is_same_name, numbered_names,
    parse_index,
};
use super::variable::BitNames;
use crate::base::scalar::{label, name_part, some};
use crate::base::value::DataType;
use crate::router::NodePath;

/// The register with a channel's error flags.
pub const ERROR_REGISTER: u8 = 0xF;
const SERVICE: &str = "service";
const UNKNOWN: &str = "unknown";

/// A model of node.
#[derive(Debug, PartialEq)]
pub struct NodeType {
    pub name: String,
    /// What the node's DeviceID should say.
    pub device_number: Option<u16>,
    /// Channel 0 is the service channel.
    pub channels: BTreeMap<u16, Arc<ChannelType>>,
    /// It may have channels that are not listed. Each gets only what every channel has.
    pub has_other_channels: bool,
}

/// The registers of a kind of channel.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[channel_type]]")]
pub struct ChannelType {
    #[serde(deserialize_with = "name_part")]
    pub name: String,
    /// In the order of their numbers, with those that every channel has.
    pub registers: Vec<Register>,
    /// It drives something. That is for the reader of its file: every node's watchdog is guarded.
    #[serde(default)]
    pub has_outputs: bool,
    /// What such a channel has beside `registers`, and so no backup covers.
    #[serde(default, deserialize_with = "label::<_, _, 200>")]
    pub not_known: Option<String>,
    #[serde(default, deserialize_with = "bit_names")]
    error_flags: Option<Arc<BitNames>>,
}

/// A type's file, as it is written.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a table")]
pub struct NodeTypeFile {
    #[serde(deserialize_with = "label::<_, _, 100>")]
    name: Option<String>,
    #[serde(deserialize_with = "some::<_, _, 0, 0xFFFF>")]
    device_number: Option<u16>,
    #[serde(deserialize_with = "numbered_names::<_, 1, 0xFFF>")]
    channels: BTreeMap<u16, String>,
    has_other_channels: bool,
    channel_type: Vec<ChannelType>,
}

/// What is wrong between the keys of a type's file.
#[derive(Debug, thiserror::Error)]
pub enum TypeFault {
    #[error("the key `name` is missing; add it")]
    NoName,
    #[error("there is no channel type \"{name}\"; add a [[channel_type]], or use one of {known}")]
    UnknownChannelType { name: String, known: String },
    #[error("\"{0}\" is there twice; give each its own name")]
    NameTwice(String),
    #[error("register {0} is there twice; give each its own number")]
    NumberTwice(u8),
    #[error("the key `type` is missing; add it, or `fields` for a record")]
    NoType,
    #[error("only the types string and bytes take `length`; remove it")]
    FixedLength,
    #[error("\"{0}\" has no such bit; `bits` needs a whole number that is wide enough")]
    NoSuchBit(String),
    #[error("a register with `fields` is a record; remove `type`")]
    TypedRecord,
}

static CHANNEL_TYPES: LazyLock<Vec<Arc<ChannelType>>> = LazyLock::new(|| {
    let types = built_in_file(include_str!("types/channels.toml")).channel_type;
    types.into_iter().map(ChannelType::completed).collect()
});

static NODE_TYPES: LazyLock<[Arc<NodeType>; 2]> = LazyLock::new(|| {
    [include_str!("types/pd3221.toml"), include_str!("types/pd3260.toml")]
        .map(|text| NodeType::new(built_in_file(text)).expect("a built-in type is right").into())
});

fn built_in_file(text: &str) -> NodeTypeFile {
    toml::from_str(text).expect("a built-in type is right")
}

impl ChannelType {
    /// Those that any node type may name.
    pub fn built_in() -> &'static [Arc<Self>] {
        &CHANNEL_TYPES
    }

    fn named(name: &str) -> &'static Arc<Self> {
        let found = CHANNEL_TYPES.iter().find(|known| known.name == name);
        found.expect("the type is built in")
    }

    /// Adds the registers that every channel has, where their numbers and names are free.
    fn completed(mut self) -> Arc<Self> {
        let mut flags = BitNames::from([(7, "ModuleError".into())]);
        flags.extend(self.error_flags.iter().flat_map(|flags| BitNames::clone(flags)));
        let bits = Some(Arc::new(flags));
        let field = |(name, offset): (&str, u32)| Field {
            name: name.into(),
            offset,
            kind: DataType::Byte,
            length: None,
            unit: None,
            bits: bits.clone(),
        };
        let name = if self.name == SERVICE { "CommonError" } else { "ChError" };
        let errors = Register {
            fields: [("Past", 0), ("Present", 2)].map(field).into(),
            ..Register::of_bytes(ERROR_REGISTER, name, Memory::Ram)
        };
        let config = Register::of_bytes(0x9, "ChConfig", Memory::Protected);
        for implied in [config, Register::of_bytes(0xE, "ChType", Memory::ReadOnly), errors] {
            if self.register(implied.number).is_none()
                && self.named_register(&implied.name).is_none()
            {
                self.registers.push(implied);
            }
        }
        self.registers.sort_by_key(|register| register.number);
        Arc::new(self)
    }

    /// Whether it stands for a channel of which nothing is known but what every channel has.
    pub fn is_unknown(&self) -> bool {
        self.name == UNKNOWN
    }

    pub fn register(&self, number: u8) -> Option<&Register> {
        self.registers.iter().find(|register| register.number == number)
    }

    fn named_register(&self, name: &str) -> Option<&Register> {
        self.registers.iter().find(|register| is_same_name(&register.name, name))
    }

    /// Looks up `Register`, with any field and bit after it, in a channel of the node at `route`.
    pub fn find(&self, route: NodePath, channel: u16, name: &str) -> Option<Named> {
        let (register, rest) = first_part(name);
        let whole = self.named_register(register)?.in_channel(route, channel);
        match rest {
            Some(rest) => whole.member(rest),
            None => Some(whole),
        }
    }

    /// Every name that [`find`](Self::find) takes, after `prefix` and a dot.
    pub fn names(&self, prefix: &str) -> Vec<String> {
        let names = self.registers.iter().flat_map(Register::names);
        names.map(|name| format!("{prefix}.{name}")).collect()
    }

    /// What is wrong with its registers, each with the register's place in the list.
    fn faults(&self) -> Vec<(usize, TypeFault)> {
        let mut faults = Vec::new();
        let mut numbers = HashSet::new();
        let mut names = HashSet::new();
        for (index, register) in self.registers.iter().enumerate() {
            let mut add = |fault| faults.push((index, fault));
            if !numbers.insert(register.number) {
                add(TypeFault::NumberTwice(register.number));
            }
            let mut own_names = register.names().into_iter();
            if let Some(name) = own_names.find(|name| !names.insert(name.to_lowercase())) {
                add(TypeFault::NameTwice(name));
            }
            match (register.kind, register.fields.is_empty()) {
                (None, true) => add(TypeFault::NoType),
                (Some(kind), false) if kind != DataType::Bytes => add(TypeFault::TypedRecord),
                _ => {}
            }
            let Named { variable, fields } = register.in_channel(NodePath::new(&[]), 0);
            for value in fields.into_iter().chain([variable]) {
                let kind = value.place.kind;
                if kind.size().is_some() && value.place.length.is_some() {
                    add(TypeFault::FixedLength);
                }
                let mut bits = value.bit_names.iter().flat_map(|bits| bits.keys());
                if bits.any(|&bit| bit >= kind.bit_count()) {
                    add(TypeFault::NoSuchBit(value.name.to_string()));
                }
            }
        }
        faults
    }
}

impl NodeType {
    /// The models that need no file.
    pub fn built_in() -> &'static [Arc<Self>] {
        &*NODE_TYPES
    }

    /// A built-in type, however its name is spelt: `PD3221`, `pd 3221`.
    pub fn named(name: &str) -> Option<Arc<Self>> {
        let name = name.replace([' ', '-', '_'], "");
        Self::built_in().iter().find(|known| is_same_name(&known.name, &name)).cloned()
    }

    /// The type of a node of which nothing is known but that it speaks P-NET.
    pub fn any() -> Self {
        Self {
            name: UNKNOWN.into(),
            device_number: None,
            channels: [(0, ChannelType::named(SERVICE).clone())].into(),
            has_other_channels: true,
        }
    }

    /// Whether it is the type of a node that was given none.
    pub fn is_any(&self) -> bool {
        self.name == UNKNOWN
    }

    /// The type that a file describes, or each of its faults with its key.
    pub fn new(file: NodeTypeFile) -> Result<Self, Vec<(String, TypeFault)>> {
        let mut faults = Vec::new();
        let mut known = Vec::<Arc<ChannelType>>::new();
        for (index, own) in file.channel_type.into_iter().enumerate() {
            let key = format!("channel_type[{index}]");
            if known.iter().any(|other| is_same_name(&other.name, &own.name)) {
                faults.push((format!("{key}.name"), TypeFault::NameTwice(own.name.clone())));
            }
            let with_key = |(at, fault)| (format!("{key}.registers[{at}]"), fault);
            faults.extend(own.faults().into_iter().map(with_key));
            known.push(own.completed());
        }
        known.extend(CHANNEL_TYPES.iter().filter(|other| other.name != SERVICE).cloned());
        let mut channels = Self::any().channels;
        for (number, name) in file.channels {
            let spelt = name.replace("analog-", "analogue-");
            let is_meant = |other: &&Arc<ChannelType>| {
                is_same_name(&other.name, &name) || is_same_name(&other.name, &spelt)
            };
            if let Some(found) = known.iter().find(is_meant) {
                channels.insert(number, found.clone());
            } else {
                let names: Vec<_> = known.iter().map(|other| other.name.as_str()).collect();
                let fault = TypeFault::UnknownChannelType { name, known: names.join(", ") };
                faults.push((format!("channels.{number}"), fault));
            }
        }
        if file.name.is_none() {
            faults.push((".".into(), TypeFault::NoName));
        }
        let name = file.name.filter(|_| faults.is_empty()).ok_or(faults)?;
        let NodeTypeFile { device_number, has_other_channels, .. } = file;
        Ok(Self { name, device_number, channels, has_other_channels })
    }

    /// The type of one of its channels, if it has that.
    pub fn channel(&self, number: u16) -> Option<&ChannelType> {
        let other = self.has_other_channels.then(|| ChannelType::named(UNKNOWN));
        self.channels.get(&number).or(other).map(Arc::as_ref)
    }
}

/// Reads the channel in a name, as far as that needs no node: `Service`, or a number.
pub fn channel_number(text: &str) -> Option<u16> {
    if is_same_name(text, SERVICE) { Some(0) } else { parse_index(text) }
}

/// The built-in types that a channel of an unknown node may have, the plainest first.
fn standard_types(channel: u16) -> impl Iterator<Item = &'static Arc<ChannelType>> {
    CHANNEL_TYPES.iter().filter(move |known| (known.name == SERVICE) == (channel == 0))
}

/// Looks up `Channel.Register` in a node whose type is not known, by all built-in channel types.
pub fn standard_register(name: &str) -> Option<Named> {
    let (channel, rest) = name.split_once('.')?;
    let channel = channel_number(channel)?;
    standard_types(channel).find_map(|known| known.find(NodePath::new(&[]), channel, rest))
}

/// The standard names that `name` may be a slip for.
pub fn standard_names_near(name: &str) -> Vec<String> {
    let channel = name.split_once('.').and_then(|(channel, _)| parse_index(channel));
    let channel = channel.filter(|&channel| channel > 0);
    let channel = channel.map_or("CHANNEL".into(), |number| number.to_string());
    let service = standard_types(0).flat_map(|known| known.names("Service"));
    service.chain(standard_types(1).flat_map(|known| known.names(&channel))).collect()
}
