//! Cut frames, stalls and wrong settings: the gateway stays silent where it cannot be sure.

use pnet_proto::link::{Character, Clash, Sent, Span, Station};
use pnet_proto::wire::{Frame, Telegram};

use super::*;
use crate::tools::sim::event::EventSink;
use crate::tools::sim::uart::Uart;
use crate::tools::sim::wire::Damage;

const SECOND: u64 = BAUD as u64;

/// The gateway at 5 of 8, on a UART with two spare slots.
fn on_uart(others: &[(u8, &[u8])], adjust: impl FnOnce(&mut Settings)) -> Rig {
    let layout = Layout { spare_slots: 2, ..layout(8, 5, others) };
    Rig::with(&layout, Timing::Uart(Uart::new(3, 1)), |settings| {
        settings.exact_times = false;
        settings.lag = Bits::new(3);
        adjust(settings);
    })
}

fn routed_request() -> Frame {
    let route = Route::new(&[5, 2, 60], &[1, 9]).unwrap();
    Telegram::Request { route, body: load(0x87) }.to_frame()
}

fn send_sync(rig: &mut Rig, master: u8) {
    rig.net.bus.transmit(rig.net.bus.now(), Sender::Tap, &Frame::sync(node(master)));
}

#[test]
fn after_a_frame_that_is_cut_at_any_byte_the_next_is_read() {
    let frame = routed_request();
    for (kept, gap) in (1..frame.len()).flat_map(|kept| [0, 11, 40].map(|gap| (kept, gap))) {
        let mut rig = on_uart(&[], |_| {});
        rig.net.bus.transmit(Bits::ZERO, Sender::Tap, &frame[..kept]);
        rig.net.bus.transmit(Bits::characters(kept) + Bits::new(gap), Sender::Tap, &frame);
        rig.ticket();
        assert!(matches!(rig.events[..], [StationEvent::Fault(Fault::BadFrame(_))]), "{kept}");
    }
}

#[test]
fn a_stall_of_1_to_200_ms_at_any_point_breaks_no_rule_and_what_it_costs_is_counted() {
    let mut missed_turns = 0;
    for (millis, from) in [1, 2, 5, 20, 200]
        .into_iter()
        .flat_map(|millis| (700..1500).map(move |from| (millis, from)))
    {
        let mut rig = on_uart(&[(1, &[5, 2, 60]), (8, &[57])], |_| {});
        rig.submit(57);
        rig.run(from);
        rig.net.bus.stall(rig.gateway, Bits::new(from + millis * SECOND / 1000));
        assert_eq!(rig.outcome(), Outcome::Response(real(90.0)), "{millis} ms from {from}");
        rig.run(millis * SECOND / 1000);
        rig.until(|rig| rig.delays().pop());
        assert_eq!(rig.fouls, [], "{millis} ms from {from}");

        let asked = rig.turns().into_iter().filter(|turn| turn.0 == 1).count();
        let taken = rig.events.iter().filter(|event| matches!(event, StationEvent::Request { .. }));
        assert_eq!((taken.count(), rig.delays().len()), (1, 1), "{millis} ms from {from}");
        assert_eq!(rig.count(Fault::MissedResponse), asked - 1, "{millis} ms from {from}");
        missed_turns += rig.count(Fault::MissedTurn);
    }
    assert!(missed_turns > 0);
}

#[test]
fn a_request_is_not_passed_on_if_the_driver_was_held_up_with_its_acknowledge() {
    let late = Sent::Whole { started: Bits::new(500), ends: Span::at(Bits::new(555)) };
    for (sent, fault) in [(Sent::Skipped, Fault::MissedResponse), (late, Fault::Late)] {
        let mut station = Station::new(Settings::new(node(5), 8, BAUD), Bits::ZERO);
        let mut happenings = Vec::new();
        let host = &mut EventSink(StationId(0), &mut happenings);
        for (index, &byte) in routed_request().iter().enumerate() {
            let ended = Span::at(Bits::characters(index + 1));
            station.handle_character(Character { byte, address: index == 0 }, ended, host);
        }
        station.poll(station.next_wake(), host).unwrap();
        station.handle_sent(sent, host);
        happenings.retain(|happening| !matches!(happening, Happening::Received(..)));
        assert!(
            matches!(happenings[..], [Happening::Station(_, StationEvent::Fault(reported))] if reported == fault)
        );
    }
}

#[test]
fn damage_to_any_bit_of_an_echo_is_one_collision() {
    for bit in 0..8 * 8 {
        let mut rig = on_uart(&[], |settings| settings.echo = true);
        assert_eq!(rig.ask(57), Outcome::Response(real(90.0)));
        rig.net.bus.damage_next(Damage::Flip(bit));
        assert_eq!(rig.ask(57), Outcome::Failed(Status::OVERRUN_OR_FRAMING_ERROR));
        assert_eq!(rig.ask(57), Outcome::Response(real(90.0)));
        assert_eq!(rig.count(Fault::Collision), 1, "bit {bit}");
    }
}

#[test]
fn three_frames_of_a_master_that_should_not_exist_bar_transactions_until_a_quiet_second() {
    let clashes = [
        (5, Clash::OwnAddress),
        (4, Clash::SpareSlot(node(4))),
        (7, Clash::SpareSlot(node(7))),
        (9, Clash::AboveMasters(node(9))),
    ];
    for (master, clash) in clashes {
        let mut rig = on_uart(&[], |_| {});
        for reports in [0, 0, 1] {
            send_sync(&mut rig, master);
            rig.run(100);
            assert_eq!(rig.count(Fault::Clash(clash)), reports);
        }
        rig.submit(57);
        for _ in 0..3 {
            rig.run(SECOND * 9 / 10);
            send_sync(&mut rig, master);
        }
        let last = rig.net.bus.now().whole();
        assert_eq!(rig.outcome(), Outcome::Response(real(90.0)));
        assert!((SECOND..SECOND * 11 / 10).contains(&(rig.turns()[0].1.saturating_sub(last))));
    }
}

#[test]
fn suspect_frames_that_are_spread_over_more_than_a_second_are_no_clash() {
    let mut rig = on_uart(&[], |_| {});
    for _ in 0..5 {
        assert_eq!(rig.ask(57), Outcome::Response(real(90.0)));
        rig.run(20);
        send_sync(&mut rig, 4);
        rig.run(SECOND * 6 / 10);
    }
    assert_eq!(rig.count(Fault::Clash(Clash::SpareSlot(node(4)))), 0);
}

#[test]
fn a_listener_sends_nothing_on_a_silent_bus_nor_when_it_is_asked() {
    for others in [&[][..], &[(1, &[5, 2, 60][..])]] {
        let mut rig = on_uart(others, |settings| settings.listen_only = true);
        assert_eq!(rig.ask(57), Outcome::NotSent(Status::PORT_NOT_MASTER));
        rig.run(SECOND);
        assert_eq!(rig.frames.is_empty(), others.is_empty());
        assert!(rig.frames.iter().all(|(frame, _)| frame.sender != Sender::Master(node(5))));
        assert_eq!(rig.events, []);
    }
}
