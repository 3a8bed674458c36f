//! Where a value lies in a node, and the places that every node has.

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request, SoftwireNumber};

use crate::base::value::DataType::{self, Boolean, Byte, Integer, Word};
use crate::base::value::LoadBy;

/// A value in a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub swno: SoftwireNumber,
    pub offset: Option<u32>,
    pub kind: DataType,
    /// Bytes, or the characters of a string or a text, where known.
    pub length: Option<u16>,
    /// It takes whole Modbus registers, whatever the size of its type.
    pub fills_registers: bool,
}

pub const NUMBER_OF_SWNO: Place = Place::new(0x0, Integer);
pub const DEVICE_NUMBER: Place = Place::new(0x1, Word);
pub const PROGRAM_VERSION: Place = DEVICE_NUMBER.member(2, Word);
pub const MANUFACTURER_NO: Place = DEVICE_NUMBER.member(4, Word);
pub const MANUFACTURER: Place = DEVICE_NUMBER.member(6, DataType::String);
pub const RESET: Place = Place::new(0x3, Byte);
pub const PNET_NO: Place = Place::new(0x4, Byte);
/// The byte between PnetSerialNo's fields. Some nodes probably keep the number of masters there.
pub const SECOND_BYTE: Place = PNET_NO.member(1, Byte);
pub const SERIAL_NO: Place = PNET_NO.member(2, DataType::String);
pub const WD_PRESET: Place = Place::new(0xA, DataType::Real);
pub const WRITE_ENABLE: Place = Place::new(0xD, Boolean);
/// The two bytes of flags in CommonError. The bytes beside them are no flags.
pub const PAST_ERRORS: Place = Place::new(0xF, Byte);
pub const PRESENT_ERRORS: Place = PAST_ERRORS.member(2, Byte);

/// The number in the reply to a LOAD of [`DEVICE_NUMBER`], if there is one.
pub fn device_number_in(reply: &Body) -> Option<u16> {
    reply.info().try_into().ok().filter(|_| reply.status().is_ok()).map(u16::from_be_bytes)
}

impl Place {
    pub const fn new(number: u32, kind: DataType) -> Self {
        let swno = SoftwireNumber::new(number);
        Self { swno, offset: None, kind, length: None, fills_registers: false }
    }

    /// A member of the record that has the same softwire number.
    pub const fn member(self, offset: u32, kind: DataType) -> Self {
        let offset = if offset == 0 { None } else { Some(offset) };
        Self { offset, ..Self::new(self.swno.get(), kind) }
    }

    /// The bytes that it takes in its node. `None` if that is not known.
    pub fn size(&self) -> Option<usize> {
        let size = self.unpadded_size()?;
        Some(if self.fills_registers { size.next_multiple_of(2) } else { size })
    }

    /// The bytes of its longest value, with a string's length byte.
    pub fn unpadded_size(&self) -> Option<usize> {
        let length_byte = usize::from(self.kind == DataType::String);
        let given = self.length.map(|length| usize::from(length) + length_byte);
        self.kind.size().map(usize::from).or(given)
    }

    /// The last byte of a LOAD for `length` bytes of it.
    pub fn wanted(&self, load_by: LoadBy, length: u8) -> u8 {
        let is_widened = self.fills_registers && self.kind.size() == Some(1);
        load_by.wanted(if is_widened { Word } else { self.kind }, length)
    }

    /// The offset of the byte that lies `distance` into the value.
    pub fn offset_at(&self, distance: usize) -> Option<u32> {
        match distance {
            0 => self.offset,
            _ => Some(self.offset.unwrap_or(0).saturating_add(distance as u32)),
        }
    }

    /// The request for all of it, if its size is known and fits in one transfer.
    pub fn load(&self, load_by: LoadBy) -> Option<Body> {
        let size = self.size().filter(|&size| size <= MAX_DATA)?;
        self.request(Instruction::Load, &[self.wanted(load_by, size as u8)])
    }

    /// A request that names it. `None` if the data does not fit.
    pub fn request(&self, instruction: Instruction, data: &[u8]) -> Option<Body> {
        Request::new(instruction, self.swno, data).at(self.offset).to_body().ok()
    }
}
