//! The referee, shown frames that break each rule and frames that just keep it.

use super::*;

/// Master 1 asks node 9, which is not there.
const REQUEST: &[u8] = &[0x09, 0x81, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x56];
const RESPONSE: &[u8] = &[0x81, 0x09, 0x30, 0x00, 0x46];

/// The fouls when `frame` starts `idle` bits after a request. Master 5 has two spare slots.
fn fouls(idle: i64, frame: &[u8]) -> Vec<Foul> {
    let layout = Layout { spare_slots: 2, ..layout(8, 5, &[]) };
    let mut rig = Rig::with(&layout, Timing::Exact, |settings| settings.listen_only = true);
    rig.net.bus.transmit(Bits::new(760), Sender::Tap, REQUEST);
    rig.net.bus.transmit(Bits::new((760 + 88 + idle).unsigned_abs()), Sender::Node(node(9)), frame);
    rig.run(3000);
    rig.fouls
}

#[test]
fn overlapping_frames_are_a_collision() {
    assert_eq!(fouls(-1, RESPONSE), [Foul::Collision]);
    assert_eq!(fouls(-50, &[0x82]), [Foul::Collision]);
}

#[test]
fn a_gap_under_11_bits_is_too_short() {
    assert_eq!(fouls(10, &[0x82]), [Foul::ShortGap(Bits::new(10))]);
}

#[test]
fn a_response_starts_11_to_29_bits_after_its_request() {
    assert_eq!(fouls(10, RESPONSE), [Foul::ResponseTime(Bits::new(10))]);
    assert_eq!(fouls(11, RESPONSE), []);
    assert_eq!(fouls(29, RESPONSE), []);
    assert_eq!(fouls(30, RESPONSE), [Foul::ResponseTime(Bits::new(30))]);
}

#[test]
fn a_master_starts_in_its_turn_its_spare_slots_or_after_long_silence() {
    for (master, idle) in [(2, 40), (2, 47), (2, 120), (1, 110), (5, 70), (5, 97), (2, 815)] {
        assert_eq!(fouls(idle, &[0x80 | master]), [], "master {master} at {idle}");
    }
    for (master, idle) in [(2, 39), (2, 48), (3, 40), (1, 40), (5, 69), (5, 98), (2, 790), (9, 110)]
    {
        let foul = Foul::OutOfTurn(Bits::new(idle));
        assert_eq!(fouls(idle as i64, &[0x80 | master]), [foul], "master {master}");
    }
}
