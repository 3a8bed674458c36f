//! Modbus TCP's frames, and the requests in them.
//!
//! Frames are cut here, and tokio-modbus decodes only those that have been vetted. Its own server
//! has no time limits, and its decoder panics on some quantities.

use std::io;
use std::ops::Range;

use tokio_modbus::{ExceptionCode, Request};
use tokio_util::bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

/// The transaction, the protocol, the length and the unit.
const HEADER: usize = 7;
/// Of the unit, the function and its data.
const MAX_LENGTH: u8 = 254;
const EXCEPTION: u8 = 0x80;

/// A request or a reply. Its `pdu` has a function code at least.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub transaction: u16,
    unit: u8,
    pdu: Bytes,
}

/// What a request asks for.
#[derive(Debug)]
pub enum Operation {
    Read(Range<usize>),
    Write { first: usize, values: Vec<u16> },
}

impl Frame {
    pub fn operation(&self) -> Result<Operation, ExceptionCode> {
        let request = match self.pdu[..] {
            [0x03, _, _, 0, 1..=125] | [0x06, ..] | [0x10, _, _, 0, 1..=123, ..] => {
                Request::try_from(self.pdu.clone()).map_err(|_| ExceptionCode::IllegalDataValue)?
            }
            [0x03 | 0x10, ..] => return Err(ExceptionCode::IllegalDataValue),
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        match request {
            Request::ReadHoldingRegisters(first, count) => {
                Ok(Operation::Read(usize::from(first)..usize::from(first) + usize::from(count)))
            }
            Request::WriteSingleRegister(first, value) => {
                Ok(Operation::Write { first: first.into(), values: vec![value] })
            }
            Request::WriteMultipleRegisters(first, values) => {
                Ok(Operation::Write { first: first.into(), values: values.into_owned() })
            }
            _ => Err(ExceptionCode::IllegalFunction),
        }
    }

    /// The reply to a read.
    pub fn reply_with(&self, registers: &[u16]) -> Self {
        let head = [self.pdu[0], 2 * registers.len() as u8];
        let data = registers.iter().flat_map(|register| register.to_be_bytes());
        Self { pdu: head.into_iter().chain(data).collect(), ..*self }
    }

    /// The reply to a write, which repeats its function and its first two words.
    pub fn confirmation(&self) -> Self {
        Self { pdu: self.pdu.slice(..self.pdu.len().min(5)), ..*self }
    }

    pub fn exception(&self, code: ExceptionCode) -> Self {
        Self { pdu: vec![self.pdu[0] | EXCEPTION, code.into()].into(), ..*self }
    }
}

/// Cuts a stream into frames, and the reverse. After an error the stream cannot be read further.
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

impl Encoder<&Frame> for FrameCodec {
    type Error = io::Error;

    fn encode(&mut self, frame: &Frame, bytes: &mut BytesMut) -> io::Result<()> {
        bytes.put_u16(frame.transaction);
        bytes.put_u16(0);
        bytes.put_u16(1 + frame.pdu.len() as u16);
        bytes.put_u8(frame.unit);
        bytes.put_slice(&frame.pdu);
        Ok(())
    }
}
