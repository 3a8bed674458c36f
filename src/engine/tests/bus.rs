//! Requests that leave by a bus.

use super::*;

#[test]
fn every_service_and_absolute_addresses_pass_through_untouched() {
    let mut rig = Rig::new();
    for control in (1..=7).chain(9..=15) {
        rig.ask(1, "9.20 > 41.1.57", &[control, 0xC2, 0xFF, 0x00]);
        rig.node_responds(&[0x80 | control & 7, 0x41, 0xAB]);
        rig.expect(&[
            &format!("bus 1: 5 > 57: {control:02X} C2 FF 00"),
            &format!("10.0.0.1: 41.1.57.0 > 9.20: 8{} 41 AB", control & 7),
        ]);
    }
}

#[test]
fn a_request_crosses_from_one_bus_to_another() {
    let mut rig = Rig::new();
    rig.bus_brings("1.20 > 5.3.57", STORE);
    rig.node_responds(STORED);
    rig.expect(&["bus 3: 1 > 57: 01 03 00 87 07", "ticket 1: 01 00"]);
}

#[test]
fn a_gateway_further_on_acknowledges_and_its_answer_comes_back() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.2.4.57", LOAD);
    rig.node_responds(ACKNOWLEDGE);
    rig.bus_brings("2.4.58.0 > 5.2.9", VALUE);
    rig.bus_brings("2.4.57.0 > 5.2.9", STORED);
    rig.bus_brings("2.4.57.0 > 5.2.9", VALUE);
    rig.expect(&[
        "bus 1: 5.2.9 > 2.4.57: 02 03 00 80 04",
        "dropped: Unmatched",
        "dropped: Unmatched",
        "10.0.0.1: 41.1.2.4.57.0 > 9: 02 01 2A",
    ]);
}

#[test]
fn a_controller_may_answer_a_simple_request_later() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.2", LOAD);
    rig.node_responds(ACKNOWLEDGE);
    rig.forget();
    rig.bus_brings("2.0 > 5", VALUE);
    rig.expect(&["10.0.0.1: 41.1.2.0 > 9: 02 01 2A"]);
}

#[test]
fn what_the_link_machine_reports_is_the_answer_and_nothing_is_repeated() {
    use Outcome::{Failed, NotSent};
    for outcome in [0x00, 0x80, 0x88]
        .map(Status)
        .map(Failed)
        .into_iter()
        .chain([0x10, 0x98, 0xA0].map(Status).map(NotSent))
    {
        let (Failed(status) | NotSent(status)) = outcome else { unreachable!() };
        let mut rig = Rig::new();
        rig.ask(1, "9 > 41.1.57", LOAD);
        rig.forget();
        rig.job_ends(outcome);
        rig.pass(9000);
        rig.expect(&[&format!("10.0.0.1: 41.1.57.0 > 9: {:02X} 00", status.0)]);
    }
}

#[test]
fn after_silence_a_node_is_held_off_for_a_quarter_timeout_and_a_master_for_five_quarters() {
    for (node, rest) in [(57, 500), (2, 2500)] {
        let mut rig = Rig::new();
        rig.ask(1, &format!("9 > 41.1.{node}"), LOAD);
        rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
        rig.pass(rest - 400);
        rig.forget();
        rig.ask(2, &format!("9 > 41.1.{node}"), LOAD);
        rig.pass(399);
        rig.expect(&[]);
        rig.pass(1);
        rig.expect(&[&format!("bus 1: 5 > {node}: 02 03 00 80 04")]);
    }
}

#[test]
fn only_a_load_is_repeated_after_silence_and_only_if_the_user_asks() {
    for (request, attempts) in [(LOAD, 2), (STORE, 1)] {
        let mut rig = Rig::with("load_retries = 1");
        rig.ask(1, "9 > 41.1.57", request);
        while !rig.jobs.is_empty() {
            rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
            rig.pass(500);
        }
        assert_eq!(rig.said.pop().unwrap(), "10.0.0.1: 41.1.57.0 > 9: 00 00");
        assert_eq!(rig.said.len(), attempts);
    }
}

#[test]
fn wait_is_repeated_until_the_deadline_and_never_ends_as_not_carried_out() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.node_responds(&[0x41, 0]);
    rig.expect(&["bus 1: 5 > 57: 01 03 00 87 07"; 2]);
    rig.pass(1950);
    rig.job_ends(Outcome::NotSent(Status::TOO_BUSY));
    rig.expect(&["10.0.0.1: 41.1.57.0 > 9: 18 00"]);
}

#[test]
fn a_request_that_was_taken_ahead_waits_again_if_the_one_before_it_is_not_done() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.ask(2, "9 > 41.1.57", LOAD);
    assert_eq!(rig.jobs.iter().map(|(_, job)| job.ahead).collect::<Vec<_>>(), [false, true]);
    rig.forget();
    rig.node_responds(&[0x41, 0]);
    rig.job_ends(Outcome::Returned);
    rig.expect(&["bus 1: 5 > 57: 01 03 00 87 07"]);
    rig.node_responds(STORED);
    rig.expect(&["bus 1: 5 > 57: 02 03 00 80 04", "10.0.0.1: 41.1.57.0 > 9: 01 00"]);
}

#[test]
fn at_the_deadline_what_the_bus_has_is_08_and_what_it_has_not_is_10() {
    let mut rig = Rig::new();
    (57..60).for_each(|node| rig.ask(1, &format!("9 > 41.1.{node}"), STORE));
    rig.forget();
    rig.pass(2000);
    rig.node_responds(STORED);
    rig.expect(&[
        "10.0.0.1: 41.1.57.0 > 9: 08 00",
        "10.0.0.1: 41.1.58.0 > 9: 08 00",
        "10.0.0.1: 41.1.59.0 > 9: 10 00",
        "dropped: Late",
    ]);
}

#[test]
fn a_request_that_waited_behind_a_bus_out_of_sync_is_a0_too() {
    let mut rig = Rig::new();
    (57..60).for_each(|node| rig.ask(1, &format!("9 > 41.1.{node}"), LOAD));
    rig.pass(1950);
    rig.job_ends(Outcome::NotSent(Status::OUT_OF_SYNC));
    assert_eq!(rig.said.last().unwrap(), "10.0.0.1: 41.1.59.0 > 9: A0 00");
}

#[test]
fn a_lost_port_is_08_after_sending_and_98_before() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.2", STORE);
    rig.node_responds(&[0x51, 0]);
    rig.ask(2, "9 > 41.1.2", LOAD);
    rig.forget();
    rig.input(1, Input::Up(false));
    rig.ask(3, "9 > 41.1.57", LOAD);
    rig.expect(&[
        "10.0.0.1: 41.1.2.0 > 9: 08 00",
        "10.0.0.2: 41.1.2.0 > 9: 98 00",
        "10.0.0.3: 41.1.57.0 > 9: 98 00",
    ]);
}

#[test]
fn an_open_broadcast_is_sent_once_and_answered_ok_and_a_closed_one_is_not_answered() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.126", STORE);
    rig.job_ends(Outcome::Sent);
    rig.expect(&["bus 1: 5 > 126: 01 03 00 87 07", "10.0.0.1: 41.1.126.0 > 9: 01 00"]);
    rig.send(host(1), "9.0 > 41.1.2.4.126", STORE);
    rig.job_ends(Outcome::Sent);
    rig.expect(&["bus 1: 5.2.9.0 > 2.4.126: 01 03 00 87 07"]);
}

#[test]
fn a_simple_request_to_a_route_address_gets_a_plain_response() {
    let mut rig = Rig::new();
    rig.send(host(1), "9 > 60", STORE);
    rig.node_responds(STORED);
    rig.expect(&["bus 1: 5 > 57: 01 03 00 87 07", "10.0.0.1: response 01 00"]);
}

#[test]
fn a_refused_second_try_does_not_claim_that_the_first_was_not_carried_out() {
    let mut rig = Rig::with("load_retries = 1");
    rig.ask(1, "9 > 41.1.57", LOAD);
    rig.job_ends(Outcome::Failed(Status::NO_RESPONSE));
    rig.pass(500);
    rig.node_responds(&[0x42, 0]);
    rig.forget();
    rig.node_responds(&[0x10, 0]);
    rig.expect(&["10.0.0.1: 41.1.57.0 > 9: 00 00"]);
}

#[test]
fn a_peer_with_far_less_time_than_our_timeout_is_still_served() {
    let mut rig = Rig::new();
    let route = route("7.1 > 41.1.57");
    let client = Client::Peer(port(2), route.sender());
    let request = Request {
        deadline: rig.now + Duration::from_millis(40),
        ..rig.engine.request_at(port(2), client, route, body(LOAD), rig.now)
    };
    rig.engine.submit(request, 1, rig.now);
    rig.step([]);
    rig.node_responds(VALUE);
    rig.expect(&["bus 1: 5 > 57: 02 03 00 80 04", "call 1: 02 01 2A"]);
}
