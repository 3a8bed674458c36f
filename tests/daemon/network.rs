//! What goes wrong with transactions and networks in the field, and who may do what.

use std::net::SocketAddr;
use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::rig::*;

const STORE: &[u8] = &[0x01, 0x03, 0x00, 0x87, 0x2A];
const STORED: &[u8] = &[0x01, 0];
const VALUE: &[u8] = &[0x02, 1, 42];
const STALE: &[u8] = &[0x02, 1, 13];
const NO_RESPONSE: &[u8] = &[0x00, 0];
const TIME_OUT: &[u8] = &[0x08, 0];
const TOO_BUSY: &[u8] = &[0x10, 0];
const WRITE_PROTECTION: &[u8] = &[0x40, 0];
const PORT_NOT_MASTER: &[u8] = &[0x98, 0];

/// The routes to node 57 on the bus, and to the peer.
const ON_BUS: &[u8] = &[41, 1, 57];
const PEER: &[u8] = &[41, 2, 7];

/// A gateway that is alone on a line, and waits a second for a response.
fn on_a_line(config: &str) -> (Gateway, Line, TempDir) {
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let line = Line::plug_in(&device);
    let bus = sole_master(&device).replace("\"5s\"", "\"1s\"");
    (Gateway::ready(&format!("{config}{bus}")), line, directory)
}

/// A gateway whose port 2 has `node` for peer 7. `more` continues that port's table.
fn with_peer(listen: &str, node: &Socket, more: &str) -> Gateway {
    let peer = format!("{{ address = 7, endpoint = \"{}\" }}", node.address());
    Gateway::ready(&format!(
        "[[udp]]\nport = 2\naddress = 41\nlisten = \"{listen}\"\npeers = [{peer}]\n{more}"
    ))
}

/// Sends a request from a new client at `host`, and waits for the acknowledge.
#[track_caller]
fn ask(host: &str, gateway: SocketAddr, route: &[u8], body: &[u8]) -> Socket {
    let client = Socket::at(&format!("{host}:0"));
    client.send(gateway, &request(route, &[9, 1], body));
    assert_eq!(client.receive_from().1, gateway);
    client
}

/// Plays peer 7, whose next request must be `expected`.
#[track_caller]
fn respond(node: &Socket, expected: &[u8], response: &[u8]) {
    let (asked, from) = node.receive_from();
    assert_eq!(asked, request(&[7], &[41], expected));
    node.send(from, &response_to(&asked, response));
}

#[test]
fn a_late_response_on_the_bus_never_reaches_the_next_requester() {
    let (gateway, mut line, _directory) =
        on_a_line(&format!("[gateway]\ntimeout = \"12s\"\nload_retries = 0{UDP}"));
    let first = ask("127.0.0.1", gateway.address(2), ON_BUS, LOAD);
    let asked = line.receive();
    let second = ask("127.0.0.2", gateway.address(2), ON_BUS, LOAD);
    assert_eq!(first.answer(), NO_RESPONSE);
    // Long enough for a gateway that does not rest to have asked again.
    std::thread::sleep(Duration::from_millis(200));
    line.send(&response_to(&asked, STALE));
    assert_eq!(line.receive(), asked);
    line.send(&response_to(&asked, VALUE));
    assert_eq!(second.answer(), VALUE);
}

#[test]
fn a_late_response_from_a_peer_never_reaches_the_next_requester() {
    let node = Socket::new();
    let gateway = with_peer("127.0.0.1:0", &node, "[gateway]\ntimeout = \"6s\"");
    assert_eq!(ask("127.0.0.1", gateway.address(2), PEER, LOAD).answer(), TIME_OUT);
    let second = ask("127.0.0.2", gateway.address(2), PEER, LOAD);
    respond(&node, LOAD, STALE);
    respond(&node, LOAD, VALUE);
    assert_eq!(second.answer(), VALUE);
    assert_eq!(gateway.metric(&["pnet_dropped_total", "late"]), 1.0);
}

#[test]
fn a_write_whose_response_is_lost_is_sent_once_and_is_not_said_to_have_failed() {
    let (gateway, mut line, _directory) =
        on_a_line(&format!("[gateway]\ntimeout = \"8s\"\nload_retries = 3{UDP}"));
    let writer = ask("127.0.0.1", gateway.address(2), ON_BUS, STORE);
    assert_eq!(line.receive(), request(&[57], &[1], STORE));
    assert_eq!(writer.answer(), NO_RESPONSE);
    gateway.process.says("127.0.0.1: STORE 0x87 [2A] at 1.57: 00 (no response)");
    let _reader = ask("127.0.0.1", gateway.address(2), ON_BUS, LOAD);
    assert_eq!(line.receive(), request(&[57], &[1], LOAD));
}

#[test]
fn a_write_that_lay_in_the_socket_past_its_deadline_is_not_carried_out() {
    let (gateway, mut line, _directory) = on_a_line(&format!("[gateway]\ntimeout = \"2s\"{UDP}"));
    let writer = Socket::new();
    let address = gateway.address(2);
    gateway.process.hold_up(|| {
        writer.send(address, &request(ON_BUS, &[9, 1], STORE));
        std::thread::sleep(Duration::from_secs(2));
    });
    assert_eq!(writer.answer(), TOO_BUSY);
    gateway.process.says("STORE 0x87 [2A] at 1.57: 10 (too busy)");
    let _reader = ask("127.0.0.1", address, ON_BUS, LOAD);
    assert_eq!(line.receive(), request(&[57], &[1], LOAD));
}

#[test]
fn a_wildcard_socket_replies_from_the_address_at_which_it_was_asked() {
    for listen in ["0.0.0.0:0", "[::]:0"] {
        let node = Socket::new();
        let gateway = with_peer(listen, &node, "");
        let address = SocketAddr::from(([127, 0, 0, 2], gateway.address(2).port()));
        let client = ask("127.0.0.1", address, PEER, LOAD);
        respond(&node, LOAD, VALUE);
        assert_eq!(client.receive_from().1, address);
    }
}

#[test]
fn a_dual_stack_socket_applies_each_familys_rules_and_reaches_peers_of_both() {
    for (peer, writer, reader) in
        [("[::1]", "127.0.0.1", "[::1]"), ("127.0.0.1", "[::1]", "127.0.0.1")]
    {
        let node = Socket::at(&format!("{peer}:0"));
        let host = writer.trim_matches(['[', ']']);
        let gateway = with_peer("[::]:0", &node, &format!("allow_write = [{host:?}]"));
        let from = |host, body| {
            let address = format!("{host}:{}", gateway.address(2).port());
            ask(host, address.parse().unwrap(), PEER, body)
        };
        assert_eq!(from(reader, STORE).answer(), WRITE_PROTECTION);
        for (host, body, response) in [(reader, LOAD, VALUE), (writer, STORE, STORED)] {
            let client = from(host, body);
            respond(&node, body, response);
            assert_eq!(client.answer(), response);
        }
        gateway.process.says(&format!("port 2: {host}: STORE"));
    }
}

#[test]
fn a_client_that_has_gone_disturbs_no_other() {
    let node = Socket::new();
    let gateway = with_peer("127.0.0.1:0", &node, "");
    for _ in 0..20 {
        drop(ask("127.0.0.99", gateway.address(2), PEER, LOAD));
        let other = ask("127.0.0.1", gateway.address(2), PEER, LOAD);
        respond(&node, LOAD, STALE);
        respond(&node, LOAD, VALUE);
        assert_eq!(other.answer(), VALUE);
    }
    assert_eq!(gateway.metric(&["pnet_dropped_total"]), 0.0);
    assert_eq!(gateway.process.lines_with("cannot"), [""; 0]);
}

#[test]
fn while_a_socket_cannot_be_opened_the_bus_is_served_and_sigterm_works() {
    let holder = Socket::new();
    let bus = Sim::start("");
    let held = format!("[[udp]]\nport = 3\naddress = 42\nlisten = \"{}\"", holder.address());
    let mut gateway = Gateway::start(&format!("{UDP}{}{held}", sole_master(&bus.device)));
    gateway.process.says("stop what holds the address, or change `listen`");
    let answer = || ask("127.0.0.1", gateway.address(2), ON_BUS, LOAD).answer();
    assert_eq!(eventually(|| Some(answer()).filter(|answer| answer != PORT_NOT_MASTER))[0], 0x02);
    gateway.process.signal(Signal::SIGTERM);
    assert_eq!(gateway.process.exit_status(), Some(0));
}

#[test]
fn a_port_opens_by_itself_once_its_address_is_free() {
    let holder = Socket::at("127.0.0.98:0");
    let address = holder.address();
    let gateway = Gateway::start(&UDP.replace("127.0.0.1:0", &address.to_string()));
    gateway.process.says("cannot listen on");
    drop(holder);
    assert_eq!(gateway.address(2), address);
}

#[test]
fn a_peer_whose_name_does_not_resolve_hinders_no_other() {
    // No query can hold a label this long, so none leaves the machine.
    let node = Socket::new();
    let name = "x".repeat(64);
    let gateway = Gateway::ready(&format!(
        "{UDP}peers = [{{ address = 8, endpoint = \"{name}.invalid:9\" }}, \
         {{ address = 7, endpoint = \"{}\" }}]",
        node.address()
    ));
    gateway.process.says(".invalid:9 for peer 8");
    assert_eq!(ask("127.0.0.1", gateway.address(2), &[41, 2, 8], LOAD).answer(), PORT_NOT_MASTER);
    let client = ask("127.0.0.1", gateway.address(2), PEER, LOAD);
    respond(&node, LOAD, VALUE);
    assert_eq!(client.answer(), VALUE);
}

#[test]
fn every_write_is_logged_with_who_what_and_the_outcome() {
    let node = Socket::new();
    let gateway = with_peer("127.0.0.1:0", &node, "allow_write = [\"127.0.0.2\"]");
    for value in 0..200 {
        let store = [0x01, 0x03, 0x00, 0x87, value];
        // The node's own refusal is no matter for `allow_write`.
        let (response, outcome) = if value % 2 == 0 {
            (STORED, "01 (ok)")
        } else {
            (WRITE_PROTECTION, "40 (write protection)")
        };
        let client = ask("127.0.0.2", gateway.address(2), PEER, &store);
        respond(&node, &store, response);
        assert_eq!(client.answer(), response);
        let what = format!("port 2: 127.0.0.2: STORE 0x87 [{value:02X}] at 2.7: ");
        assert_eq!(gateway.process.says(&what).to_lowercase(), outcome);
    }
}

#[test]
fn a_forbidden_write_goes_nowhere_and_the_log_names_allow_write() {
    let node = Socket::new();
    let gateway = with_peer("127.0.0.1:0", &node, "allow_write = [\"127.0.0.2\"]");
    assert_eq!(ask("127.0.0.3", gateway.address(2), PEER, STORE).answer(), WRITE_PROTECTION);
    let advice = gateway.process.says("127.0.0.3: STORE 0x87 [2A] at 2.7: 40 (write protection)");
    assert!(advice.contains("`allow_write` of port 2"));
    let _reader = ask("127.0.0.3", gateway.address(2), PEER, LOAD);
    respond(&node, LOAD, VALUE);
}

#[test]
fn a_stranger_hears_nothing() {
    let node = Socket::new();
    let stranger = Socket::at("127.0.0.3:0");
    let gateway = with_peer("127.0.0.1:0", &node, "allow = [\"127.0.0.2\"]");
    for datagram in [
        request(PEER, &[9, 1], LOAD),
        request(PEER, &[9, 1], STORE),
        request(&[41], &[9], LOAD),
        request(&[99], &[9], LOAD),
        b"hello".to_vec(),
    ] {
        stranger.send(gateway.address(2), &datagram);
    }
    let client = ask("127.0.0.2", gateway.address(2), PEER, LOAD);
    respond(&node, LOAD, VALUE);
    assert_eq!(client.answer(), VALUE);
    stranger.send(stranger.address(), b"the first");
    assert_eq!(stranger.receive(), b"the first");
    gateway.process.says("ignoring 127.0.0.3; to let it in, add it to `allow`");
}
