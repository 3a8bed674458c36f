//! Long runs on a UART beside seven other masters. `--nocapture` shows the counts.

use super::*;
use crate::tools::sim::uart::Uart;

/// The longest that a character stays unseen after its stop bit, with a FIFO trigger of 1.
const WAKE_DELAY: u64 = 3;

#[derive(Debug, Default)]
struct Tally {
    rounds: usize,
    collisions: usize,
    other_fouls: usize,
    turns: usize,
    missed_turns: usize,
    responses: usize,
    missed_responses: usize,
}

/// One wake in 200 is held up, for up to 4 ms.
fn uart() -> Uart {
    Uart::new(WAKE_DELAY, 1).with_stalls(200, 300)
}

/// The gateway always has a request to send, and the master after it reads through it.
/// The intervals share no factor, so that the gateway's turn follows every kind of gap.
fn crowded_bus(spare_slots: u8) -> Layout {
    let masters = 8 + 2 * spare_slots;
    let gateway = 3 + spare_slots;
    let local = [57];
    let routed = [gateway, 2, 60];
    let mut others = vec![(1, &local[..]), (2, &local), (masters - 4, &routed)];
    others.extend((masters - 3..=masters).map(|address| (address, &local[..])));
    let mut layout = Layout { spare_slots, ..layout(masters, gateway, &others) };
    let polls = layout.other_masters.iter_mut().filter_map(|(_, poll)| poll.as_mut());
    for (poll, interval) in polls.zip([53, 17, 41, 101, 151, 199, 251]) {
        poll.interval = Duration::from_millis(interval);
    }
    layout
}

/// `lag` is what the gateway believes of its UART.
fn run(rounds: usize, spare_slots: u8, uart: Uart, lag: u64) -> Tally {
    let mut rig = Rig::with(&crowded_bus(spare_slots), Timing::Uart(uart), |settings| {
        settings.exact_times = false;
        settings.lag = Bits::new(lag);
    });
    let mut tally = Tally::default();
    let mut last_master = 0;
    rig.submit(57);
    while tally.rounds < rounds {
        rig.until(|rig| (rig.frames.len() + rig.events.len() > 0).then_some(()));
        for (master, _) in rig.turns() {
            tally.rounds += usize::from(master <= last_master);
            tally.turns += usize::from(master == rig.address.get());
            last_master = master;
        }
        tally.responses += rig.delays().len();
        tally.missed_turns += rig.count(Fault::MissedTurn);
        tally.missed_responses += rig.count(Fault::MissedResponse);
        for event in std::mem::take(&mut rig.events) {
            match event {
                StationEvent::Request { ticket, .. } => {
                    rig.net.bus.answer(rig.gateway, ticket, real(1.0));
                }
                StationEvent::Outcome(..) => rig.submit(57),
                _ => {}
            }
        }
        rig.frames.clear();
        rig.transactions.clear();
    }
    tally.collisions = rig.fouls.iter().filter(|&&foul| foul == Foul::Collision).count();
    tally.other_fouls = rig.fouls.len() - tally.collisions;
    println!("{spare_slots} spare slots, believed lag {lag}: {tally:?}");
    tally
}

#[test]
fn with_two_spare_slots_100_000_rounds_have_no_collision() {
    let tally = run(100_000, 2, uart(), WAKE_DELAY);
    assert_eq!((tally.collisions, tally.other_fouls), (0, 0));
    assert!((1..tally.turns / 5).contains(&tally.missed_turns));
    assert!((1..tally.responses / 5).contains(&tally.missed_responses));
}

#[test]
fn two_spare_slots_also_cover_a_character_that_is_seen_11_bits_after_its_stop_bit() {
    let tally = run(100_000, 2, uart().with_fifo_delay(11 - WAKE_DELAY), 11);
    assert_eq!((tally.collisions, tally.other_fouls), (0, 0));
    assert!(tally.turns > tally.missed_turns && tally.responses > tally.missed_responses);
}

#[test]
fn with_no_spare_slots_the_same_bus_has_collisions() {
    assert!(run(100_000, 0, uart(), WAKE_DELAY).collisions > 0);
}

#[test]
fn a_fifo_that_holds_characters_for_44_bits_is_unfit_for_a_shared_bus() {
    let slow = || uart().with_fifo_delay(44);
    assert!(run(10_000, 2, slow(), WAKE_DELAY).collisions > 0);
    let aware = run(10_000, 2, slow(), 44 + WAKE_DELAY);
    assert_eq!((aware.collisions, aware.turns, aware.responses), (0, 0, 0));
    assert!(aware.missed_responses > 0);
}
