//! The daemon, the cable or the firmware fails, and the bus comes to no harm.

use std::collections::HashSet;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;

use super::bench::{Bench, Bus, MODULE, PEER, Peer, SHARED, load, store};
use super::referee::Frame;
use crate::rig::{Gateway, Socket, eventually, request};

/// Only its silence tells such an adapter that its host has gone.
const NO_DTR: Bus = Bus { hangs_up: false, ..SHARED };
/// The adapter's half second, and time for what was on its way.
const LEASE: u32 = 550;

/// Has a write wait in the adapter, on a bus that gives it no turn.
fn hold_a_write(bench: &Bench, gateway: &Gateway) -> Socket {
    bench.order(json!({ "jam": true }));
    bench.wait(20);
    let client = Socket::new();
    client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 1], &store(7, 4)));
    assert_eq!(client.receive()[2], 0x51);
    eventually(|| bench.state_after(2)["delivered"].as_str()?.contains("55aaff").then_some(()));
    client
}

/// Frees the bus, asks the gateway from it, and finds that the adapter sends nothing at all.
#[track_caller]
fn assert_silent(bench: &Bench) {
    let since = bench.wait(0);
    bench.order(json!({ "jam": false }));
    bench.ask(&request(&[5, 2, PEER], &[3, 1], &store(8, 4)), json!({}));
    bench.wait(100);
    assert_eq!(bench.sent_since(since).len(), 0);
}

fn writes(bench: &Bench) -> usize {
    bench.sent_since(0.0).iter().filter(|frame| frame.body() == store(7, 4)).count()
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn what_a_killed_daemon_has_left_is_never_sent_not_even_for_its_successor() {
    for (bus, notice) in [(SHARED, 20), (NO_DTR, LEASE)] {
        let bench = Bench::start(bus);
        let peer = Peer::start();
        assert_silent(&bench);
        let gateway = bench.gateway("", &peer);
        hold_a_write(&bench, &gateway);
        drop(gateway);
        bench.wait(notice);
        assert_silent(&bench);

        let _successor = bench.gateway("", &peer);
        bench.ask(&request(&[5, 2, PEER], &[4, 1], &load(9)), json!({}));
        bench.sent(1, Frame::is_answer);
        assert_eq!((writes(&bench), peer.requests()), (0, vec![load(9)]));
        bench.judge();
    }
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_stopped_daemons_write_is_sent_once_if_it_returns_in_time_and_otherwise_never() {
    for (timeout, in_time) in [("30s", true), ("1s", false)] {
        let bench = Bench::start(SHARED);
        let peer = Peer::start();
        let gateway = bench.gateway(&format!("[gateway]\ntimeout = \"{timeout}\""), &peer);
        let client = hold_a_write(&bench, &gateway);
        gateway.process.hold_up(|| {
            bench.wait(if in_time { LEASE } else { 1000 });
            assert_silent(&bench);
        });
        let status = client.answer()[0];
        assert!(if in_time { status == 0x01 } else { matches!(status, 0x08 | 0x10) }, "{status}");
        bench.wait(100);
        assert_eq!((writes(&bench), peer.requests().len()), (in_time.into(), 0));
        bench.judge();
    }
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_write_that_was_acknowledged_for_a_stopped_daemon_is_not_passed_on_after_its_deadline() {
    let bench = Bench::start(Bus { speed: 0.25, ..SHARED });
    let peer = Peer::start();
    let gateway = bench.gateway("[gateway]\ntimeout = \"1s\"", &peer);
    gateway.process.hold_up(|| {
        bench.ask(&request(&[5, 2, PEER], &[3, 1], &store(7, 4)), json!({}));
        bench.sent(1, Frame::is_acknowledge);
        bench.wait(LEASE);
    });
    eventually(|| (gateway.metric(&["pnet_transactions_total", "too_busy"]) == 1.0).then_some(()));
    assert_eq!(peer.requests().len(), 0);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_write_that_gets_no_turn_before_its_deadline_is_dropped() {
    let bench = Bench::start(SHARED);
    let gateway = bench.gateway("[gateway]\ntimeout = \"500ms\"", &Peer::start());
    let client = hold_a_write(&bench, &gateway);
    assert!(matches!(client.answer()[0], 0x08 | 0x10));
    bench.wait(500);
    bench.order(json!({ "jam": false }));
    let since = bench.wait(0);
    bench.sent(3, |frame| frame.start > since);
    assert_eq!(writes(&bench), 0);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn stops_and_kills_at_any_point_double_no_write_and_break_no_rule() {
    let bench = Bench::start(NO_DTR);
    let peer = Peer::start();
    let mut random = fastrand::Rng::with_seed(8);
    let mut numbers = 0..;
    let mut confirmed = Vec::new();
    for round in 0..12 {
        let mut gateway = bench.gateway("", &peer);
        let client = Socket::new();
        let first = numbers.start;
        for (number, task) in numbers.by_ref().take(12).zip(1..) {
            client.send(
                gateway.address(2),
                &request(&[41, 1, MODULE], &[9, task], &store(number, 2)),
            );
            let sources = [SHARED.others[usize::from(task) % 7], task + round];
            bench.ask(
                &request(&[5, 2, PEER], &sources, &store(number, 2)),
                json!({ "hasty": true }),
            );
        }
        std::thread::sleep(Duration::from_micros(random.u64(..60_000)));
        if round % 3 == 0 {
            gateway.process.hold_up(|| _ = bench.wait(if round % 2 == 0 { LEASE } else { 100 }));
            assert!((0..12).all(|_| client.answer() == [0x01, 0]));
            confirmed.extend(first..numbers.start);
        }
        gateway.process.signal(if round % 3 == 1 { Signal::SIGTERM } else { Signal::SIGKILL });
        gateway.process.exit_status();
        drop(gateway);
        // The next daemon finds the adapter now silent, and now still at work for the last.
        if round % 2 == 0 {
            let gone = bench.wait(LEASE);
            bench.wait(50);
            assert_eq!(bench.sent_since(gone).len(), 0);
        }
    }
    let to_module =
        bench.sent(1, |frame| frame.bytes[0] == MODULE).iter().map(Frame::body).collect();
    for writes in [&to_module, &peer.requests()] {
        assert!(writes.len() > 12, "{writes:?}");
        assert_eq!(writes.iter().collect::<HashSet<_>>().len(), writes.len());
    }
    assert!(confirmed.iter().all(|&number| to_module.contains(&store(number, 2))));
    bench.judge();
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_panic_or_a_hang_in_mid_frame_releases_the_line_and_the_watchdog_brings_the_port_back() {
    // The transmitter holds five characters.
    for (harm, longest) in [("panic", 1.0), ("hang", 56.0)] {
        let bench = Bench::start(SHARED);
        let gateway = bench.gateway("", &Peer::start());
        let client = Socket::new();
        bench.order(json!({ harm: true }));
        bench.wait(0);
        client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 1], &store(7, 56)));
        let harmed = bench.event("harmed").as_f64().unwrap();
        assert_eq!(client.answer(), [0x08, 0]);
        let cut = bench.sent(1, |frame| frame.bytes.len() > 1).remove(0);
        assert!((0.0..longest).contains(&(cut.driven.unwrap().released - harmed)), "{cut:?}");
        assert!(bench.event("watchdog").as_f64().unwrap() - harmed < 0.21 * 76_800.0);

        gateway.process.says("has restarted");
        eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
        client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 2], &load(1)));
        assert_eq!(client.answer()[0], 0x02);
        assert_eq!(bench.sent(2, |frame| frame.bytes[0] == MODULE).len(), 2);
    }
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn it_restarts_when_usb_has_hung_for_30_s_with_its_port_open_but_not_with_it_closed() {
    for (bus, restarts) in [(NO_DTR, true), (SHARED, false)] {
        let bench = Bench::start(Bus { speed: 100.0, others: &[], ..bus });
        bench.wait(200);
        bench.order(json!({ "wedge": true }));
        bench.wait(29_000);
        assert!(!bench.has_event("watchdog"));
        bench.wait(2_000);
        assert_eq!(bench.has_event("watchdog"), restarts);
    }
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn unplugging_settles_what_is_pending_and_plugging_in_again_is_enough() {
    let directory = tempfile::tempdir().unwrap();
    let device = directory.path().join("adapter");
    let bench = Bench::plug_in(SHARED, &device);
    let gateway = bench.gateway("", &Peer::start());
    let client = hold_a_write(&bench, &gateway);
    drop(bench);
    assert!(matches!(client.answer()[0], 0x08 | 0x98));
    eventually(|| gateway.get("/healthz").1.contains("does not exist").then_some(()));
    client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 2], &load(1)));
    assert_eq!(client.answer(), [0x98, 0]);

    let bench = Bench::plug_in(SHARED, &device);
    eventually(|| (gateway.metric(&["pnet_port_up", "port=\"1\""]) == 1.0).then_some(()));
    client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 3], &load(1)));
    assert_eq!((client.answer()[0], writes(&bench)), (0x02, 0));
}
