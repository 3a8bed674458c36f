//! The Modbus server's frames, and the Modbus client's translation.

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request as PnetRequest};
use tokio_modbus::{Request, Response};
use tokio_util::bytes::BytesMut;
use tokio_util::codec::Decoder;

use crate::base::modbus::{Frame, FrameCodec};
use crate::base::value::LoadBy;
use crate::port::modbus::translate::Translation;
use crate::service::modbus::frame::Operation;

/// A stream gives the same frames however it is cut, they come back as they were read, and each
/// gets a reply that is a frame.
pub fn modbus_server(bytes: &[u8]) {
    // With a right header, which chance would seldom find.
    let pdu = &bytes[..bytes.len().min(253)];
    let framed = [&[0, 1, 0, 0, 0, 1 + pdu.len() as u8, 1], pdu].concat();
    for stream in [bytes, &framed] {
        let frames = cut_into_frames(stream, usize::MAX);
        assert_eq!(cut_into_frames(stream, 1), frames);
        assert!(stream.starts_with(&frames.iter().flat_map(Frame::to_bytes).collect::<Vec<_>>()));
        for request in frames {
            let reply = reply_to(&request);
            assert_eq!(reply.transaction, request.transaction);
            assert_eq!(cut_into_frames(&reply.to_bytes(), usize::MAX), [reply]);
        }
    }
}

/// The frames before the first error, in a stream that arrives `piece` bytes at a time.
fn cut_into_frames(stream: &[u8], piece: usize) -> Vec<Frame> {
    let mut frames = Vec::new();
    let mut buffer = BytesMut::new();
    for piece in stream.chunks(piece) {
        buffer.extend_from_slice(piece);
        while let Some(decoded) = FrameCodec.decode(&mut buffer).transpose() {
            let Ok(frame) = decoded else { return frames };
            frames.push(frame);
        }
    }
    frames
}

/// Checks that a request which passes the vetting is within Modbus's limits, and replies to it.
fn reply_to(request: &Frame) -> Frame {
    match request.operation() {
        Ok(Operation::ReadRegisters(registers)) => {
            assert!((1..=125).contains(&registers.len()));
            request.reply_with(&vec![0; 2 * registers.len()])
        }
        Ok(Operation::ReadCoils(bits) | Operation::ReadInputs(bits)) => {
            assert!((1..=2000).contains(&bits.len()));
            request.reply_with_bits(&vec![false; bits.len()])
        }
        Ok(Operation::WriteRegisters { values, .. }) => {
            assert!((1..=123).contains(&values.len()));
            request.confirmation()
        }
        Ok(Operation::MaskRegister { .. }) => request.confirmation(),
        Ok(Operation::WriteCoils { values, .. }) => {
            assert!((1..=1968).contains(&values.len()));
            request.confirmation()
        }
        Err(code) => {
            assert!((1..=3).contains(&u8::from(code)));
            request.exception(code)
        }
    }
}

/// A P-NET request becomes Modbus requests that stay within a PLC's tables, and a LOAD only reads.
/// The right response gives a result, and no response gives a LOAD another size than it wanted.
///
/// The bytes are a request's body, and then the function and the data of a response.
pub fn modbus_client(bytes: &[u8]) {
    let Some(body) = Body::from_prefix(bytes) else { return };
    let any_response = any_response(&bytes[body.as_bytes().len()..]);
    for (load_by, single_writes) in [(LoadBy::Length, true), (LoadBy::Type, false)] {
        let Ok(translation) = Translation::new(&body, load_by, single_writes) else { continue };
        let asked = PnetRequest::parse(&body).expect("only a good request is translated");
        let is_load = asked.instruction == Instruction::Load;
        let size = if is_load { load_by.length(asked.data[0], MAX_DATA) } else { Some(0) };
        let may_take_steps = matches!(asked.instruction, Instruction::And | Instruction::Or);
        let steps = translation.requests.len();
        assert!(steps == 1 || may_take_steps && steps > 1);
        for request in &translation.requests {
            let is_read = request.function_code().value() <= 4;
            assert_eq!(is_read, is_load);
            let sent = crate::port::modbus::pdu::encode(request).expect("it can be sent");
            let decoded =
                crate::port::modbus::pdu::decode(sent[0], &bytes[body.as_bytes().len()..]);
            if let Some(Ok(response)) = decoded {
                assert_eq!(response.function_code(), request.function_code());
            }
            let result = translation.result(request, &right_response(request));
            let result = result.expect("the right response is taken");
            for result in translation.result(request, &any_response).into_iter().chain([result]) {
                assert!(result.status().is_ok());
                assert_eq!(Some(result.info().len()), size);
            }
        }
    }
}

/// What a PLC full of zeros responds. It panics for a request that no PLC could carry out.
fn right_response(request: &Request<'_>) -> Response {
    let checked = |first: u16, count: usize| {
        assert!(count > 0 && usize::from(first) + count <= 0x1_0000, "{request:?}");
        count
    };
    let words = |first, count: u16| vec![0; checked(first, count.into())];
    let bits = |first, count: u16| vec![false; checked(first, count.into()).next_multiple_of(8)];
    match *request {
        Request::ReadHoldingRegisters(first, count) => {
            Response::ReadHoldingRegisters(words(first, count))
        }
        Request::ReadInputRegisters(first, count) => {
            Response::ReadInputRegisters(words(first, count))
        }
        Request::ReadCoils(first, count) => Response::ReadCoils(bits(first, count)),
        Request::ReadDiscreteInputs(first, count) => {
            Response::ReadDiscreteInputs(bits(first, count))
        }
        Request::WriteSingleRegister(at, word) => Response::WriteSingleRegister(at, word),
        Request::WriteSingleCoil(at, bit) => Response::WriteSingleCoil(at, bit),
        Request::MaskWriteRegister(at, keep, set) => Response::MaskWriteRegister(at, keep, set),
        Request::WriteMultipleRegisters(first, ref words) => {
            Response::WriteMultipleRegisters(first, checked(first, words.len()) as u16)
        }
        Request::WriteMultipleCoils(first, ref bits) => {
            Response::WriteMultipleCoils(first, checked(first, bits.len()) as u16)
        }
        _ => panic!("{request:?} is no request of the gateway's"),
    }
}

/// A response of any size, to a read or to a write.
fn any_response(bytes: &[u8]) -> Response {
    let (function, data) = bytes.split_first().unwrap_or((&0, &[]));
    let words = crate::base::modbus::unpack_words(data);
    let word = |index: usize| words.get(index).copied().unwrap_or(0);
    let bits = data.iter().map(|byte| byte & 1 != 0).collect();
    match function % 6 {
        0 => Response::ReadCoils(bits),
        1 => Response::ReadDiscreteInputs(bits),
        2 => Response::ReadHoldingRegisters(words),
        3 => Response::ReadInputRegisters(words),
        4 => Response::WriteMultipleRegisters(word(0), word(1)),
        _ => Response::MaskWriteRegister(word(0), word(1), word(2)),
    }
}
