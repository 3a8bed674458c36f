//! How Linux carries the address bit in a stream of bytes: `FF 00 X` is X with the bit, and
//! `FF FF` is a data byte FF. The virtual line uses the same in both directions.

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
