use super::std::vec::Vec;
use super::std::{format, vec};
use super::{job, settings, store};
use crate::adapter::field::{Bytes, Field};
use crate::adapter::*;
use crate::link::{Bits, Clash, Fault, Job, JobId, Outcome, Ticket};
use crate::wire::{Body, Frame, NodeAddress, Route, Status};

/// The messages as consecutive packets.
fn stream<M: Field>(messages: &[M]) -> Vec<u8> {
    let mut encoder = Encoder::default();
    messages
        .iter()
        .flat_map(|message| encoder.encode(message, &mut [0; MAX_PACKET]).to_vec())
        .collect()
}

/// The packets in `stream`, which reaches the decoder `piece` bytes at a time.
fn read<M: Field>(stream: &[u8], piece: usize) -> Vec<Packet<M>> {
    let mut decoder = Decoder::default();
    let mut packets = vec![];
    for mut bytes in stream.chunks(piece) {
        packets.extend(core::iter::from_fn(|| decoder.decode(&mut bytes)).flatten());
    }
    packets
}

/// Checks that `message` is sent as the hexadecimal `text`, and is read back the same.
#[track_caller]
fn assert_format<M: Field + PartialEq + core::fmt::Debug>(message: M, text: &str) {
    let mut bytes = Bytes::new();
    message.put(&mut bytes);
    let hex: Vec<_> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
    assert_eq!(hex.concat(), text.replace(' ', ""));
    assert_eq!(M::take(&mut &bytes[..]), Some(message));
}

/// Adapters in the field speak this. A change needs a new version.
#[test]
fn version_1_has_these_bytes() {
    let ping = Command::Ping { token: 1, limit: 64 };
    let packet =
        [0, 2, 1, 1, 2, 3, 1, 1, 1, 1, 1, 1, 2, 1, 1, 1, 6, 0x40, 0xB4, 0xA5, 0xDE, 0x2A, 0];
    assert_eq!(stream(&[ping]), packet);

    let time = Bits::new(2);
    let ticket = Ticket(7);
    let body = store();
    let route = Route::new(&[5, 2, 32], &[3, 9]).unwrap();
    let frame = Frame::sync(settings().address);
    let mut settings = settings();
    settings.add_alias(NodeAddress::from_route_byte(60));
    settings.echo = true;
    settings.patience = Bits::new(1);
    let bytes = "05 08 00012C00 00 01 00 01 0000000000000000 0000000000000100 0000000002580000 \
                 0000000000000000 1000000000000000";
    assert_format(Command::Configure { session: 9, settings }, &format!("01 00000009 {bytes}"));
    assert_format(Command::Adopt { settings }, &format!("02 {bytes}"));
    assert_format(
        Command::Submit { job: job(3, time) },
        "04 0000000000000003 0000000000000200 00 0139 0105 01030087FF",
    );
    assert_format(Command::Answer { ticket, body }, "05 00000007 01030087FF");
    assert_format(Command::Release, "06");

    let errors = Errors { framing: 1, breaks: 2, unreported: 3 };
    assert_format(Report::State { session: 9 }, "81 00000009");
    assert_format(
        Report::Pong { token: 1, now: time, has_answers: true, errors },
        "82 0000000000000001 0000000000000200 01 00000001 00000002 00000003",
    );
    let seen = Seen { ended: time, addressed: true, frame };
    assert_format(Report::Frame { seen }, "83 0000000000000200 01 0185");
    assert_format(Report::Sent { started: time, frame }, "84 0000000000000200 0185");
    let rest = "0000000000000200 03050220 020309 01030087FF";
    let request = Report::Request { ticket, arrived: time, route, body };
    assert_format(request, &format!("85 00000007 {rest}"));
    assert_format(Report::Closed { arrived: time, route, body }, &format!("86 {rest}"));
    for (outcome, bytes) in [
        (Outcome::Response(body), "00 01030087FF"),
        (Outcome::Sent, "01"),
        (Outcome::Failed(Status::TIME_OUT), "02 08"),
        (Outcome::NotSent(Status::TOO_BUSY), "03 10"),
        (Outcome::Returned, "04"),
    ] {
        let report = Report::Outcome { id: JobId(3), outcome };
        assert_format(report, &format!("87 0000000000000003 {bytes}"));
    }
    let clash = Fault::Clash(Clash::AboveMasters(NodeAddress::LAST_MASTER));
    assert_format(Report::Fault { fault: clash }, "88 0C 20");
    for code in 0..=12 {
        let fault = Fault::take(&mut &[code, 0][..]).unwrap();
        assert_format(Report::Fault { fault }, &format!("88 {code:02X} 00"));
    }
}

#[test]
fn the_longest_messages_arrive_however_the_stream_is_cut() {
    let route = Route::new(&[1; 12], &[2; 11]).unwrap();
    let body = Body::new(Status(0xFF), &[0xFF; Body::MAX_INFO]).unwrap();
    let submit = Command::Submit { job: Job::new(JobId(u64::MAX), route, body, Bits::NEVER) };
    for piece in 1..=MAX_PACKET {
        let [first, second] = [false, true].map(|follows| Packet { message: submit, follows });
        assert_eq!(read(&stream(&[submit; 2]), piece), [first, second]);
    }
    let mut frame = Frame::EMPTY;
    (0..=255).for_each(|byte| frame.push(byte));
    let report = Report::Frame { seen: Seen { ended: Bits::NEVER, addressed: true, frame } };
    assert_eq!(read::<Report>(&stream(&[report]), 64)[0].message, report);
}

#[test]
fn any_flipped_bit_loses_the_packet_and_the_next_one_shows_it() {
    let messages = [1, 2, 3].map(|id| Command::Submit { job: job(id, Bits::new(9)) });
    let good = stream(&messages);
    let len = good.len() / 3;
    for bit in 8 * len..16 * len {
        let mut bad = good.clone();
        bad[bit / 8] ^= 1 << (bit % 8);
        let [first, last] = [0, 2].map(|index| Packet { message: messages[index], follows: false });
        assert_eq!(read(&bad, 64), [first, last], "bit {bit}");
    }
}

#[test]
fn garbage_and_an_echo_between_packets_do_no_harm() {
    let good = stream(&[Command::Release; 2]);
    let mut random = fastrand::Rng::with_seed(1);
    let (first, second) = good.split_at(good.len() / 2);
    let garbage: Vec<_> = (0..100_000).map(|_| random.u8(..)).collect();
    let echo = stream(&[Report::State { session: 0 }]);
    let packets = read::<Command>(&[first, b"AT\r", &garbage, &echo, second].concat(), 64);
    assert_eq!(packets.iter().map(|packet| packet.follows).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn settings_that_no_bus_has_are_no_command() {
    for (address, masters, baud) in [(5, 8, 0), (5, 4, 76_800), (0, 8, 76_800), (5, 33, 76_800)] {
        let settings =
            crate::link::Settings::new(NodeAddress::from_route_byte(address), masters, baud);
        assert_eq!(
            read::<Command>(&stream(&[Command::Configure { session: 1, settings }]), 64),
            []
        );
    }
}
