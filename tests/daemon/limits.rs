//! Every input has a limit, and service goes on beyond it.

use std::collections::HashSet;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use tempfile::TempDir;

use crate::rig::*;

const STORE: &[u8] = &[0x01, 0x03, 0x00, 0x87, 0x2A];
const VALUE: &[u8] = &[0x02, 1, 42];

fn check(text: &str) -> (i32, String) {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    std::fs::write(&file, text).unwrap();
    let (status, output, errors) = command(&format!("check --config {}", file.display()));
    (status, output + &errors)
}

fn connect(gateway: &Gateway) -> TcpStream {
    let stream = TcpStream::connect(gateway.http()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Waits for as long as the stream's read timeout.
fn is_closed(mut stream: &TcpStream) -> bool {
    !matches!(stream.read_to_end(&mut Vec::new()), Err(error) if error.kind() == ErrorKind::WouldBlock)
}

#[test]
fn the_longest_telegram_is_taken_and_no_longer_datagram_is() {
    let gateway = Gateway::ready(UDP);
    let client = Socket::new();
    let body = [&[0x01, 63][..], &[0; 63]].concat();
    let longest = request(&[41; 12], &[9; 11], &body);
    assert_eq!(longest.len(), pnet_proto::wire::Frame::MAX_TELEGRAM);
    // Zeros keep the check right, wherever the datagram is cut.
    for len in [0, longest.len() + 1, longest.len() + 2, 1500, 65_507] {
        let mut datagram = longest.clone();
        datagram.resize(len, 0);
        client.send(gateway.address(2), &datagram);
    }
    client.send(gateway.address(2), &longest);
    assert_eq!(client.receive()[..2], [0x89, 41]);
    assert_eq!(gateway.metric(&["pnet_dropped_total", "malformed"]), 5.0);
}

#[test]
fn a_configuration_may_have_2_mib_and_no_more() {
    let padded = |len: usize| format!("{UDP}{}", "#".repeat(len - UDP.len()));
    assert_eq!(check(&padded(2 << 20)).0, 0);
    let (status, said) = check(&padded((2 << 20) + 1));
    assert!(status != 0 && said.contains("larger than 2 MiB"), "{said}");
    assert!(command("check --config /dev/zero").2.contains("larger than 2 MiB"));
}

#[test]
fn a_deeply_nested_configuration_is_refused() {
    let (status, said) = check(&format!("udp = {}", "[".repeat(100_000)));
    assert!(status != 0 && said.contains("gateway.toml:1: "), "{said}");
    let (status, said) = check(&format!("k{} = 1\n", ".a".repeat(60)).repeat(7000));
    assert!(status != 0 && said.contains("over 400000 brackets and dots"), "{said}");
}

#[test]
fn a_configuration_gets_twenty_warnings_at_most() {
    let (status, said) = check(&UDP.replace("\"127.0.0.0/8\"", &"\"::/0\",".repeat(1000)));
    assert_eq!((status, said.matches("the whole world").count()), (0, 20));
    assert!(said.contains("980 more"));
}

#[test]
fn an_http_head_of_16_kib_is_refused() {
    let gateway = Gateway::ready(UDP);
    assert_eq!(gateway.get(&format!("/healthz?{}", "x".repeat(15 << 10))).0, 200);
    let mut head = b"GET /metrics HTTP/1.1\r\nCookie: ".to_vec();
    head.resize(16 << 10, b'x');
    let mut stream = connect(&gateway);
    let mut reply = String::new();
    stream.write_all(&head).unwrap();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 431 "), "{reply}");
}

#[test]
fn beyond_64_http_connections_the_oldest_is_closed_and_a_scrape_gets_through() {
    let gateway = Gateway::ready(UDP);
    let before = gateway.process.open_files();
    let idle: Vec<_> = (0..120).map(|_| connect(&gateway)).collect();
    assert_eq!(gateway.get("/metrics").0, 200);
    // A socket that has just been shut down, or given up, can still be on its way out.
    assert!(gateway.process.open_files() <= before + 64 + 2);
    assert!(idle[..120 - 64].iter().all(is_closed));
}

#[test]
fn a_slow_http_client_is_cut_off_and_hinders_no_scrape() {
    let gateway = Gateway::ready(UDP);
    let silent = connect(&gateway);
    let mut slow = connect(&gateway);
    slow.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    slow.write_all(b"GET /metrics HTTP/1.1\r\nCookie: ").unwrap();
    eventually(|| {
        assert_eq!(gateway.get("/metrics").0, 200);
        (slow.write_all(b"x").is_err() || is_closed(&slow)).then_some(())
    });
    assert!(is_closed(&silent));
}

/// Garbage, or a telegram that the gateway must refuse or drop.
fn bad_datagram(random: &mut fastrand::Rng, may_write: bool) -> Vec<u8> {
    let node = random.u8(42..=125);
    let sources = [random.u8(1..=40), random.u8(1..=125)];
    let mut good = request(&[41, 1, node], &sources, LOAD);
    match random.u8(..10) {
        0 => (0..random.usize(..300)).map(|_| random.u8(..)).collect(),
        1 => good[..random.usize(..good.len())].to_vec(),
        2 => {
            *good.last_mut().unwrap() ^= random.u8(1..);
            good
        }
        3 => request(&[node, 1, 57], &sources, LOAD),
        4 => request(&[41, random.u8(3..=125), node], &sources, LOAD),
        5 => request(&[41, 1, node], &sources, &[0, 0]),
        6 => response_to(&request(&[7], &[41], LOAD), VALUE),
        7 => request(&[41], &[node, 1, 57, 0], VALUE),
        _ => request(&[41, if may_write { 3 } else { 1 }, node], &sources, STORE),
    }
}

#[test]
fn a_flood_of_bad_datagrams_and_noise_costs_little_memory_and_log_and_service_goes_on() {
    let _processor = take_the_processor();
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let mut line = Line::plug_in(&device);
    let client = Socket::new();
    let peer = Socket::new();
    let gateway = Gateway::ready(&format!(
        "{}allow = [\"127.0.0.2\"]\npeers = [{{ address = 7, endpoint = \"{}\" }}]\n{}",
        UDP.replace("127.0.0.0/8", "127.0.0.1"),
        peer.address(),
        sole_master(&device)
    ));
    let address = gateway.address(2);
    let memory = gateway.process.peak_memory();
    let lines = gateway.process.lines_with("").len();

    let mut random = fastrand::Rng::with_seed(1);
    let mut ports = HashSet::new();
    while ports.len() < 2000 {
        // A writer, a reader and a stranger take turns.
        let host = 1 + ports.len() % 3;
        let sender = Socket::at(&format!("127.0.0.{host}:0"));
        if !ports.insert(sender.address().port()) {
            continue;
        }
        (0..50).for_each(|_| sender.send(address, &bad_datagram(&mut random, host == 1)));
        line.send(&(0..random.usize(1..64)).map(|_| random.u8(..)).collect::<Vec<_>>());
        // This also paces the flood, so that the kernel drops none of it.
        client.send(address, &request(&[41, 2, 7], &[9, 1], LOAD));
        peer.send(address, &response_to(&peer.receive(), VALUE));
        assert_eq!(client.answer(), VALUE);
    }

    let ask = |node| client.send(address, &request(&[41, 1, node], &[9, 1], LOAD));
    let node = std::thread::spawn(move || {
        while let asked = line.receive()
            && asked[0] != 58
        {
            line.send(&response_to(&asked, VALUE));
        }
    });
    eventually(|| {
        ask(57);
        (client.answer() == VALUE).then_some(())
    });
    let grown = gateway.process.peak_memory().saturating_sub(memory);
    let logged = gateway.process.lines_with("").len() - lines;
    ask(58);
    node.join().unwrap();
    println!("{grown} bytes more, {logged} lines");
    assert!(grown < 8_000_000 && logged < 300);
    for kind in ["malformed", "not_allowed", "unmatched", "write_protection", "bad_frame"] {
        assert!(gateway.metric(&[kind]) > 1000.0, "{kind}");
    }
}
