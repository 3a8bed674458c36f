//! What `set-address` does with the byte at offset 1 of PnetSerialNo.

use std::time::Duration;

use pnet_proto::wire::Telegram;
use serde_json::{Value as Json, json};

use crate::rig::*;

#[test]
fn a_node_keeps_its_second_byte_unless_the_flag_sets_it() {
    for load_by in ["length", "type"] {
        let sim = Sim::start(&format!("--module 33 --module 34 --load-by {load_by}"));
        let bus = sole_master(&sim.device).replace("5s", "700ms");
        let gateway = Gateway::ready(&(timeout_of(Duration::from_secs(4)) + &bus + UDP));
        let options =
            format!("--json --timeout 60s --load-by {load_by} --gateway {}", gateway.address(2));
        let run = |line: &str| -> Json {
            serde_json::from_str(&command(&format!("{line} {options}")).1).unwrap()
        };
        let second_byte_at = |address: u8| {
            run(&format!("read 41.1.{address} 4 --type byte --offset 1"))["value"].take()
        };

        let set = run("set-address 41.1 SIM034 34 --second-byte 8");
        assert_eq!([&set["changed"], &set["warnings"]], [&json!(false), &json!([])]);
        assert_eq!([second_byte_at(33), second_byte_at(34)], [0, 8]);

        for (arguments, address) in [("60", 60), ("61 --from 60", 61)] {
            let moved = run(&format!("set-address 41.1 SIM034 {arguments}"));
            let expected = json!({
                "ok": true, "route": format!("41.1.{address}"), "serial_number": "SIM034",
                "second_byte": 8, "warnings": [], "changed": true,
            });
            assert_eq!(moved, expected);
            assert_eq!(second_byte_at(address), 8);
        }

        let refused = run("set-address 41.1 SIM034 62 --from 33");
        assert!(refused["error"].as_str().unwrap().contains("nothing was changed"), "{refused}");
        assert_eq!(second_byte_at(61), 8);
    }
}

/// `set-address 41.1 X 60`, talking to a gateway that the test plays, which has said three times
/// that address 60 is silent.
fn searching() -> (Process, Socket) {
    let gateway = Socket::new();
    let line =
        format!("set-address 41.1 X 60 --json --timeout 60s --gateway {}", gateway.address());
    let process = Process::start(&line);
    for _ in 0..3 {
        assert_eq!(serve(&gateway, "00 00").0, 60);
    }
    (process, gateway)
}

/// Answers the next request, and gives the node that it was for and its body.
fn serve(gateway: &Socket, answer: &str) -> (u8, Vec<u8>) {
    let (request, from) = gateway.receive_from();
    gateway.send(from, &answer_to(&request, &hex(answer)));
    let Ok(Telegram::Request { route, .. }) = Telegram::parse(&request) else {
        panic!("no request")
    };
    (route.target().get(), body_of(&request))
}

#[test]
fn a_search_only_reads_and_a_node_that_it_misses_is_sent_no_byte_that_is_guessed() {
    let (mut process, gateway) = searching();
    for address in (33..=125).chain(1..=32).filter(|&address| address != 60) {
        assert_eq!(serve(&gateway, "00 00"), (address, hex("02 45 00 04 00 02 01")));
    }
    process.says("give --second-byte");
    assert_eq!(process.exit_status(), Some(1));
    assert_eq!(gateway.receive_within(Duration::ZERO), None);
}

#[test]
fn nothing_is_broadcast_to_a_node_that_does_not_give_its_second_byte() {
    let (mut process, gateway) = searching();
    for answer in ["02 01 01", "02 02 01 58", "28 00"] {
        assert_eq!(serve(&gateway, answer).0, 33);
    }
    process.says("give --second-byte");
    assert_eq!(process.exit_status(), Some(1));
    assert_eq!(gateway.receive_within(Duration::ZERO), None);
}

#[test]
fn nothing_is_broadcast_if_the_port_goes_down_during_the_search() {
    let (mut process, gateway) = searching();
    serve(&gateway, "98 00");
    process.says("looking for the node failed, so nothing was changed");
    assert_eq!(process.exit_status(), Some(1));
    assert_eq!(gateway.receive_within(Duration::ZERO), None);
}
