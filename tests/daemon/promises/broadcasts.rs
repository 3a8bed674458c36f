//! A broadcast that went to nobody is not answered ok.

use super::*;

/// The answer to a broadcast out of a UDP port with the key `peers`.
fn answer_to_a_broadcast(peers: &str) -> Vec<u8> {
    let gateway = Gateway::start(&format!("{UDP}{peers}"));
    gateway.process.says("port 2 is up");
    let client = Socket::new();
    ask(&client, &gateway, &[41, 2, 126], STORE);
    client.answer()
}

#[test]
fn a_broadcast_to_a_udp_port_with_no_peers_gets_38() {
    assert_eq!(answer_to_a_broadcast(""), [0x38, 0]);
}

#[test]
fn a_broadcast_to_a_udp_port_whose_peers_are_all_unresolved_gets_98() {
    // A name with an empty label fails without a question to any name server.
    let unresolved = "peers = [{ address = 7, endpoint = \"no..name.invalid:34378\" }]";
    assert_eq!(answer_to_a_broadcast(unresolved), [0x98, 0]);
}
