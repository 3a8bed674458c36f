//! Knows the copy of a write that has crossed its reply on the way.
//!
//! Such a copy looks like a second write of the same value. Only the transaction number tells
//! them apart, and only if the client gives each request a new one.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use tokio_modbus::ExceptionCode;

use crate::base::modbus::Frame;
use crate::service::modbus::frame::Operation;

/// How many requests are remembered. A client whose numbers wrap at 256 is well past this.
const REMEMBERED: usize = 64;
/// How long after a reply a copy can still come, if TCP has to send either again. Later, the same
/// bytes are from a client that has a fixed frame for each command.
const CROSSING_TIME: Duration = Duration::from_secs(5);

/// What a request writes.
#[derive(Clone, Debug)]
pub enum Target {
    Registers(Range<usize>),
    Coils(Range<usize>),
}

impl Target {
    /// `None` for a read, and for a request that makes no sense.
    pub fn of(request: &Frame) -> Option<Self> {
        match request.operation().ok()? {
            Operation::ReadRegisters(_) | Operation::ReadCoils(_) | Operation::ReadInputs(_) => {
                None
            }
            Operation::WriteRegisters { first, values } => {
                Some(Self::Registers(first..first + values.len()))
            }
            Operation::MaskRegister { address, .. } => Some(Self::Registers(address..address + 1)),
            Operation::WriteCoils { first, values } => {
                Some(Self::Coils(first..first + values.len()))
            }
        }
    }

    fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Registers(a), Self::Registers(b)) | (Self::Coils(a), Self::Coils(b)) => {
                a.start < b.end && b.start < a.end
            }
            _ => false,
        }
    }
}

/// A write whose number was new, so that the same frame again is a copy.
struct Write {
    request: Frame,
    target: Target,
    reply: Frame,
    replied: Instant,
    /// A later write has gone to one of its registers or coils.
    is_overtaken: bool,
}

/// The latest requests on a connection that have their replies. Copies are not among them.
#[derive(Default)]
pub struct Served {
    numbers: VecDeque<u16>,
    writes: Vec<Write>,
}

impl Served {
    /// The reply for `request`, if it is the copy of a write.
    pub fn reply_to_copy(&mut self, request: &Frame, arrived: Instant) -> Option<Frame> {
        let position = self.writes.iter().position(|write| write.request == *request)?;
        let write = &self.writes[position];
        let has_varied = self.numbers.len() > 1;
        if !has_varied || arrived > write.replied + CROSSING_TIME {
            return None;
        }
        if !write.is_overtaken {
            return Some(write.reply.clone());
        }
        // A client with fixed frames sends "on", "off", "on" like this too. "Busy" is true for both
        // kinds of client, and if the frame comes yet again, it is meant.
        self.writes.remove(position);
        Some(request.exception(ExceptionCode::ServerDeviceBusy))
    }

    /// Notes a request that was no copy.
    pub fn note(&mut self, request: &Frame, reply: &Frame, replied: Instant) {
        let is_number_new = !self.numbers.contains(&request.transaction);
        if self.numbers.len() == REMEMBERED {
            let forgotten = self.numbers.pop_front();
            self.writes.retain(|write| Some(write.request.transaction) != forgotten);
        }
        self.numbers.push_back(request.transaction);
        if !is_number_new {
            // This client uses its numbers again, so the same frame may be meant twice.
            self.writes.clear();
        } else if let Some(target) = Target::of(request) {
            for earlier in &mut self.writes {
                earlier.is_overtaken |= earlier.target.overlaps(&target);
            }
            let (request, reply) = (request.clone(), reply.clone());
            self.writes.push(Write { request, target, reply, replied, is_overtaken: false });
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio_util::bytes::BytesMut;
    use tokio_util::codec::Decoder;

    use super::*;
    use crate::base::modbus::FrameCodec;

    const READ: [u8; 5] = [0x03, 0, 0, 0, 1];
    const ON: [u8; 5] = [0x06, 0, 0, 0, 1];
    const OFF: [u8; 5] = [0x06, 0, 0, 0, 0];
    const OTHER_REGISTER: [u8; 5] = [0x06, 0, 1, 0, 1];
    const COIL: [u8; 5] = [0x05, 0, 0, 0xFF, 0];

    /// What becomes of requests that come `gap` apart: `x` carried out, `=` given the first
    /// reply again, or `!` refused.
    fn fates(gap: Duration, requests: &[(u16, [u8; 5])]) -> String {
        let mut served = Served::default();
        let mut now = Instant::now();
        let mut fates = String::new();
        for (number, pdu) in requests {
            now += gap;
            let bytes = [&number.to_be_bytes()[..], &[0, 0, 0, 6, 1], pdu].concat();
            let request = FrameCodec.decode(&mut BytesMut::from(&bytes[..])).unwrap().unwrap();
            match served.reply_to_copy(&request, now) {
                Some(reply) if reply == request.confirmation() => fates.push('='),
                Some(_) => fates.push('!'),
                None => {
                    served.note(&request, &request.confirmation(), now);
                    fates.push('x');
                }
            }
        }
        fates
    }

    fn at_once(requests: &[(u16, [u8; 5])]) -> String {
        fates(Duration::from_millis(1), requests)
    }

    #[test]
    fn a_client_that_varies_its_numbers_has_each_write_carried_out_once() {
        assert_eq!(at_once(&[(1, READ), (2, ON), (2, ON), (2, ON), (3, ON)]), "xx==x");
        assert_eq!(at_once(&[(900, COIL), (17, READ), (900, COIL)]), "xx=");
        assert_eq!(at_once(&[(1, ON), (2, OTHER_REGISTER), (3, COIL), (1, ON)]), "xxx=");
        assert_eq!(at_once(&[(1, READ), (1, READ), (2, ON), (2, ON)]), "xxx=");
    }

    #[test]
    fn a_client_that_uses_its_numbers_again_can_write_the_same_value_twice() {
        assert_eq!(at_once(&[(0, ON), (0, ON), (0, READ), (0, ON)]), "xxxx");
        assert_eq!(at_once(&[(1, READ), (2, ON), (1, READ), (2, ON), (2, ON)]), "xxxxx");
        assert_eq!(at_once(&[(1, READ), (2, ON), (2, OFF), (2, ON), (2, ON)]), "xxxxx");
    }

    #[test]
    fn a_number_that_has_wrapped_or_comes_long_after_its_reply_is_a_new_request() {
        let wrapping = Vec::from_iter((0..600).map(|count| (count % 256, ON)));
        assert_eq!(at_once(&wrapping), "x".repeat(600));
        let fixed_frames = [(1, ON), (2, OFF), (1, ON), (2, OFF)];
        assert_eq!(fates(CROSSING_TIME, &fixed_frames), "xxxx");
    }

    #[test]
    fn a_copy_never_undoes_a_later_write_nor_is_it_called_done() {
        assert_eq!(at_once(&[(1, ON), (2, OFF), (1, ON), (2, OFF)]), "xx!=");
        assert_eq!(at_once(&[(1, ON), (2, OFF), (1, ON), (1, ON), (2, OFF)]), "xx!xx");
    }
}
