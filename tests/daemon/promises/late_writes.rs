//! A write that waits in a socket during a pause is not started after its deadline.

use super::*;

const TIMEOUT: Duration = Duration::from_secs(2);
const TO_FAR_NODE: &[u8] = &[41, 3, 8, 2, 7];

/// Sends a write over QUIC to a gateway that is paused for longer than [`TIMEOUT`].
fn a_write_over_quic_is_not_carried_out(near_timeout: Duration, far_timeout: Duration) {
    let near_key = Key::new();
    let far_key = Key::new();
    let node = Socket::new();
    let listening = far_key.listening_port("127.0.0.1:0", &near_key);
    let far = Gateway::ready(&(with_node(&node) + &listening + &timeout_of(far_timeout)));
    let dialling = near_key.dialling_port(far.address(3), &far_key);
    let near = Gateway::ready(&format!("{UDP}{dialling}{}", timeout_of(near_timeout)));
    near.process.says("linked with peer 8");

    let client = Socket::new();
    far.process.hold_up(|| {
        ask(&client, &near, TO_FAR_NODE, STORE);
        let _acknowledge = client.receive();
        std::thread::sleep(TIMEOUT * 3 / 2);
    });
    let answer = client.answer();
    assert_eq!(node.receive_within(QUIET), None, "it was written late");
    assert!([hex("10 00"), hex(TIME_OUT)].contains(&answer), "{answer:02X?}");

    ask(&client, &near, TO_FAR_NODE, FIRST_LOAD);
    node.serve(FIRST_LOAD, FIRST_VALUE);
    assert_eq!(client.answer(), hex(FIRST_VALUE));
}

#[test]
fn a_write_over_quic_is_not_started_after_the_paused_gateway_s_own_timeout() {
    a_write_over_quic_is_not_carried_out(3 * TIMEOUT, TIMEOUT);
}

#[test]
fn a_write_over_quic_is_not_started_after_the_time_that_its_sender_had_left() {
    a_write_over_quic_is_not_carried_out(TIMEOUT, 3 * TIMEOUT);
}

#[test]
fn a_write_over_udp_whose_deadline_passed_in_a_pause_gets_10_even_if_a_copy_is_fresh() {
    let node = Socket::new();
    let gateway = Gateway::ready(&(with_node(&node) + &timeout_of(TIMEOUT)));
    let address = gateway.address(2);
    let client = Socket::new();
    let write = request(TO_NODE, &[9, 1], &hex(STORE));
    gateway.process.hold_up(|| {
        client.send(address, &write);
        std::thread::sleep(TIMEOUT * 3 / 2);
        client.send(address, &write);
    });
    assert_eq!(client.answer(), hex("10 00"));
    assert_eq!(node.receive_within(QUIET), None, "it was written after all");
}
