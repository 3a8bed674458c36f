//! The `read` and `write` commands, against a gateway that the test plays.
#![cfg(test)]

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use pnet_proto::wire::{Body, Route, Status, Telegram};
use serde_json::Value as Json;

const REAL: [u8; 4] = 21.5_f32.to_be_bytes();

/// A running command, and the gateway that it talks to.
struct Rig {
    socket: UdpSocket,
    child: Child,
}

/// A request as the gateway got it.
struct ReceivedRequest {
    from: SocketAddr,
    route: Route,
    body: Body,
}

impl Rig {
    fn start(line: &str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let child = Command::new(env!("CARGO_BIN_EXE_pnet-gateway"))
            .args(line.split(' '))
            .arg(format!("--gateway=localhost:{}", socket.local_addr().unwrap().port()))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        Self { socket, child }
    }

    fn request(&self) -> ReceivedRequest {
        let mut buffer = [0; 100];
        let (len, from) = self.socket.recv_from(&mut buffer).unwrap();
        match Telegram::parse(&buffer[..len]).unwrap() {
            Telegram::Request { route, body } => ReceivedRequest { from, route, body },
            other => panic!("not a request: {other:?}"),
        }
    }

    fn respond(&self, asked: &ReceivedRequest, status: u8, data: &[u8]) {
        let response =
            Telegram::response_to(&asked.route, Body::new(Status(status), data).unwrap());
        self.socket.send_to(&response.to_frame(), asked.from).unwrap();
    }

    fn answer(&self, asked: &ReceivedRequest, status: u8, data: &[u8]) {
        let body = Body::new(Status(status), data).unwrap();
        let answer = Telegram::Request { route: asked.route.answer().unwrap(), body };
        self.socket.send_to(&answer.to_frame(), asked.from).unwrap();
    }

    /// The exit status, standard output and standard error. No request may be left unread.
    fn finish(self) -> (i32, String, String) {
        let output = self.child.wait_with_output().unwrap();
        self.socket.set_nonblocking(true).unwrap();
        assert!(self.socket.recv(&mut [0; 100]).is_err(), "an unexpected request was sent");
        let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    }
}

#[test]
fn a_routed_read_prints_just_the_value() {
    let rig = Rig::start("read 41.1.57 0x80 --type real --source 9");
    let asked = rig.request();
    assert_eq!(asked.route.destinations(), [41, 1, 57]);
    assert!(matches!(asked.route.sources(), [9, 1..=125]));
    assert_eq!(asked.body.as_bytes(), [2, 3, 0, 0x80, 4]);
    rig.respond(&asked, 0x52, &[]);
    rig.answer(&asked, 2, &REAL);
    assert_eq!(rig.finish(), (0, "21.5".into(), String::new()));
}

#[test]
fn what_does_not_match_is_ignored_and_an_answer_needs_no_acknowledge() {
    let rig = Rig::start("read 41.1.57 0x80 --type real --json --load-by type");
    let asked = rig.request();
    assert_eq!(asked.body.info(), [0, 0x80, 5]);
    let other_task = Route::new(&[41, 1, 57], &[1, asked.route.sources()[1] % 125 + 1]).unwrap();
    rig.socket.send_to(b"noise", asked.from).unwrap();
    rig.answer(&ReceivedRequest { route: other_task, ..asked }, 2, &[0; 4]);
    rig.answer(&asked, 1, &[]);
    rig.respond(&asked, 2, &[0; 4]);
    rig.answer(&asked, 2, &REAL);
    assert_eq!(serde_json::from_str::<Json>(&rig.finish().1).unwrap()["value"], 21.5);
}

#[test]
fn a_simple_request_is_repeated_after_wait_and_may_be_answered_later() {
    let rig = Rig::start("read 60 0 --type integer");
    let asked = rig.request();
    assert_eq!(asked.route.sources(), [1]);
    rig.respond(&asked, 0x42, &[]);
    assert_eq!(rig.request().body, asked.body);
    rig.respond(&asked, 0x52, &[]);
    rig.answer(&asked, 2, &[0xFF, 0xFE]);
    assert_eq!(rig.finish().1, "-2");
}

#[test]
fn a_string_is_read_after_its_length_byte_under_a_new_task_number() {
    let rig = Rig::start("read 41.1.57 4 --offset 2 --type string");
    let first = rig.request();
    assert_eq!(first.body.info(), [0, 4, 0, 2, 1]);
    rig.answer(&first, 2, &[3]);
    let second = rig.request();
    assert_eq!(second.body.info(), [0, 4, 0, 2, 4]);
    assert_ne!(second.route, first.route);
    rig.answer(&second, 2, b"\x03\xB0C\x1B");
    assert_eq!(rig.finish().1, r"°C\x1B");
}

#[test]
fn a_watch_goes_on_after_silence_and_never_takes_the_late_response() {
    let mut rig = Rig::start("read 60 0 --type byte --watch 1ms --timeout 1s");
    let first = rig.request();
    let second = rig.request();
    rig.respond(&first, 2, &[1]);
    rig.respond(&second, 2, &[2]);
    let line = BufReader::new(rig.child.stdout.take().unwrap()).lines().next();
    rig.child.kill().unwrap();
    rig.child.wait().unwrap();
    assert_eq!(line.unwrap().unwrap(), "2");
}

#[test]
fn every_type_is_written_as_its_bytes() {
    for (arguments, control, data) in [
        ("bool true", 1, &[1][..]),
        ("byte --or 0x80", 4, &[0x80]),
        ("char é", 1, &[0xE9]),
        ("word 65535", 1, &[0xFF, 0xFF]),
        ("integer -2", 1, &[0xFF, 0xFE]),
        ("integer --and 0xFF00", 3, &[0xFF, 0]),
        ("longinteger -0x10", 1, &[0xFF, 0xFF, 0xFF, 0xF0]),
        ("real -1e-3", 1, &(-1e-3_f32).to_be_bytes()),
        ("long_real -21.5", 1, &(-21.5_f64).to_be_bytes()),
        ("string ab", 1, b"\x02ab"),
        ("string ab --length 3", 1, b"\x02ab\0"),
        ("bytes 01:ff", 1, &[1, 0xFF]),
    ] {
        let rig = Rig::start(&format!("write 41.1.57 0x87 --type {arguments}"));
        let asked = rig.request();
        assert_eq!((asked.body.control().0, &asked.body.info()[2..]), (control, data));
        rig.answer(&asked, control, &[]);
        assert_eq!(rig.finish(), (0, String::new(), String::new()), "{arguments}");
    }
}

#[test]
fn a_failed_write_names_the_status_and_says_whether_it_may_have_happened() {
    let refusals = [0x10, 0x38, 0x40, 0x98, 0xA0].map(|code| (code, false));
    for (code, doubt) in
        refusals.into_iter().chain([0, 8, 0x18, 0x80, 0x88].map(|code| (code, true)))
    {
        let rig = Rig::start("write 41.1.57 0x87 --type real 85.5 --json");
        rig.answer(&rig.request(), code, &[]);
        let (status, report, sentence) = rig.finish();
        let report: Json = serde_json::from_str(&report).unwrap();
        assert_eq!(status, 1);
        assert_eq!(report["status"]["code"], code);
        assert_eq!(report["may_have_happened"], doubt);
        assert!(sentence.contains(&Status(code).to_string()), "{sentence}");
        assert_eq!(sentence.contains("may have happened"), doubt, "{sentence}");
    }
}

#[test]
fn a_write_is_not_repeated_after_silence() {
    let rig = Rig::start("write 41.1.57 0x87 --type real 85.5 --timeout 200ms");
    rig.request();
    let (status, _, sentence) = rig.finish();
    assert!(status == 1 && sentence.contains("may have happened"), "{sentence}");
}

#[test]
fn data_of_another_size_is_a_failure_and_not_a_value() {
    let rig = Rig::start("read 41.1.57 0x80 --type real");
    rig.answer(&rig.request(), 2, &[1, 2]);
    let (status, output, sentence) = rig.finish();
    assert!(status == 1 && output.is_empty() && sentence.contains("--type"), "{sentence}");
}

#[test]
fn wrong_usage_exits_with_2_and_sends_nothing() {
    for line in [
        "read 41..57 0 --type real",
        "read 41.1.126 0 --type real",
        "read 1.1.1.1.1.1.1.1.1.1.1.1.1.1.1.1.1.1.1.1.1 0 --type real",
        "read 41 0 --type float128",
        "read 41 0 --type bytes",
        "read 41 0 --type real --length 2",
        "read 41 0 --type real --timeout 0",
        "write 41 0 --type byte 256",
        "write 41 0 --type integer 32768",
        "write 41 0 --type real 1e39",
        "write 41 0 --type real --or 1",
        "write 41 0 --type string €",
        "write 41 0 --type byte --and --or 1",
        "write 41 0 --type byte --offset 65536 1",
    ] {
        assert_eq!(Rig::start(line).finish().0, 2, "{line}");
    }
}
