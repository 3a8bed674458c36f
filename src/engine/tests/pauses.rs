//! The gateway stands still, and input waits in its sockets.

use super::*;

/// A datagram that came to port 2 at some moment, and has not been read yet.
fn waiting(remote: SocketAddr, telegram: Telegram, arrived: Instant) -> (PortNumber, Input) {
    let endpoints = UdpEndpoints { remote, local: None };
    (port(2), Input::Datagram { endpoints, telegram, arrived })
}

fn request(text: &str, bytes: &[u8]) -> Telegram {
    Telegram::Request { route: route(text), body: body(bytes) }
}

impl Rig {
    /// Lets time pass with no step.
    fn stand_still(&mut self, millis: u64) {
        self.now += Duration::from_millis(millis);
    }
}

#[test]
fn what_arrived_before_a_request_left_is_not_its_reply() {
    let answer = request("32.1.57.0 > 41.2.9", VALUE);
    let response = Telegram::response_to(&route("41 > 32"), body(VALUE));
    for (to, reply) in [("9 > 41.2.32.1.57", answer), ("9 > 41.2.32", response)] {
        let mut rig = Rig::new();
        let before = rig.now;
        rig.stand_still(1);
        rig.ask(1, to, LOAD);
        rig.forget();
        rig.step([waiting(peer(32), reply, before)]);
        rig.expect(&["dropped: Unmatched"]);
        rig.step([waiting(peer(32), reply, rig.now)]);
        assert!(rig.said[0].ends_with("02 01 2A"), "{:?}", rig.said);
    }
}

#[test]
fn a_copy_that_arrived_before_the_answer_left_is_not_carried_out() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.57", STORE);
    let read_until = rig.now;
    let (bus, job) = rig.jobs.pop_front().unwrap();
    let outcome = Outcome::Response(body(STORED));
    let copy = waiting(host(1), request("9 > 41.1.57", STORE), rig.now + Duration::from_millis(30));
    rig.stand_still(60);
    let response = Input::Outcome { id: job.id, outcome, arrived: read_until };
    rig.engine.step([(bus, response)], read_until, rig.now);
    rig.collect();
    rig.engine.step([], read_until, rig.now);
    rig.forget();
    rig.step([copy]);
    rig.expect(&["dropped: Duplicate"]);
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.expect(&["bus 1: 5 > 57: 01 03 00 87 07"]);
}

#[test]
fn two_copies_of_a_closed_broadcast_that_waited_together_are_sent_once() {
    let mut rig = Rig::new();
    let copy = waiting(host(1), request("9.0 > 41.2.126", STORE), rig.now);
    rig.stand_still(60);
    rig.step([copy, copy]);
    assert_eq!(rig.said.iter().filter(|line| line.starts_with("10.0.1.32")).count(), 1);
}

#[test]
fn an_overdue_answer_goes_only_to_a_client_that_can_tell_it_from_a_newer_one() {
    for (from, text, millis, is_sent) in [
        (host(1), "9.20 > 41.1.57", 5000, true),
        (host(1), "9 > 41.1.57", 2125, true),
        (host(1), "9 > 41.1.57", 2126, false),
        (peer(32), "32.20 > 41.1.57", 2126, false),
        (host(1), "9.2.8.20 > 41.1.57", 2126, false),
    ] {
        let mut rig = Rig::new();
        rig.send(from, text, LOAD);
        rig.forget();
        rig.stand_still(millis);
        rig.node_responds(VALUE);
        let sent = rig.said[0].ends_with("02 01 2A");
        assert!(sent == is_sent && (sent || rig.said == ["dropped: Overdue"]), "{:?}", rig.said);
    }
}

#[test]
fn an_overdue_answer_does_not_go_to_a_client_that_has_used_its_task_number_again() {
    let mut rig = Rig::new();
    rig.ask(1, "9.20 > 41.1.57", LOAD);
    rig.stand_still(5000);
    let (bus, job) = rig.jobs.pop_front().unwrap();
    let outcome = Outcome::Response(body(VALUE));
    let response = (bus, Input::Outcome { id: job.id, outcome, arrived: rig.now });
    rig.step([response, waiting(host(1), request("9.20 > 41.1.57", STORE), rig.now)]);
    assert!(rig.said.contains(&"dropped: Overdue".into()), "{:?}", rig.said);
    assert!(!rig.said.iter().any(|line| line.ends_with("02 01 2A")));
}

#[test]
fn a_write_to_the_gateways_own_node_is_not_carried_out_after_its_deadline() {
    let mut rig = Rig::new();
    let unlock = waiting(host(1), request("9.20 > 41.1.5", &[1, 3, 0, 0x0D, 1]), rig.now);
    rig.stand_still(1950);
    rig.step([unlock]);
    assert_eq!(rig.said[1..], ["10.0.0.1: 41.1.5.0 > 9.20: 10 00"]);
}

#[test]
fn an_overdue_answer_does_not_go_to_a_client_that_has_gone_back_to_an_older_request() {
    let mut rig = Rig::new();
    rig.ask(1, "9.20 > 41.1.57", LOAD);
    rig.ask(1, "9.20 > 41.1.57", STORE);
    rig.stand_still(5000);
    rig.step([waiting(host(1), request("9.20 > 41.1.57", LOAD), rig.now)]);
    assert!(!rig.said.iter().any(|line| line.contains("> 9.20")), "{:?}", rig.said);
}

#[test]
fn a_response_that_came_in_a_hold_off_is_not_handed_to_another_request_after_a_pause() {
    let mut rig = Rig::new();
    rig.ask(1, "9.1 > 41.2.32.1.57", LOAD);
    rig.ask(1, "9.2 > 41.2.32", LOAD);
    // The second is a copy, which lets other requests follow the simple one.
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.peer_responds(32, ACKNOWLEDGE);
    rig.pass(2100);
    rig.ask(1, "9.3 > 41.2.32.1.58", LOAD);
    let read_until = rig.now;
    let response = Telegram::response_to(&route("41 > 32"), body(VALUE));
    let late = waiting(peer(32), response, rig.now + Duration::from_millis(100));
    rig.stand_still(600);
    rig.engine.step([], read_until, rig.now);
    rig.collect();
    rig.forget();
    rig.step([late]);
    rig.expect(&["dropped: Late"]);
}
