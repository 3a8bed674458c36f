//! The analyser beside simulated buses, on virtual time.

use super::health::Diagnosis;
use super::turns::Estimate;
use super::*;
use crate::base::value::LoadBy;
use crate::tools::sim::event::Happening;
use crate::tools::sim::net::Net;
use crate::tools::sim::{Layout, Poll};
use pnet_proto::wire::SoftwireNumber;

const BAUD: u32 = 76_800;
const END: Bits = Bits::new(2 * BAUD as u64);

/// Characters, each with the time at which it ended.
type Recording = Vec<(Character, Bits)>;

fn node(address: u8) -> NodeAddress {
    NodeAddress::new(address).unwrap()
}

/// A bus with modules 7 and 57. Each master reads from a node, or with 0 only keeps the token going.
fn record(masters: u8, readers: &[(u8, u8)]) -> Recording {
    let master = |&(address, from): &(u8, u8)| {
        // Polls fall into step with the token, so the interval decides how varied idle times are.
        let interval = Duration::from_millis(16 + u64::from(address));
        let poll = Poll { destinations: vec![from], number: SoftwireNumber::new(0x80), interval };
        (node(address), (from != 0).then_some(poll))
    };
    let mut net = Net::new(&Layout {
        baud: BAUD,
        masters,
        gateway: node(masters),
        spare_slots: 0,
        modules: vec![node(7), node(57)],
        other_masters: readers.iter().map(master).collect(),
        load_by: LoadBy::Length,
    });
    let mut recording = Vec::new();
    while net.next_event() < END {
        for happening in net.step(&mut |_| {}) {
            if let Happening::Character(character) = happening {
                recording.push((character, net.bus.now()));
            }
        }
    }
    recording
}

fn busy_bus() -> Recording {
    record(12, &[(1, 57), (4, 7)])
}

fn analyse(recording: impl IntoIterator<Item = (Character, Bits)>) -> Summary {
    let mut analyser = Analyser::new(BAUD);
    let mut now = Bits::ZERO;
    for (character, time) in recording {
        now = now.max(time);
        analyser.poll(now);
        analyser.handle_character(character, now);
    }
    analyser.summary(now.max(END))
}

fn diagnoses(summary: &Summary) -> Vec<Diagnosis> {
    summary.diagnoses.iter().map(|finding| finding.kind).collect()
}

/// What a UART at `baud` makes of the line's levels, with the wires right or `swapped`.
fn through_uart(recording: &Recording, baud: u32, swapped: bool) -> Recording {
    let mut levels = vec![true; END.whole() as usize];
    for &(Character { byte, address }, ended) in recording {
        let bits = u16::from(byte) << 1 | u16::from(address) << 9 | 1 << 10;
        (0..11).for_each(|bit| levels[ended.whole() as usize - 11 + bit] = bits >> bit & 1 == 1);
    }
    let high = |at: f64| levels.get(at as usize).unwrap_or(&true) ^ swapped;
    let width = f64::from(BAUD) / f64::from(baud);
    let mut heard = Vec::new();
    let mut at = 1.0;
    while at < levels.len() as f64 {
        if high(at - 1.0) && !high(at) {
            let bit = |index: u8| high(at + (f64::from(index) + 0.5) * width);
            let byte = (0..8).map(|index| u8::from(bit(index + 1)) << index).sum();
            let ended = Bits::new((at / width) as u64 + 11);
            heard.push((Character { byte, address: bit(9) || !bit(10) }, ended));
            if !bit(10) && (11..22).all(|index| !bit(index)) {
                heard.push((Character { byte: 0, address: true }, ended + Bits::CHARACTER));
            }
            at += (10.5 * width).floor();
        }
        at += 1.0;
    }
    heard
}

/// Puts a second check byte behind each telegram, and adds `change` to the first.
fn with_two_byte_check(recording: &Recording, change: u8) -> Recording {
    let mut longer = Vec::new();
    let mut delay = Bits::ZERO;
    for frame in recording.chunk_by(|_, next| !next.0.address) {
        longer.extend(frame.iter().map(|&(character, ended)| (character, ended + delay)));
        if let (2.., Some((check, ended))) = (frame.len(), longer.last_mut()) {
            check.byte = check.byte.wrapping_add(change);
            let second = (Character { byte: 0x5A, address: false }, *ended + Bits::CHARACTER);
            longer.push(second);
            delay = delay + Bits::CHARACTER;
        }
    }
    longer
}

#[test]
fn a_healthy_bus_shows_its_masters_nodes_load_and_free_addresses() {
    let recording = record(12, &[(1, 57), (2, 99), (4, 7)]);
    let load = (11 * recording.len()) as f64 / END.whole() as f64;
    let summary = analyse(recording);
    assert_eq!(Vec::from_iter(summary.masters.iter().map(|master| master.address)), [1, 2, 4]);
    let nodes =
        summary.nodes.iter().map(|node| (node.address, node.requests > 0, node.responses > 0));
    assert_eq!(Vec::from_iter(nodes), [(7, true, true), (57, true, true), (99, true, false)]);
    assert_eq!(summary.load, load);
    assert_eq!(summary.free, [3, 5, 6, 8, 9, 10, 11, 12]);
    assert_eq!(summary.free_with_spare_slots, [8, 9, 10]);
    assert!(summary.errors.is_empty() && summary.diagnoses.is_empty(), "{summary}");
}

#[test]
fn the_idle_times_give_the_masters_setting_though_the_high_addresses_are_unused() {
    let mut exact = 0;
    for masters in 2..=32 {
        let summary = analyse(record(masters, &[(1, 57), (2, 57)]));
        let estimate = summary.masters_setting.unwrap();
        assert!(estimate.candidates.contains(&masters), "{masters}: {estimate:?}");
        assert!(estimate.value == masters || estimate.lower_bound, "{masters}: {estimate:?}");
        exact += u8::from(!estimate.lower_bound);
    }
    assert!(exact >= 29, "only {exact} settings were found exactly");
}

#[test]
fn syncs_that_fit_several_settings_give_only_a_lower_bound() {
    let summary = analyse(record(10, &[(1, 0)]));
    assert!(summary.to_string().contains("at least 8; the idle times fit 8, 10, 20"), "{summary}");
}

#[test]
fn rough_times_give_a_lower_bound_and_never_a_wrong_setting() {
    let mut random = fastrand::Rng::with_seed(1);
    for (masters, from) in
        [4, 8, 12, 19, 32].into_iter().flat_map(|masters| [(masters, 57), (masters, 0)])
    {
        let recording = record(masters, &[(1, from), (3, from)]);
        for roughness in [2, 5, 10, 30, 77, 1229] {
            let late = |&(character, at): &(_, Bits)| {
                (character, at + Bits::new(random.u64(..=roughness)))
            };
            let batched = |&(character, at): &(_, Bits)| {
                (character, Bits::new(at.whole().next_multiple_of(roughness)))
            };
            for summary in
                [analyse(recording.iter().map(late)), analyse(recording.iter().map(batched))]
            {
                let Estimate { value, lower_bound, .. } =
                    *summary.masters_setting.as_ref().unwrap();
                let right = value == masters || lower_bound && value < masters;
                assert!(right && summary.errors.is_empty(), "{masters}, {roughness}: {summary}");
            }
        }
    }
}

#[test]
fn a_two_byte_check_is_recognised_whether_or_not_its_first_byte_fits() {
    for change in [0, 1] {
        let summary = analyse(with_two_byte_check(&busy_bus(), change));
        assert_eq!(diagnoses(&summary), [Diagnosis::TwoByteCheck], "{summary}");
        assert_eq!(Vec::from_iter(summary.errors.into_keys()), ["extra_byte"]);
        assert_eq!((summary.masters.len(), summary.nodes.len()), (2, 2));
    }
}

#[test]
fn a_wrong_rate_and_swapped_wires_are_told_apart() {
    let recording = busy_bus();
    let heard = |baud, swapped| analyse(through_uart(&recording, baud, swapped));
    assert_eq!(diagnoses(&heard(BAUD, false)), []);
    assert_eq!(diagnoses(&heard(BAUD, true)), [Diagnosis::SwappedWires]);
    for baud in [9_600, 38_400, 57_600, 115_200, 230_400] {
        let summary = heard(baud, false);
        assert_eq!(diagnoses(&summary).first(), Some(&Diagnosis::WrongRate), "{baud}: {summary}");
        assert!(summary.masters.is_empty() && summary.free.is_empty());
    }
}

#[test]
fn a_port_that_drops_the_address_bit_is_named() {
    let plain = |(character, at)| (Character { address: false, ..character }, at);
    assert_eq!(diagnoses(&analyse(busy_bus().into_iter().map(plain))), [Diagnosis::NoAddressBit]);
}

#[test]
fn a_line_that_is_or_falls_silent_is_named() {
    assert_eq!(diagnoses(&analyse([])), [Diagnosis::Silence]);
    assert_eq!(diagnoses(&analyse(busy_bus().into_iter().take(100))), [Diagnosis::Silence]);
}

#[test]
fn a_few_bad_frames_are_counted_by_kind_but_not_the_one_that_listening_began_in() {
    let mut recording = busy_bus();
    let requests =
        (0..recording.len()).filter(|&at| recording[at].0 == Character { byte: 57, address: true });
    let requests = Vec::from_iter(requests);
    recording[requests[3] + 5].0.byte ^= 1;
    recording.remove(requests[6] + 7);
    let summary = analyse(recording.split_off(requests[0] + 2));
    assert_eq!(summary.errors, [("check", 1), ("truncated", 1)].into());
    assert_eq!(diagnoses(&summary), []);
}
