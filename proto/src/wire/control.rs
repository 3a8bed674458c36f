//! The control byte of a request.

use core::fmt;

/// What a request asks of a node. Three bits hold it, so the list is complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Instruction {
    /// Writes a variable.
    Store = 1,
    /// Reads a variable. It takes an element out of a buffer.
    Load = 2,
    /// Clears the bits that are 0 in the data.
    And = 3,
    /// Sets the bits that are 1 in the data.
    Or = 4,
    /// Reads and sets a variable in one step.
    TestAndSet = 5,
    /// Reads up to 64 KiB in segments.
    LongLoad = 6,
    /// Writes up to 64 KiB in segments.
    LongStore = 7,
}

impl Instruction {
    /// The instruction in bits 2..0 of a control or status byte.
    pub(crate) const fn from_low_bits(byte: u8) -> Option<Self> {
        Some(match byte & 7 {
            1 => Self::Store,
            2 => Self::Load,
            3 => Self::And,
            4 => Self::Or,
            5 => Self::TestAndSet,
            6 => Self::LongLoad,
            7 => Self::LongStore,
            _ => return None,
        })
    }

    /// Whether the instruction can change a variable.
    pub const fn writes(self) -> bool {
        !matches!(self, Self::Load | Self::LongLoad)
    }
}

impl fmt::Display for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Store => "STORE",
            Self::Load => "LOAD",
            Self::And => "AND",
            Self::Or => "OR",
            Self::TestAndSet => "TEST-AND-SET",
            Self::LongLoad => "LONG LOAD",
            Self::LongStore => "LONG STORE",
        })
    }
}

/// A control byte. Bits with no published meaning are kept as they came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Control(pub u8);

impl Control {
    const ABSOLUTE: u8 = 0x08;

    /// The control byte for an instruction, on a softwire number or an absolute address.
    pub const fn new(instruction: Instruction, absolute: bool) -> Self {
        Self(instruction as u8 | if absolute { Self::ABSOLUTE } else { 0 })
    }

    /// The instruction, unless it is 0.
    pub const fn instruction(self) -> Option<Instruction> {
        Instruction::from_low_bits(self.0)
    }

    /// Whether the request names a memory address and not a softwire number.
    pub const fn is_absolute(self) -> bool {
        self.0 & Self::ABSOLUTE != 0
    }

    /// Whether the request could change a variable. What is not known to be a read counts.
    pub const fn writes(self) -> bool {
        match self.instruction() {
            Some(instruction) => instruction.writes(),
            None => true,
        }
    }
}
