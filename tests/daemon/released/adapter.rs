//! The adapter's protocol, spoken by an adapter that shares no code with the program.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::json;

use super::json::{Comparison, parse};
use super::release::{Release, releases};
use super::wire::{LOAD_LIMIT, Transcript};
use crate::rig::*;

const VERSION: u8 = 1;
const CONFIGURE: u8 = 0x01;
const PING: u8 = 0x03;
const SUBMIT: u8 = 0x04;
const ANSWER: u8 = 0x05;
const RELEASE: u8 = 0x06;
const STATE: u8 = 0x81;
const PONG: u8 = 0x82;
const REQUEST: u8 = 0x85;
const OUTCOME: u8 = 0x87;
const TICKS_A_SECOND: f64 = 76_800.0 * 256.0;

fn crc32(bytes: &[u8]) -> [u8; 4] {
    let mut crc = u32::MAX;
    for &byte in bytes {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320);
        }
    }
    (!crc).to_be_bytes()
}

/// A message as it crosses USB. Packets are too short for COBS's runs of 254 bytes.
fn pack(sequence: u16, message: &[u8]) -> Vec<u8> {
    let mut packet = [&[VERSION][..], &sequence.to_be_bytes(), message].concat();
    packet.extend(crc32(&packet));
    let mut stuffed = vec![0];
    for run in packet.split(|&byte| byte == 0) {
        stuffed.push(run.len() as u8 + 1);
        stuffed.extend(run);
    }
    stuffed.push(0);
    stuffed
}

/// The message in what came between two zeros, which must be the packet number `sequence`.
fn unpack(sequence: u16, stuffed: &[u8]) -> Vec<u8> {
    let mut runs = Vec::new();
    let mut rest = stuffed;
    while let Some(&length) = rest.first() {
        runs.push(&rest[1..length.into()]);
        rest = &rest[length.into()..];
    }
    let packet = runs.join(&0);
    let message = &packet[3..packet.len() - 4];
    assert_eq!(pack(sequence, message), [&[0], stuffed, &[0]].concat());
    message.to_vec()
}

/// The part of an adapter that greets the host and answers its pings.
struct Firmware {
    line: Line,
    sent: u16,
    received: u16,
    /// The bytes since the last zero.
    partial: Vec<u8>,
    /// When the session began.
    configured: Option<Instant>,
}

impl Firmware {
    /// Sends `reports`, and passes on the host's `commands`, until the test drops its ends.
    fn run(mut self, reports: Receiver<Vec<u8>>, commands: Sender<Vec<u8>>) {
        loop {
            match reports.try_recv() {
                Ok(report) => self.send(&report),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
            if self.line.has_bytes_within(Duration::from_millis(50)) {
                for command in self.receive() {
                    self.obey(&command);
                    let _ = commands.send(command);
                }
            } else if self.configured.is_none() {
                self.send(&[STATE, 0, 0, 0, 0]);
            }
        }
    }

    fn send(&mut self, report: &[u8]) {
        self.line.send_raw(&pack(self.sent, report));
        self.sent += 1;
    }

    fn receive(&mut self) -> Vec<Vec<u8>> {
        let mut commands = Vec::new();
        for byte in self.line.receive_raw() {
            if byte != 0 {
                self.partial.push(byte);
            } else if !self.partial.is_empty() {
                commands.push(unpack(self.received, &self.partial));
                self.received += 1;
                self.partial.clear();
            }
        }
        commands
    }

    fn obey(&mut self, command: &[u8]) {
        if command[0] == CONFIGURE {
            self.configured = Some(Instant::now());
            let session = &command[1..5];
            self.send(&[&[STATE], session].concat());
        } else if command[0] == PING {
            let token = &command[1..9];
            let now = self.configured.unwrap().elapsed().as_secs_f64() * TICKS_A_SECOND;
            let nothing_to_tell = [0; 13];
            self.send(&[&[PONG], token, &(now as u64).to_be_bytes(), &nothing_to_tell].concat());
        }
    }
}

/// An adapter on the device `adapter`, whose bus the test plays.
struct Adapter {
    reports: Sender<Vec<u8>>,
    commands: Receiver<Vec<u8>>,
}

impl Adapter {
    fn plug_in(release: &Release) -> Self {
        let line = Line::plug_in(&release.path("adapter"));
        let firmware = Firmware { line, sent: 0, received: 0, partial: vec![], configured: None };
        let (reports, to_send) = channel();
        let (received, commands) = channel();
        std::thread::spawn(move || firmware.run(to_send, received));
        Self { reports, commands }
    }

    /// Waits for the next command with this tag, and passes over others.
    #[track_caller]
    fn command(&self, tag: u8) -> Vec<u8> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            assert!(Instant::now() < deadline, "no command {tag:02X} came");
            let command = self.commands.recv_timeout(PATIENCE).unwrap();
            if command[0] == tag {
                return command;
            }
        }
    }
}

const PORT: &str = r#"
[[serial]]
port = 1
address = 5
masters = 8
driver = "adapter"
device = "adapter"
echo = true

[[route]]
port = 1
address = 60
to = [2, 32]
"#;

#[test]
fn an_adapter_with_released_firmware_carries_requests_both_ways() {
    for release in releases() {
        let adapter = Adapter::plug_in(&release);
        let peer = Socket::new();
        let peers = format!("peers = [{{ address = 32, endpoint = \"{}\" }}]", peer.address());
        let gateway = Gateway::launch(&format!("{PORT}{UDP}{peers}"), |_| release.command(""));
        eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
        let mut transcript = Transcript::default();
        transcript.note_without("Configure", &adapter.command(CONFIGURE), &[1, 2, 3, 4]);
        transcript.note_without("Ping", &adapter.command(PING), &Vec::from_iter(1..13));

        let client = Socket::new();
        client.send(gateway.address(2), &request(&[41, 1, 57], &[9, 1], LOAD_LIMIT));
        let submit = adapter.command(SUBMIT);
        let job_and_deadline = Vec::from_iter(1..17);
        transcript.note_without("Submit", &submit, &job_and_deadline);
        let outcome = [&[OUTCOME], &submit[1..9], &hex("00 02 04 42 AB 00 00")].concat();
        transcript.note_without("Outcome", &outcome, &job_and_deadline[..8]);
        adapter.reports.send(outcome).unwrap();
        transcript.note("result for the client", &client.answer());

        let ticket = hex("00 00 00 07");
        let arrival = [0; 8];
        let route = hex("03 05 02 20 02 03 01");
        let asked = [&[REQUEST][..], &ticket, &arrival, &route, LOAD_LIMIT].concat();
        transcript.note("Request", &asked);
        adapter.reports.send(asked).unwrap();
        let (passed_on, from) = peer.receive_from();
        peer.send(from, &response_to(&passed_on, &[2, 1, 42]));
        transcript.note("Answer", &adapter.command(ANSWER));

        gateway.process.signal(Signal::SIGTERM);
        transcript.note("Release", &adapter.command(RELEASE));
        release.expect_lines("adapter.txt", &transcript.0);
    }
}

#[test]
fn doctor_reports_the_same_fields_of_an_adapter() {
    const STEADY: &[&str] = &["exit", "driver", "protocol", "verdict"];
    for release in releases() {
        let _adapter = Adapter::plug_in(&release);
        let (exit, output) = release.run("doctor --json --driver adapter adapter");
        let today = json!({ "exit": exit, "json": parse(&output) });
        release.expect_json("doctor-adapter.json", Comparison::TypesAnd(STEADY), &today);
    }
}
