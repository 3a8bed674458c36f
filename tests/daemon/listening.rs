//! Beside a simulated PLC: values by listening, sheets of what is heard, and the guard for watchdogs.

use std::fs;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::*;

const STORED_CAPTURE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/inputs/stored/capture-v1.pcapng");

#[test]
fn init_and_run_give_the_values_of_a_plc_with_25_modules_and_not_one_bit_is_sent() {
    let bus = Sim::start("--module 33-57 --plc 1 --interval 500ms --trace");
    let directory = TempDir::new().unwrap();
    let [file, sheet] = ["gateway.toml", "gateway.csv"].map(|name| directory.path().join(name));
    let (device, output) = (bus.device.display(), file.display());
    let (status, said, errors) = command(&format!("init {device} --output {output} --yes"));
    assert!(status == 0 && said.contains("the 75 variable(s)"), "{said}{errors}");
    assert!(said.contains("50 of them show as bytes"), "{said}");
    let (status, _, warnings) = command(&format!("check {output}"));
    assert_eq!((status, &*warnings), (0, ""));

    let text = fs::read_to_string(&file).unwrap().replace("\"gateway.csv\"", &format!("{sheet:?}"));
    let text = text.replace("[metrics]\nlisten = \"127.0.0.1:9378\"", "");
    let gateway = Gateway::ready(&text.replace(":34378", ":0").replace(":9378", ":0"));
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 75.0).then_some(()));
    assert_eq!(gateway.metric(&["pnet_transactions_total"]), 0.0);
    assert_eq!(bus.events(r#""sender":"gateway""#), [] as [Value; 0]);
}

#[test]
fn a_capture_gives_the_same_sheet_as_the_bus_that_it_recorded() {
    let bus = Sim::start("--plc 1 --load-by type");
    let directory = TempDir::new().unwrap();
    let capture = directory.path().join("bus.pcapng");
    let rows = |flags: String| {
        let (status, sheet, errors) = command(&format!("monitor --variables {flags}"));
        assert_eq!(status, 0, "{errors}");
        let cells = |line: &str| line.split(',').take(5).collect::<Vec<_>>().join(",");
        (sheet.lines().skip(1).map(cells).collect::<Vec<_>>(), sheet)
    };
    let (device, file) = (bus.device.display(), capture.display());
    let (heard, sheet) = rows(format!("{device} --duration 2s --capture {file}"));
    let by_type_codes =
        ["node57.0x10,57,0x10,,byte", "node57.0x80,57,0x80,,real", "node57.0x90,57,0x90,,real"];
    assert_eq!(heard, by_type_codes);
    assert!(
        sheet.contains("written every 0.") && sheet.contains("master 1: sample 128"),
        "{sheet}"
    );
    assert_eq!(rows(file.to_string()).0, heard);
    let (named, _) = rows(format!("{file} --node-type pd3221"));
    assert_eq!(named[1], "node57.8.AnalogIn,57,0x80,,real");

    let bytes = fs::read(&capture).unwrap();
    fs::write(&capture, &bytes[..bytes.len() - 10]).unwrap();
    let (status, sheet, errors) = command(&format!("monitor {file} --variables"));
    assert!(status == 1 && errors.contains("cut short") && sheet.contains("0x90"), "{errors}");
    fs::write(&capture, "name,node").unwrap();
    let (status, _, errors) = command(&format!("monitor {file}"));
    assert!(status == 1 && errors.contains("nor a capture"), "{errors}");
}

#[test]
fn a_gateways_capture_of_version_1_is_played_with_its_own_times() {
    let play = || command(&format!("monitor {STORED_CAPTURE}"));
    let (status, frames, _) = play();
    assert!(
        status == 0 && frames.contains("STORE") && frames.contains("57 (1 requests"),
        "{frames}"
    );
    assert_eq!(play().1, frames);
    let (_, _, warning) = command(&format!("monitor {STORED_CAPTURE} --port 9"));
    assert!(warning.contains("also has port 1"), "{warning}");
}

#[test]
fn a_gateway_that_crashes_as_the_plc_dies_still_lets_the_outputs_fall_and_names_the_plc() {
    let started = Instant::now();
    let bus = Sim::start("--baud 1200 --plc 1 --interval 1s --watchdog 4s --plc-stops 16s");
    let store = TempDir::new().unwrap();
    let config = format!(
        "[[serial]]\nport = 1\naddress = 5\nmasters = 8\nbaud = 1200\ndriver = 'virtual'\n\
         device = {:?}\n[store]\ndirectory = {:?}\n[[node]]\nname = 'valves'\nroute = '1.57'\n\
         [[variable]]\nname = 'limit'\nroute = '1.57'\nswno = 0x87\ntype = 'real'\npoll = '1s'\n",
        bus.device,
        store.path()
    );
    let first = Gateway::ready(&config);
    sleep_until(started + Duration::from_secs(16));
    drop(first);
    sleep_until(started + Duration::from_secs(17));
    let gateway = Gateway::ready(&config);
    let problem = gateway.problem("has been silent");
    assert!(problem.contains("valves (1.57), master 1 on port 1"), "{problem}");
    assert_eq!(gateway.metric(&["pnet_controller_silent", "1.57", "master 1"]), 1.0);
    bus.process.says(r#""event":"watchdog""#);
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 1.0).then_some(()));
    assert_eq!(gateway.reload_and_wait(&config).0, 0);
    eventually(|| (gateway.metric(&["pnet_controller_silent"]) == 0.0).then_some(()));
}
