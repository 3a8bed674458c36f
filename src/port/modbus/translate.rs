//! Turns a P-NET request into Modbus requests, and their replies into its result.

use std::ops::Range;

use pnet_proto::wire::{self, Body, Instruction, MAX_DATA, Progress, Status};
use tokio_modbus::{ExceptionCode, Request, Response};

use crate::base::modbus::{Table, pack_words, unpack_words};
use crate::base::value::LoadBy;

const TABLE_LEN: usize = 0x1_0000;

/// What one P-NET request comes to in Modbus.
pub struct Translation {
    /// Only AND and OR can take more than one.
    pub requests: Vec<Request<'static>>,
    /// Which bytes of the reply a LOAD is after.
    wanted: Range<usize>,
    ok: Status,
}

impl Translation {
    /// Without `single_writes`, one register or coil is written as several are.
    pub fn new(body: &Body, load_by: LoadBy, single_writes: bool) -> Result<Self, Status> {
        use Instruction::{And, Load, Or, Store};
        if ![Store, Load, And, Or].iter().any(|&known| body.control().0 == known as u8) {
            return Err(Status::INSTRUCTION_ERROR);
        }
        let wire::Request { instruction, number, offset, data, .. } =
            wire::Request::parse(body).map_err(|_| Status::INFO_LENGTH_ERROR)?;
        let length = match (instruction, data) {
            (Load, &[wanted]) => load_by.length(wanted, MAX_DATA),
            (Load, _) | (_, []) => return Err(Status::INFO_LENGTH_ERROR),
            _ => Some(data.len()).filter(|&length| length <= MAX_DATA),
        };
        let length = length.ok_or(Status::DATA_FORMAT_ERROR)?;
        let (table, address) = Table::of(number).ok_or(Status::SOFTWIRE_NUMBER_ERROR)?;
        let width = table.width();
        let start = (usize::from(address) * width).saturating_add(offset.unwrap_or(0) as usize);
        if start.saturating_add(length) > TABLE_LEN * width {
            return Err(Status::SOFTWIRE_NUMBER_ERROR);
        }
        let first = (start / width) as u16;
        let skip = start % width;
        let count = (skip + length).div_ceil(width) as u16;
        let requests = match (instruction, table) {
            (Load, Table::Holding) => vec![Request::ReadHoldingRegisters(first, count)],
            (Load, Table::Input) => vec![Request::ReadInputRegisters(first, count)],
            (Load, Table::Coil) => vec![Request::ReadCoils(first, count)],
            (Load, Table::Discrete) => vec![Request::ReadDiscreteInputs(first, count)],
            (Store, Table::Holding) if skip == 0 && length % 2 == 0 => {
                vec![store_registers(first, data, single_writes)]
            }
            // In several steps, the PLC could see a value that is half old and half new.
            (Store, Table::Holding) if count > 1 => return Err(Status::DATA_FORMAT_ERROR),
            (_, Table::Holding) => mask_writes(instruction, first, skip, data),
            (Store, Table::Coil) => vec![store_coils(first, data, single_writes)],
            (_, Table::Coil) => return Err(Status::INSTRUCTION_ERROR),
            _ => return Err(Status::WRITE_PROTECTION),
        };
        let ok = Status::new(body.control(), Progress::Ok);
        Ok(Self { requests, wanted: skip..skip + length, ok })
    }

    /// The result, or `None` if the response is not one that `request` can have.
    pub fn result(&self, request: &Request<'_>, response: &Response) -> Option<Body> {
        use {Request as Q, Response as R};
        let done = |fits: bool| fits.then(|| self.ok.into());
        let bytes: Vec<u8> = match (request, response) {
            (Q::ReadHoldingRegisters(_, count), R::ReadHoldingRegisters(words))
            | (Q::ReadInputRegisters(_, count), R::ReadInputRegisters(words))
                if words.len() == usize::from(*count) =>
            {
                pack_words(words)
            }
            (Q::ReadCoils(_, count), R::ReadCoils(bits))
            | (Q::ReadDiscreteInputs(_, count), R::ReadDiscreteInputs(bits))
                if bits.len() == usize::from(*count).next_multiple_of(8) =>
            {
                bits.iter().map(|&bit| bit.into()).collect()
            }
            (Q::WriteSingleRegister(at, word), _) => {
                return done(*response == R::WriteSingleRegister(*at, *word));
            }
            (Q::WriteMultipleRegisters(at, words), _) => {
                return done(*response == R::WriteMultipleRegisters(*at, words.len() as u16));
            }
            (Q::MaskWriteRegister(at, keep, set), _) => {
                return done(*response == R::MaskWriteRegister(*at, *keep, *set));
            }
            (Q::WriteSingleCoil(at, bit), _) => {
                return done(*response == R::WriteSingleCoil(*at, *bit));
            }
            (Q::WriteMultipleCoils(at, bits), _) => {
                return done(*response == R::WriteMultipleCoils(*at, bits.len() as u16));
            }
            _ => return None,
        };
        Body::new(self.ok, bytes.get(self.wanted.clone())?)
    }
}

fn store_registers(first: u16, data: &[u8], single_writes: bool) -> Request<'static> {
    match *data {
        [high, low] if single_writes => {
            Request::WriteSingleRegister(first, u16::from_be_bytes([high, low]))
        }
        _ => Request::WriteMultipleRegisters(first, unpack_words(data).into()),
    }
}

fn store_coils(first: u16, data: &[u8], single_writes: bool) -> Request<'static> {
    match *data {
        [only] if single_writes => Request::WriteSingleCoil(first, only & 1 != 0),
        _ => Request::WriteMultipleCoils(first, data.iter().map(|byte| byte & 1 != 0).collect()),
    }
}

/// The PLC makes each register `(old & keep) | (set & !keep)`.
fn mask_writes(
    instruction: Instruction,
    first: u16,
    skip: usize,
    data: &[u8],
) -> Vec<Request<'static>> {
    let len = (skip + data.len()).next_multiple_of(2);
    let (mut keep, mut set) = (vec![0xFF; len], vec![0; len]);
    for (at, &byte) in (skip..).zip(data) {
        (keep[at], set[at]) = match instruction {
            Instruction::And => (byte, 0),
            Instruction::Or => (!byte, byte),
            _ => (0, byte),
        };
    }
    let masks = unpack_words(&keep).into_iter().zip(unpack_words(&set)).zip(first..=u16::MAX);
    masks.map(|((keep, set), at)| Request::MaskWriteRegister(at, keep, set)).collect()
}

/// An exception that leaves open whether a write happened gets a status that does so too.
pub fn status(exception: ExceptionCode) -> Status {
    match exception {
        ExceptionCode::IllegalFunction => Status::INSTRUCTION_ERROR,
        ExceptionCode::IllegalDataAddress => Status::SOFTWIRE_NUMBER_ERROR,
        ExceptionCode::IllegalDataValue => Status::DATA_FORMAT_ERROR,
        ExceptionCode::ServerDeviceBusy => Status::TOO_BUSY,
        ExceptionCode::GatewayPathUnavailable => Status::NODE_ADDRESS_ERROR,
        ExceptionCode::GatewayTargetDevice => Status::NO_RESPONSE,
        _ => Status::TIME_OUT,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn translate(bytes: &str, load_by: LoadBy) -> Result<Vec<Request<'static>>, u8> {
        let body = Body::from_prefix(&crate::base::text::parse_hex(bytes).unwrap()).unwrap();
        Translation::new(&body, load_by, true)
            .map(|translation| translation.requests)
            .map_err(|status| status.0)
    }

    #[test]
    fn numbers_offsets_and_instructions_pick_the_function_and_the_address() {
        use Request::*;
        for (bytes, expected) in [
            ("02 45 1234 0062 02", vec![ReadHoldingRegisters(0x1265, 1)]),
            ("02 45 0000 0001 02", vec![ReadHoldingRegisters(0, 2)]),
            ("02 85 0001FFFF 02", vec![ReadInputRegisters(0xFFFF, 1)]),
            ("02 C7 00020005 0003 02", vec![ReadCoils(8, 2)]),
            ("02 85 00030005 01", vec![ReadDiscreteInputs(5, 1)]),
            ("01 45 0007 0001 AB", vec![MaskWriteRegister(7, 0xFF00, 0x00AB)]),
            ("03 03 FFFF 0F", vec![MaskWriteRegister(0xFFFF, 0x0FFF, 0)]),
            (
                "04 05 0007 0102 80",
                vec![MaskWriteRegister(7, 0xFEFD, 0x0102), MaskWriteRegister(8, 0x7FFF, 0x8000)],
            ),
        ] {
            assert_eq!(translate(bytes, LoadBy::Length), Ok(expected), "{bytes}");
        }
        assert_eq!(translate("02 03 0000 05", LoadBy::Type), Ok(vec![ReadHoldingRegisters(0, 2)]));
    }

    #[test]
    fn what_modbus_cannot_do_safely_is_refused() {
        for (bytes, status) in [
            ("01 06 FFFF 00000000", 0x30),
            ("02 85 00040000 02", 0x30),
            ("02 C9 00000000 FFFFFFFF 02", 0x30),
            ("01 05 0000 010203", 0x28),
            ("02 03 0000 39", 0x28),
            ("01 86 00010000 0102", 0x40),
            ("01 02 0000", 0x48),
            ("04 85 00020000 01", 0x50),
            ("0A 03 0000 02", 0x50),
            ("05 03 0000 01", 0x50),
        ] {
            assert_eq!(translate(bytes, LoadBy::Length), Err(status), "{bytes}");
        }
    }
}
