//! The values that variables hold. All are big-endian.

use super::MAX_DATA;

/// The type of a variable, or of a member of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ValueType {
    /// One byte, of which bit 0 counts.
    Boolean,
    /// 8 bits, unsigned.
    Byte,
    /// One character.
    Char,
    /// 16 bits, unsigned.
    Word,
    /// 16 bits, signed.
    Integer,
    /// 32 bits, signed.
    LongInteger,
    /// IEEE 754, 32 bits.
    Real,
    /// IEEE 754, 64 bits.
    LongReal,
    /// A length byte, then that many characters.
    String,
    /// An array, a record or a buffer's element, as it lies in memory.
    Bytes,
}

impl ValueType {
    /// The size in bytes, if the type fixes it.
    pub const fn size(self) -> Option<u8> {
        match self {
            Self::Boolean | Self::Byte | Self::Char => Some(1),
            Self::Word | Self::Integer => Some(2),
            Self::LongInteger | Self::Real => Some(4),
            Self::LongReal => Some(8),
            Self::String | Self::Bytes => None,
        }
    }

    /// The last byte of a LOAD, for nodes that expect a type code there and not a length.
    pub const fn code(self) -> u8 {
        match self {
            Self::Boolean => 0,
            Self::Byte | Self::Char => 1,
            Self::Word => 2,
            Self::Integer => 3,
            Self::LongInteger => 4,
            Self::Real => 5,
            Self::LongReal => 6,
            Self::String | Self::Bytes => 0x80,
        }
    }
}

/// Why data and a value do not match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// The data has the wrong size for the type.
    #[error("the value needs {needed} byte(s), but {found} came")]
    Size {
        /// What the type, or a string's length byte, calls for.
        needed: usize,
        /// What there was.
        found: usize,
    },
    /// The value takes this many bytes, more than a transfer holds.
    #[error("the value takes {0} bytes, but one transfer holds 56")]
    TooLong(usize),
}

/// A value of one of the [`ValueType`]s.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant is described at ValueType")]
pub enum Value<'a> {
    Boolean(bool),
    Byte(u8),
    Char(u8),
    Word(u16),
    Integer(i16),
    LongInteger(i32),
    Real(f32),
    LongReal(f64),
    /// The characters, without the length byte.
    String(&'a [u8]),
    Bytes(&'a [u8]),
}

impl<'a> Value<'a> {
    /// Reads a value that fills `data`. Only a string may leave bytes unused.
    pub fn parse(kind: ValueType, data: &'a [u8]) -> Result<Self, ValueError> {
        /// `data` as an array, if it has just that size.
        fn exact<const N: usize>(data: &[u8]) -> Result<[u8; N], ValueError> {
            data.try_into().map_err(|_| ValueError::Size { needed: N, found: data.len() })
        }
        Ok(match kind {
            ValueType::Boolean => Self::Boolean(u8::from_be_bytes(exact(data)?) & 1 != 0),
            ValueType::Byte => Self::Byte(u8::from_be_bytes(exact(data)?)),
            ValueType::Char => Self::Char(u8::from_be_bytes(exact(data)?)),
            ValueType::Word => Self::Word(u16::from_be_bytes(exact(data)?)),
            ValueType::Integer => Self::Integer(i16::from_be_bytes(exact(data)?)),
            ValueType::LongInteger => Self::LongInteger(i32::from_be_bytes(exact(data)?)),
            ValueType::Real => Self::Real(f32::from_be_bytes(exact(data)?)),
            ValueType::LongReal => Self::LongReal(f64::from_be_bytes(exact(data)?)),
            ValueType::String => {
                let needed = 1 + usize::from(data.first().copied().unwrap_or(0));
                Self::String(
                    data.get(1..needed).ok_or(ValueError::Size { needed, found: data.len() })?,
                )
            }
            ValueType::Bytes => Self::Bytes(data),
        })
    }

    /// Writes the value to the start of `buffer`, and returns that part.
    pub fn write<'b>(&self, buffer: &'b mut [u8; MAX_DATA]) -> Result<&'b [u8], ValueError> {
        let mut put = |at: usize, bytes: &[u8]| {
            let end = at + bytes.len();
            buffer.get_mut(at..end).ok_or(ValueError::TooLong(end))?.copy_from_slice(bytes);
            Ok(end)
        };
        let len = match *self {
            Self::Boolean(value) => put(0, &[value.into()]),
            Self::Byte(value) | Self::Char(value) => put(0, &[value]),
            Self::Word(value) => put(0, &value.to_be_bytes()),
            Self::Integer(value) => put(0, &value.to_be_bytes()),
            Self::LongInteger(value) => put(0, &value.to_be_bytes()),
            Self::Real(value) => put(0, &value.to_be_bytes()),
            Self::LongReal(value) => put(0, &value.to_be_bytes()),
            Self::String(text) => put(0, &[text.len() as u8]).and_then(|at| put(at, text)),
            Self::Bytes(bytes) => put(0, bytes),
        }?;
        Ok(&buffer[..len])
    }
}
