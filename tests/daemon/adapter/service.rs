//! What works with a UART works with an adapter.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::bench::{Bench, MODULE, PEER, Peer, SHARED, load};
use super::referee::Frame;
use crate::rig::{Process, Socket, command, eventually, request};

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn what_only_the_daemon_knows_is_promised_by_the_adapter_and_then_delivered() {
    let bench = Bench::start(SHARED);
    let peer = Peer::start();
    let gateway = bench.gateway("", &peer);
    bench.ask(&request(&[5], &[3], &[0x02, 0x03, 0x00, 0x04, 1]), json!({}));
    assert_eq!(bench.sent(1, Frame::is_answer)[0].body(), [0x02, 1, 5]);

    let route = format!("[[route]]\nport = 1\naddress = 60\nto = [2, {PEER}]");
    gateway.reload(&bench.config(&route, &peer));
    gateway.process.says("reloaded");
    let from_alias = |frame: &Frame| frame.is_response() && frame.bytes[1] == 60;
    let bodies = eventually(|| {
        bench.ask(&request(&[60], &[3], &load(0x1234)), json!({}));
        bench.wait(20);
        let bodies: Vec<_> = bench
            .sent_since(0.0)
            .into_iter()
            .filter(from_alias)
            .map(|frame| frame.body())
            .collect();
        bodies.iter().any(|body| body[0] == 0x02).then_some(bodies)
    });
    assert_eq!(bodies[0], [0x42, 0]);
    assert!(bodies.contains(&vec![0x02, 2, 0x12, 0x34]));
    assert_eq!(gateway.process.lines_with("port 1").len(), 1, "the reload has reopened the port");
    bench.judge();
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_gateway_that_is_told_to_stop_sends_the_answers_that_it_owes_first() {
    let bench = Bench::start(SHARED);
    let peer = Peer::start();
    let mut gateway = bench.gateway("", &peer);
    bench.ask(&request(&[5, 2, PEER], &[3, 1], &load(1)), json!({ "jams": true }));
    eventually(|| peer.requests().pop());
    gateway.process.signal(Signal::SIGTERM);
    gateway.process.says("stopping");
    bench.wait(100);
    assert!(!bench.sent_since(0.0).iter().any(Frame::is_answer));
    bench.order(json!({ "jam": false }));
    assert_eq!(gateway.process.exit_status(), Some(0));
    assert_eq!(bench.sent(1, Frame::is_answer)[0].body(), [0x02, 2, 0, 1]);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn a_listener_sends_nothing_and_counts_the_load_and_the_faults() {
    let bench = Bench::start(SHARED);
    let gateway = bench.gateway("listen_only = true", &Peer::start());
    let client = Socket::new();
    let asked = request(&[5, 2, PEER], &[3, 1], &load(1));
    bench.ask(&asked, json!({}));
    // A character without its stop bit, and a line that stays low for three.
    bench.ask(&asked, json!({ "words": [0x20A] }));
    bench.ask(&asked, json!({ "words": [0, 0, 0] }));
    client.send(gateway.address(2), &request(&[41, 1, MODULE], &[9, 1], &load(1)));
    assert_eq!(client.answer(), [0x98, 0]);
    eventually(|| (gateway.metric(&["pnet_uart_errors_total", "break"]) == 1.0).then_some(()));
    assert_eq!(gateway.metric(&["pnet_uart_errors_total", "framing"]), 1.0);
    eventually(|| (gateway.metric(&["pnet_bus_faults_total", "bad_frame"]) == 2.0).then_some(()));
    let load =
        eventually(|| Some(gateway.metric(&["pnet_bus_load_ratio"])).filter(|&load| load > 0.0));
    assert!((0.02..0.06).contains(&load), "{load}");
    assert_eq!(bench.sent_since(0.0).len(), 0);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn doctor_and_monitor_work_and_send_nothing() {
    let bench = Bench::start(SHARED);
    let device = bench.device.display();
    let (status, output, _) = command(&format!("doctor {device} --driver adapter --json"));
    let report: Value = output.parse().unwrap();
    assert_eq!(
        (status, &report["verdict"], &report["advice"]),
        (0, &json!("shared bus"), &json!([]))
    );
    assert_eq!(report["adapter"]["protocol"], 1);

    let mut monitor =
        Process::start(&format!("monitor {device} --driver adapter --json --count 60"));
    monitor.says("ready");
    for (number, &master) in (0..30).zip([1, 2, 8].iter().cycle()) {
        bench.wait(u32::from(number % 4));
        bench.ask(&request(&[MODULE], &[master], &load(number)), json!({}));
    }
    assert_eq!(monitor.exit_status(), Some(0));
    let summary: Value = monitor.nth_line(1, "\"event\":\"summary\"").parse().unwrap();
    assert_eq!(summary["nodes"], json!([{ "address": MODULE, "requests": 30, "responses": 30 }]));
    assert_eq!(summary["masters_setting"]["value"], 8, "{summary}");
    let response: Value = monitor.nth_line(1, "\"bytes\":\"81 39 02 04").parse().unwrap();
    assert!(matches!(response["idle"].as_u64(), Some(10..=11)), "{response}");
    assert_eq!(bench.sent_since(0.0).len(), 0);
}

#[test]
#[ignore = "needs Node.js, and builds the firmware"]
fn it_is_the_serial_port_that_the_udev_rule_names_and_has_its_flashs_number() {
    let usb = Bench::start(SHARED).usb.clone();
    assert_eq!((&usb["class"], &usb["serial"]), (&json!(2), &json!("E6614104032F7A2B")));
    let rule = include_str!("../../../packaging/pnet-adapter.rules");
    for (attribute, key) in [("idVendor", "vendor"), ("idProduct", "id"), ("product", "product")] {
        assert!(rule.contains(&format!("ATTRS{{{attribute}}}=={}", usb[key])), "{usb}");
    }
}
