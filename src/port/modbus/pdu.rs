//! Requests and replies as a function code and its data, which Modbus calls a PDU.

use tokio_modbus::{Request, Response};

use super::translate::words;

/// Set in the function code of a reply that is an exception.
pub const EXCEPTION: u8 = 0x80;
const COIL_ON: u16 = 0xFF00;

/// What a unit has said: its response, or the code of an exception.
pub type Reply = Result<Response, u8>;

/// The bytes of a request, if it is of a kind that the gateway makes.
pub fn encode(request: &Request<'_>) -> Option<Vec<u8>> {
    let mut pdu = vec![request.function_code().value()];
    match *request {
        Request::ReadCoils(first, count)
        | Request::ReadDiscreteInputs(first, count)
        | Request::ReadHoldingRegisters(first, count)
        | Request::ReadInputRegisters(first, count) => push_words(&mut pdu, &[first, count]),
        Request::WriteSingleCoil(at, is_on) => {
            push_words(&mut pdu, &[at, if is_on { COIL_ON } else { 0 }]);
        }
        Request::WriteSingleRegister(at, word) => push_words(&mut pdu, &[at, word]),
        Request::MaskWriteRegister(at, keep, set) => push_words(&mut pdu, &[at, keep, set]),
        Request::WriteMultipleCoils(first, ref bits) => {
            push_words(&mut pdu, &[first, bits.len() as u16]);
            pdu.push(u8::try_from(bits.len().div_ceil(8)).ok()?);
            pdu.extend(bits.chunks(8).map(pack));
        }
        Request::WriteMultipleRegisters(first, ref words) => {
            push_words(&mut pdu, &[first, words.len() as u16]);
            pdu.push(u8::try_from(2 * words.len()).ok()?);
            push_words(&mut pdu, words);
        }
        _ => return None,
    }
    Some(pdu)
}

/// Reads any bytes as the reply to a request of `function`. `None` if they cannot be one.
pub fn decode(function: u8, pdu: &[u8]) -> Option<Reply> {
    let (&replied, data) = pdu.split_first()?;
    if replied != function {
        let &[code] = data else { return None };
        return (replied == function | EXCEPTION).then_some(Err(code));
    }
    let response = match function {
        1 => Response::ReadCoils(unpack(counted(data)?)),
        2 => Response::ReadDiscreteInputs(unpack(counted(data)?)),
        3 => Response::ReadHoldingRegisters(whole_words(counted(data)?)?),
        4 => Response::ReadInputRegisters(whole_words(counted(data)?)?),
        _ => match (function, &whole_words(data)?[..]) {
            (5, &[at, state @ (0 | COIL_ON)]) => Response::WriteSingleCoil(at, state == COIL_ON),
            (6, &[at, word]) => Response::WriteSingleRegister(at, word),
            (15, &[first, count]) => Response::WriteMultipleCoils(first, count),
            (16, &[first, count]) => Response::WriteMultipleRegisters(first, count),
            (22, &[at, keep, set]) => Response::MaskWriteRegister(at, keep, set),
            _ => return None,
        },
    };
    Some(Ok(response))
}

fn push_words(pdu: &mut Vec<u8>, words: &[u16]) {
    pdu.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}

/// Up to eight bits, with the first as the lowest.
fn pack(bits: &[bool]) -> u8 {
    bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit))
}

fn unpack(bytes: &[u8]) -> Vec<bool> {
    bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 != 0)).collect()
}

/// The bytes after a byte count, if that is right.
fn counted(data: &[u8]) -> Option<&[u8]> {
    let (&count, bytes) = data.split_first()?;
    (usize::from(count) == bytes.len()).then_some(bytes)
}

fn whole_words(bytes: &[u8]) -> Option<Vec<u16>> {
    bytes.len().is_multiple_of(2).then(|| words(bytes))
}
