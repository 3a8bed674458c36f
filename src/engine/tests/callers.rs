//! Requests that start at the gateway: callers who give up, and slow nodes.

use super::*;

const WRITER: Origin = Origin {
    listener: Listener::Port(PortNumber::new(2).unwrap()),
    client: Client::Host(std::net::IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 1))),
};

#[test]
fn a_cancel_takes_effect_only_while_the_request_is_unsent() {
    let mut rig = Rig::with(PLC);
    let sent = rig.call(1, WRITER, &[5, 1], STORE);
    let unsent = rig.call(2, WRITER, &[5, 1], STORE);
    rig.forget();
    rig.engine.cancel(sent, rig.now);
    rig.engine.cancel(unsent, rig.now);
    rig.node_responds(STORED);
    rig.expect(&["call 2: 10 00", "call 1: 01 00"]);
    assert!(rig.engine.is_idle());
}

#[test]
fn a_load_that_another_caller_shares_is_not_cancelled() {
    let shared =
        "[[variable]]\nname = 'v'\nroute = [5, 1]\nswno = 0x80\ntype = 'real'\nmax_age = '1s'";
    let mut rig = Rig::with(&format!("{PLC}\n{shared}"));
    rig.call(1, WRITER, &[5, 2], LOAD);
    let leader = rig.call(2, WRITER, &[5, 1], LOAD);
    rig.call(3, WRITER, &[5, 1], LOAD);
    rig.engine.cancel(leader, rig.now);
    rig.node_responds(VALUE);
    rig.forget();
    rig.node_responds(VALUE);
    rig.expect(&["call 2: 02 01 2A", "call 3: 02 01 2A"]);
}

/// How many of some LOADs, all asked at once, are sent to a PLC that takes `millis` for each.
fn sent_of_a_burst(rig: &mut Rig, unit: u8, millis: u64) -> usize {
    (0..30).for_each(|number| _ = rig.call(number, WRITER, &[5, unit], LOAD));
    let mut sent = 0;
    while !rig.jobs.is_empty() {
        rig.pass(millis);
        rig.node_responds(VALUE);
        sent += 1;
    }
    let refused = rig.said.iter().filter(|line| line.ends_with(": 10 00")).count();
    assert_eq!(sent + refused, 30, "none is sent only to time out: {:?}", rig.said);
    rig.forget();
    sent
}

#[test]
fn what_cannot_finish_in_time_is_refused_and_not_sent() {
    assert_eq!(sent_of_a_burst(&mut Rig::with(PLC), 1, 100), 19, "with as long again to spare");
    assert_eq!(sent_of_a_burst(&mut Rig::with(PLC), 1, 600), 2, "with a quarter of what is left");
}

#[test]
fn a_node_that_is_not_known_yet_is_taken_to_be_as_slow_as_its_line() {
    let mut rig = Rig::with(PLC);
    sent_of_a_burst(&mut rig, 1, 900);
    assert_eq!(sent_of_a_burst(&mut rig, 2, 900), 1);
}

#[test]
fn a_node_that_has_become_quick_is_found_out() {
    let mut rig = Rig::with(PLC);
    sent_of_a_burst(&mut rig, 1, 900);
    assert_eq!(sent_of_a_burst(&mut rig, 1, 10), 30);
    assert_eq!(sent_of_a_burst(&mut rig, 1, 100), 19);
}
