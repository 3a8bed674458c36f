//! `monitor`, beside a simulated bus and on lines that a test plays.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig::{LOAD, Line, Process, Sim, command, request, response_to};

/// A monitor that is listening to a line.
fn listening(flags: &str) -> (Process, Line, TempDir) {
    let directory = TempDir::new().unwrap();
    let link = directory.path().join("bus");
    let line = Line::plug_in(&link);
    let monitor = Process::start(format!("monitor {} --baud 300 {flags}", link.display()).trim());
    monitor.says("virtual");
    (monitor, line, directory)
}

#[test]
fn it_decodes_a_simulated_bus_and_never_writes_to_it() {
    let sim = Sim::start("--baud 2400 --masters 8 --master 1:57 --interval 0s --trace");
    let device = sim.device.display();
    let (status, output, _) = command(&format!("monitor {device} --baud 2400 --json --count 12"));
    assert_eq!(status, 0);
    let lines: Vec<Value> =
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let [ready, frames @ .., summary] = &lines[..] else { panic!("{output}") };
    assert_eq!((&ready["driver"], frames.len()), (&json!("virtual"), 12));
    let request = frames.iter().find(|frame| frame["kind"] == "request").unwrap();
    assert_eq!(request["swno"], 0x80);
    assert!(humantime::parse_rfc3339(request["time"].as_str().unwrap()).is_ok());
    assert_eq!(summary["event"], "summary");
    assert_eq!(summary["masters"][0]["address"], 1);
    assert_eq!(summary["nodes"][0]["address"], 57);

    // Whatever it had written would be in the trace before these later frames.
    let traced = sim.events(r#""event":"frame""#).len();
    sim.process.nth_line(traced + 4, r#""event":"frame""#);
    assert_eq!(sim.events(r#""sender":"gateway""#), [] as [Value; 0]);
}

#[test]
fn it_shows_only_the_chosen_nodes_and_syncs_only_on_request() {
    for (flags, syncs) in [("--count 2", 0), ("--count 3 --syncs", 1)] {
        let (mut monitor, mut line, _directory) = listening(&format!("--node 57 --node 3 {flags}"));
        let asked = request(&[57], &[1], LOAD);
        for frame in [&[0x83][..], &[0x82], &request(&[58], &[1], LOAD), &asked] {
            line.send(frame);
        }
        line.send(&response_to(&asked, &[0x02, 0x01, 0xFF]));
        assert!(monitor.says("nodes seen").contains("58 (1 requests, 0 responses)"));
        assert_eq!(monitor.lines_with("Z  ").len(), 2 + syncs);
        assert_eq!(monitor.lines_with("sync from master 3").len(), syncs);
        assert!(monitor.says("57 responds to 1: ").ends_with("data FF"));
        assert_eq!(monitor.exit_status(), Some(0));
    }
}

#[test]
fn a_signal_brings_the_summary() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let (mut monitor, mut line, _directory) = listening("");
        for _ in 0..3 {
            line.send(&[request(&[57], &[1], LOAD), vec![0x5A]].concat());
        }
        monitor.nth_line(3, "bad frame");
        monitor.signal(signal);
        assert!(monitor.says("diagnosis").contains("two-byte check"));
        assert_eq!(monitor.exit_status(), Some(0));
    }
}

#[test]
fn a_device_that_goes_away_brings_the_summary_and_status_1() {
    let (mut monitor, mut line, _directory) = listening("");
    line.send(&request(&[57], &[4], LOAD));
    monitor.says("4 asks 57");
    drop(line);
    assert!(monitor.says("masters setting").contains("at least 4"));
    assert!(monitor.says("error: ").contains("has gone away"));
    assert_eq!(monitor.exit_status(), Some(1));
}

#[test]
fn a_silent_line_is_named_when_the_duration_is_over() {
    let (mut monitor, _line, _directory) = listening("--duration 100ms");
    assert!(monitor.says("diagnosis").contains("silent"));
    assert_eq!(monitor.exit_status(), Some(0));
}
