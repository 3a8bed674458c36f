//! The bytes of UDP datagrams and of the Modbus server.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::plant::Plant;
use super::release::releases;
use crate::rig::*;

/// The bytes of a scene in both directions, one line for each message.
#[derive(Default)]
pub struct Transcript(pub Vec<String>);

impl Transcript {
    pub fn note(&mut self, what: &str, bytes: &[u8]) {
        self.0.push(format!("{what}: {}", to_hex(bytes)));
    }

    /// Notes a message without the bytes at `free`, whose values are the sender's to choose.
    pub fn note_without(&mut self, what: &str, bytes: &[u8], free: &[usize]) {
        self.0.push(format!("{what}: {}", to_hex_without(bytes, free)));
    }
}

pub fn to_hex(bytes: &[u8]) -> String {
    to_hex_without(bytes, &[])
}

/// Writes `..` for the bytes at the positions in `free`.
pub fn to_hex_without(bytes: &[u8], free: &[usize]) -> String {
    let show = |(position, byte): (usize, &u8)| match free.contains(&position) {
        true => "..".to_owned(),
        false => format!("{byte:02X}"),
    };
    let shown: Vec<_> = bytes.iter().enumerate().map(show).collect();
    shown.join(" ")
}

/// A request from a UDP client, and how many datagrams come back.
struct Exchange {
    name: &'static str,
    request: Vec<u8>,
    replies: usize,
}

/// STORE 85.5 in softwire number 0x87.
pub const STORE_LIMIT: &[u8] = &[0x01, 0x06, 0x00, 0x87, 0x42, 0xAB, 0x00, 0x00];
/// LOAD the four bytes of softwire number 0x87.
pub const LOAD_LIMIT: &[u8] = &[0x02, 0x03, 0x00, 0x87, 0x04];

fn exchanges() -> Vec<Exchange> {
    let exchange = |name, request, replies| Exchange { name, request, replies };
    vec![
        exchange("routed STORE", request(&[41, 1, 57], &[9, 1], STORE_LIMIT), 2),
        exchange("routed LOAD", request(&[41, 1, 57], &[9, 2], LOAD_LIMIT), 2),
        exchange("unknown variable", request(&[41, 1, 57], &[9, 3], &[2, 3, 0x70, 0, 4]), 2),
        exchange("forbidden STORE", request(&[41, 1, 58], &[9, 4], STORE_LIMIT), 2),
        exchange("unknown port", request(&[41, 9, 57], &[9, 5], LOAD_LIMIT), 2),
        exchange("LOAD by a [[route]]", request(&[60], &[9], LOAD_LIMIT), 1),
        exchange("LOAD of the gateway's address", request(&[41], &[9], &[2, 3, 0, 4, 1]), 1),
        exchange("LOAD by own_swno", request(&[41], &[9], &[2, 3, 0, 0x10, 4]), 2),
    ]
}

#[test]
fn a_udp_client_gets_the_same_datagrams() {
    for release in releases() {
        let plant = Plant::start(&release, "");
        let mut transcript = Transcript::default();
        for Exchange { name, request, replies } in exchanges() {
            let client = Socket::new();
            client.send(plant.gateway.address(2), &request);
            transcript.note(&format!("{name}, request"), &request);
            for number in 1..=replies {
                transcript.note(&format!("{name}, reply {number}"), &client.receive());
            }
        }
        release.expect_lines("udp-client.txt", &transcript.0);
    }
}

#[test]
fn a_udp_peer_is_asked_with_the_same_datagrams() {
    for release in releases() {
        let plant = Plant::start(&release, "");
        let mut transcript = Transcript::default();
        let routes = [("the peer", &[41, 2, 32][..]), ("a node behind it", &[41, 2, 32, 1, 57])];
        for (name, route) in routes {
            let client = Socket::new();
            client.send(plant.gateway.address(2), &request(route, &[9, 1], LOAD_LIMIT));
            let (asked, from) = plant.peer.receive_from();
            transcript.note(&format!("{name}, request"), &asked);
            let response = response_to(&asked, &[2, 4, 0x42, 0xAB, 0, 0]);
            plant.peer.send(from, &response);
            transcript.note(&format!("{name}, response"), &response);
            transcript.note(&format!("{name}, result for the client"), &client.answer());
        }
        release.expect_lines("udp-peer.txt", &transcript.0);
    }
}

#[test]
fn a_plc_finds_the_same_registers_and_exceptions() {
    let requests = [
        ("write a real", "00 01 00 00 00 0B 01 10 00 00 00 02 04 42 AB 00 00"),
        ("read it", "00 02 00 00 00 06 01 03 00 00 00 02"),
        ("write half of it", "00 03 00 00 00 06 01 06 00 00 00 01"),
        ("write without permission", "00 04 00 00 00 0B 01 10 00 02 00 02 04 42 AB 00 00"),
        ("read an unmapped register", "00 05 00 00 00 06 01 03 00 64 00 01"),
    ];
    for release in releases() {
        let plant = Plant::start(&release, "");
        let address = plant.gateway.process.says("[modbus_server]: listening on ");
        let mut server = TcpStream::connect(address).unwrap();
        server.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut transcript = Transcript::default();
        for (name, request) in requests {
            server.write_all(&hex(request)).unwrap();
            let mut header = [0; 6];
            server.read_exact(&mut header).unwrap();
            let mut rest = vec![0; header[5].into()];
            server.read_exact(&mut rest).unwrap();
            transcript.note(&format!("{name}, request"), &hex(request));
            transcript.note(&format!("{name}, reply"), &[&header[..], &rest].concat());
        }
        release.expect_lines("modbus.txt", &transcript.0);
    }
}
