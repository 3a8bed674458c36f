//! One node type or channel type, as text and as JSON.

use serde_json::{Value as Json, json};

use crate::base::value::{DataType, type_name};
use crate::cli::output::{on_one_line, table};
use crate::variables::node_type::ChannelType;
use crate::variables::{BitNames, NodeType, Register};

/// Rising numbers, with each run of them shortened: `1-6, 8`.
pub fn ranges(numbers: impl Iterator<Item = u16>) -> String {
    let mut runs = Vec::<(u16, u16)>::new();
    for number in numbers {
        match runs.last_mut() {
            Some((_, last)) if *last + 1 == number => *last = number,
            _ => runs.push((number, number)),
        }
    }
    let runs = runs.into_iter().map(|(first, last)| {
        if first == last { first.to_string() } else { format!("{first}-{last}") }
    });
    runs.collect::<Vec<_>>().join(", ")
}

/// Each of a node type's channel types once, in the order of its first channel.
fn channel_types(node_type: &NodeType) -> Vec<&ChannelType> {
    let mut distinct = Vec::new();
    for channel in node_type.channels.values() {
        if !distinct.contains(&&**channel) {
            distinct.push(&**channel);
        }
    }
    distinct
}

pub fn node_text(node_type: &NodeType) -> String {
    let mut title = on_one_line(&node_type.name);
    if let Some(number) = node_type.device_number {
        title += &format!(", device number {number}");
    }
    let mut parts = vec![title];
    for channel in channel_types(node_type) {
        let own = node_type.channels.iter().filter(|(_, other)| ***other == *channel);
        let numbers: Vec<_> = own.map(|(&number, _)| number).collect();
        let word = if numbers.len() == 1 { "Channel" } else { "Channels" };
        parts.push(channel_text(channel, &format!("{word} {}: ", ranges(numbers.into_iter()))));
    }
    if node_type.has_other_channels {
        parts.push("Not known: its other channels".into());
    }
    parts.join("\n\n")
}

/// Its name after `prefix`, and a table with a row for each register, field and bit.
pub fn channel_text(channel: &ChannelType, prefix: &str) -> String {
    let head = ["NO", "NAME", "TYPE", "MEMORY", "UNIT", "NOTES"];
    let registers = table(head, channel.registers.iter().flat_map(register_rows));
    let mut text = format!("{prefix}{}\n{registers}", channel.name);
    if let Some(not_known) = &channel.not_known {
        text += &format!("\nNot known: {}", on_one_line(not_known));
    }
    text
}

fn register_rows(register: &Register) -> Vec<[String; 6]> {
    let is_opaque = type_of(register) == "bytes" && register.length.is_none();
    let notes = [
        register.read_has_effect.then_some("reading has an effect"),
        is_opaque.then_some("length and layout not known"),
        register.description.as_deref(),
    ];
    let mut rows = vec![[
        format!("0x{:X}", register.number),
        register.name.clone(),
        with_length(type_of(register), register.length),
        register.memory.to_string(),
        register.unit.as_deref().unwrap_or_default().into(),
        notes.into_iter().flatten().collect::<Vec<_>>().join("; "),
    ]];
    rows.extend(bit_rows(&register.name, register.bits.as_deref()));
    for field in &register.fields {
        let name = format!("{}.{}", register.name, field.name);
        let bits = bit_rows(&name, field.bits.as_deref());
        let kind = with_length(type_name(field.kind), field.length);
        let unit = field.unit.as_deref().unwrap_or_default();
        rows.push(member_row(name, kind, unit, format!("offset {}", field.offset)));
        rows.extend(bits);
    }
    rows
}

/// The highest bit comes first.
fn bit_rows(owner: &str, bits: Option<&BitNames>) -> Vec<[String; 6]> {
    let row = |(bit, name)| {
        member_row(format!("{owner}.{name}"), "boolean".into(), "", format!("bit {bit}"))
    };
    bits.into_iter().flatten().rev().map(row).collect()
}

/// The row of a field or a bit, which has its register's number and memory.
fn member_row(name: String, kind: String, unit: &str, position: String) -> [String; 6] {
    [String::new(), name, kind, String::new(), unit.into(), position]
}

fn type_of(register: &Register) -> &'static str {
    let kind = register.kind.unwrap_or(DataType::Bytes);
    if register.fields.is_empty() { type_name(kind) } else { "record" }
}

fn with_length(kind: &str, length: Option<u16>) -> String {
    length.map_or(kind.into(), |length| format!("{kind}[{length}]"))
}

pub fn node_json(node_type: &NodeType) -> Json {
    let channels = node_type.channels.iter();
    let channels = channels.map(|(number, kind)| json!({ "number": number, "type": kind.name }));
    json!({
        "name": node_type.name,
        "device_number": node_type.device_number,
        "channels": channels.collect::<Json>(),
        "has_other_channels": node_type.has_other_channels,
        "channel_types": channel_types(node_type).into_iter().map(channel_json).collect::<Json>(),
    })
}

pub fn channel_json(channel: &ChannelType) -> Json {
    json!({
        "name": channel.name,
        "registers": channel.registers.iter().map(register_json).collect::<Json>(),
        "not_known": channel.not_known,
    })
}

fn register_json(register: &Register) -> Json {
    let fields = register.fields.iter().map(|field| {
        json!({
            "name": field.name,
            "offset": field.offset,
            "type": type_name(field.kind),
            "length": field.length,
            "unit": field.unit.as_deref(),
            "bits": field.bits.as_deref(),
        })
    });
    json!({
        "number": register.number,
        "name": register.name,
        "type": type_of(register),
        "length": register.length,
        "memory": register.memory.to_string(),
        "unit": register.unit.as_deref(),
        "description": register.description,
        "read_has_effect": register.read_has_effect,
        "fields": fields.collect::<Json>(),
        "bits": register.bits.as_deref(),
    })
}
