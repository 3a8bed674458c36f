//! What the commands print for programs, how they exit, and that they open a release's files.

use nix::sys::signal::Signal;
use serde_json::{Map, Value, json};

use super::json::{Comparison, parse};
use super::plant::Plant;
use super::release::{KEYS, Release, releases};
use crate::rig::{Gateway, Line, Process, UDP, eventually, hex};

/// Runs each line, as `complete` completes it. Gives the exit statuses and the outputs by line,
/// but no output that is only meant for people.
fn outcomes(release: &Release, lines: &[&str], complete: impl Fn(&str) -> String) -> Value {
    let mut outcomes = Map::new();
    for &line in lines {
        let (status, output) = release.run(&complete(line));
        let mut outcome = json!({ "exit": status });
        if line.contains("--json") {
            outcome["json"] = parse(&output);
        } else if line.starts_with("read ") || line.starts_with("write ") {
            outcome["text"] = output.into();
        }
        assert!(outcomes.insert(line.into(), outcome).is_none(), "`{line}` is there twice");
    }
    outcomes.into()
}

/// Holds commands that need no gateway to the file `name`.
#[track_caller]
fn expect_outcomes(name: &str, lines: &[&str]) {
    for release in releases() {
        release.expect_json(name, Comparison::Values, &outcomes(&release, lines, str::to_owned));
    }
}

/// Waits for the first line of JSON whose `event` is `name`.
#[track_caller]
fn event(process: &Process, name: &str) -> Value {
    parse(&process.nth_line(1, &format!(r#""event":"{name}""#)))
}

#[track_caller]
fn stop(process: &mut Process, signal: Signal) -> Option<i32> {
    process.signal(signal);
    process.exit_status()
}

#[test]
fn a_released_configuration_is_taken_and_comes_to_the_same() {
    let lines = [
        "check --json --config every-key.toml",
        "check --json -c plant.toml",
        "check --json --config plan.toml",
        "check --config every-key.toml",
    ];
    expect_outcomes("check.json", &lines);
}

#[test]
fn a_released_plan_is_taken_and_gives_the_same_bounds() {
    let lines = [
        "plan --json plan.toml",
        "plan --json late-plan.toml",
        "plan --json plant.toml",
        "plan plan.toml",
        "plan late-plan.toml",
    ];
    expect_outcomes("plan.json", &lines);
}

#[test]
fn a_released_key_has_the_same_public_key() {
    for release in releases() {
        for name in KEYS {
            let public_key = release.text(&format!("{name}.pub"));
            assert_eq!(release.run(&format!("keygen --show {name}.key")), (0, public_key));
        }
    }
}

#[test]
fn decode_gives_the_same_fields_for_each_kind_of_frame() {
    let lines = [
        "decode --json 39 89 02 03 00 1A 01 1E",
        "decode --json 40 81 01 03 00 0F 00 2C",
        "decode --json 81 40 40 00 FF",
        "decode --json 85",
        "decode --json 39 89 02 03 00 1A 01 1F",
        "decode --json 39 89 02",
        "decode --json 07 01 04 39 A9 82 89 02 03 00 80 04 7E",
        "decode --json 7E 81 01 03 00 0F 00 EE",
        "decode --json 39 89 02 45 00 05 00 0A 04 E4",
        "decode --json 39 89 0A 03 12 34 02 E9",
        "decode --json 89 39 02 02 12 34 F4",
        "decode --json 2F CD 05 82 A0 82 D7 80 02 04 41 AC 00 00 11",
    ];
    expect_outcomes("decode.json", &lines);
}

#[test]
fn success_failure_and_wrong_usage_have_the_same_exit_statuses() {
    let lines = [
        "--version",
        "no-such-command",
        "check --no-such-flag",
        "check --config missing.toml",
        "completions bash",
        "completions no-such-shell",
        "decode 85",
        "decode 39 89",
        "decode not-hexadecimal",
        "demo --listen nowhere",
        "doctor missing",
        "doctor missing --driver adapter --baud 9600",
        "keygen new.key",
        "keygen test-gateway.key",
        "keygen --show missing.key",
        "monitor missing",
        "monitor missing --driver adapter --baud 9600",
        "plan missing.toml",
        "run --config missing.toml",
        "run --config plan.toml",
        "sim --module 0",
        "status --no-such-flag",
    ];
    expect_outcomes("exits.json", &lines);
}

#[test]
fn the_commands_that_ask_a_gateway_give_the_same_results() {
    let lines = [
        "write --json 41.1.57 0x87 --type real 85.5",
        "read --json 41.1.57 0x87 --type real",
        "read 41.1.57 8.HighLevel",
        "write --config plant.toml tank.high NaN",
        "read --json --config plant.toml tank.high",
        "read --json 41.1.57 Service.DeviceID",
        "read 41.1.57 Service.PnetSerialNo",
        "read --json 41 Service.PnetSerialNo",
        "write --json 41.1.57 1.FlagReg --or 0x81",
        "write --json 41.1.57 1.FlagReg --and 0x80",
        "read --json 41.1.57 1.FlagReg --source 9 --load-by length",
        "write --json 41.1.57 5 --type bytes 01FF020304050607",
        "read --json 41.1.57 5 --type bytes --length 3 --offset 1",
        "read --json 41.1.57 5 --type boolean",
        "read --json 41.1.57 5 --type byte",
        "read --json 41.1.57 5 --type char --offset 1",
        "read --json 41.1.57 5 --type word",
        "read --json 41.1.57 5 --type integer --offset 1",
        "read --json 41.1.57 5 --type long-integer",
        "read --json 41.1.57 5 --type long-real",
        "write --json 41.1.57 5 --type string tank",
        "read --json 41.1.57 5 --type string",
        "write --json 41.1.57 8.FullScale 250",
        "write --json 41.1.57 8.FullScale 250 --unlock",
        "write --json 41.1.58 8.HighLevel 1",
        "read --json 41.1.57 0x7000 --type byte",
        "read --json 41.9.57 0x80 --type real",
        "read 41.1.57 0x80",
        "write 41.1.57 5 --type byte 256",
        "scan --json 41.1 57-58",
        "scan --json 41.9 57",
        "scan 41.1 58-200",
        "set-address --json 41.1 SIM057 57",
        "set-address --json 41.1 SIM057 58",
        "set-address 41.1 SIM057 200",
    ];
    for release in releases() {
        let plant = Plant::start(&release, "");
        let today = outcomes(&release, &lines, |line| plant.aim(line));
        release.expect_json("client.json", Comparison::Values, &today);
    }
}

#[test]
fn sim_reports_the_same_events() {
    const STEADY: &[&str] =
        &["event", "exit", "link", "baud", "masters", "gateway", "spare_slots", "modules"];
    for release in releases() {
        let mut sim = release.start("sim --json --trace --link bus --master 1:57:0x87");
        let mut ready = event(&sim, "ready");
        assert!(ready["device"].is_string());
        ready["device"] = "the pseudo-terminal".into();
        let transaction = event(&sim, "transaction");
        let frames = sim.lines_with(r#""event":"frame""#);
        let mut frames = frames.iter().map(|line| parse(line));
        let response = frames.find(|frame| !frame["delay"].is_null()).unwrap();
        let today = json!({
            "ready": ready,
            "frame": response,
            "transaction": transaction,
            "exit": stop(&mut sim, Signal::SIGINT),
        });
        release.expect_json("sim.json", Comparison::TypesAnd(STEADY), &today);
    }
}

#[test]
fn monitor_reports_the_same_events() {
    const STEADY: &[&str] = &["event", "exit", "driver", "baud", "bytes", "error_kind", "address"];
    for release in releases() {
        let mut line = Line::plug_in(&release.path("bus"));
        let mut monitor = release.start("monitor bus --json --baud 300 --count 3");
        let ready = event(&monitor, "ready");
        // In one write, so that a hold-up of the test cannot come between them.
        let request = "FF 00 39 81 02 03 00 1A 01 26";
        let response = "FF 00 81 39 02 01 2A 19";
        let damaged = "FF 00 39 81 02 03 00 1A 01 27";
        line.send_raw(&hex(&format!("{request} {response} {damaged}")));
        let summary = event(&monitor, "summary");
        let frames = monitor.lines_with(r#""event":"frame""#);
        let frames: Vec<_> = frames.iter().map(|line| parse(line)).collect();
        let exit = monitor.exit_status();
        let today = json!({ "ready": ready, "frames": frames, "summary": summary, "exit": exit });
        release.expect_json("monitor.json", Comparison::TypesAnd(STEADY), &today);
    }
}

#[test]
fn monitor_gives_the_same_diagnosis_of_a_silent_line() {
    for release in releases() {
        let _line = Line::plug_in(&release.path("bus"));
        let mut monitor = release.start("monitor bus --json --duration 100ms");
        let today = json!({ "summary": event(&monitor, "summary"), "exit": monitor.exit_status() });
        release.expect_json(
            "monitor-silence.json",
            Comparison::TypesAnd(&["exit", "kind"]),
            &today,
        );
    }
}

#[test]
fn doctor_reports_the_same_fields_of_a_serial_port() {
    const STEADY: &[&str] = &["exit", "device", "baud", "driver", "verdict"];
    for release in releases() {
        let _line = Line::plug_in(&release.path("bus"));
        let today = outcomes(&release, &["doctor --json bus"], str::to_owned);
        release.expect_json("doctor.json", Comparison::TypesAnd(STEADY), &today);
    }
}

#[test]
fn run_logs_the_same_fields_and_a_signal_ends_it_and_demo_with_the_same_status() {
    for release in releases() {
        let mut program = release.command("");
        program.env("PNET_LOG_FORMAT", "json");
        let mut gateway = Gateway::launch(UDP, |_| program);
        let log = parse(&gateway.process.nth_line(1, "port 2"));
        eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
        let run = json!({ "log": log, "exit": stop(&mut gateway.process, Signal::SIGTERM) });

        let mut demo = release.start("demo --listen 127.0.0.1:0 --http 127.0.0.1:0");
        demo.says("http://");
        let today = json!({ "run": run, "demo": { "exit": stop(&mut demo, Signal::SIGINT) } });
        release.expect_json("run.json", Comparison::TypesAnd(&["exit", "level"]), &today);
    }
}
