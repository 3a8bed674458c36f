//! RTU frames: a unit, a function code, data and a CRC.

use crc::{CRC_16_MODBUS, Crc};

use crate::base::modbus::EXCEPTION;

/// The longest frame that the specification allows.
pub const MAX_FRAME: usize = 256;
const CRC_LEN: usize = 2;
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

/// The frame that carries a function code and its data to or from `unit`.
pub fn build(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut frame = [&[unit], pdu].concat();
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

/// The function code and the data of a frame.
pub fn pdu(frame: &[u8]) -> &[u8] {
    frame.get(1..frame.len().saturating_sub(CRC_LEN)).unwrap_or_default()
}

/// Whether these pieces, one after the other, end in their own CRC.
pub fn has_right_crc(pieces: &[&[u8]]) -> bool {
    let mut digest = CRC.digest();
    pieces.iter().for_each(|piece| digest.update(piece));
    digest.finalize() == 0
}

/// What is known of a reply before it comes.
#[derive(Debug)]
pub struct Shape {
    /// The unit and the function, and then a read's byte count or a write's address.
    pub header: Vec<u8>,
    /// Of the whole frame.
    pub len: usize,
}

impl Shape {
    /// That of the response to the frame `request`.
    pub fn of_response(request: &[u8]) -> Self {
        let read = |unit, function, byte_count: usize| Self {
            header: vec![unit, function, byte_count as u8],
            len: 3 + byte_count + CRC_LEN,
        };
        let write = |len| Self { header: request.iter().copied().take(4).collect(), len };
        match *request {
            [unit, function @ (1 | 2), _, _, high, low, ..] => {
                read(unit, function, usize::from(u16::from_be_bytes([high, low])).div_ceil(8))
            }
            [unit, function @ (3 | 4), _, _, high, low, ..] => {
                read(unit, function, usize::from(u16::from_be_bytes([high, low])) * 2)
            }
            [_, 15 | 16, ..] => write(6 + CRC_LEN),
            // The response to any other write is a copy of it.
            _ => write(request.len()),
        }
    }

    /// That of an exception to the frame `request`.
    pub fn of_exception(request: &[u8]) -> Self {
        let header = request.iter().zip([0, EXCEPTION]).map(|(byte, flag)| byte | flag).collect();
        Self { header, len: 3 + CRC_LEN }
    }

    /// The whole, undamaged frame of this shape with which `bytes` begin.
    pub fn frame_at<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let frame = bytes.get(..self.len)?;
        (frame.starts_with(&self.header) && has_right_crc(&[frame])).then_some(frame)
    }

    /// Whether `bytes` have the header, but not yet the length.
    pub fn is_begun_by(&self, bytes: &[u8]) -> bool {
        bytes.len() < self.len && bytes.starts_with(&self.header)
    }

    /// Whether `bytes` hold the header anywhere.
    pub fn has_header_in(&self, bytes: &[u8]) -> bool {
        contains(bytes, &self.header)
    }

    /// Whether `bytes` hold all of a frame but its header, as that frame's CRC shows.
    pub fn has_tail_in(&self, bytes: &[u8]) -> bool {
        let mut tails = bytes.windows(self.len.saturating_sub(self.header.len()).max(1));
        tails.any(|tail| has_right_crc(&[&self.header, tail]))
    }
}

/// Whether `part` occurs in `bytes`.
pub fn contains(bytes: &[u8], part: &[u8]) -> bool {
    (0..bytes.len()).any(|start| bytes[start..].starts_with(part))
}
