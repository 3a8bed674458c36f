//! What follows a failure: hold-offs, and ports and peers that go away under a request.

use super::*;

#[test]
fn after_any_silence_on_a_bus_that_nodes_results_on_other_routes_are_doubted_for_a_round_trip() {
    let (simple, routed, other) = ("41.1.57", "41.1.57.1.50", "41.1.57.1.51");
    for (first, second) in [(simple, routed), (routed, simple), (routed, other)] {
        for (pause, result) in [(499, "80 00"), (500, "01 00")] {
            for retries in ["load_retries = 0", "load_retries = 1"] {
                let mut rig = Rig::with(retries);
                rig.ask(1, &format!("9 > {first}"), LOAD);
                rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
                rig.pass(499);
                rig.ask(1, &format!("9 > {second}"), STORE);
                rig.pass(pause - 499);
                rig.forget();
                rig.node_responds(STORED);
                rig.expect(&[&format!("10.0.0.1: {second}.0 > 9: {result}")]);
            }
        }
    }
}

#[test]
fn an_acknowledge_that_may_be_late_is_believed_but_such_a_wait_repeats_no_write() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.2", STORE);
    rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
    rig.ask(1, "9 > 41.1.2.1.57", STORE);
    rig.ask(1, "9 > 41.1.2.1.58", STORE);
    rig.forget();
    rig.node_responds(&[0x51, 0]);
    rig.node_responds(&[0x41, 0]);
    rig.expect(&["10.0.0.1: 41.1.2.1.58.0 > 9: 80 00"]);
}

#[test]
fn a_load_that_waits_for_its_retry_keeps_its_route_held_off_although_its_port_is_reopened() {
    let mut rig = Rig::with("load_retries = 1");
    rig.ask(1, "9 > 41.1.57", LOAD);
    rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
    rig.forget();
    rig.input(1, Input::Up(false));
    rig.expect(&["10.0.0.1: 41.1.57.0 > 9: 00 00"]);
    rig.input(1, Input::Up(true));
    rig.ask(2, "9 > 41.1.57", LOAD);
    rig.pass(499);
    assert!(rig.jobs.is_empty());
    rig.pass(1);
    assert_eq!(rig.jobs.len(), 1);
}

#[test]
fn a_datagram_that_may_have_left_keeps_its_route_held_off() {
    let mut rig = Rig::new();
    rig.next_receipt = Some(Receipt::Ended(Outcome::Failed(Status::TIME_OUT)));
    rig.bus_brings("1.1 > 5.2.32", LOAD);
    rig.pass(1000);
    rig.forget();
    rig.bus_brings("1.2 > 5.2.32", LOAD);
    rig.pass(1499);
    rig.expect(&[]);
    rig.pass(1);
    rig.expect(&["10.0.1.32: 41 > 32: 02 03 00 80 04"]);
}

#[test]
fn after_silence_a_plcs_serial_line_stays_unused_for_a_timeout() {
    let mut rig = Rig::with("[[modbus_client]]\nport = 5\ndevice = 'c'");
    rig.ask(1, "9 > 41.5.1", LOAD);
    rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
    rig.pass(1000);
    rig.ask(1, "9 > 41.5.2", LOAD);
    rig.pass(999);
    assert!(rig.jobs.is_empty());
    rig.pass(1);
    assert_eq!(rig.jobs.len(), 1);
}

#[test]
fn a_plc_that_timed_out_twice_is_taken_to_need_twice_the_time_that_it_had() {
    let mut rig = Rig::with(PLC);
    for _ in 0..2 {
        rig.ask(1, "9 > 41.5.1", LOAD);
        rig.pass(600);
        rig.job_ends(Outcome::Failed(Status::TIME_OUT));
    }
    rig.ask(1, "9 > 41.5.2", LOAD);
    rig.ask(2, "9 > 41.5.1", LOAD);
    rig.pass(700);
    rig.node_responds(VALUE);
    assert!(rig.said.contains(&"10.0.0.2: 41.5.1.0 > 9: 10 00".into()), "{:?}", rig.said);
}

/// One request has been sent to each of the peers 32 and 33, and a third waits for 32.
fn rig_with_busy_peers() -> Rig {
    let mut rig = Rig::new();
    for to in ["1.1 > 5.2.32", "1.2 > 5.2.33", "1.3 > 5.2.32"] {
        rig.bus_brings(to, LOAD);
    }
    rig.forget();
    rig
}

#[test]
fn a_peer_that_a_reload_removes_takes_only_its_own_requests_along() {
    let mut rig = rig_with_busy_peers();
    let without = CONFIG.replace("{ address = 32, endpoint = \"10.0.1.32:1\" }, ", "");
    rig.engine.configure(table(&without.replace("[2, 32,", "[2, 33,")), &[], rig.now);
    rig.peer_responds(33, VALUE);
    rig.peer_responds(32, VALUE);
    rig.expect(&[
        "ticket 1: 08 00",
        "ticket 3: 38 00",
        "ticket 2: 02 01 2A",
        "dropped: NotAllowed",
    ]);
}

#[test]
fn a_peer_that_loses_its_endpoint_takes_only_its_own_requests_along() {
    let mut rig = rig_with_busy_peers();
    rig.input(2, Input::Endpoint(NodeAddress::from_route_byte(32), None));
    rig.expect(&["ticket 1: 08 00", "ticket 3: 98 00"]);
}

#[test]
fn a_port_that_becomes_another_kind_ends_its_requests() {
    let mut rig = Rig::with(PLC);
    rig.ask(1, "9 > 41.5.1", STORE);
    rig.forget();
    let udp = "[[udp]]\nport = 5\naddress = 43\nlisten = '0.0.0.0:3'";
    rig.engine.configure(table(&format!("{CONFIG}\n{udp}")), &[], rig.now);
    rig.step([]);
    rig.expect(&["10.0.0.1: 41.5.1.0 > 9: 08 00"]);
}

#[test]
fn nothing_waits_again_for_a_port_that_has_gone_down() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.ask(2, "9 > 41.1.57", LOAD);
    rig.input(1, Input::Up(false));
    rig.forget();
    rig.node_responds(&[0x41, 0]);
    rig.job_ends(Outcome::Returned);
    rig.expect(&["10.0.0.1: 41.1.57.0 > 9: 18 00", "10.0.0.2: 41.1.57.0 > 9: 98 00"]);
}

#[test]
fn a_refusal_after_wait_stands_and_so_does_a_value_after_silence() {
    let mut rig = Rig::with("load_retries = 1");
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.node_responds(&[0x41, 0]);
    rig.node_responds(&[0x10, 0]);
    assert_eq!(rig.said.last().unwrap(), "10.0.0.1: 41.1.57.0 > 9: 10 00");
    rig.ask(1, "9 > 41.1.57", LOAD);
    rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
    rig.pass(500);
    rig.node_responds(VALUE);
    assert_eq!(rig.said.last().unwrap(), "10.0.0.1: 41.1.57.0 > 9: 02 01 2A");
    assert_eq!(rig.engine.next_wake(), None);
}

#[test]
fn no_timer_outlives_its_request() {
    let mut rig = Rig::new();
    rig.bus_brings("1 > 5.3.57", LOAD);
    rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
    rig.pass(500);
    assert_eq!(rig.engine.next_wake(), None);
}

#[test]
fn a_gateways_error_is_not_taken_for_a_simple_requests_while_a_routed_one_could_own_it() {
    let mut rig = Rig::new();
    rig.bus_brings("1.1 > 5.2.32.1.57", LOAD);
    rig.bus_brings("1.2 > 5.2.32.1.58", LOAD);
    rig.bus_brings("1.3 > 5.2.32", LOAD);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.forget();
    rig.peer_responds(32, &[0x38, 0]);
    rig.expect(&["dropped: Ambiguous"]);
}
