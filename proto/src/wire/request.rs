//! The info of a request: which variable, from which offset, and the data.

use super::body::{HAS_OFFSET, WIDE_NUMBER};
use super::{Body, Control, Instruction, MAX_DATA, SoftwireNumber};

/// Why a request cannot be built or read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// The control byte names no instruction.
    #[error("the instruction is 0, which means nothing")]
    NoInstruction,
    /// The info is shorter than its flags call for.
    #[error("the info ends inside the softwire number or the offset")]
    Truncated,
    /// This many data bytes are more than a transfer holds.
    #[error("{0} data bytes are too many: one transfer holds 56")]
    TooMuchData(usize),
    /// Only a LOAD's length shows that an offset has 4 bytes.
    #[error("only a LOAD can have an offset above 65535, since a node might take it for data")]
    WideOffset,
}

/// A request's body, taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request<'a> {
    /// What to do.
    pub instruction: Instruction,
    /// Whether `number` is a memory address.
    pub absolute: bool,
    /// The variable.
    pub number: SoftwireNumber,
    /// Where to start within the variable, in bytes.
    pub offset: Option<u32>,
    /// The rest of the info: the data, or for a LOAD one byte that says how much is wanted.
    pub data: &'a [u8],
}

impl<'a> Request<'a> {
    /// A request for the start of a variable.
    pub const fn new(instruction: Instruction, number: SoftwireNumber, data: &'a [u8]) -> Self {
        Self { instruction, absolute: false, number, offset: None, data }
    }

    /// A LOAD. `wanted` is a length in bytes or, for nodes that expect one, a type code.
    pub const fn load(number: SoftwireNumber, wanted: &'a u8) -> Self {
        Self::new(Instruction::Load, number, core::slice::from_ref(wanted))
    }

    /// The same request, starting at `offset`.
    #[must_use]
    pub const fn at(self, offset: Option<u32>) -> Self {
        Self { offset, ..self }
    }

    /// Takes a body apart. An offset has 2 bytes, unless a LOAD's length shows that it has 4.
    pub fn parse(body: &'a Body) -> Result<Self, RequestError> {
        let instruction = body.control().instruction().ok_or(RequestError::NoInstruction)?;
        let mut data = body.info();
        let wide_offset =
            instruction == Instruction::Load && body.has_wide_number() && data.len() == 4 + 4 + 1;
        let mut take = |wide| {
            let bytes =
                data.split_off(..if wide { 4 } else { 2 }).ok_or(RequestError::Truncated)?;
            Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
        };
        let number = SoftwireNumber::new(take(body.has_wide_number())?);
        let offset = body.has_offset().then(|| take(wide_offset)).transpose()?;
        Ok(Self { instruction, absolute: body.control().is_absolute(), number, offset, data })
    }

    /// The shortest body that says this.
    pub fn to_body(&self) -> Result<Body, RequestError> {
        let too_much = RequestError::TooMuchData(self.data.len());
        let wide_offset = self.offset.is_some_and(|offset| offset > 0xFFFF);
        let wide_number = wide_offset || self.number.get() > 0xFFFF;
        if self.data.len() > MAX_DATA {
            return Err(too_much);
        }
        if wide_offset && self.instruction != Instruction::Load {
            return Err(RequestError::WideOffset);
        }
        let mut info = heapless::Vec::<u8, { Body::MAX_INFO }>::new();
        let mut put = |bytes: &[u8]| info.extend_from_slice(bytes).map_err(|_| too_much);
        let skip = |wide| if wide { 0 } else { 2 };
        let mut flags = if wide_number { WIDE_NUMBER } else { 0 };
        put(&self.number.get().to_be_bytes()[skip(wide_number)..])?;
        if let Some(offset) = self.offset {
            flags |= HAS_OFFSET;
            put(&offset.to_be_bytes()[skip(wide_offset)..])?;
        }
        put(self.data)?;
        Body::from_parts(Control::new(self.instruction, self.absolute).0, flags, &info)
            .ok_or(too_much)
    }
}
