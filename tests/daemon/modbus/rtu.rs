//! A serial line that echoes, is noisy, or cannot be opened.

use std::fs::File;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::sys::termios::tcgetattr;
use tempfile::TempDir;

use super::client::{Master, READ, accept};
use super::memory::holding;
use super::*;

const WRITE: &str = "01 04 00 05 AA BB";
/// For tests in which time runs out.
const BRIEF: &str = "response_timeout = \"1s\"\nrest = \"10ms\"\n";

/// A gateway on a line whose far end the test plays.
struct Site {
    master: Master,
    line: Line,
    device: PathBuf,
    _directory: TempDir,
}

impl Site {
    fn start(keys: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let device = directory.path().join("line");
        let line = Line::plug_in(&device);
        let master = Master::start(&format!("device = {device:?}\n{keys}"));
        Self { master, line, device, _directory: directory }
    }

    /// Asks, puts on the line what `respond` makes of the request, and expects `answer`.
    #[track_caller]
    fn exchange(&mut self, body: &str, respond: impl FnOnce(Vec<u8>) -> Vec<u8>, answer: &str) {
        self.master.ask(body);
        let request = self.line.receive_raw();
        self.line.send_raw(&respond(request));
        self.master.expect(answer);
    }
}

fn value() -> Vec<u8> {
    rtu_frame("03 02 12 34")
}

#[test]
fn with_the_key_an_echo_confirms_no_write_and_a_reply_after_it_does() {
    let mut site = Site::start(&format!("echo = true\n{BRIEF}"));
    site.exchange(WRITE, |request| request, "08 00");
    site.exchange(WRITE, |request| request.repeat(2), "01 00");
    site.exchange(WRITE, |request| [request, rtu_frame("86 02")].concat(), "30 00");
    site.exchange(READ, |request| [request, value()].concat(), "02 02 12 34");
    assert!(site.master.gateway.process.lines_with("echo = true").is_empty());
}

#[test]
fn once_a_read_has_shown_an_echo_it_confirms_no_write_and_the_log_names_it_once() {
    let mut site = Site::start(BRIEF);
    site.exchange(READ, |request| [request, value()].concat(), "02 02 12 34");
    site.master.gateway.process.says("port 4: the line echoes");
    site.exchange(READ, |request| request, "08 00");
    site.exchange(WRITE, |request| request, "08 00");
    assert_eq!(site.master.gateway.process.lines_with("set `echo = true`").len(), 1);

    site.exchange(READ, |_| value(), "02 02 12 34");
    site.exchange(WRITE, |request| request, "01 00");
}

#[test]
fn the_first_write_is_never_confirmed_by_its_echo_and_always_by_its_reply() {
    let exception = || rtu_frame("83 03");
    let probe = || rtu_frame("03 00 00 00 00");
    for (heard_of_probe, answer) in [
        (probe(), "08 00"),
        ([probe(), exception()].concat(), "08 00"),
        (hex("55 AA 55 AA"), "08 00"),
        (exception(), "01 00"),
        (Vec::new(), "01 00"),
    ] {
        let mut site = Site::start(BRIEF);
        site.master.ask(WRITE);
        assert_eq!(site.line.receive_raw(), probe());
        site.line.send_raw(&heard_of_probe);
        let write = site.line.receive_raw();
        // As late as a USB adapter may hand an echo over.
        std::thread::sleep(Duration::from_millis(100));
        site.line.send_raw(&write);
        site.master.expect(answer);
    }
}

#[test]
fn a_meter_that_is_deaf_after_each_reply_is_read_with_gap_and_the_log_says_so() {
    for gap in ["gap = '150ms'", ""] {
        let variables =
            (0..4).map(|at| holding(&format!("v{at}"), 2 * at, "word", "poll = '10ms'"));
        let keys = format!(
            "response_timeout = '300ms'\nrest = '10ms'\n{gap}\n{}",
            String::from_iter(variables)
        );
        let Site { master, mut line, _directory, .. } = Site::start(&keys);
        let (mut deaf_until, mut missed) = (Instant::now(), 0);
        for _ in 0..12 {
            line.receive_raw();
            if Instant::now() < deaf_until {
                missed += 1;
            } else {
                deaf_until = Instant::now() + Duration::from_millis(140);
                line.send_raw(&value());
            }
        }
        if gap.is_empty() {
            master.gateway.process.says("a longer `gap`");
        } else {
            assert_eq!(missed, 0);
        }
    }
}

#[test]
fn the_log_names_the_key_on_a_line_that_does_not_echo() {
    let mut site = Site::start("echo = true");
    site.exchange(READ, |_| value(), "02 02 12 34");
    site.master.gateway.process.says("port 4: the line does not echo");
}

#[test]
fn damage_inside_a_reply_gives_80_and_the_line_does_not_rest() {
    let mut site = Site::start("rest = \"1h\"");
    let flipped = (0..7).map(|at| {
        let mut reply = value();
        reply[at] ^= 0x10;
        reply
    });
    let with_noise_inside = [&value()[..4], &[0xFF], &value()[4..]].concat();
    for damaged in flipped.chain([with_noise_inside, value()[..5].to_vec()]) {
        site.exchange(READ, |_| damaged, "80 00");
        site.exchange(READ, |_| value(), "02 02 12 34");
    }
}

#[test]
fn a_reply_is_found_amid_noise_and_after_that_of_another_unit() {
    let mut site = Site::start("");
    for noise in [hex("00"), hex("01 03 02"), hex("01 83"), vec![0xFF; 600]] {
        site.exchange(READ, |_| [noise.clone(), value()].concat(), "02 02 12 34");
        site.exchange(READ, |_| [value(), hex("00 FF")].concat(), "02 02 12 34");
    }
    site.master.ask_at(&[41, 4, 2], READ);
    site.line.receive_raw();
    site.line.send_raw(&value());
    std::thread::sleep(Duration::from_millis(150));
    site.line.send_raw(&hex("02 03 02 00 00 FC 44"));
    site.master.expect("02 02 00 00");
}

#[test]
fn a_result_that_follows_an_acknowledge_passes_for_no_other_reply() {
    let mut site = Site::start("rest = '3s'");
    site.exchange(READ, |_| rtu_frame("83 05"), "08 00");
    site.master.ask(READ);
    assert!(!site.line.has_bytes_within(Duration::from_millis(100)), "the line rests");
    site.line.send_raw(&rtu_frame("03 02 66 66"));
    site.line.receive_raw();
    site.line.send_raw(&value());
    site.master.expect("02 02 12 34");
}

#[test]
fn noise_with_no_reply_gives_80_and_the_line_rests() {
    let keys = "response_timeout = \"1s\"\nrest = \"1h\"\n[gateway]\ntimeout = \"2s\"";
    let mut site = Site::start(keys);
    site.exchange(READ, |_| hex("55 AA 55"), "80 00");
    site.master.ask(READ);
    site.master.expect("10 00");
    assert!(!site.line.has_bytes_within(Duration::ZERO));
}

#[test]
fn a_device_that_is_missing_forbidden_or_in_use_is_named_as_on_a_bus() {
    let site = Site::start("");
    let config = |device: &PathBuf| Master::config(&format!("device = {device:?}"));
    Gateway::start(&config(&site.device)).process.says("is held by another process");

    let directory = TempDir::new().unwrap();
    let device = directory.path().join("line");
    set_mode(directory.path(), 0o755);
    let gateway = Gateway::unprivileged(&config(&device));
    gateway.process.says("does not exist; plug it in");
    let elsewhere = directory.path().join("forbidden");
    let _line = Line::plug_in(&elsewhere);
    set_mode(&elsewhere, 0);
    std::fs::rename(&elsewhere, &device).unwrap();
    gateway.problem("no permission to open");
}

#[test]
fn a_reload_reopens_the_device_and_a_stop_leaves_it_as_it_was_found() {
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("line");
    let mut line = Line::plug_in(&device);
    let terminal = File::open(&device).unwrap();
    let found = tcgetattr(&terminal).unwrap().control_flags;
    let mut master = Master::start(&format!("device = {device:?}"));
    assert_ne!(tcgetattr(&terminal).unwrap().control_flags, found);

    let faster = Master::config(&format!("device = {device:?}\nbaud = 38400"));
    assert_eq!(master.gateway.reload_and_wait(&faster).0, 0);
    eventually(|| (master.gateway.get("/healthz").0 == 200).then_some(()));
    master.ask(READ);
    line.receive_raw();
    line.send_raw(&value());
    master.expect("02 02 12 34");
    assert!(master.gateway.process.lines_with("another process").is_empty());

    master.gateway.process.signal(Signal::SIGTERM);
    assert_eq!(master.gateway.process.exit_status(), Some(0));
    assert_eq!(tcgetattr(&terminal).unwrap().control_flags, found);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_tells_requests_from_responses_on_rtu_on_tcp_and_at_the_server() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("capture");
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut site = Site::start(&format!(
        "[[modbus_client]]\nport = 5\nendpoint = \"{}\"\n[capture]\nfile = {file:?}\n\
         [modbus_server]\nlisten = \"127.0.0.1:0\"\n{}",
        listener.local_addr().unwrap(),
        variable("speed", "[5, 1]", 5, "word", 9),
    ));
    site.master.gateway.process.says("capturing to");
    site.exchange(READ, |_| [hex("00"), value()].concat(), "02 02 12 34");
    site.exchange(WRITE, |request| request, "01 00");
    let mut plc = accept(&listener);
    let mut scada = Wire::to(&site.master.gateway);
    scada.send("03 00 09 00 01");
    plc.expect("03 00 05 00 01");
    plc.send("03 02 00 07");
    scada.expect("03 02 00 07");
    site.master.gateway.process.signal(Signal::SIGTERM);
    assert_eq!(site.master.gateway.process.exit_status(), Some(0));

    let fields =
        ["frame.interface_name", "_ws.col.Protocol", "_ws.col.Info", "modbus.regval_uint16"];
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-Y", "modbus", "-T", "fields", "-r"]).arg(&file);
    let output = tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let summary = |line: &str| {
        let columns: Vec<_> = line.split('\t').collect();
        let kind = columns[2].trim().split(':').next().unwrap();
        format!("{}|{}|{kind}|{}", columns[0], columns[1], columns[3])
    };
    let expected = [
        "port 4|Modbus RTU|Query|",
        "port 4|Modbus RTU|Response|4660",
        // On RTU it goes by a frame's length, and this response repeats its request.
        "port 4|Modbus RTU|unknown|",
        "port 4|Modbus RTU|unknown|",
        "modbus server|Modbus/TCP|Query|",
        "port 5|Modbus/TCP|Query|",
        "port 5|Modbus/TCP|Response|7",
        "modbus server|Modbus/TCP|Response|7",
    ];
    assert_eq!(text.lines().map(summary).collect::<Vec<_>>(), expected, "{text}");
}
