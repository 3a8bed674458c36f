//! Requests that come or leave by plain UDP.

use super::*;

#[test]
fn a_request_from_a_bus_reaches_a_peer_and_only_that_peers_answer_comes_back() {
    let mut rig = Rig::new();
    rig.bus_brings("1.20 > 5.2.32.1.57", LOAD);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.send(peer(33), "32.1.57.0 > 41.1.1.20", VALUE);
    rig.send(peer(32), "32.1.57.0 > 41.1.1.20", VALUE);
    rig.send(peer(32), "32.1.57.0 > 41.1.1.20", VALUE);
    rig.expect(&[
        "10.0.1.32: 41.1.1.20 > 32.1.57: 02 03 00 80 04",
        "dropped: Unmatched",
        "ticket 1: 02 01 2A",
        "dropped: Unmatched",
    ]);
}

#[test]
fn a_request_crosses_from_one_udp_port_to_another() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.4.7", LOAD);
    rig.datagram(4, peer(7), Telegram::response_to(&route("42 > 7"), body(VALUE)));
    rig.expect(&["10.0.1.7: 42 > 7: 02 03 00 80 04", "10.0.0.1: 41.4.7.0 > 9: 02 01 2A"]);
}

#[test]
fn a_route_that_leads_nowhere_is_answered_38_and_an_unresolved_peer_98() {
    let mut rig = Rig::new();
    let nowhere = ["41.9.57", "41.1", "41.2.34", "41.1.0", "41.1.126.1.57"].map(|to| (to, 38));
    for (to, status) in nowhere.into_iter().chain([("41.4.8", 98)]) {
        rig.ask(1, &format!("9.20 > {to}"), LOAD);
        rig.expect(&[&format!("10.0.0.1: {to}.0 > 9.20: {status} 00")]);
    }
}

#[test]
fn what_cannot_be_accepted_gets_an_error_response() {
    let mut rig = Rig::new();
    rig.send(host(1), "9 > 40.1.57", LOAD);
    rig.send(host(1), &format!("9.20 > 41{}", ".1".repeat(20)), LOAD);
    rig.expect(&["10.0.0.1: response 38 00"; 2]);
    rig.send(host(1), "9.20 > 41.1.57", &[0, 0]);
    rig.expect(&["10.0.0.1: response 50 00"]);
}

#[test]
fn the_same_bytes_again_are_acknowledged_again_but_forwarded_and_answered_once() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.node_responds(STORED);
    rig.pass(9000);
    rig.expect(&[
        "bus 1: 5 > 57: 01 03 00 87 07",
        "dropped: Duplicate",
        "10.0.0.1: 41.1.57.0 > 9: 01 00",
    ]);
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.expect(&["bus 1: 5 > 57: 01 03 00 87 07"]);
}

#[test]
fn two_senders_with_one_address_take_the_route_in_turn_and_get_their_own_answers() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.2.32.1.57", LOAD);
    rig.ask(2, "9 > 41.2.32.1.57", LOAD);
    let forwarded = "10.0.1.32: 41.2.9 > 32.1.57: 02 03 00 80 04";
    rig.expect(&[forwarded]);
    rig.send(peer(32), "32.1.57.0 > 41.2.9", &[2, 1, 1]);
    rig.expect(&[forwarded, "10.0.0.1: 41.2.32.1.57.0 > 9: 02 01 01"]);
    rig.send(peer(32), "32.1.57.0 > 41.2.9", &[2, 1, 2]);
    rig.expect(&["10.0.0.2: 41.2.32.1.57.0 > 9: 02 01 02"]);
}

#[test]
fn after_a_time_out_a_route_is_held_off_until_the_late_answer_or_five_quarters_after_sending() {
    for late_answer in [true, false] {
        let mut rig = Rig::new();
        rig.ask(1, "9 > 41.2.32.1.57", LOAD);
        rig.forget();
        rig.pass(2000);
        rig.ask(2, "9 > 41.2.32.1.57", LOAD);
        rig.pass(499);
        rig.expect(&["10.0.0.1: 41.2.32.1.57.0 > 9: 08 00"]);
        if late_answer {
            rig.send(peer(32), "32.1.57.0 > 41.2.9", VALUE);
            assert_eq!(rig.said.remove(1), "dropped: Late");
        } else {
            rig.pass(1);
        }
        rig.expect(&["10.0.1.32: 41.2.9 > 32.1.57: 02 03 00 80 04"]);
    }
}

#[test]
fn a_simple_request_has_its_peer_to_itself() {
    let mut rig = Rig::new();
    rig.bus_brings("1.1 > 5.2.32.1.57", LOAD);
    rig.forget();
    rig.bus_brings("1.2 > 5.2.32", LOAD);
    rig.bus_brings("1.3 > 5.2.32.1.57", LOAD);
    rig.expect(&[]);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.expect(&["10.0.1.32: 41 > 32: 02 03 00 80 04"]);
    rig.peer_responds(32, VALUE);
    rig.expect(&["10.0.1.32: 41.1.1.3 > 32.1.57: 02 03 00 80 04", "ticket 2: 02 01 2A"]);
}

#[test]
fn an_error_response_is_passed_on_only_if_it_can_belong_to_one_request() {
    let mut rig = Rig::new();
    rig.bus_brings("1.1 > 5.2.32.1.57", LOAD);
    rig.bus_brings("1.2 > 5.2.32.1.57", LOAD);
    rig.forget();
    rig.peer_responds(32, &[0x38, 0]);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.expect(&["dropped: Ambiguous"]);
    rig.pass(2500);
    rig.bus_brings("1.3 > 5.2.32.1.57", LOAD);
    rig.forget();
    rig.peer_responds(32, &[0x38, 0]);
    rig.expect(&["ticket 3: 38 00"]);
}

#[test]
fn a_doubled_acknowledge_does_not_hand_a_response_to_another_request() {
    let mut rig = Rig::new();
    rig.bus_brings("1.1 > 5.2.32.1.57", LOAD);
    rig.bus_brings("1.2 > 5.2.32", LOAD);
    rig.bus_brings("1.3 > 5.2.32.1.57", LOAD);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.forget();
    rig.peer_responds(32, VALUE);
    rig.expect(&["ticket 2: 02 01 2A"]);
}

#[test]
fn an_acknowledge_that_its_answer_overtook_is_not_credited_to_the_next_request() {
    let mut rig = Rig::new();
    rig.bus_brings("1.1 > 5.2.32.1.57", LOAD);
    rig.send(peer(32), "32.1.57.0 > 41.1.1.1", VALUE);
    rig.bus_brings("1.2 > 5.2.32.1.57", LOAD);
    rig.bus_brings("1.3 > 5.2.32", STORE);
    rig.forget();
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.peer_responds(32, &[0x38, 0]);
    rig.expect(&["10.0.1.32: 41 > 32: 01 03 00 87 07", "ticket 2: 38 00"]);
}

#[test]
fn a_peer_that_says_wait_is_asked_again_until_the_deadline() {
    let mut rig = Rig::new();
    rig.bus_brings("1.1 > 5.2.32", LOAD);
    while rig.said.pop().unwrap() != "ticket 1: 18 00" {
        rig.peer_responds(32, &[0x42, 0]);
        rig.expect(&[]);
        rig.pass(20);
    }
}

#[test]
fn a_broadcast_goes_to_all_peers() {
    let mut rig = Rig::new();
    rig.bus_brings("1.0 > 5.2.126", STORE);
    rig.expect(&["10.0.1.32: 41 > 126: 01 03 00 87 07", "10.0.1.33: 41 > 126: 01 03 00 87 07"]);
}

#[test]
fn a_route_address_asks_beyond_a_gateway_with_a_new_task_number_each_time() {
    let mut rig = Rig::new();
    rig.bus_brings("1 > 61", LOAD);
    rig.bus_brings("2 > 61", LOAD);
    rig.send(peer(32), "32.1.57.0 > 41.2", VALUE);
    rig.expect(&[
        "10.0.1.32: 41.1 > 32.1.57: 02 03 00 80 04",
        "10.0.1.32: 41.2 > 32.1.57: 02 03 00 80 04",
        "ticket 2: 02 01 2A",
    ]);
}

#[test]
fn a_write_that_lay_in_the_socket_until_its_deadline_is_not_started() {
    let mut rig = Rig::new();
    let arrived = rig.now;
    let endpoints = UdpEndpoints { remote: host(1), local: None };
    rig.pass(1990);
    let telegram = Telegram::Request { route: route("9 > 41.2.32"), body: body(STORE) };
    rig.input(2, Input::Datagram { endpoints, telegram, arrived });
    rig.expect(&["10.0.0.1: response 51 00", "10.0.0.1: 41.2.32.0 > 9: 10 00"]);
}

#[test]
fn a_reopened_port_forgets_where_its_peers_were() {
    let mut rig = Rig::new();
    rig.engine.configure(table(CONFIG), &[port(2)], rig.now);
    rig.input(2, Input::Up(true));
    rig.bus_brings("1 > 5.2.32", STORE);
    rig.send(peer(32), "9 > 41.1.57", LOAD);
    rig.expect(&["ticket 1: 98 00", "dropped: NotAllowed"]);
}

#[test]
fn a_broadcast_that_no_peer_would_get_is_not_answered_ok() {
    for (peers, status) in [("", 38), ("{ address = 8, endpoint = 'unresolved:1' }", 98)] {
        let udp = "[[udp]]\nport = 5\naddress = 43\nlisten = '0.0.0.0:3'";
        let mut rig = Rig::with(&format!("{udp}\npeers = [{peers}]"));
        rig.ask(1, "9 > 41.5.126", STORE);
        rig.expect(&[&format!("10.0.0.1: 41.5.126.0 > 9: {status} 00")]);
    }
}

#[test]
fn a_copy_of_a_write_to_an_offered_variable_is_carried_out_once_whichever_port_it_comes_to() {
    let offer =
        "[[variable]]\nname = 'v'\nroute = [1, 57]\nswno = 0x87\ntype = 'byte'\nown_swno = 0x87";
    let twin = CONFIG.replace("address = 42", "address = 41\nallow_write = ['10.0.0.1']");
    let mut rig = Rig::of(&format!("{twin}\n{offer}"));
    for on in [2, 4] {
        rig.datagram(on, host(1), Telegram::Request { route: route("9 > 41"), body: body(STORE) });
    }
    assert_eq!(rig.said.last().unwrap(), "dropped: Duplicate");
}
