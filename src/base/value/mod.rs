//! Values: their types, and the way between their bytes and what people write, or JSON.
//!
//! Strings are Latin-1, in which every byte is a character.

mod data_type;
mod number;
mod packing;

use std::num::IntErrorKind;
use std::ops::RangeInclusive;

use pnet_proto::wire::{MAX_DATA, ValueError};
use serde_json::Value as Json;
use smallvec::SmallVec;

use crate::base::text::{HexError, hex, parse_hex};
pub use data_type::{DataType, a_type, parse_type, type_name};
pub use number::{FIRST_INEXACT, Number};
pub use packing::{ByteOrder, Packing, WordOrder};

/// A raw value as P-NET would lay it out: high byte first, and nothing unused.
pub type Data = SmallVec<[u8; 16]>;

/// What some bytes mean, by their [`DataType`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Boolean(bool),
    Whole(i128),
    Char(u8),
    Real(f32),
    LongReal(f64),
    /// The characters of a string or a text.
    String(&'a [u8]),
    Bytes(&'a [u8]),
}

impl<'a> Value<'a> {
    /// Reads a value that fills `data`. Only a string or a text may leave bytes unused.
    pub fn parse(kind: DataType, data: &'a [u8]) -> Result<Self, ValueError> {
        let wrong_size = |needed| ValueError::Size { needed, found: data.len() };
        let bits = match kind.size().map(usize::from) {
            Some(size) if size != data.len() => return Err(wrong_size(size)),
            Some(_) => bits_of(data),
            None => 0,
        };
        Ok(match kind {
            DataType::Boolean => Self::Boolean(bits & 1 != 0),
            DataType::Byte | DataType::Word | DataType::Uint32 | DataType::Uint64 => {
                Self::Whole(bits.into())
            }
            DataType::Int8 => Self::Whole((bits as i8).into()),
            DataType::Integer => Self::Whole((bits as i16).into()),
            DataType::LongInteger => Self::Whole((bits as i32).into()),
            DataType::Int64 => Self::Whole((bits as i64).into()),
            DataType::Char => Self::Char(bits as u8),
            DataType::Real => Self::Real(f32::from_bits(bits as u32)),
            DataType::LongReal => Self::LongReal(f64::from_bits(bits)),
            DataType::String => {
                let needed = 1 + usize::from(data.first().copied().unwrap_or(0));
                Self::String(data.get(1..needed).ok_or(wrong_size(needed))?)
            }
            DataType::Text => Self::String(data.split(|&byte| byte == 0).next().unwrap_or(data)),
            DataType::Bytes => Self::Bytes(data),
        })
    }

    /// The number in it, if it has one.
    pub fn number(self) -> Option<Number> {
        Some(match self {
            Self::Boolean(truth) => Number::Whole(truth.into()),
            Self::Char(code) => Number::Whole(code.into()),
            Self::Whole(number) => Number::Whole(number),
            Self::Real(real) => Number::Real(widen(real)),
            Self::LongReal(number) => Number::Real(number),
            Self::String(_) | Self::Bytes(_) => return None,
        })
    }
}

/// The long real that has the same digits, so that 21.3 does not become 21.299999237060547.
pub fn widen(real: f32) -> f64 {
    zmij::Buffer::new().format(real).parse().unwrap_or(real.into())
}

/// Up to eight bytes as one number, of which the first byte is the highest.
pub fn bits_of(data: &[u8]) -> u64 {
    data.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

/// Why a text is not the value, the number or the type that it should be. Most hold that text.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ParseError {
    #[error("{0:?} is no type; use one of {names}", names = DataType::ALL.map(type_name).join(", "))]
    UnknownType(String),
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
    #[error("a text ends at the character 0, so it cannot hold one")]
    ZeroInText,
    #[error(transparent)]
    Hex(#[from] HexError),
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
    pub fn wanted(self, kind: DataType, length: u8) -> u8 {
        match self {
            Self::Length => length,
            Self::Type => kind.on_the_bus().code(),
        }
    }

    /// The reverse: how many bytes a LOAD wants of a variable that has `available`.
    pub fn length(self, wanted: u8, available: usize) -> Option<usize> {
        let length = match self {
            Self::Length => wanted.into(),
            Self::Type => {
                let kind = DataType::ALL.iter().find(|kind| kind.on_the_bus().code() == wanted)?;
                kind.size().map_or(available.min(MAX_DATA), usize::from)
            }
        };
        (1..=available).contains(&length).then_some(length)
    }
}

/// Reads a whole number within `range`, in decimal or, after `0x`, in hexadecimal.
pub fn parse_number<T>(text: &str, range: RangeInclusive<T>) -> Result<T, ParseError>
where
    T: TryFrom<i128> + PartialOrd + std::fmt::Display,
{
    let (sign, unsigned) = text.split_at(usize::from(text.starts_with(['-', '+'])));
    let number = match hex_digits(unsigned) {
        Some(digits) => i128::from_str_radix(&format!("{sign}{digits}"), 16),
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
pub fn from_text(kind: DataType, text: &str) -> Result<Vec<u8>, ParseError> {
    let is_hex = hex_digits(text).is_some();
    if let Some((range, size)) = kind.range().zip(kind.size()) {
        // Hexadecimal gives the bits of a signed type, so that masks such as 0xFF00 can be written.
        let range = if is_hex { 0..=range.end() - range.start() } else { range };
        let bytes = parse_number(text, range)?.to_be_bytes();
        return Ok(bytes[bytes.len() - usize::from(size)..].into());
    }
    Ok(match kind {
        DataType::Boolean => match text.to_ascii_lowercase().as_str() {
            "true" | "on" | "1" => vec![1],
            "false" | "off" | "0" => vec![0],
            _ => return Err(ParseError::NotBoolean(text.into())),
        },
        DataType::Char => match latin1(text)?[..] {
            [character] => vec![character],
            _ if is_hex => vec![parse_number(text, 0..=u8::MAX)?],
            _ => return Err(ParseError::NotCharacter(text.into())),
        },
        DataType::Real => parse_real::<f32>(text)?.to_be_bytes().into(),
        DataType::LongReal => parse_real::<f64>(text)?.to_be_bytes().into(),
        DataType::String => {
            let characters = latin1(text)?;
            let count = u8::try_from(characters.len()).map_err(|_| ParseError::StringTooLong)?;
            [vec![count], characters].concat()
        }
        DataType::Text if text.contains('\0') => return Err(ParseError::ZeroInText),
        DataType::Text => latin1(text)?,
        _ => parse_hex(text)?,
    })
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
    let real = |number: f64| match number.is_finite() {
        true => number.into(),
        false => number.to_string().into(),
    };
    match *value {
        Value::Boolean(value) => value.into(),
        Value::Char(byte) => char::from(byte).to_string().into(),
        Value::Whole(value) => serde_json::Number::from_i128(value).into(),
        Value::Real(value) => real(widen(value)),
        Value::LongReal(value) => real(value),
        Value::String(bytes) => bytes.iter().copied().map(char::from).collect::<String>().into(),
        Value::Bytes(bytes) => hex(bytes).into(),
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
            ("SINT", "-128"),
            ("DWord", "3000000000"),
            ("UDINT", "4294967295"),
            ("LINT", "-9223372036854775807"),
            ("uint64", "18446744073709551615"),
            ("text", "1.4.22"),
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
    fn a_widened_real_is_the_same_real_and_has_no_more_digits() {
        for real in (0..=u32::MAX).step_by(20_011).map(f32::from_bits).filter(|it| !it.is_nan()) {
            assert_eq!(format!("{:e}", widen(real)).parse(), Ok(real));
            assert_eq!(format!("{:e}", widen(real)).len(), format!("{real:e}").len());
        }
    }

    #[test]
    fn control_characters_never_reach_a_terminal() {
        assert_eq!(to_text(&Value::String(b"\x1B[2J\x9B\\\n")), r"\x1B[2J\x9B\\\x0A");
    }
}
