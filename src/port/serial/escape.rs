//! How Linux carries the address bit in a stream of bytes: `FF 00 X` is X with the bit, and
//! `FF FF` is a data byte FF. The virtual line uses the same in both directions.
//!
//! # The virtual line
//!
//! With `driver = "virtual"`, a bus runs over a pseudo-terminal at 300 bit/s or more. The address
//! bit is written in the way that Linux marks a parity error:
//!
//! | Bytes | Character |
//! |---|---|
//! | `FF 00 X` | `X`, address bit set |
//! | `FF FF` | `FF` |
//! | Any other `X` | `X` |
//!
//! The program at the other end stands in for the cable, and hands over each character at the end
//! of its stop bit. The gateway writes a whole frame when its transmission begins, then treats the
//! line as occupied for 11 bit times per character.

use pnet_proto::link::Character;

const ESCAPE: u8 = 0xFF;

/// Turns bytes into characters. An escape can be split between reads.
#[derive(Clone, Copy, Debug, Default)]
pub enum Decoder {
    #[default]
    Plain,
    Escaped,
    Marked,
}

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<Character> {
        match (std::mem::take(self), byte) {
            (Self::Plain, ESCAPE) => *self = Self::Escaped,
            (Self::Escaped, 0) => *self = Self::Marked,
            (Self::Marked, _) => return Some(Character { byte, address: true }),
            _ => return Some(Character { byte, address: false }),
        }
        None
    }
}

pub fn encode(character: Character, out: &mut Vec<u8>) {
    match character {
        Character { byte, address: true } => out.extend([ESCAPE, 0, byte]),
        Character { byte: ESCAPE, .. } => out.extend([ESCAPE, ESCAPE]),
        Character { byte, .. } => out.push(byte),
    }
}
