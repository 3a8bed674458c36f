//! What a client's frame asks for, and the frames that answer it.

use std::ops::Range;

use tokio_modbus::{ExceptionCode, Request};

use crate::base::modbus::{EXCEPTION, Frame, pack_bits};

const MASK_WRITE: u8 = 0x16;

/// What a request asks for.
#[derive(Debug)]
pub enum Operation {
    /// Holding registers and input registers are the same.
    ReadRegisters(Range<usize>),
    ReadCoils(Range<usize>),
    /// The coils, and the quality inputs.
    ReadInputs(Range<usize>),
    WriteRegisters {
        first: usize,
        values: Vec<u16>,
    },
    /// The register becomes `(old & keep) | (set & !keep)`.
    MaskRegister {
        address: usize,
        keep: u16,
        set: u16,
    },
    WriteCoils {
        first: usize,
        values: Vec<bool>,
    },
}

impl Frame {
    /// Whether its function is one for coils or discrete inputs.
    pub fn is_for_bits(&self) -> bool {
        matches!(self.pdu[0], 0x01 | 0x02 | 0x05 | 0x0F)
    }

    pub fn operation(&self) -> Result<Operation, ExceptionCode> {
        let most = match self.pdu[0] {
            0x01 | 0x02 => 2000,
            0x03 | 0x04 => 125,
            0x0F => 1968,
            0x10 => 123,
            0x05 | 0x06 | MASK_WRITE => 1,
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        let (first, count, data) = match self.pdu[..] {
            [0x05 | 0x06, high, low, _, _] | [MASK_WRITE, high, low, _, _, _, _] => {
                ([high, low], [0, 1], &[][..])
            }
            [_, high, low, many, few, ref data @ ..] if most > 1 => {
                ([high, low], [many, few], data)
            }
            _ => return Err(ExceptionCode::IllegalDataValue),
        };
        let [first, count] = [first, count].map(|word| usize::from(u16::from_be_bytes(word)));
        let is_whole = match (self.pdu[0], data) {
            (0x0F, [size, bits @ ..]) => [usize::from(*size), bits.len()] == [count.div_ceil(8); 2],
            (function, _) => function != 0x0F,
        };
        if !(1..=most).contains(&count) || !is_whole {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let request = Request::try_from(self.pdu.clone());
        let wanted = first..first + count;
        let operation = match request.map_err(|_| ExceptionCode::IllegalDataValue)? {
            Request::ReadHoldingRegisters(..) | Request::ReadInputRegisters(..) => {
                Operation::ReadRegisters(wanted)
            }
            Request::ReadCoils(..) => Operation::ReadCoils(wanted),
            Request::ReadDiscreteInputs(..) => Operation::ReadInputs(wanted),
            Request::WriteSingleRegister(_, value) => {
                Operation::WriteRegisters { first, values: vec![value] }
            }
            Request::WriteMultipleRegisters(_, values) => {
                Operation::WriteRegisters { first, values: values.into_owned() }
            }
            Request::MaskWriteRegister(_, keep, set) => {
                Operation::MaskRegister { address: first, keep, set }
            }
            Request::WriteSingleCoil(_, value) => {
                Operation::WriteCoils { first, values: vec![value] }
            }
            Request::WriteMultipleCoils(_, values) => {
                Operation::WriteCoils { first, values: values.into_owned() }
            }
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        if first + count > 0x1_0000 {
            Err(ExceptionCode::IllegalDataAddress)
        } else {
            Ok(operation)
        }
    }

    /// The reply to a read of registers, whose bytes are in the order of the wire.
    pub fn reply_with(&self, bytes: &[u8]) -> Self {
        Self { pdu: [&[self.pdu[0], bytes.len() as u8], bytes].concat().into(), ..*self }
    }

    /// The reply to a read of coils or inputs.
    pub fn reply_with_bits(&self, bits: &[bool]) -> Self {
        self.reply_with(&pack_bits(bits))
    }

    /// The reply to a write, which repeats its function and its first two words, or all of a
    /// mask write.
    pub fn confirmation(&self) -> Self {
        let length = if self.pdu[0] == MASK_WRITE { 7 } else { 5 };
        Self { pdu: self.pdu.slice(..self.pdu.len().min(length)), ..*self }
    }

    pub fn exception(&self, code: ExceptionCode) -> Self {
        Self { pdu: vec![self.pdu[0] | EXCEPTION, code.into()].into(), ..*self }
    }
}
