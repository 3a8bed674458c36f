//! How a client talks to the near gateway, on UDP or on Modbus TCP.

use std::net::TcpStream;
use std::time::Duration;

use pnet_proto::wire::Telegram;

use super::plant::{NEAR_MODBUS, NEAR_UDP};
use crate::rig::*;

/// A read or a write of four bytes.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    /// The softwire number, which is also the Modbus register.
    pub number: u16,
    /// The value of a write. No two writes have the same.
    pub tag: Option<u32>,
}

/// What a client is told.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Read(u32),
    Written,
    /// A status or an exception which says that nothing was carried out.
    NotDone(u8),
    /// One that leaves it open.
    InDoubt(u8),
    /// The client gave up, or lost its connection.
    Silence,
}

impl Outcome {
    pub fn is_ok(self) -> bool {
        matches!(self, Self::Read(_) | Self::Written)
    }
}

/// Carries one question at a time.
pub trait Connection {
    fn send(&mut self, question: Question);

    /// Sends the last question again, byte for byte.
    fn send_copy(&mut self);

    /// The outcome of the last question, if it comes within `time`.
    fn outcome_within(&mut self, time: Duration) -> Option<Outcome>;

    /// Makes sure that a late result is not taken for that of the next question.
    fn give_up(&mut self);
}

/// A master that keeps its task number until it gives up on a request. All have the same address
/// and start with the same task number, so that the gateways have to keep them apart.
pub struct UdpConnection {
    socket: Socket,
    destinations: Vec<u8>,
    task: u8,
    last_request: Vec<u8>,
}

impl UdpConnection {
    pub fn new(hops: &[u8]) -> Self {
        let destinations = [&[41], hops].concat();
        Self { socket: Socket::new(), destinations, task: 1, last_request: Vec::new() }
    }
}

impl Connection for UdpConnection {
    fn send(&mut self, question: Question) {
        let body = match question.tag {
            Some(tag) => store(question.number, tag),
            None => load(question.number),
        };
        self.last_request = request(&self.destinations, &[9, self.task], &body);
        self.send_copy();
    }

    fn send_copy(&mut self) {
        self.socket.send(lasting_address(NEAR_UDP), &self.last_request);
    }

    fn outcome_within(&mut self, time: Duration) -> Option<Outcome> {
        loop {
            let Telegram::Request { route, body } = self.socket.result_within(time)? else {
                panic!("a routed request was refused outright")
            };
            if route.destinations() != [9, self.task] {
                continue;
            }
            return Some(match *body.as_bytes() {
                [1, 0] => Outcome::Written,
                [2, 4, ..] => Outcome::Read(u32::from_be_bytes(body.info().try_into().unwrap())),
                [status @ (0x10 | 0x38 | 0x40 | 0x50 | 0x98 | 0xA0), 0] => Outcome::NotDone(status),
                [status @ (0x00 | 0x08 | 0x18 | 0x80 | 0x88), 0] => Outcome::InDoubt(status),
                _ => panic!("no device gives the answer {body:?}"),
            });
        }
    }

    fn give_up(&mut self) {
        self.task = self.task % 125 + 1;
    }
}

/// A PLC that numbers its transactions, and hangs up when it gives up on one.
#[derive(Default)]
pub struct ModbusConnection {
    wire: Option<Wire>,
    transaction: u16,
    last_request: Vec<u8>,
}

impl Connection for ModbusConnection {
    fn send(&mut self, question: Question) {
        let [high, low] = question.number.to_be_bytes();
        self.last_request = match question.tag {
            Some(tag) => [&[0x10, high, low, 0, 2, 4][..], &tag.to_be_bytes()].concat(),
            None => vec![3, high, low, 0, 2],
        };
        self.transaction = self.transaction.wrapping_add(1);
        if self.wire.is_none() {
            self.wire = TcpStream::connect(lasting_address(NEAR_MODBUS)).ok().map(Wire::new);
        }
        self.send_copy();
    }

    fn send_copy(&mut self) {
        let Some(wire) = &mut self.wire else { return };
        wire.set_transaction(self.transaction);
        if wire.write(&self.last_request).is_err() {
            self.give_up();
        }
    }

    fn outcome_within(&mut self, time: Duration) -> Option<Outcome> {
        while let Some(wire) = &mut self.wire {
            if !is_readable_within(&wire.stream, time) {
                return None;
            }
            let Ok(reply) = wire.read() else { break };
            // The reply to an earlier request's copy is of no interest.
            if wire.transaction() != self.transaction {
                continue;
            }
            return Some(match reply[..] {
                [0x10, ..] => Outcome::Written,
                [3, 4, ref value @ ..] => {
                    Outcome::Read(u32::from_be_bytes(value.try_into().unwrap()))
                }
                [0x83 | 0x90, code @ (1 | 2 | 3 | 6 | 0x0A)] => Outcome::NotDone(code),
                [0x83 | 0x90, code @ (4 | 0x0B)] => Outcome::InDoubt(code),
                _ => panic!("no device gives the reply {reply:02X?}"),
            });
        }
        self.give_up();
        Some(Outcome::Silence)
    }

    fn give_up(&mut self) {
        self.wire = None;
    }
}
