//! What arrived in a pause is as old as it is, however late the gateway reads it.

use std::time::Instant;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(4);

/// Lets a first request time out, and makes a second one wait for the end of the hold-off. The
/// first one's reply arrives in a pause that outlasts the hold-off.
fn the_second_request_gets_its_own_reply(route: &[u8], reply_to: fn(&[u8], &[u8]) -> Vec<u8>) {
    let node = Socket::new();
    let gateway = Gateway::ready(&(with_node(&node) + &timeout_of(TIMEOUT)));
    let first = Socket::new();
    ask(&first, &gateway, route, FIRST_LOAD);
    let (asked, from) = node.receive_from();
    let end_of_hold_off = Instant::now() + TIMEOUT * 5 / 4;
    assert_eq!(first.answer(), hex(TIME_OUT));

    let second = Socket::new();
    ask(&second, &gateway, route, SECOND_LOAD);
    let _acknowledge = second.receive();
    gateway.process.hold_up(|| {
        node.send(from, &reply_to(&asked, &hex(FIRST_VALUE)));
        sleep_until(end_of_hold_off + Duration::from_millis(200));
    });
    let asked = node.receive();
    assert_eq!(body_of(&asked), hex(SECOND_LOAD));
    node.send(from, &reply_to(&asked, &hex(SECOND_VALUE)));
    assert_eq!(second.answer(), hex(SECOND_VALUE));
}

#[test]
fn a_response_that_arrived_before_a_request_was_sent_is_not_its_response() {
    the_second_request_gets_its_own_reply(TO_NODE, response_to);
}

#[test]
fn an_answer_that_arrived_before_a_request_was_sent_is_not_its_answer() {
    the_second_request_gets_its_own_reply(&[41, 2, 7, 1, 57], answer_to);
}

#[test]
fn a_value_that_outlived_its_max_age_in_a_pause_is_not_served_to_a_later_reader() {
    let node = Socket::new();
    let shared = variable("level", "[2, 7]", 0x0A, "byte", 0) + "max_age = \"2s\"\n";
    let gateway = Gateway::ready(&(with_node(&node) + &shared));
    let client = Socket::new();
    ask(&client, &gateway, TO_NODE, FIRST_LOAD);
    let (asked, from) = node.receive_from();
    gateway.process.hold_up(|| {
        node.send(from, &response_to(&asked, &hex(FIRST_VALUE)));
        std::thread::sleep(Duration::from_millis(2500));
    });
    assert_eq!(client.answer(), hex(FIRST_VALUE));

    ask(&client, &gateway, TO_NODE, FIRST_LOAD);
    assert_eq!(client.result_within(QUIET), None, "the node was not asked");
    node.serve(FIRST_LOAD, SECOND_VALUE);
    assert_eq!(client.answer(), hex(SECOND_VALUE));
}
