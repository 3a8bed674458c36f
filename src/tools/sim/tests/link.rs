//! The link machine, among other masters and under the referee's eye.

use pnet_proto::wire::Telegram;

use super::*;
use crate::tools::sim::uart::Uart;
use crate::tools::sim::wire::Damage;

const IDLE: &[u8] = &[];
const LOCAL: &[u8] = &[57];
const ROUTED: &[u8] = &[5, 2, 60];

fn high_level() -> Outcome {
    Outcome::Response(real(90.0))
}

/// The gateway at 5 of 8, on a UART with two spare slots.
fn on_uart(others: &[(u8, &[u8])], uart: Uart, echo: bool) -> Rig {
    let layout = Layout { spare_slots: 2, ..layout(8, 5, others) };
    Rig::with(&layout, Timing::Uart(uart), |settings| {
        settings.exact_times = false;
        settings.lag = Bits::new(3);
        settings.echo = echo;
    })
}

#[test]
fn busy_masters_take_turns_in_the_order_of_their_addresses() {
    for masters in [8, 32] {
        let others: Vec<_> = (1..masters).map(|address| (address, LOCAL)).collect();
        let mut rig = Rig::new(masters, masters, &others);
        for _ in 0..5 {
            assert_eq!(rig.ask(57), high_level());
        }
        let order: Vec<u8> = rig.turns().iter().map(|turn| turn.0).collect();
        assert_eq!(order, (1..=masters).collect::<Vec<_>>().repeat(5));
        assert!(rig.transactions.iter().all(|transaction| transaction.value() == Some(90.0)));
        assert_eq!((rig.fouls, rig.events), (vec![], vec![]));
    }
}

#[test]
fn an_idle_bus_is_kept_in_step_by_syncs_after_360_bits() {
    let mut rig = Rig::new(8, 5, &[(1, IDLE), (2, IDLE)]);
    rig.run(10_000);
    assert!(rig.frames.len() > 20 && rig.net.bus.in_sync(rig.gateway));
    for pair in rig.frames.windows(2) {
        assert_eq!(pair[1].0.bytes.len(), 1);
        assert!((360..440).contains(&(pair[1].0.start - pair[0].0.end()).whole()));
    }
    assert_eq!((rig.fouls, rig.events), (vec![], vec![]));
}

#[test]
fn of_masters_that_are_connected_together_the_lowest_address_starts() {
    let mut rig = Rig::new(8, 5, &[(3, IDLE)]);
    assert_eq!(rig.ask(57), high_level());
    assert_eq!(rig.turns()[0], (3, 720 + 40 * 8 + 40 * 3));
    assert_eq!(rig.fouls, []);
}

#[test]
fn a_master_that_is_connected_in_a_silence_lets_those_who_saw_it_begin_go_first() {
    for delay in 0..200 {
        let mut rig = on_uart(&[(8, IDLE)], Uart::new(3, 1), false);
        rig.submit(57);
        rig.net.bus.damage_next(Damage::Flip(40));
        assert!(!rig.until(|rig| rig.frames.pop()).0.intact);
        rig.net.bus.unplug(rig.gateway);
        rig.run(delay);
        rig.net.bus.replug(rig.gateway);
        rig.run(2_000);
        assert_eq!(rig.frames[0].0.bytes, [0x88], "{delay}");
        assert_eq!(rig.fouls, [], "{delay}");
    }
}

#[test]
fn a_damaged_frame_puts_a_master_out_of_sync_until_the_next_good_one() {
    for damage in [Damage::Flip(35), Damage::Cut(4)] {
        let mut rig = Rig::new(8, 5, &[(1, LOCAL)]);
        rig.until(|rig| rig.transactions.pop());
        rig.net.bus.damage_next(damage);
        rig.event(|event| matches!(event, StationEvent::Fault(Fault::BadFrame(_))).then_some(()));
        assert!(!rig.net.bus.in_sync(rig.gateway));
        rig.frames.clear();
        assert_eq!(rig.ask(57), high_level());
        assert_eq!(rig.turns().iter().map(|turn| turn.0).collect::<Vec<_>>(), [1, 5]);
        assert_eq!(rig.fouls, []);
    }
}

#[test]
fn a_damaged_response_fails_the_job_and_the_silent_bus_recovers() {
    let mut rig = Rig::new(8, 5, &[(8, IDLE)]);
    rig.submit(57);
    rig.run(720 + 40 * 8 + 40 * 5);
    rig.net.bus.damage_next(Damage::Flip(40));
    assert_eq!(rig.outcome(), Outcome::Failed(Status::ERROR_DETECT_FAILURE));
    assert_eq!(rig.ask(57), high_level());
    assert_eq!((rig.frames[2].0.start - rig.frames[1].0.end()).whole(), 720 + 40 * 5);
    assert_eq!(rig.fouls, []);
}

#[test]
fn responses_that_are_cut_after_their_first_character_do_not_pass_for_a_clash() {
    let mut rig = Rig::new(8, 5, &[(8, IDLE)]);
    for _ in 0..3 {
        rig.frames.clear();
        rig.submit(58);
        let end = rig.until(|rig| {
            rig.frames.iter().find(|(frame, _)| frame.bytes[0] == 58).map(|(frame, _)| frame.end())
        });
        rig.net.bus.transmit(end + Bits::new(11), Sender::Node(node(58)), &[0x85]);
        assert_eq!(rig.outcome(), Outcome::Failed(Status::OVERRUN_OR_FRAMING_ERROR));
    }
    let before = rig.net.bus.now();
    assert_eq!(rig.ask(57), high_level());
    assert!(rig.net.bus.now() < before + Bits::new(1000));
}

#[test]
fn a_sole_master_takes_238_bits_for_a_load() {
    let mut rig = Rig::new(1, 1, &[]);
    for _ in 0..10 {
        assert_eq!(rig.ask(57), high_level());
    }
    assert!(rig.turns().windows(2).all(|pair| pair[1].1 - pair[0].1 == 238));
    assert_eq!(rig.ask(58), Outcome::Failed(Status::NO_RESPONSE));
    assert_eq!((rig.fouls, rig.events), (vec![], vec![]));
}

#[test]
fn a_routed_request_is_acknowledged_in_time_and_answered_in_the_gateways_own_turn() {
    let others = [(1, ROUTED)];
    let on_uart = |echo| on_uart(&others, Uart::new(3, 1), echo);
    for mut rig in [Rig::new(8, 5, &others), on_uart(false), on_uart(true)] {
        for value in 0..50_u8 {
            let ticket = rig.ticket();
            rig.run(u64::from(value) * 37);
            rig.net.bus.answer(rig.gateway, ticket, real(value.into()));
            assert_eq!(rig.until(|rig| rig.transactions.pop()).value(), Some(value.into()));
        }
        assert_eq!(rig.delays().len(), 50);
        assert!(rig.delays().iter().all(|delay| (11..=29).contains(delay)));
        assert_eq!((rig.fouls, rig.events), (vec![], vec![]));
    }
}

#[test]
fn a_uart_needs_spare_slots_to_see_the_master_before_it() {
    for (neighbour, collides) in [(2, false), (4, true)] {
        let mut rig = on_uart(&[(1, LOCAL), (neighbour, LOCAL)], Uart::new(3, 1), false);
        rig.submit(57);
        rig.run(2000);
        assert_eq!(rig.fouls.contains(&Foul::Collision), collides);
    }
}

#[test]
fn a_uart_that_keeps_stalling_never_talks_over_the_bus() {
    for seed in 0..20 {
        let uart = Uart::new(3, seed).with_stalls(40, 300);
        let others = [(2, if seed % 4 < 2 { LOCAL } else { IDLE }), (8, ROUTED)];
        let mut rig = on_uart(&others, uart, seed % 2 == 0);
        for _ in 0..200 {
            assert_eq!(rig.ask(57), high_level(), "seed {seed}");
            for event in std::mem::take(&mut rig.events) {
                if let StationEvent::Request { ticket, .. } = event {
                    rig.net.bus.answer(rig.gateway, ticket, real(1.0));
                }
            }
        }
        assert_eq!(rig.fouls, [], "seed {seed}");
    }
}

#[test]
fn a_request_that_cannot_be_acknowledged_in_time_is_dropped() {
    let mut rig = on_uart(&[(1, ROUTED)], Uart::new(3, 1), false);
    rig.net.bus.stall(rig.gateway, Bits::new(760 + 40 * 8 + 12 * 11 + 35));
    let transaction = rig.until(|rig| rig.transactions.pop());
    assert_eq!(transaction.result.status(), Status::NO_RESPONSE);
    assert_eq!((rig.fouls, rig.events), (vec![], vec![StationEvent::Fault(Fault::MissedResponse)]));
}

#[test]
fn a_repeat_is_taken_once_and_a_master_that_moved_on_gets_no_old_answer() {
    let mut rig = Rig::new(8, 5, &[]);
    let master = rig.net.bus.add_station(Settings::new(node(1), 8, BAUD), Timing::Exact);
    let route = Route::new(ROUTED, &[1, 9]).unwrap();
    for number in [0x80, 0x80, 0x90] {
        rig.net.bus.submit(master, Job::new(JobId(0), route, load(number), Bits::NEVER));
    }
    let old = rig.ticket();
    let new = rig.ticket();
    rig.net.bus.answer(rig.gateway, old, real(1.0));
    rig.net.bus.answer(rig.gateway, new, real(2.0));
    rig.run(2000);
    let answers = rig.frames.iter().filter_map(|(frame, _)| match frame.telegram()? {
        Telegram::Request { route, body } if route.is_closed() => Some(body),
        _ => None,
    });
    assert_eq!(answers.collect::<Vec<_>>(), [real(2.0)]);
    assert_eq!(rig.delays().len(), 3);
    assert_eq!((rig.fouls, rig.events), (vec![], vec![StationEvent::Fault(Fault::AnswerDropped)]));
}

#[test]
fn an_alias_says_wait_until_the_result_is_there() {
    let layout = layout(8, 5, &[(1, &[60])]);
    let mut rig = Rig::with(&layout, Timing::Exact, |settings| settings.add_alias(node(60)));
    let ticket = rig.ticket();
    rig.run(2000);
    assert!(rig.delays().len() > 3 && rig.transactions.is_empty());
    rig.net.bus.answer(rig.gateway, ticket, real(7.0));
    assert_eq!(rig.until(|rig| rig.transactions.pop()).value(), Some(7.0));
    assert_eq!((rig.fouls, rig.events), (vec![], vec![]));
}

#[test]
fn a_master_gives_up_on_an_answer_that_never_comes() {
    let mut rig = Rig::new(8, 5, &[(1, ROUTED)]);
    assert_eq!(rig.until(|rig| rig.transactions.pop()).result.status(), Status::TIME_OUT);
}

#[test]
fn unplugging_ends_every_job_and_a_replugged_station_joins_in_again() {
    let mut rig = on_uart(&[(1, LOCAL)], Uart::new(3, 1), false);
    rig.submit(57);
    rig.net.bus.unplug(rig.gateway);
    assert_eq!(rig.outcome(), Outcome::NotSent(Status::PORT_NOT_MASTER));
    assert_eq!(rig.ask(57), Outcome::NotSent(Status::PORT_NOT_MASTER));
    rig.run(2000);
    rig.net.bus.replug(rig.gateway);
    assert_eq!(rig.ask(57), high_level());
    assert_eq!(rig.fouls, []);
}
