//! Requests and replies as a function code and its data, which Modbus calls a PDU.

use tokio_modbus::{Request, Response};

use crate::base::modbus::{EXCEPTION, pack_bits, pack_words, unpack_bits, unpack_words};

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
        | Request::ReadInputRegisters(first, count) => pdu.extend(pack_words(&[first, count])),
        Request::WriteSingleCoil(at, is_on) => {
            pdu.extend(pack_words(&[at, if is_on { COIL_ON } else { 0 }]));
        }
        Request::WriteSingleRegister(at, word) => pdu.extend(pack_words(&[at, word])),
        Request::MaskWriteRegister(at, keep, set) => pdu.extend(pack_words(&[at, keep, set])),
        Request::WriteMultipleCoils(first, ref bits) => {
            pdu.extend(pack_words(&[first, bits.len() as u16]));
            pdu.push(u8::try_from(bits.len().div_ceil(8)).ok()?);
            pdu.extend(pack_bits(bits));
        }
        Request::WriteMultipleRegisters(first, ref words) => {
            pdu.extend(pack_words(&[first, words.len() as u16]));
            pdu.push(u8::try_from(2 * words.len()).ok()?);
            pdu.extend(pack_words(words));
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
        1 => Response::ReadCoils(unpack_bits(counted(data)?)),
        2 => Response::ReadDiscreteInputs(unpack_bits(counted(data)?)),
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

/// The bytes after a byte count, if that is right.
fn counted(data: &[u8]) -> Option<&[u8]> {
    let (&count, bytes) = data.split_first()?;
    (usize::from(count) == bytes.len()).then_some(bytes)
}

fn whole_words(bytes: &[u8]) -> Option<Vec<u16>> {
    bytes.len().is_multiple_of(2).then(|| unpack_words(bytes))
}
