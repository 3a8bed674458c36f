//! The status page, `/status.json` and `status`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::{Child, ChildStdout, Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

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

/// Headless Chromium, driven through its debugging pipe.
struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    _profile: TempDir,
}

impl Browser {
    fn open(url: &str) -> Self {
        let profile = TempDir::new().unwrap();
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
            --disable-background-networking --disable-component-update --remote-debugging-pipe";
        let mut child = Command::new("sh")
            .args(["-c", r#"exec timeout 300 chromium "$@" 3<&0 4>&1 >&2"#, "sh"])
            .args(
                flags.split(' ').chain(nix::unistd::geteuid().is_root().then_some("--no-sandbox")),
            )
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let mut browser = Self { child, replies, session: None, _profile: profile };
        let tab = browser.call("Target.createTarget", json!({ "url": url }));
        let tab = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", tab)["sessionId"].take());
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        let mut call = json!({ "id": 1, "method": method, "params": params });
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        write!(self.child.stdin.as_ref().unwrap(), "{call}\0").expect("chromium is not running");
        let messages = self.replies.by_ref().split(0);
        let mut messages =
            messages.map(|bytes| serde_json::from_slice::<Value>(&bytes.unwrap()).unwrap());
        messages.find(|message| message["id"] == 1).expect("chromium is not running")["result"]
            .take()
    }

    fn evaluate(&mut self, script: &str) -> Value {
        self.call("Runtime.evaluate", json!({ "expression": script }))["result"]["value"].take()
    }

    #[track_caller]
    fn shows(&mut self, text: &str) {
        eventually(|| {
            self.evaluate("document.body.innerText").as_str()?.contains(text).then_some(())
        });
    }
}

impl Drop for Browser {
    /// Waiting closes the pipe, and that ends it.
    fn drop(&mut self) {
        let _ = self.child.wait();
    }
}

#[test]
#[ignore = "needs chromium"]
fn the_page_follows_the_gateway_without_a_reload_and_keeps_text_as_text() {
    let client = Socket::new();
    let peer = Socket::new();
    let gateway = Gateway::start(&(sole_master("/no/<b>bus</b>".as_ref()) + &with_peer(&peer)));
    let mut page = Browser::open(&format!("http://{}/", gateway.http()));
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
