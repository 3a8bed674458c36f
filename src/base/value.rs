//! Types, numbers and values as people write them, and as JSON.
//!
//! Strings are Latin-1, in which every byte is a character.

use std::num::IntErrorKind;
use std::ops::RangeInclusive;

use pnet_proto::wire::{MAX_DATA, Value, ValueError, ValueType};
use serde_json::Value as Json;

use crate::base::text::{HexError, hex, parse_hex};

const TYPES: [(&str, ValueType); 10] = [
    ("boolean", ValueType::Boolean),
    ("byte", ValueType::Byte),
    ("char", ValueType::Char),
    ("word", ValueType::Word),
    ("integer", ValueType::Integer),
    ("long-integer", ValueType::LongInteger),
    ("real", ValueType::Real),
    ("long-real", ValueType::LongReal),
    ("string", ValueType::String),
    ("bytes", ValueType::Bytes),
];

/// Why a text is not the value, the number or the type that it should be. Most hold that text.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ParseError {
    #[error("{0:?} is no type; use one of {names}", names = TYPES.map(|(name, _)| name).join(", "))]
    UnknownType(String),
    #[error(
        "P-NET has no type like {0:?}; use word, integer or long-integer if its values fit one, \
         and otherwise bytes"
    )]
    ForeignType(String),
    #[error("{}", with_advice(.0, format!("{:?} is not a whole number such as 128 or 0x80", .0)))]
    NotWhole(String),
    #[error("{text} is outside {lowest} to {highest}")]
    OutOfRange { text: String, lowest: String, highest: String },
    #[error("{0:?} is neither true nor false")]
    NotBoolean(String),
    #[error("{0:?} is neither one character nor a code such as 0x0D")]
    NotCharacter(String),
    #[error("{}", with_advice(.0, format!("{:?} is not a number such as 21.5", .0)))]
    NotReal(String),
    #[error("{0} is outside the range of the type")]
    RealOutOfRange(String),
    #[error("{0:?} is not a Latin-1 character")]
    NotLatin1(char),
    #[error("a string holds at most 255 characters")]
    StringTooLong,
    #[error(transparent)]
    Hex(#[from] HexError),
    #[error(transparent)]
    Value(#[from] ValueError),
}

/// What the last byte of our own LOADs holds. The published descriptions disagree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LoadBy {
    /// The number of bytes wanted
    #[default]
    Length,
    /// A code for the type
    Type,
}

impl LoadBy {
    /// The last byte of a LOAD for `length` bytes of the type `kind`.
    pub fn wanted(self, kind: ValueType, length: u8) -> u8 {
        match self {
            Self::Length => length,
            Self::Type => kind.code(),
        }
    }

    /// The reverse: how many bytes a LOAD wants of a variable that has `available`.
    pub fn length(self, wanted: u8, available: usize) -> Option<usize> {
        let length = match self {
            Self::Length => wanted.into(),
            Self::Type => {
                let (_, kind) = TYPES.iter().find(|(_, kind)| kind.code() == wanted)?;
                kind.size().map_or(available.min(MAX_DATA), usize::from)
            }
        };
        (1..=available).contains(&length).then_some(length)
    }
}

/// Which end of a number lies in the first of its Modbus registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

/// The name by which commands and files know a type.
pub fn type_name(kind: ValueType) -> &'static str {
    TYPES.iter().find(|(_, known)| *known == kind).map_or("unknown", |(name, _)| name)
}

/// A type's name with its article, for a sentence: "an integer".
pub fn a_type(kind: ValueType) -> String {
    let article = if kind == ValueType::Integer { "an" } else { "a" };
    format!("{article} {}", type_name(kind))
}

/// Reads a type's name in any case, however its words are joined. PLCs' names are taken too.
pub fn parse_type(text: &str) -> Result<ValueType, ParseError> {
    let plain = |name: &str| name.replace(['-', '_', ' '], "").to_ascii_lowercase();
    Ok(match plain(text).as_str() {
        "bool" | "bit" => ValueType::Boolean,
        "usint" | "uint8" | "u8" => ValueType::Byte,
        "uint" | "uint16" | "u16" | "ushort" => ValueType::Word,
        "int" | "int16" | "i16" | "short" => ValueType::Integer,
        "longint" | "dint" | "int32" | "i32" => ValueType::LongInteger,
        "float" | "float32" | "f32" | "single" => ValueType::Real,
        "lreal" | "double" | "float64" | "f64" => ValueType::LongReal,
        "sint" | "int8" | "udint" | "dword" | "uint32" | "u32" | "lint" | "ulint" | "lword" => {
            return Err(ParseError::ForeignType(text.into()));
        }
        other => {
            let found = TYPES.iter().find(|(name, _)| plain(name) == other);
            found.ok_or_else(|| ParseError::UnknownType(text.into()))?.1
        }
    })
}

/// Reverses the order of the 16-bit words in a number's bytes.
pub fn swap_words(bytes: &mut [u8]) {
    bytes.as_chunks_mut::<2>().0.reverse();
}

/// Reads a whole number within `range`, in decimal or, after `0x`, in hexadecimal.
pub fn parse_number<T>(text: &str, range: RangeInclusive<T>) -> Result<T, ParseError>
where
    T: TryFrom<i64> + PartialOrd + std::fmt::Display,
{
    let (sign, unsigned) = text.split_at(usize::from(text.starts_with(['-', '+'])));
    let number = match hex_digits(unsigned) {
        Some(digits) => i64::from_str_radix(&format!("{sign}{digits}"), 16),
        None => text.parse(),
    };
    let out_of_range = || ParseError::OutOfRange {
        text: text.into(),
        lowest: range.start().to_string(),
        highest: range.end().to_string(),
    };
    let number = number.map_err(|error| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => out_of_range(),
        _ => ParseError::NotWhole(text.into()),
    })?;
    T::try_from(number).ok().filter(|number| range.contains(number)).ok_or_else(out_of_range)
}

/// The sentence for a text that is no number, unless it is a slip of which more can be said.
fn with_advice(text: &str, sentence: String) -> String {
    super::slips::number_advice(text).map_or(sentence, |advice| format!("'{text}': {advice}"))
}

fn hex_digits(text: &str) -> Option<&str> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))?;
    digits.bytes().all(|digit| digit.is_ascii_hexdigit()).then_some(digits)
}

/// The data bytes of the value that `text` names.
pub fn from_text(kind: ValueType, text: &str) -> Result<Vec<u8>, ParseError> {
    // Hexadecimal gives the bits of a signed type, so that masks such as 0xFF00 can be written.
    let is_bits = hex_digits(text).is_some();
    let value = match kind {
        ValueType::Boolean => Value::Boolean(match text.to_ascii_lowercase().as_str() {
            "true" | "on" | "1" => true,
            "false" | "off" | "0" => false,
            _ => return Err(ParseError::NotBoolean(text.into())),
        }),
        ValueType::Byte => Value::Byte(parse_number(text, 0..=u8::MAX)?),
        ValueType::Char => match latin1(text)?[..] {
            [character] => Value::Char(character),
            _ if is_bits => Value::Char(parse_number(text, 0..=u8::MAX)?),
            _ => return Err(ParseError::NotCharacter(text.into())),
        },
        ValueType::Word => Value::Word(parse_number(text, 0..=u16::MAX)?),
        ValueType::Integer if is_bits => Value::Word(parse_number(text, 0..=u16::MAX)?),
        ValueType::Integer => Value::Integer(parse_number(text, i16::MIN..=i16::MAX)?),
        ValueType::LongInteger if is_bits => {
            Value::LongInteger(parse_number(text, 0..=u32::MAX)?.cast_signed())
        }
        ValueType::LongInteger => Value::LongInteger(parse_number(text, i32::MIN..=i32::MAX)?),
        ValueType::Real => Value::Real(parse_real(text)?),
        ValueType::LongReal => Value::LongReal(parse_real(text)?),
        ValueType::String => {
            let characters = latin1(text)?;
            let count = u8::try_from(characters.len());
            let count = count.map_err(|_| ParseError::StringTooLong)?;
            return Ok([vec![count], characters].concat());
        }
        _ => return Ok(parse_hex(text)?),
    };
    Ok(value.write(&mut [0; MAX_DATA])?.to_vec())
}

fn parse_real<T: std::str::FromStr + Into<f64> + Copy>(text: &str) -> Result<T, ParseError> {
    let real: T = text.parse().map_err(|_| ParseError::NotReal(text.into()))?;
    // Parsing rounds an overflow to infinity, which only "inf" should give.
    if real.into().is_infinite() && text.contains(|c: char| c.is_ascii_digit()) {
        return Err(ParseError::RealOutOfRange(text.into()));
    }
    Ok(real)
}

fn latin1(text: &str) -> Result<Vec<u8>, ParseError> {
    let byte = |c| u8::try_from(c).map_err(|_| ParseError::NotLatin1(c));
    text.chars().map(byte).collect()
}

/// A value on one line. A node's control characters are escaped, so they cannot steer a terminal.
pub fn to_text(value: &Value) -> String {
    let escape = |&byte: &u8| match char::from(byte) {
        '\\' => r"\\".into(),
        control if control.is_control() => format!(r"\x{byte:02X}"),
        character => character.to_string(),
    };
    match *value {
        Value::Char(byte) => escape(&byte),
        Value::String(bytes) => bytes.iter().map(escape).collect(),
        _ => match to_json(value) {
            Json::String(text) => text,
            other => other.to_string(),
        },
    }
}

/// A value as JSON. That has no numbers for `NaN`, `inf` and `-inf`, so they become strings.
pub fn to_json(value: &Value) -> Json {
    // Going through the shortest digits keeps a real's 0.1 from becoming 0.10000000149.
    let real = |digits: String| match digits.parse::<f64>() {
        Ok(number) if number.is_finite() => number.into(),
        _ => digits.into(),
    };
    match *value {
        Value::Boolean(value) => value.into(),
        Value::Byte(value) => value.into(),
        Value::Char(byte) => char::from(byte).to_string().into(),
        Value::Word(value) => value.into(),
        Value::Integer(value) => value.into(),
        Value::LongInteger(value) => value.into(),
        Value::Real(value) => real(value.to_string()),
        Value::LongReal(value) => real(value.to_string()),
        Value::String(bytes) => bytes.iter().copied().map(char::from).collect::<String>().into(),
        Value::Bytes(bytes) => hex(bytes).into(),
        _ => Json::Null,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_comes_back_as_it_was_written() {
        for (kind, text) in [
            ("bool", "true"),
            ("char", "7"),
            ("LongInteger", "-2147483648"),
            ("real", "0.1"),
            ("real", "NaN"),
            ("long_real", "-inf"),
            ("string", "Søren"),
            ("bytes", "00 FF"),
        ] {
            let kind = parse_type(kind).unwrap();
            let data = from_text(kind, text).unwrap();
            let value = Value::parse(kind, &data).unwrap();
            assert_eq!(to_text(&value), text);
        }
    }

    #[test]
    fn control_characters_never_reach_a_terminal() {
        assert_eq!(to_text(&Value::String(b"\x1B[2J\x9B\\\n")), r"\x1B[2J\x9B\\\x0A");
    }
}
