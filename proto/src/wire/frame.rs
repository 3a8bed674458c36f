//! Frames: bytes as they are on the line, whether or not they make a telegram.

use core::{fmt, ops::Deref};

use super::{Body, NodeAddress, SOURCE_BIT};

/// The bytes of one frame, good or bad.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(align(4))] // or a microcontroller copies it byte by byte
pub struct Frame {
    bytes: [u8; Self::CAPACITY],
    len: u8,
}

impl Frame {
    /// The length of the longest telegram.
    pub const MAX_TELEGRAM: usize = 24 + 2 + Body::MAX_INFO + 1;
    /// With room to recognise a frame as too long.
    pub(crate) const CAPACITY: usize = Self::MAX_TELEGRAM + 2;
    pub(crate) const EMPTY: Self = Self { bytes: [0; Self::CAPACITY], len: 0 };

    /// The single character with which `master` keeps an idle bus in step.
    pub fn sync(master: NodeAddress) -> Self {
        let mut frame = Self::EMPTY;
        frame.push(master.get() | SOURCE_BIT);
        frame
    }

    /// Appends a byte, unless the frame is full.
    pub(crate) fn push(&mut self, byte: u8) {
        if let Some(place) = self.bytes.get_mut(usize::from(self.len)) {
            *place = byte;
            self.len += 1;
        }
    }
}

impl Deref for Frame {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Frame({:02X?})", &**self)
    }
}
