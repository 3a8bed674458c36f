//! What the Modbus client and the Modbus server both know: the four tables, and how bits, registers
//! and the frames of Modbus TCP are put into bytes.
//!
//! Frames are cut here, and tokio-modbus decodes only those that have been vetted. Its own server
//! has no time limits, and its decoder panics on some quantities.

use std::io;

use pnet_proto::wire::SoftwireNumber;
use serde::{Deserialize, Deserializer};
use tokio_util::bytes::{Buf, Bytes, BytesMut};
use tokio_util::codec::Decoder;

use super::scalar::text;

/// Set in the function code of a reply that is an exception.
pub const EXCEPTION: u8 = 0x80;
/// The transaction, the protocol, the length and the unit.
const HEADER: usize = 7;
/// Of the unit, the function and its data.
const MAX_LENGTH: u8 = 254;

/// One of a device's tables. Its place in this list is the upper half of a softwire number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Table {
    Holding,
    Input,
    Coil,
    Discrete,
}

impl Table {
    pub const ALL: [Self; 4] = [Self::Holding, Self::Input, Self::Coil, Self::Discrete];

    /// The table and the address that a softwire number stands for on a Modbus port.
    pub fn of(number: SoftwireNumber) -> Option<(Self, u16)> {
        Some((*Self::ALL.get(number.get() as usize >> 16)?, number.get() as u16))
    }

    /// The reverse.
    pub fn softwire_number(self, address: u16) -> u32 {
        (self as u32) << 16 | u32::from(address)
    }

    /// The others have single bits.
    pub fn has_registers(self) -> bool {
        matches!(self, Self::Holding | Self::Input)
    }

    /// The bytes that one element takes in a P-NET request.
    pub fn width(self) -> usize {
        if self.has_registers() { 2 } else { 1 }
    }

    /// As files spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Holding => "holding",
            Self::Input => "input",
            Self::Coil => "coil",
            Self::Discrete => "discrete",
        }
    }

    /// The digit with which manuals start its numbers.
    fn digit(self) -> char {
        match self {
            Self::Holding => '4',
            Self::Input => '3',
            Self::Coil => '0',
            Self::Discrete => '1',
        }
    }

    /// An address as manuals print it, with six digits if it needs them or `is_wide`: 0 is 40001.
    pub fn number(self, address: usize, is_wide: bool) -> String {
        let width = if is_wide || address >= 9999 { 5 } else { 4 };
        format!("{}{:0width$}", self.digit(), address + 1)
    }

    /// The reverse.
    pub fn parse_number(text: &str) -> Option<(Self, u16)> {
        let is_number = matches!(text.len(), 5 | 6) && text.bytes().all(|it| it.is_ascii_digit());
        let table = Self::ALL.into_iter().find(|it| is_number && text.starts_with(it.digit()))?;
        Some((table, text[1..].parse::<u32>().ok()?.checked_sub(1)?.try_into().ok()?))
    }

    /// The digits and the bit that a manual means by `4x0001` or `40001.3`. `0x0001` is not taken,
    /// as it may be hexadecimal.
    pub fn respell_number(text: &str) -> Option<(String, Option<u8>)> {
        let (number, bit) = match text.split_once(['.', ',', ':', '/']) {
            Some((number, bit)) => (number, Some(bit.parse().ok().filter(|&bit: &u8| bit < 16)?)),
            None => (text, None),
        };
        let digits = match number.split_once(['x', 'X']) {
            Some((table @ ("1" | "3" | "4"), rest)) => format!("{table}{rest:0>4}"),
            _ => number.into(),
        };
        Self::parse_number(&digits).map(|_| (digits, bit))
    }
}

impl<'de> Deserialize<'de> for Table {
    /// Takes "Holding Register" and "coils" too. A digit could be a function or a number's first.
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        text(input, "\"holding\", \"input\", \"coil\" or \"discrete\"", |text| {
            let name = text.to_ascii_lowercase().replace([' ', '-', '_'], "");
            match name.trim_end_matches('s') {
                "holding" | "holdingregister" | "hr" => Some(Self::Holding),
                "input" | "inputregister" | "ir" => Some(Self::Input),
                "coil" => Some(Self::Coil),
                "discrete" | "discreteinput" | "di" => Some(Self::Discrete),
                _ => None,
            }
        })
    }
}

/// Eight bits to a byte, with the first as the lowest.
pub fn pack_bits(bits: &[bool]) -> Vec<u8> {
    let pack = |eight: &[bool]| eight.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
    bits.chunks(8).map(pack).collect()
}

pub fn unpack_bits(bytes: &[u8]) -> Vec<bool> {
    bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 != 0)).collect()
}

/// Registers as they go on the wire.
pub fn pack_words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub fn unpack_words(bytes: &[u8]) -> Vec<u16> {
    bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect()
}

/// A request or a reply on TCP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub transaction: u16,
    pub unit: u8,
    /// A function code, and its data.
    pub pdu: Bytes,
}

impl Frame {
    /// The frame as it is sent.
    pub fn to_bytes(&self) -> Vec<u8> {
        let [high, low] = self.transaction.to_be_bytes();
        [&[high, low, 0, 0, 0, 1 + self.pdu.len() as u8, self.unit], &self.pdu[..]].concat()
    }
}

/// Cuts a stream into frames. After an error the stream cannot be read further.
pub struct FrameCodec;

impl Decoder for FrameCodec {
    type Item = Frame;
    type Error = io::Error;

    fn decode(&mut self, bytes: &mut BytesMut) -> io::Result<Option<Frame>> {
        let Some(&header) = bytes.first_chunk::<HEADER>() else { return Ok(None) };
        let [high, low, 0, 0, 0, length @ 2..=MAX_LENGTH, unit] = header else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let pdu_length = usize::from(length - 1);
        if bytes.len() < HEADER + pdu_length {
            return Ok(None);
        }
        bytes.advance(HEADER);
        let pdu = bytes.split_to(pdu_length).freeze();
        Ok(Some(Frame { transaction: u16::from_be_bytes([high, low]), unit, pdu }))
    }
}
