//! Peers that have proved who they are: 7 may write, 8 may write one register, and 9 only reads.

use super::*;

const QUIC: &str = r#"
[[quic]]
port = 5
address = 43
listen = "0.0.0.0:3"
key = "/key"

[[quic.peers]]
address = 7
public_key = "AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE="
write = true

[[quic.peers]]
address = 8
public_key = "AgICAgICAgICAgICAgICAgICAgICAgICAgICAgICAgI="
write = { swno = [0x87] }

[[quic.peers]]
address = 9
public_key = "AwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwM="
write = false
"#;

fn origin(peer: u8) -> Origin {
    let client = Client::Peer(port(5), NodeAddress::from_route_byte(peer));
    Origin { listener: Listener::Port(port(5)), client }
}

#[test]
fn a_peer_writes_only_what_its_own_permission_covers() {
    let passes = |peer, number| {
        let mut rig = Rig::with(QUIC);
        rig.call(1, origin(peer), &[1, 57], &[1, 3, 0, number, 7]);
        assert!(rig.jobs.len() == 1 || rig.said == ["call 1: 40 00"]);
        rig.jobs.len() == 1
    };
    assert_eq!([7, 8, 9, 10].map(|peer| passes(peer, 0x87)), [true, true, false, false]);
    assert_eq!([7, 8, 9, 10].map(|peer| passes(peer, 0x88)), [true, false, false, false]);
}

#[test]
fn a_permission_of_the_wrong_form_is_refused_with_the_right_forms() {
    let refusal = |old, new| {
        let text = format!("{CONFIG}{QUIC}").replace(old, new);
        crate::config::parse("test", &text).err().unwrap().to_string()
    };
    assert!(refusal("write = true", "write = 1").contains("true, false, or a table"));
    assert!(refusal("write = true", "write = { from = '10.0.0.1' }").contains("remove `from`"));
    assert!(refusal("\"10.0.0.1\",", "1,").contains("or a table with `from`"));
}

#[test]
fn only_a_listed_peer_can_be_asked_and_a_reload_changes_the_list() {
    let mut rig = Rig::with(QUIC);
    rig.ask(1, "9 > 41.5.9", LOAD);
    rig.ask(1, "9 > 41.5.10", LOAD);
    rig.expect(&["bus 5: 43 > 9: 02 03 00 80 04", "10.0.0.1: 41.5.10.0 > 9: 38 00"]);
    let renamed = format!("{CONFIG}{QUIC}").replace("address = 9", "address = 10");
    rig.engine.configure(table(&renamed), &[], rig.now);
    rig.ask(1, "9 > 41.5.10", LOAD);
    rig.expect(&["bus 5: 43 > 10: 02 03 00 80 04"]);
}

#[test]
fn a_peer_is_asked_one_simple_request_at_a_time() {
    let mut rig = Rig::with(QUIC);
    rig.ask(1, "9 > 41.5.9", LOAD);
    rig.ask(2, "9 > 41.5.9", LOAD);
    assert_eq!(rig.jobs.len(), 1);
    rig.node_responds(VALUE);
    assert_eq!(rig.jobs.len(), 1);
}
