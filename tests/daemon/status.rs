//! The status page, `/status.json` and `status`.

use std::net::TcpListener;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::rig::*;

pub fn with_peer(peer: &Socket) -> String {
    format!("{UDP}peers = [{{ address = 7, endpoint = \"{}\" }}]\n", peer.address())
}

/// Has `client` ask peer 7, or a node `beyond` it, and has the peer reply.
pub fn transact(gateway: &Gateway, client: &Socket, peer: &Socket, beyond: &[u8], reply: &[u8]) {
    client.send(gateway.address(2), &request(&[&[41, 2, 7], beyond].concat(), &[9, 1], LOAD));
    let (asked, from) = peer.receive_from();
    peer.send(from, &response_to(&asked, reply));
    assert_eq!(client.answer(), reply);
}

fn status(gateway: &Gateway) -> Value {
    serde_json::from_str(&gateway.get("/status.json").1).unwrap()
}

#[test]
fn status_shows_nodes_and_errors_in_words_but_no_data() {
    let client = Socket::new();
    let peer = Socket::new();
    let gateway = Gateway::ready(&with_peer(&peer));
    for reply in [&[2, 1, 0xAB][..], &[0x30, 0], &[0x30, 0]] {
        transact(&gateway, &client, &peer, &[1, 57], reply);
    }
    let (code, text, _) = command(&format!("status --http {}", gateway.http()));
    assert_eq!(code, 0);
    assert!(text.contains("LOAD 0x80 at 2.7.1.57") && !text.contains("AB"), "{text}");
    assert!(text.contains("the node has no such variable (30), 2 times"), "{text}");
    let json = command(&format!("status --json --http {}", gateway.http())).1;
    let node = &serde_json::from_str::<Value>(&json).unwrap()["nodes"][0];
    assert_eq!([&node["transactions"], &node["failures"]], [3, 2]);
    assert_eq!(gateway.metric(&[r#"node="2.7.1.57""#, r#"result="error""#]), 2.0);
}

#[test]
fn status_fails_if_a_port_is_down_or_no_gateway_answers() {
    let gateway = Gateway::start(&sole_master("/nowhere/bus".as_ref()));
    gateway.process.says("does not exist");
    let (code, text, errors) = command(&format!("status --http {}", gateway.http()));
    assert!(code == 1 && text.contains("does not exist") && errors.contains("port 1 is down"));

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (code, _, errors) = command(&format!("status --http {}", silent.local_addr().unwrap()));
    assert!(code == 1 && errors.contains("cannot reach a gateway"), "{errors}");
    assert_eq!(command("status --http localhost").0, 2);
}

#[test]
fn a_long_status_ends_with_its_problems() {
    let node = |address| format!("[[node]]\nname = 'n{address}'\nroute = [1, {address}]\n");
    let nodes: String = (33..60).map(node).collect();
    let gateway = Gateway::start(&(sole_master("/nowhere/bus".as_ref()) + &nodes));
    gateway.problem("does not exist");
    let (_, text, _) = command(&format!("status --http {}", gateway.http()));
    assert!(text.lines().last().unwrap().starts_with("problem: "), "{text}");
}

#[test]
fn a_udp_peer_is_unknown_then_down_after_silence_and_up_after_a_reply() {
    let client = Socket::new();
    let peer = Socket::new();
    let gateway = Gateway::ready(&(with_peer(&peer) + "[gateway]\ntimeout = \"2s\""));
    let up = || gateway.metric(&[r#"pnet_peer_up{port="2",peer="7"}"#]);
    assert!(up().is_nan());
    client.send(gateway.address(2), &request(&[41, 2, 7, 1, 58], &[9, 1], LOAD));
    let (asked, from) = peer.receive_from();
    assert_eq!(client.answer(), [0x08, 0]);
    eventually(|| (up() == 0.0).then_some(()));
    assert_eq!(status(&gateway)["problems"], json!(["peer 7 on port 2 cannot be reached"]));
    // Until this comes, a response could belong to either request.
    peer.send(from, &response_to(&asked, &[2, 1, 42]));
    transact(&gateway, &client, &peer, &[1, 57], &[0x30, 0]);
    eventually(|| (up() == 1.0).then_some(()));
}

#[test]
#[ignore = "needs chromium"]
fn the_page_follows_the_gateway_without_a_reload_and_keeps_text_as_text() {
    let client = Socket::new();
    let peer = Socket::new();
    let gateway = Gateway::start(&(sole_master("/no/<b>bus</b>".as_ref()) + &with_peer(&peer)));
    let mut page = Browser::open(&format!("http://{}/", gateway.http()), Screen::DESKTOP);
    page.shows("/no/<b>bus</b> does not exist");
    page.shows("No node has replied yet");
    page.evaluate("window.loadedOnce = true");

    transact(&gateway, &client, &peer, &[1, 57], &[2, 1, 42]);
    page.shows("LOAD 0x80 at 2.7.1.57");
    let inline = "try { document.body.innerHTML = '<b>'; 'allowed' } catch { 'refused' }";
    assert_eq!(page.evaluate(inline), "refused");
    gateway.process.signal(Signal::SIGTERM);
    page.shows("The gateway has not answered since");
    assert_eq!(page.evaluate("window.loadedOnce"), true);
}
