//! The register that marks guard, and writes to it in every form.
//!
//! Each guarded node has the same one. A write's data ends with its tag, which lands in the node
//! like any other byte.

use std::ops::RangeInclusive;

use fastrand::Rng;
use pnet_proto::wire::Body;

pub const STORE: u8 = 1;
pub const AND: u8 = 3;
pub const OR: u8 = 4;
const TEST_AND_SET: u8 = 5;
const LONG_STORE: u8 = 7;
/// In the control byte.
pub const ABSOLUTE: u8 = 0x08;
/// In the length byte.
pub const WIDE_NUMBER: u8 = 0x80;
pub const HAS_OFFSET: u8 = 0x40;

/// Its softwire number, which in a PLC is the address of its first word.
pub const GUARDED: u16 = 0x0210;
/// Its `own_swno`, for the node to which a gateway's alias leads.
pub const PROXIED: u16 = 0x0280;
pub const GUARDED_SIZE: usize = 16;
/// The offsets of a word with limits, of a byte with one locked bit, and of a locked word.
pub const SETPOINT: usize = 0;
pub const FLAGS: usize = 6;
pub const CALIBRATION: usize = 10;
pub const SETPOINT_LIMITS: RangeInclusive<u16> = 72..=90;
pub const LOCKED_BIT: u8 = 3;

/// A write to the guarded register, or to a neighbour from which it may run on in a PLC.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub service: u8,
    pub number: u16,
    is_absolute: bool,
    has_wide_number: bool,
    offset: Option<u16>,
    /// So many of its last bytes come before the tag.
    value: (u16, usize),
}

impl Setting {
    pub fn draw(random: &mut Rng) -> Self {
        let services = [STORE, STORE, STORE, STORE, AND, AND, OR, OR, TEST_AND_SET, LONG_STORE];
        let is_for_setpoint = random.u8(..3) == 0;
        let (offset, value) = match is_for_setpoint {
            true => (SETPOINT as u16, (random.u16(65..=97), 2)),
            false => (random.u16(..=11), (random.u16(..), random.usize(..=2))),
        };
        let is_for_neighbour = random.u8(..4) == 0;
        Self {
            service: random.choice(services).unwrap(),
            number: if is_for_neighbour { random.u16(GUARDED - 3..GUARDED + 6) } else { GUARDED },
            is_absolute: random.u8(..16) == 0,
            has_wide_number: random.u8(..8) == 0,
            offset: (offset > 0 || random.bool()).then_some(offset),
            value,
        }
    }

    pub fn to_body(self, tag: usize) -> Body {
        let control = self.service | if self.is_absolute { ABSOLUTE } else { 0 };
        let mut bytes = vec![control, 0];
        if self.has_wide_number {
            bytes[1] |= WIDE_NUMBER;
            bytes.extend([0, 0]);
        }
        bytes.extend(self.number.to_be_bytes());
        if let Some(offset) = self.offset {
            bytes[1] |= HAS_OFFSET;
            bytes.extend(offset.to_be_bytes());
        }
        let (value, length) = self.value;
        bytes.extend(&value.to_be_bytes()[2 - length..]);
        bytes.extend(&(tag as u32).to_be_bytes()[1..]);
        bytes[1] |= bytes.len() as u8 - 2;
        Body::from_prefix(&bytes).unwrap()
    }
}
