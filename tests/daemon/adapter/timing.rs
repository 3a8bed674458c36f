//! The adapter keeps the bus's rules. `--nocapture` shows by what margins.

use std::process::Command;

use serde_json::json;

use super::bench::{ALONE, Bench, Bus, MODULE, PEER, Peer, SHARED, load, store};
use super::referee::Frame;
use crate::rig::{Gateway, Socket, request};

const FAST: Bus = Bus { baud: 230_400, ..SHARED };

/// Reads the module `count` times from UDP, with `width` requests always waiting.
fn read_module(gateway: &Gateway, count: u16, width: u16) {
    let client = Socket::new();
    let to = gateway.address(2);
    let ask = |number: u16| {
        client.send(to, &request(&[41, 1, MODULE], &[9, (number % 125) as u8 + 1], &load(number)));
    };
    (0..width).for_each(ask);
    for number in 0..count {
        assert_eq!(client.answer(), [&[0x02, 4, 0, 0][..], &number.to_be_bytes()].concat());
        if number + width < count {
            ask(number + width);
        }
    }
}

/// It may have begun to listen within a character. Letting a turn pass breaks no rule.
#[track_caller]
fn assert_hardly_a_fault(gateway: &Gateway) {
    let count = |kind| gateway.metric(&["pnet_bus_faults_total", kind]);
    let [all, bad_frames, turns, no_room] = ["", "bad_frame", "missed_turn", "no_room"].map(count);
    println!("{turns} turns missed");
    assert!(bad_frames <= 1.0 && turns <= 5.0 && all == bad_frames + turns + no_room);
}

/// Seven masters ask a UDP peer through the gateway, while a UDP client reads the module.
fn crowd(bus: Bus, count: u16, busy: bool) {
    let bench = Bench::start(bus);
    let peer = Peer::start();
    let gateway = bench.gateway("", &peer);
    bench.order(json!({ "busy": busy }));
    for (number, &master) in (0..count).zip(bus.others.iter().cycle()) {
        // Now and then the longest telegram that can be answered.
        let (body, hops) =
            if number % 20 == 0 { (store(number, 61), 18) } else { (load(number), 1) };
        let sources = [&[master][..], &vec![(number % 125) as u8 + 1; hops]].concat();
        let bytes = request(&[5, 2, PEER], &sources, &body);
        let rate = [1.0, 0.98, 1.02][usize::from(number % 3)];
        bench.ask(&bytes, json!({ "rate": rate }));
    }
    read_module(&gateway, count / 10, 1);

    let answers = bench.sent(count.into(), Frame::is_answer);
    let mut numbers: Vec<_> = answers.iter().map(|answer| answer.body()[2..].to_vec()).collect();
    numbers.sort();
    assert_eq!(numbers, (0..count).map(u16::to_be_bytes).collect::<Vec<_>>());
    assert_eq!(peer.requests().len(), usize::from(count));
    assert_eq!(bench.sent(1, Frame::is_acknowledge).len(), usize::from(count));
    let margins = bench.judge();
    let state = bench.state_after(0);
    println!("{} bit/s, busy {busy}: {margins}deaf for {} µs", bus.baud, state["deaf"]);
    assert_eq!(margins.responses.len(), usize::from(count));
    assert_eq!(state["filler"].as_u64().unwrap() > 10 * u64::from(count), busy);
    // LONGEST_DELAY in the firmware's line.rs counts on this.
    assert!(state["deaf"].as_f64().unwrap() < 4.0, "{state}");
    assert_hardly_a_fault(&gateway);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn among_eight_masters_a_thousand_requests_are_acknowledged_in_time_while_usb_is_busy() {
    crowd(SHARED, 1000, true);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn so_they_are_at_the_higher_rate() {
    crowd(FAST, 300, true);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn so_they_are_with_a_receiver_that_hears_its_own_frames() {
    crowd(Bus { echo: true, ..SHARED }, 100, false);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn with_as_many_requests_pending_as_it_can_hold_it_is_still_in_time() {
    let bench = Bench::start(FAST);
    let silent = Socket::new();
    let gateway = bench.gateway("[gateway]\ntimeout = \"60s\"", &Peer::on(&silent));
    for (task, &master) in
        (1..=20).flat_map(|task| FAST.others.iter().map(move |master| (task, master)))
    {
        bench.ask(&request(&[5, 2, PEER], &[master, task], &load(1)), json!({ "hasty": true }));
    }
    let longest = request(&[5, 2, PEER], &[8; 19], &store(1, 61));
    bench.ask(&longest, json!({}));
    let responses = bench.sent(141, Frame::is_response);
    let acknowledged = responses.iter().filter(|frame| frame.is_acknowledge()).count();
    assert!((100..128).contains(&acknowledged), "{acknowledged}");
    assert_eq!(responses.last().unwrap().body(), [0x10, 0]);
    read_module(&gateway, 30, 1);
    println!("{acknowledged} pending: {}", bench.judge());
    assert_hardly_a_fault(&gateway);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_sole_master_with_a_full_queue_uses_99_per_cent_of_the_bus() {
    // The emulator is slow and the best run counts, so that a busy machine does not matter.
    let speed = std::env::var("EMULATOR_SPEED").map_or(0.1, |text| text.parse().unwrap());
    let bench = Bench::start(Bus { speed, ..ALONE });
    read_module(&bench.gateway("", &Peer::start()), 300, 32);
    let loads = bench.sent(300, |frame| !frame.is_sync());
    let rate = |run: &[Frame]| {
        76_800.0 * (run.len() - 1) as f64 / (run[run.len() - 1].start - run[0].start)
    };
    let best = loads.windows(101).map(rate).fold(0.0, f64::max);
    println!("LOADs a second: {best:.1} in the best hundred, {:.1} in all", rate(&loads));
    assert!((0.99 * 322.7..=322.7).contains(&best), "{best}");
    bench.judge();
}

#[test]
#[ignore = "needs Node.js and sigrok-cli, and builds the firmware"]
fn sigrok_reads_the_same_characters_from_the_pins() {
    for bus in [SHARED, FAST] {
        let bench = Bench::start(bus);
        let peer = Peer::start();
        bench.order(json!({ "trace": true }));
        let gateway = bench.gateway("", &peer);
        bench.ask(&request(&[5, 2, PEER], &[3, 7], &load(0xFF00)), json!({}));
        let client = Socket::new();
        client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 1], &store(1, 56)));
        assert_eq!(client.answer(), [0x01, 0]);
        bench.sent(1, Frame::is_answer);
        bench.sent(1, Frame::is_sync);
        drop(gateway);
        bench.wait(600);
        let file = bench.device.with_extension("vcd");
        bench.order(json!({ "dump": file }));
        bench.wait(0);

        let decoder = format!("uart:rx=tx:baudrate={}:data_bits=9", bus.baud);
        let mut sigrok = Command::new("sigrok-cli");
        sigrok.arg("-i").arg(file).args(["-P", &decoder, "-A", "uart=rx-data:rx-warnings"]);
        let output = String::from_utf8(sigrok.output().unwrap().stdout).unwrap();
        let characters = bench.sent_since(0.0).into_iter().flat_map(|frame| {
            frame.bytes.into_iter().enumerate().map(|(at, byte)| (u8::from(at == 0), byte))
        });
        let expected: Vec<_> =
            characters.map(|(bit, byte)| format!("uart-1: {bit}{byte:02X}")).collect();
        assert!(expected.len() > 80);
        assert_eq!(output.lines().collect::<Vec<_>>(), expected);
    }
}
