//! The receiver against seeded noise, and the line's times.

use std::time::Duration;

use fastrand::Rng;
use tokio_modbus::Request;

use super::echo::Echo;
use super::frame::{self, MAX_FRAME, Shape};
use super::receiver::{Receiver, Verdict};
use super::timing::Timing;
use crate::port::modbus::{Parity, RtuSettings, pdu};

const CASES: u64 = 5000;
const ANY_ECHO: [Echo; 3] = [Echo::Unknown, Echo::Absent, Echo::Present];

/// A request and its unit's reply, as frames.
struct Exchange {
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Exchange {
    fn random(rng: &mut Rng) -> Self {
        let unit = rng.u8(..);
        let at = rng.u16(..);
        let count = rng.u16(1..=28);
        let request = match rng.u8(..8) {
            0 => Request::ReadCoils(at, count),
            1 => Request::ReadInputRegisters(at, count),
            2 => Request::WriteSingleCoil(at, rng.bool()),
            3 => Request::WriteSingleRegister(at, rng.u16(..)),
            4 => Request::MaskWriteRegister(at, rng.u16(..), rng.u16(..)),
            5 => Request::WriteMultipleCoils(at, (0..count).map(|_| rng.bool()).collect()),
            6 => Request::WriteMultipleRegisters(at, (0..count).map(|_| rng.u16(..)).collect()),
            _ => Request::ReadHoldingRegisters(at, count),
        };
        let asked = pdu::encode(&request).unwrap();
        let read =
            |rng: &mut Rng, len: u16| [vec![asked[0], len as u8], noise(rng, len.into())].concat();
        let replied = match asked[0] {
            function if rng.u8(..8) == 0 => vec![function | 0x80, rng.u8(1..12)],
            1 => read(rng, count.div_ceil(8)),
            3 | 4 => read(rng, 2 * count),
            15 | 16 => asked[..5].to_vec(),
            _ => asked.clone(),
        };
        assert!(pdu::decode(asked[0], &replied).is_some());
        Self { request: frame::build(unit, &asked), reply: frame::build(unit, &replied) }
    }

    /// Noise that is often the beginning of a frame that is looked for.
    fn tempting_noise(&self, rng: &mut Rng) -> Vec<u8> {
        let response = Shape::of_response(&self.request).header;
        let exception = Shape::of_exception(&self.request).header;
        let lure = rng.choice([vec![], response, exception]).unwrap();
        let before = rng.choice([0, 1, 5, 700]).unwrap();
        let after = rng.usize(..3);
        [noise(rng, before), lure, noise(rng, after)].concat()
    }

    /// What a receiver makes of bursts that come in random pieces, each followed by a silence.
    fn receive(&self, rng: &mut Rng, echo: Echo, bursts: &[&[u8]]) -> Heard {
        let mut receiver = Receiver::new(self.request.clone(), echo);
        let verdict = bursts.iter().find_map(|burst| {
            let mut pieces = burst.chunks(rng.choice([1, 3, 16, MAX_FRAME]).unwrap());
            pieces.find_map(|piece| receiver.hear(piece, false)).or_else(|| receiver.fall_silent())
        });
        assert!(receiver.heard().len() <= 2 * MAX_FRAME);
        match verdict {
            Some(Verdict::Reply(reply)) => Heard::Reply(receiver.heard()[reply].to_vec()),
            Some(Verdict::Damaged) => Heard::Damaged,
            None => Heard::Nothing,
        }
    }

    fn good(&self) -> Heard {
        Heard::Reply(self.reply.clone())
    }
}

#[derive(Debug, PartialEq)]
enum Heard {
    Reply(Vec<u8>),
    Damaged,
    Nothing,
}

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    (0..len).map(|_| rng.u8(..)).collect()
}

fn flip(rng: &mut Rng, frame: &[u8]) -> Vec<u8> {
    let mut bytes = frame.to_vec();
    bytes[rng.usize(..frame.len())] ^= 1 << rng.u8(..8);
    bytes
}

/// The frame with a bit flipped, a byte lost or added, or its end cut off.
fn damage(rng: &mut Rng, frame: &[u8]) -> Vec<u8> {
    let mut bytes = frame.to_vec();
    let at = rng.usize(1..frame.len());
    match rng.u8(..4) {
        0 => return flip(rng, frame),
        1 => _ = bytes.remove(at),
        2 => bytes.insert(at, !frame[at]),
        _ => bytes.truncate(at),
    }
    bytes
}

/// Counts the cases in which `holds` does not. A CRC of 16 bits lets one in 65,536 tries through.
fn failures(holds: impl Fn(&mut Rng, &Exchange) -> bool) -> Vec<u64> {
    let fails = |seed: &u64| {
        let mut rng = Rng::with_seed(*seed);
        let exchange = Exchange::random(&mut rng);
        !holds(&mut rng, &exchange)
    };
    (0..CASES).filter(fails).collect()
}

#[test]
fn a_whole_frame_amid_noise_is_found() {
    let failed = failures(|rng, exchange| {
        let is_a_copy = exchange.reply == exchange.request;
        let echo = rng.choice(&ANY_ECHO[usize::from(is_a_copy)..]).copied().unwrap();
        let echoed = if echo == Echo::Present { &exchange.request[..] } else { &[] };
        let before = exchange.tempting_noise(rng);
        let after = exchange.tempting_noise(rng);
        let burst = [echoed, &before, &exchange.reply, &after].concat();
        exchange.receive(rng, echo, &[&burst]) == exchange.good()
    });
    assert_eq!(failed, [0; 0]);
}

#[test]
fn no_damage_makes_a_wrong_reply_good() {
    let failed = failures(|rng, exchange| {
        let echo = rng.choice(ANY_ECHO).unwrap();
        let echoed = if echo == Echo::Present { &exchange.request[..] } else { &[] };
        let before = exchange.tempting_noise(rng);
        let burst = [echoed, &before, &damage(rng, &exchange.reply), &noise(rng, 3)].concat();
        match exchange.receive(rng, echo, &[&burst]) {
            Heard::Reply(reply) => reply == exchange.reply,
            _ => true,
        }
    });
    assert_eq!(failed, [0; 0]);
}

#[test]
fn a_flipped_bit_ends_the_request_at_the_next_silence() {
    let failed = failures(|rng, exchange| {
        let flipped = flip(rng, &exchange.reply);
        exchange.receive(rng, Echo::Absent, &[&flipped]) == Heard::Damaged
            && exchange.receive(rng, Echo::Present, &[&exchange.request, &flipped])
                == Heard::Damaged
    });
    assert_eq!(failed, [0; 0]);
}

#[test]
fn noise_and_the_reply_of_another_unit_seldom_end_a_request() {
    let failed = failures(|rng, exchange| {
        let other = frame::build(exchange.reply[0] ^ rng.u8(1..), frame::pdu(&exchange.reply));
        let bursts = [&noise(rng, 8)[..], &other, &exchange.reply];
        exchange.receive(rng, Echo::Absent, &bursts) == exchange.good()
    });
    // Eight random bytes are up to 12 tries at a CRC.
    assert!(failed.len() <= 3, "{failed:?}");
}

#[test]
fn a_known_echo_is_never_a_reply_whether_it_is_whole_or_damaged() {
    let failed = failures(|rng, exchange| {
        let damaged = damage(rng, &exchange.request);
        exchange.receive(rng, Echo::Present, &[&exchange.request]) == Heard::Nothing
            && exchange.receive(rng, Echo::Present, &[&damaged]) == Heard::Nothing
    });
    assert_eq!(failed, [0; 0]);
}

#[test]
fn one_copy_of_a_request_confirms_nothing_while_the_line_may_echo() {
    let failed = failures(|rng, exchange| {
        exchange.receive(rng, Echo::Unknown, &[&exchange.request]) == Heard::Nothing
    });
    assert_eq!(failed, [0; 0]);
}

#[test]
fn the_echo_of_a_read_is_no_value_even_where_it_has_a_reply_s_header_and_crc() {
    let mut rng = Rng::with_seed(0);
    for at in 0..0x500 {
        for request in [Request::ReadCoils(at, 24), Request::ReadHoldingRegisters(at, 2)] {
            let request = frame::build(1, &pdu::encode(&request).unwrap());
            // Any frame and a 00 after it end in a right CRC again.
            let burst = [&request[..], &[0]].concat();
            let exchange = Exchange { request, reply: Vec::new() };
            assert_eq!(exchange.receive(&mut rng, Echo::Unknown, &[&burst]), Heard::Nothing);
        }
    }
}

#[test]
fn a_frame_in_the_data_of_a_reply_is_data() {
    let inner = frame::build(1, &[0x83, 2]);
    let exchange = Exchange {
        request: frame::build(1, &[3, 0, 0, 0, 3]),
        reply: frame::build(1, &[&[3, 6], &inner[..], &[9]].concat()),
    };
    for seed in 0..20 {
        let heard = exchange.receive(&mut Rng::with_seed(seed), Echo::Absent, &[&exchange.reply]);
        assert_eq!(heard, exchange.good());
    }
}

#[test]
fn an_early_copy_of_a_write_shows_an_echo_unless_a_read_has_shown_that_there_is_none() {
    let write = frame::build(1, &[6, 0, 5, 0, 7]);
    let mut receiver = Receiver::new(write.clone(), Echo::Unknown);
    assert_eq!(receiver.hear(&write, true), None);
    assert_eq!(receiver.shown_echo(), Echo::Present);
    assert_eq!(receiver.hear(&write, false), Some(Verdict::Reply(0..8)));

    let mut receiver = Receiver::new(frame::build(1, &[3, 0, 5, 0, 1]), Echo::Present);
    assert!(receiver.hear(&frame::build(1, &[3, 2, 0, 7]), true).is_some());
    assert_eq!(receiver.shown_echo(), Echo::Absent);
    let mut receiver = Receiver::new(write.clone(), Echo::Absent);
    assert_eq!(receiver.hear(&write, true), Some(Verdict::Reply(0..8)));
}

#[test]
fn the_gap_goes_by_the_real_size_of_a_character() {
    let timing = |baud, parity, stop_bits| {
        let device = "line".into();
        Timing::new(
            &RtuSettings { device, baud, parity, stop_bits, rest: None, echo: false },
            false,
        )
    };
    assert_eq!(timing(9600, Parity::None, 1).gap.as_micros(), 3645);
    assert_eq!(timing(19_200, Parity::Even, 1).gap.as_micros(), 2005);
    assert_eq!(timing(38_400, Parity::Even, 2).gap.as_micros(), 1750);
    assert_eq!(timing(9600, Parity::Even, 2).earliest_copy(10), Duration::ZERO);
}
