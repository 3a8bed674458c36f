//! `scan`, `set-address` and names, against `sim` behind a real gateway.

use std::net::SocketAddr;

use nix::sys::signal::Signal;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::rig::*;

const NOTES: &str = r#"
[[variable]]
name = "Notes"
route = [1, 57]
swno = 5
type = "bytes"
length = 130
[[variable]]
name = "label"
route = [1, 58]
swno = 5
offset = 10
type = "string"
length = 150
[[variable]]
name = "tank_limit"
route = [1, 57]
swno = 0x87
type = "real"
"#;

/// Modules 57 and 58, and a file that describes their gateway.
pub struct Plant {
    gateway: Gateway,
    _sim: Sim,
    pub directory: TempDir,
    pub config: String,
}

impl Plant {
    pub fn start(load_by: &str) -> Self {
        let sim = Sim::start(&format!("--module 57 --module 58 --load-by {load_by}"));
        let bus = sole_master(&sim.device).replace("5s", "700ms");
        let config = format!("[gateway]\ntimeout = \"4s\"\nload_by = \"{load_by}\"\n{bus}{UDP}");
        let gateway = Gateway::ready(&config);
        let config = config.replace("127.0.0.1:0", &gateway.address(2).to_string());
        Self { gateway, _sim: sim, directory: TempDir::new().unwrap(), config: config + NOTES }
    }

    pub fn run(&self, line: &str) -> (i32, String, String) {
        let file = self.directory.path().join("gateway.toml");
        std::fs::write(&file, &self.config).unwrap();
        command(&format!("{line} --config {}", file.display()))
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let (status, output, errors) = self.run(line);
        assert_eq!(status, 0, "{line}: {errors}");
        output.trim_end().into()
    }

    #[track_caller]
    pub fn fails(&self, line: &str, status: i32, words: &str) {
        let outcome = self.run(line);
        assert!(outcome.0 == status && outcome.2.contains(words), "{line}: {outcome:?}");
    }

    pub fn json(&self, line: &str) -> Json {
        serde_json::from_str(&self.run(&format!("{line} --json")).1).unwrap()
    }
}

#[test]
fn a_scan_lists_the_nodes_and_prints_entries_that_can_be_read() {
    for load_by in ["length", "type"] {
        let mut plant = Plant::start(load_by);
        plant.ok("write 41.1.58 Service.CommonError.Present 0x80");
        let nodes = &plant.json("scan 41.1 56-58")["nodes"];
        assert_eq!(nodes.as_array().unwrap().len(), 2);
        let expected = json!({
            "route": "41.1.58", "address": 58, "device": 3221, "version": 100,
            "manufacturer_number": 0, "manufacturer": "Simulated", "serial_number": "SIM058",
            "channels": 9, "past_errors": 0, "present_errors": 128, "error": null,
            "past_error_flags": [], "present_error_flags": ["ModuleError"],
            "name": null, "type": "PD3221", "presence": "found", "status": null,
            "expected_device": null, "is_of_declared_type": null,
        });
        assert_eq!(nodes[1], expected);
        assert!(plant.ok("scan 41.1 1").contains("pnet-gateway"));
        plant.fails("scan 41.9", 1, "check the route");
        plant.config += &plant.ok("scan 41.1 57-58 --nodes");
        plant.ok("check");
        assert_eq!(plant.ok("read node-1-58.6.flagreg"), "0");
    }
}

#[test]
fn error_flags_are_one_byte_each_at_offsets_0_and_2() {
    for load_by in ["length", "type"] {
        let plant = Plant::start(load_by);
        for name in ["Service.CommonError", "8.ChError"] {
            plant.ok(&format!("write 41.1.57 {name}.Past 0x81"));
            plant.ok(&format!("write 41.1.57 {name}.Present 0x40"));
            let record = plant.ok(&format!("read 41.1.57 {name}"));
            assert_eq!(record, "Past: 129 (ModuleError, bit 0)\nPresent: 64 (bit 6)");
            let whole = format!("read 41.1.57 {name} --type bytes --length 4");
            assert_eq!(plant.ok(&whole), "81 A5 40 A5");
        }
        plant.fails("write 41.1.57 8.ChError.Past 0x100", 2, "outside 0 to 255");
        assert!(plant.ok("scan 41.1 57").ends_with("0x81 (ModuleError, bit 0)  0x40 (bit 6)"));
        plant.ok("write 41.1.57 Service.Reset 255");
        assert_eq!(plant.ok("read 41.1.57 0x0F --type bytes --length 4"), "00 A5 00 A5");
    }
}

#[test]
fn a_scan_prints_nodes_that_can_be_appended_but_not_the_gateway_or_one_that_is_declared() {
    let mut plant = Plant::start("length");
    plant.config += "[[node]]\nname = 'node-1-58'\nroute = '1.57'\n";
    let entries = plant.ok("scan 41.1 1 --nodes") + &plant.ok("scan 41.1 57-58 --nodes");
    assert_eq!(entries.matches("[[node]]").count(), 1, "{entries}");
    assert!(entries.contains("has it already, as node-1-58"), "{entries}");
    plant.config += &entries;
    assert_eq!(plant.ok("read node-1-58-new.Service.PnetSerialNo.SerialNo"), "SIM058");
    assert_eq!(plant.ok("read node-1-58-new.8.HighLevel"), "90.0");
}

#[test]
fn a_scan_warns_of_a_module_of_another_type_and_of_one_that_is_missing() {
    let mut plant = Plant::start("length");
    for (name, address, kind) in
        [("a", 57, 3221), ("b", 58, 3260), ("c", 59, 3221), ("d", 60, 3221)]
    {
        plant.config +=
            &format!("[[node]]\nname = '{name}'\nroute = [1, {address}]\ntype = 'PD{kind}'\n");
    }
    plant.fails("scan 41.1 58", 0, "warning: b (1.58) is device 3221, but its type PD3260");
    let report = plant.json("scan 41.1 57-59");
    assert_eq!(report["nodes"][0]["name"], "a");
    let warnings = report["warnings"].as_array().unwrap();
    assert_eq!(warnings.len(), 2, "{report}");
    assert!(warnings[1].as_str().unwrap().starts_with("c (1.59) does not respond"));
}

#[test]
fn a_scan_crosses_gateways() {
    let plant = Plant::start("length");
    let far = plant.gateway.address(2);
    let peers = format!("peers = [{{ address = 41, endpoint = \"{far}\" }}]");
    let near = Gateway::ready(&(UDP.replace("41", "40") + &peers));
    let line = format!("scan 40.2.41.1 57 --nodes --timeout 40s --gateway {}", near.address(2));
    let (status, output, errors) = command(&line);
    assert!(status == 0 && output.contains(r#"route = "2.41.1.57""#), "{output}{errors}");
}

#[test]
fn set_address_moves_one_node_and_refuses_an_address_in_use() {
    let plant = Plant::start("length");
    plant.fails(
        "set-address 41.1 SIM057 58",
        1,
        "in use by the node with the serial number SIM058",
    );
    plant.fails("set-address 41.1 SIM057 1", 1, "in use");
    assert_eq!(plant.json("set-address 41.1 SIM057 57")["changed"], false);
    assert_eq!(plant.ok("set-address 41.1 SIM057 60 --from 57"), "SIM057 is now at 41.1.60");
    assert_eq!(plant.ok("read 41.1.60 service.pnetserialno"), "PnetNo: 60\nSerialNo: SIM057");
}

#[test]
fn set_address_refuses_an_address_that_a_route_uses() {
    let mut plant = Plant::start("length");
    plant.config += "[[route]]\nport = 1\naddress = 60\nto = [2, 9]\n";
    plant.config = plant
        .config
        .replace("[[udp]]", "[[udp]]\npeers = [{ address = 9, endpoint = '127.0.0.1:9' }]");
    plant.fails("set-address 41.1 SIM057 60", 2, "a [[route]] uses address 60");
}

#[test]
fn set_address_waits_out_a_hold_off_and_fails_if_no_node_moves() {
    let gateway = Socket::new();
    let line = format!(
        "set-address 41.1 X 3 --second-byte 0 --timeout 60s --gateway {}",
        gateway.address()
    );
    let mut process = Process::start(&line);
    let probes = [(3, 0x00), (3, 0x10), (3, 0x00), (3, 0x10), (3, 0x00)];
    for (node, status) in [&probes[..], &[(126, 0x08)], &probes].concat() {
        let (asked, from) = gateway.receive_from();
        assert_eq!(asked[3], node);
        gateway.send(from, &response_to(&asked, &[status, 0]));
    }
    process.says("no node with the serial number X");
    assert_eq!(process.exit_status(), Some(1));
}

#[test]
fn names_records_and_long_values_work_with_both_kinds_of_load() {
    for load_by in ["length", "type"] {
        let plant = Plant::start(load_by);
        plant.ok("write TANK_LIMIT -1e-3");
        assert_eq!(plant.ok("read 41.1.57 8.highlevel"), "-0.001");
        assert_eq!(plant.ok("read 41.1.58 tank_limit"), "90.0");
        assert_eq!(plant.ok("read 41.1.57 SERVICE.DeviceID.programversion"), "100");
        assert_eq!(plant.json("read 41 Service.DeviceID")["value"]["Manufacturer"], "pnet-gateway");
        let bytes: Vec<_> = (0..130).map(|byte| format!("{byte:02X}")).collect();
        plant.ok(&format!("write notes {}", bytes.concat()));
        assert_eq!(plant.ok("read notes"), bytes.join(" "));
        let text = bytes[..60].concat();
        plant.ok(&format!("write label {text}"));
        assert_eq!(plant.ok("read label"), text);
        let too_far = format!("write 41.1.57 5 --type bytes --offset 80 {}", bytes.concat());
        plant.fails(&too_far, 1, "the first 112 of 130 bytes were written");
    }
}

#[test]
fn a_wrong_name_gets_the_nearest_right_one() {
    let plant = Plant::start("length");
    plant.fails("read 41.1.57 8.AnalogueIn", 2, "did you mean 8.AnalogIn?");
    plant.fails("read 41.1.57 deviceid", 2, "did you mean Service.DeviceID?");
    plant.fails("write tank_limt 1", 2, "did you mean tank_limit?");
    plant.fails("write 41.1.57 Service.DeviceID 1", 2, "record");
    plant.fails("write notes 00", 2, "length 130");
}

#[test]
fn unlock_opens_a_protected_register_and_locks_it_again_also_after_a_failure() {
    let plant = Plant::start("length");
    plant.fails("write 41.1.57 8.FullScale 250", 1, "--unlock");
    plant.ok("write 41.1.57 8.FullScale 250 --unlock");
    assert_eq!(plant.ok("read 41.1.57 8.FullScale"), "250.0");
    assert_eq!(plant.ok("read 41.1.57 Service.WriteEnable"), "false");
    plant.fails("write 41.1.57 8.AnalogIn 1 --unlock", 1, "nothing was written");
    assert_eq!(plant.ok("read 41.1.57 Service.WriteEnable"), "false");
}

const UNLOCK: [u8; 5] = [1, 3, 0, 0x0D, 1];
const STORE: [u8; 5] = [1, 3, 0, 0x10, 7];
const LOCK: [u8; 5] = [1, 3, 0, 0x0D, 0];

/// `write --unlock`, talking to a node that the test plays.
fn unlocking() -> (Process, Socket) {
    let node = Socket::new();
    let line = format!("write 57 1.FlagReg 7 --unlock --timeout 60s --gateway {}", node.address());
    (Process::start(&line), node)
}

#[track_caller]
fn expect(node: &Socket, body: [u8; 5]) -> (Vec<u8>, SocketAddr) {
    let (asked, from) = node.receive_from();
    assert_eq!(asked[2..7], body);
    (asked, from)
}

#[track_caller]
fn serve(node: &Socket, body: [u8; 5], status: u8) {
    let (asked, from) = expect(node, body);
    node.send(from, &response_to(&asked, &[status, 0]));
}

#[test]
fn a_doubtful_unlock_is_undone_and_nothing_is_written() {
    let (mut write, node) = unlocking();
    serve(&node, UNLOCK, 0x00);
    serve(&node, LOCK, 0x01);
    write.says("nothing was written");
    assert_eq!(write.exit_status(), Some(1));
}

#[test]
fn ctrl_c_does_not_leave_a_node_unlocked() {
    let (write, node) = unlocking();
    serve(&node, UNLOCK, 0x01);
    let (asked, from) = expect(&node, STORE);
    write.signal(Signal::SIGINT);
    node.send(from, &response_to(&asked, &[1, 0]));
    expect(&node, LOCK);
}

#[test]
fn a_node_that_cannot_be_locked_again_is_a_loud_failure() {
    let (mut write, node) = unlocking();
    for (body, status) in [(UNLOCK, 1), (STORE, 1), (LOCK, 0), (LOCK, 0), (LOCK, 0)] {
        serve(&node, body, status);
    }
    write.says("was written");
    write.says("57 MAY STILL BE UNLOCKED");
    assert_eq!(write.exit_status(), Some(1));
}
