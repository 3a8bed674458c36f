//! Everything between a telegram's route and its check: what a gateway passes on untouched.

use core::fmt;

use super::{Control, Status};

/// The bits of the info length byte that count the info. The other two are the flags below.
const COUNT: u8 = 0x3F;
pub(super) const HAS_OFFSET: u8 = 0x40;
pub(super) const WIDE_NUMBER: u8 = 0x80;

/// A control or status byte, the info length byte, and the info.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(align(4))] // or a microcontroller copies it byte by byte
pub struct Body {
    /// As on the wire, then zeros.
    bytes: [u8; 2 + Self::MAX_INFO],
}

impl Body {
    /// The most info bytes that a telegram holds.
    pub const MAX_INFO: usize = COUNT as usize;

    /// A status with data, or `None` if there is more than a telegram holds.
    pub fn new(status: Status, info: &[u8]) -> Option<Self> {
        Self::from_parts(status.0, 0, info)
    }

    /// Reads a body from the start of `bytes`, or gives `None` if they end too early.
    pub fn from_prefix(bytes: &[u8]) -> Option<Self> {
        let [code, length, rest @ ..] = bytes else { return None };
        Self::from_parts(*code, length & !COUNT, rest.get(..usize::from(length & COUNT))?)
    }

    /// A body from its control or status byte, the flags of its length byte, and its info. `None`
    /// if the info is too long.
    pub(super) fn from_parts(code: u8, flags: u8, info: &[u8]) -> Option<Self> {
        let mut bytes = [0; 2 + Self::MAX_INFO];
        bytes.get_mut(2..2 + info.len())?.copy_from_slice(info);
        bytes[0] = code;
        bytes[1] = flags | info.len() as u8;
        Some(Self { bytes })
    }

    /// The first byte, read as in a request.
    pub const fn control(&self) -> Control {
        Control(self.bytes[0])
    }

    /// The first byte, read as in a response or an answer.
    pub const fn status(&self) -> Status {
        Status(self.bytes[0])
    }

    /// Whether the info holds an offset.
    pub const fn has_offset(&self) -> bool {
        self.bytes[1] & HAS_OFFSET != 0
    }

    /// Whether the softwire number has 4 bytes.
    pub const fn has_wide_number(&self) -> bool {
        self.bytes[1] & WIDE_NUMBER != 0
    }

    /// The info bytes.
    pub fn info(&self) -> &[u8] {
        &self.as_bytes()[2..]
    }

    /// The body as it is sent.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..2 + usize::from(self.bytes[1] & COUNT)]
    }
}

/// A status with no data.
impl From<Status> for Body {
    fn from(status: Status) -> Self {
        let mut bytes = [0; 2 + Self::MAX_INFO];
        bytes[0] = status.0;
        Self { bytes }
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Body({:02X?})", self.as_bytes())
    }
}
