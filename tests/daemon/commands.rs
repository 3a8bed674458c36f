//! `demo`, `sim`, `check` and `run`, as a user meets them.

use std::io::Write;
use std::net::TcpStream;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::rig::*;

#[test]
fn the_demo_shows_a_transaction_and_the_lines_that_it_prints_work() {
    let mut demo = Process::start("demo --listen 127.0.0.1:0");
    demo.says("answer comes later");
    let [read, write] = ["read", "write"]
        .map(|verb| format!("{verb} --gateway{}", demo.says(&format!(" {verb} --gateway"))));
    // The demo runs at full speed, so a busy machine can make a node miss its time.
    let succeed = |line: &str| eventually(|| Some(command(line)).filter(|ended| ended.0 == 0)).1;
    assert!(succeed(&read).trim().parse::<f32>().is_ok());
    succeed(&write);
    assert_eq!(succeed(&read.replace("0x80", "0x87")), "85.5\n");
    demo.says("HighLevel 85.5");
    demo.signal(Signal::SIGINT);
    assert_eq!(demo.exit_status(), Some(0));
}

#[test]
fn the_demo_traces_its_own_frames_and_polls_a_dairy_whose_values_move() {
    let demo = Process::start("demo --listen 127.0.0.1:0 --http 127.0.0.1:0");
    let http = demo.says("status --http ");
    let asked = demo.says("bus: gateway > module");
    assert!(asked.contains("57") && asked.contains("0x80"), "{asked}");
    assert!(demo.says("bus: module > gateway").contains("57"));
    let series = |start: &str| {
        let mut stream = TcpStream::connect(&http).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        let text = std::io::read_to_string(stream).unwrap();
        text.lines().filter(|line| line.starts_with(start)).map(String::from).collect::<Vec<_>>()
    };
    eventually(|| (series("pnet_variable{").len() == 23).then_some(()));
    for name in ["silo.level", "pasteuriser.total"] {
        let value = || series(&format!("pnet_variable{{name=\"{name}\"")).pop();
        let first = eventually(value);
        eventually(|| value().filter(|later| *later != first));
    }
}

#[test]
fn sim_takes_a_range_of_modules_and_a_dropout_among_them() {
    let sim = Sim::start("--module 33-35 --module 57 --dropout 34");
    assert_eq!(sim.events("ready")[0]["modules"], serde_json::json!([33, 34, 35, 57]));
    for (flags, complaint) in [
        ("--module 57-33", "write 33-57"),
        ("--module 33-126", "no address"),
        ("--module 33-40 --module 40", "used twice"),
        ("--dropout 58", "names no module"),
    ] {
        let (status, _, errors) = command(&format!("sim {flags}"));
        assert!(status == 2 && errors.contains(complaint), "{errors}");
    }
}

#[test]
fn check_shows_ports_spare_slots_and_permissions_without_a_device() {
    let (status, output, _) = command("check --config config/example.toml");
    assert_eq!(status, 0);
    for part in ["3, 4, 6, 7", "may write: 192.168.1.10/32", "address 60 stands for 1.57"] {
        assert!(output.contains(part), "{output}");
    }
    let json = command("check --json --config config/example.toml").1;
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&json).unwrap()["ports"][1]["address"],
        41
    );
}

#[test]
fn a_wrong_file_ends_with_status_2_the_file_the_line_and_the_key() {
    let mut gateway = Gateway::start(&UDP.replace("41", "300"));
    gateway.process.says("gateway.toml:4: udp[0].address: ");
    assert_eq!(gateway.process.exit_status(), Some(2));
}

#[test]
fn health_and_metrics_follow_the_ports_and_the_transactions() {
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let gateway = Gateway::start(&(sole_master(&device) + UDP));
    gateway.process.says("does not exist");
    let (status, cause) = gateway.get("/healthz");
    assert!(status == 503 && cause.contains("port 1 is down") && cause.contains("does not exist"));
    assert_eq!(gateway.metric(&[r#"pnet_port_up{port="1"}"#]), 0.0);

    let master = Socket::new();
    let mut line = Line::plug_in(&device);
    eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
    master.send(gateway.address(2), &request(&[41, 1, 57], &[9, 1], LOAD));
    let asked = line.receive();
    line.send(&response_to(&asked, &[2, 1, 0xFF]));
    assert_eq!(master.answer(), [2, 1, 0xFF]);
    assert_eq!(gateway.metric(&[r#"pnet_port_up{port="1"}"#]), 1.0);
    assert_eq!(gateway.metric(&["pnet_transactions_total", r#"outcome="ok""#]), 1.0);
    assert_eq!(gateway.metric(&["pnet_transaction_duration_seconds_bucket", "+Inf"]), 1.0);
}

#[test]
fn on_sigterm_the_gateway_takes_nothing_new_and_settles_what_is_pending() {
    let master = Socket::new();
    let node = Socket::new();
    let peers = format!("peers = [{{ address = 7, endpoint = \"{}\" }}]", node.address());
    let mut gateway = Gateway::ready(&format!("{UDP}{peers}"));
    master.send(gateway.address(2), &request(&[41, 2, 7], &[9, 1], LOAD));
    let (asked, from) = node.receive_from();
    gateway.process.signal(Signal::SIGTERM);
    gateway.process.says("stopping");
    master.send(gateway.address(2), &request(&[41, 2, 7], &[9, 2], LOAD));
    assert_eq!(master.answer(), [0x10, 0]);
    node.send(from, &response_to(&asked, &[2, 1, 42]));
    assert_eq!(master.answer(), [2, 1, 42]);
    assert_eq!(gateway.process.exit_status(), Some(0));
}
