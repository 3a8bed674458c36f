//! `init`, against the simulator.

use std::io::Write;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::rig::*;

/// Runs it with `answers` as its input. Gives its exit status, what it said, and any file.
fn init(bus: &Sim, flags: &str, answers: &str) -> (i32, String, Option<String>) {
    let directory = TempDir::new().unwrap();
    let mut command = Command::new(PROGRAM);
    command.arg("init").arg(&bus.device).args(flags.split(' ')).current_dir(&directory);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(answers.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let file = std::fs::read_to_string(directory.path().join("gateway.toml")).ok();
    (output.status.code().unwrap(), said, file)
}

#[test]
fn it_sends_nothing_without_consent_and_overwrites_no_file() {
    let bus = Sim::start("");
    for (flags, answers) in [
        ("--listen-for 100ms --yes", ""),
        ("--listen-for 100ms", "\n\nn\n"),
        ("--listen-for 100ms", ""),
    ] {
        let (status, said, file) = init(&bus, flags, answers);
        assert!(status == 0 && !file.unwrap().contains("[[node]]"), "{said}");
    }
    assert_eq!(bus.process.lines_with("").len(), 1, "the bus has heard something");
    let (status, said, _) = init(&bus, "--output /dev/null", "");
    assert!(status == 2 && said.contains("exists"), "{said}");
}

#[test]
fn its_file_polls_the_nodes_that_it_found_and_lets_nobody_write() {
    // Among so many, one surely responds in time, however busy the machine is.
    let bus = Sim::start("--module 3-125");
    let (status, said, file) = init(&bus, "--listen-for 100ms", "1\n1\ny\ny\n");
    assert_eq!(status, 0, "{said}");
    let file = file.unwrap().replace("[metrics]\nlisten = \"127.0.0.1:9378\"", "");
    let gateway = Gateway::ready(&file.replace(":34378", ":0").replace(":9378", ":0"));
    eventually(|| (gateway.metric(&["pnet_variable_good"]) > 0.0).then_some(()));
    let (status, _, said) =
        command(&format!("write --gateway {} 41.1.57 8.HighLevel 1", gateway.address(2)));
    assert!(status == 1 && said.contains("allow_write"), "{said}");
}

#[test]
fn beside_other_masters_it_proposes_an_address_with_room_and_refuses_one_that_is_taken() {
    let bus = Sim::start("--baud 2400 --masters 8 --gateway 5 --master 1 --master 2 --master 8");
    let flags = "--baud 2400 --listen-for 4s --masters 8 --yes";
    let (_, said, file) = init(&bus, flags, "");
    assert!(file.is_some_and(|file| file.contains("address = 5\n")), "{said}");
    let (status, said, file) = init(&bus, &format!("{flags} --address 2"), "");
    assert!(status == 2 && said.contains("not free") && file.is_none(), "{said}");
}

#[test]
fn on_a_real_bus_it_takes_no_address_by_itself_to_scan_with() {
    let directory = TempDir::new().unwrap();
    let [device, file] = ["ttyS1", "gateway.toml"].map(|name| directory.path().join(name));
    let (status, _, said) =
        command(&format!("init {} --output {} --yes --scan", device.display(), file.display()));
    assert!(status == 2 && said.contains("needs --address"), "{said}");
}
