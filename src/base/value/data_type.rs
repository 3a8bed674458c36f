//! The types of values: P-NET's own, and those that only PLCs and meters have.

use std::ops::RangeInclusive;

use pnet_proto::wire::ValueType;

use super::ParseError;

/// What a variable holds. Those that P-NET has too are as [`ValueType`] describes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DataType {
    Boolean,
    Byte,
    Int8,
    Char,
    Word,
    Integer,
    Uint32,
    LongInteger,
    Uint64,
    Int64,
    Real,
    LongReal,
    String,
    /// Characters padded with zeros, with no length byte.
    Text,
    Bytes,
}

impl DataType {
    pub const ALL: [Self; 15] = {
        use DataType::*;
        [
            Boolean,
            Byte,
            Int8,
            Char,
            Word,
            Integer,
            Uint32,
            LongInteger,
            Uint64,
            Int64,
            Real,
            LongReal,
            String,
            Text,
            Bytes,
        ]
    };

    /// The name by which commands and files know it, and then those that PLCs' manuals use.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Boolean => &["boolean", "bool", "bit"],
            Self::Byte => &["byte", "usint", "uint8", "u8"],
            Self::Int8 => &["int8", "sint", "sbyte", "i8", "s8"],
            Self::Char => &["char"],
            Self::Word => &["word", "uint", "uint16", "int16u", "u16", "ushort", "unsigned short"],
            Self::Integer => &["integer", "int", "int16", "sint16", "i16", "s16", "short"],
            Self::Uint32 => &["uint32", "udint", "dword", "int32u", "u32"],
            Self::LongInteger => {
                &["long-integer", "longint", "dint", "int32", "sint32", "i32", "s32", "long"]
            }
            Self::Uint64 => &["uint64", "ulint", "lword", "qword", "int64u", "u64"],
            Self::Int64 => &["int64", "lint", "llong", "sint64", "i64", "s64"],
            Self::Real => &["real", "float", "float32", "f32", "single"],
            Self::LongReal => &["long-real", "lreal", "double", "float64", "f64"],
            Self::String => &["string"],
            Self::Text => &["text", "ascii"],
            Self::Bytes => &["bytes"],
        }
    }

    /// The type of P-NET's that a LOAD by type asks for. It has the same size.
    pub const fn on_the_bus(self) -> ValueType {
        match self {
            Self::Boolean => ValueType::Boolean,
            Self::Byte | Self::Int8 => ValueType::Byte,
            Self::Char => ValueType::Char,
            Self::Word => ValueType::Word,
            Self::Integer => ValueType::Integer,
            Self::LongInteger | Self::Uint32 => ValueType::LongInteger,
            Self::Real => ValueType::Real,
            Self::LongReal | Self::Uint64 | Self::Int64 => ValueType::LongReal,
            Self::String => ValueType::String,
            Self::Text | Self::Bytes => ValueType::Bytes,
        }
    }

    /// The size in bytes, if the type fixes it.
    pub const fn size(self) -> Option<u8> {
        self.on_the_bus().size()
    }

    /// The values that it has, if it is a whole number.
    pub fn range(self) -> Option<RangeInclusive<i128>> {
        let count = 1_i128 << (8 * self.size()?);
        match self {
            Self::Byte | Self::Word | Self::Uint32 | Self::Uint64 => Some(0..=count - 1),
            Self::Int8 | Self::Integer | Self::LongInteger | Self::Int64 => {
                Some(-count / 2..=count / 2 - 1)
            }
            _ => None,
        }
    }

    /// How many of its bits can be named: none, unless it is a whole number or a boolean.
    pub fn bit_count(self) -> u8 {
        let has_bits = self == Self::Boolean || self.range().is_some();
        self.size().filter(|_| has_bits).map_or(0, |size| 8 * size)
    }

    pub fn is_real(self) -> bool {
        matches!(self, Self::Real | Self::LongReal)
    }

    pub fn is_number(self) -> bool {
        self.is_real() || self.range().is_some()
    }
}

/// The name by which commands and files know a type.
pub fn type_name(kind: DataType) -> &'static str {
    kind.names()[0]
}

/// A type's name with its article, for a sentence: "an integer".
pub fn a_type(kind: DataType) -> String {
    let name = type_name(kind);
    format!("{} {name}", if name.starts_with('i') { "an" } else { "a" })
}

/// Reads any of a type's names in any case, however its words are joined.
pub fn parse_type(text: &str) -> Result<DataType, ParseError> {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().filter(|byte| !b"-_ ".contains(byte)).map(|byte| byte.to_ascii_lowercase())
    }
    let is_meant =
        |kind: &DataType| kind.names().iter().any(|name| letters(name).eq(letters(text)));
    DataType::ALL.into_iter().find(is_meant).ok_or_else(|| ParseError::UnknownType(text.into()))
}
