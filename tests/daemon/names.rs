//! `read`, `write` and `types` with the names of nodes and variables.

use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::commissioning::Plant;
use crate::rig::*;

const DAIRY: &str = r#"
[[node]]
name = "tank1"
route = "1.57"
type = "PD3221"
channels = { 8 = "temperature" }
[[variable]]
name = "=level"
route = "1.57"
swno = 0x12
type = "long-integer"
scale = 0.1
bias = -40
unit = "%"
min = -10
max = 100
[[variable]]
name = "fixed"
at = "tank1.8.LowLevel"
writable = false
"#;

const METER: &str = r#"
name = "Meter"
device_number = 4711
channels = { 1 = "flow", 2 = "digital-io" }
[[channel_type]]
name = "flow"
registers = [
    { number = 0, name = "Flow", type = "real", memory = "read-only", unit = "l/h" },
    { number = 5, name = "Log", memory = "ram", read_has_effect = true, fields = [
        { name = "Count", offset = 1, type = "word" },
        { name = "Code", offset = 0, type = "byte" },
    ] },
]
"#;

fn dairy() -> Plant {
    let mut plant = Plant::start("length");
    plant.config = plant.config.replace("[gateway]", "[gateway]\nname = 'dairy'") + DAIRY;
    plant
}

/// Starts a command whose gateway the test plays. The file has `entries`, and Meter is beside it.
fn against_socket(line: &str, entries: &str) -> (Process, Socket, TempDir) {
    let gateway = Socket::new();
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    let udp = UDP.replace("127.0.0.1:0", &gateway.address().to_string());
    let bus = sole_master(&directory.path().join("bus"));
    std::fs::write(&file, format!("{udp}{bus}{entries}")).unwrap();
    std::fs::write(directory.path().join("meter.toml"), METER).unwrap();
    let process = Process::start(&format!("{line} --config {}", file.display()));
    (process, gateway, directory)
}

/// Answers the next request, which must be a LOAD of `swno` from the node at `address`.
#[track_caller]
fn answer(gateway: &Socket, address: u8, swno: u8, body: &str) {
    let (asked, from) = gateway.receive_from();
    assert_eq!((asked[3], body_of(&asked)[3]), (address, swno));
    gateway.send(from, &answer_to(&asked, &hex(body)));
}

/// `count` variables of the type byte in one node, from softwire number 0x10 on.
fn bytes_in(address: u8, count: u8) -> String {
    let entry = |swno| {
        format!(
            "[[variable]]\nname = 'v{address}-{swno}'\nroute = [1, {address}]\nswno = {swno}\n\
             type = 'byte'\n"
        )
    };
    (0x10..0x10 + count).map(entry).collect()
}

#[test]
fn a_nodes_registers_fields_and_bits_are_read_and_written_by_name() {
    let plant = dairy();
    plant.ok("write tank1.temperature.HighLevel 85.5");
    for name in ["dairy:TANK1.8.highlevel", "41.1.57 temperature.HighLevel"] {
        assert_eq!(plant.ok(&format!("read {name}")), "85.5");
    }
    assert_eq!(plant.ok("read tank1.Service.DeviceID.DeviceNumber"), "3221");
    plant.ok("write tank1.1.FlagReg 1");
    assert_eq!(plant.json("write tank1.1.FlagReg.Output true")["instruction"], "OR");
    assert_eq!(plant.ok("read tank1.1.FlagReg"), "129");
    assert_eq!(plant.ok("read tank1.1.FlagReg.Output"), "true");
    plant.fails("read brewery:tank1.8.AnalogIn", 2, "another project");
    plant.fails("read tank1.temperature.AnalogueIn", 2, "did you mean tank1.temperature.AnalogIn?");
    plant.fails("read 41.1.57 temperatur.AnalogIn", 2, "did you mean temperature.AnalogIn?");
}

#[test]
fn an_unknown_node_decides_what_is_writable() {
    let plant = dairy();
    plant.fails("write 41.1.58 Service.NumberOfSWNo 1", 1, "write protection");
    plant.fails("write tank1.Service.NumberOfSWNo 1", 2, "not writable");
}

#[test]
fn a_variables_scale_and_limits_apply_and_no_option_gets_round_them() {
    let plant = dairy();
    plant.ok("write =level 21.3");
    for (line, words) in [
        ("=level 100.1", "outside -10 to 100"),
        ("=level NaN", "outside -10 to 100"),
        ("=level 5000 --type long-integer", "no --type"),
        ("=level 1 --type byte --offset 1", "no --type"),
        ("=level 50 --or", "no --and or --or"),
        ("41.1.57 =level 101", "outside -10 to 100"),
        ("fixed 1", "not writable"),
        ("fixed 00000000 --type bytes", "not writable"),
    ] {
        plant.fails(&format!("write {line}"), 2, words);
    }
    assert_eq!(plant.ok("read =level"), "21.3");
    assert_eq!(plant.json("read =level")["unit"], "%");
    assert_eq!(plant.ok("read tank1.1.Counter"), "613");
}

#[test]
fn a_mark_stops_a_write_by_any_name_or_number_before_it_is_sent() {
    let plant = dairy();
    for (line, variable) in [
        ("tank1.1.Counter 5000", "=level"),
        ("41.1.57 0x12 --type byte --offset 1 7", "=level"),
        ("41.1.57 0x88 --type real 1", "fixed"),
        ("41.1.126 0x88 --type real 1", "fixed"),
    ] {
        plant.fails(&format!("write {line}"), 2, variable);
    }
    plant.ok("write 41.1.57 0x12 --type long-integer 500");
}

#[test]
fn a_type_or_a_name_that_the_register_does_not_have_is_refused() {
    let plant = dairy();
    for line in [
        "read tank1.8.AnalogIn --type DINT",
        "write tank_limit 5 --type long-integer",
        "write 41.1.57 0x87 5 --type long-integer",
        "read 41.1.58 8.AnalogIn --type word",
    ] {
        plant.fails(line, 2, "is a real, so its bytes would mean another value");
    }
    plant.fails("write 41.1.57 1.HighLevel 5", 2, "nor a known name");
    assert_eq!(plant.ok("read 41.1.57 0x87 --type bytes --length 4"), "42 B4 00 00");
}

#[test]
fn names_mean_nothing_in_a_module_of_another_type() {
    let mut plant = dairy();
    plant.config = plant.config.replace("type = \"PD3221\"", "type = 'PD3221'\ndevice_number = 7");
    for line in ["read tank1.8.AnalogIn", "read tank_limit", "write tank_limit 1"] {
        plant.fails(line, 1, "has the device number 3221");
    }
    let all = plant.json("read --all");
    let readings = all["variables"].as_array().unwrap().iter();
    let good = readings.filter(|reading| reading["reason"] != "wrong_device");
    assert_eq!(good.map(|reading| &reading["name"]).collect::<Vec<_>>(), ["label"]);
    assert_eq!(plant.ok("read tank1.Service.DeviceID.DeviceNumber"), "3221");
    assert_eq!(plant.ok("read 41.1.57 0x87 --type real"), "90.0");
}

#[test]
fn a_module_that_is_silent_about_its_device_number_is_not_written_by_name() {
    let node = "[[node]]\nname = 'm'\nroute = '1.57'\ntype = 'meter.toml'\n";
    let (mut write, gateway, _directory) =
        against_socket("write m.2.FlagReg 1 --timeout 60s", node);
    answer(&gateway, 57, 0x01, "00 00");
    write.says("nothing was written");
    assert_eq!(write.exit_status(), Some(1));
    assert_eq!(gateway.receive_within(std::time::Duration::ZERO), None);
}

#[test]
fn a_modbus_device_is_never_unlocked() {
    let plc = "[[modbus_client]]\nport = 4\nendpoint = '127.0.0.1:1'\n";
    let (mut write, _gateway, _directory) =
        against_socket("write 41.4.1 7 --type word 1 --unlock", plc);
    write.says("has no WriteEnable");
    assert_eq!(write.exit_status(), Some(2));
}

#[test]
fn error_flags_are_named_in_the_whole_record_and_in_json_but_not_in_one_field() {
    let plant = dairy();
    plant.ok("write tank1.1.ChError.Present 64");
    assert_eq!(plant.ok("read tank1.1.ChError.Present"), "64");
    assert_eq!(plant.ok("read tank1.1.ChError"), "Past: 0\nPresent: 64 (Overload)");
    assert_eq!(plant.json("read tank1.1.ChError.Present")["flags"], json!(["Overload"]));
    let record = plant.json("read tank1.1.ChError");
    assert_eq!(record["value"], json!({ "Past": 0, "Present": 64 }));
    assert_eq!(record["flags"], json!({ "Past": [], "Present": ["Overload"] }));
}

#[test]
fn a_record_whose_reading_has_an_effect_is_loaded_once() {
    let node = "[[node]]\nname = 'm'\nroute = '1.57'\ntype = 'meter.toml'\n";
    let (mut read, gateway, _directory) = against_socket("read m.1.Log --timeout 60s", node);
    answer(&gateway, 57, 0x01, "02 02 12 67");
    answer(&gateway, 57, 0x15, "02 03 07 01 00");
    read.says("Count: 256");
    read.says("Code: 7");
    assert_eq!(read.exit_status(), Some(0));
}

#[test]
fn read_all_gives_every_variable_as_a_table_json_or_csv_and_skips_a_read_with_an_effect() {
    let mut plant = dairy();
    plant.config += "[[variable]]\nname = 'mail'\nroute = '1.57'\nswno = 0x77\ntype = 'byte'\n\
                     read_has_effect = true\n";
    plant.ok("write =level -5");
    plant.ok("write label @home");
    let table = plant.ok("read --all");
    assert!(table.contains("%     good") && table.contains("skipped"), "{table}");
    let csv = plant.ok("read --all --csv");
    for start in ["'=level,-5.0,%,good,,20", "label,'@home,,good", "mail,,,bad,not_polled,"] {
        assert!(csv.lines().any(|line| line.starts_with(start)), "{csv}");
    }
    let report = plant.json("read --all");
    assert_eq!(report["ok"], true);
    assert_eq!(report["variables"].as_array().unwrap().len(), 6);
    plant.fails("read --all label", 2, "cannot be used with");
    plant.fails("read --csv label", 2, "cannot be used with");
}

#[test]
fn read_all_skips_every_name_of_a_register_whose_reading_has_an_effect_and_shows_an_alarm() {
    let variable = |name: &str, swno: u8, keys: &str| {
        format!("[[variable]]\nname = '{name}'\nroute = [1, 33]\nswno = {swno}\n{keys}\n")
    };
    let entries = variable("mail", 0x10, "type = 'byte'\nread_has_effect = true")
        + &variable("alias", 0x10, "type = 'word'")
        + &variable("long", 0x10, "type = 'bytes'\nlength = 100")
        + &variable("hot", 0x11, "type = 'byte'\npoll = '1s'\nalarm_high = 50");
    let (mut read, gateway, _directory) =
        against_socket("read --all --json --timeout 60s", &entries);
    answer(&gateway, 33, 0x11, "02 01 5A");
    let report: Json = serde_json::from_str(&read.nth_line(1, "\"variables\"")).unwrap();
    let readings = report["variables"].as_array().unwrap();
    let reasons: Json = readings.iter().map(|reading| reading["reason"].clone()).collect();
    assert_eq!(reasons, json!(["not_polled", "not_polled", "not_polled", null]));
    assert_eq!(readings[3]["alarm"], "high");
    assert_eq!(read.exit_status(), Some(0));
}

#[test]
fn read_all_serves_others_after_a_silence_and_gives_a_node_up_after_three() {
    let entries = bytes_in(33, 5) + &bytes_in(34, 1);
    let (mut read, gateway, _directory) =
        against_socket("read --all --json --timeout 60s", &entries);
    answer(&gateway, 33, 0x10, "00 00");
    answer(&gateway, 34, 0x10, "02 01 07");
    answer(&gateway, 33, 0x11, "10 00");
    answer(&gateway, 33, 0x11, "00 00");
    answer(&gateway, 33, 0x12, "00 00");
    let report: Json = serde_json::from_str(&read.nth_line(1, "\"variables\"")).unwrap();
    let readings = report["variables"].as_array().unwrap();
    let reasons: Json = readings.iter().map(|reading| reading["reason"].clone()).collect();
    let silent = "no_response";
    assert_eq!(reasons, json!([silent, silent, silent, "node_offline", "node_offline", null]));
    assert_eq!(read.exit_status(), Some(1));
}

#[test]
fn read_all_asks_a_bus_and_each_peer_side_by_side_but_each_for_one_variable_at_a_time() {
    let (first, second) = (Socket::new(), Socket::new());
    let far_port = UDP.replace("port = 2", "port = 3")
        + &peers(&[(50, first.address()), (51, second.address())]);
    let on_the_bus = bytes_in(33, 1) + &bytes_in(34, 1);
    let in_peers = (bytes_in(50, 2) + &bytes_in(51, 2)).replace("route = [1,", "route = [3,");
    let (mut read, gateway, _directory) =
        against_socket("read --all --csv --timeout 60s", &(on_the_bus + &far_port + &in_peers));
    for addresses in [[33, 50, 51], [34, 50, 51]] {
        let mut requests = addresses.map(|_| gateway.receive_from());
        assert_eq!(gateway.receive_within(std::time::Duration::from_millis(50)), None);
        requests.sort_by_key(|(asked, _)| asked[3]);
        assert_eq!(requests.each_ref().map(|(asked, _)| asked[3]), addresses);
        for (asked, from) in requests {
            gateway.send(from, &answer_to(&asked, &[0x02, 0x01, asked[3] + body_of(&asked)[3]]));
        }
    }
    for row in ["v33-16,49,", "v34-16,50,", "v50-16,66,", "v50-17,67,", "v51-16,67,", "v51-17,68,"]
    {
        read.says(row);
    }
    assert_eq!(read.exit_status(), Some(0));
}

#[test]
fn read_all_ends_at_the_first_request_that_the_gateway_does_not_answer() {
    let (mut read, gateway, _directory) =
        against_socket("read --all --timeout 50ms", &bytes_in(33, 3));
    read.says("did not respond");
    assert_eq!(read.exit_status(), Some(1));
    gateway.receive();
    assert_eq!(gateway.receive_within(std::time::Duration::from_millis(1)), None);
}

#[test]
fn types_shows_built_in_types_a_file_and_the_types_of_a_configuration() {
    let (_, list, _) = command("types");
    assert!(list.contains("PD3221") && list.contains("digital-io"), "{list}");
    let (_, shown, _) = command("types pd3221");
    for words in ["Channels 1-6: digital-io", "FlagReg.Output", "has an effect", "Not known"] {
        assert!(shown.contains(words), "{shown}");
    }
    let (status, _, errors) = command("types PD3222");
    assert!(status == 2 && errors.contains("did you mean PD3221?"), "{errors}");
    let node = "[[node]]\nname = 'm'\nroute = '1.57'\ntype = 'meter.toml'\n";
    let (types, _gateway, directory) = against_socket("types flow", node);
    types.says("l/h");
    let file = directory.path().join("meter.toml");
    let (_, output, _) = command(&format!("types {} --json", file.display()));
    let meter: Json = serde_json::from_str(&output).unwrap();
    assert_eq!(meter["channels"][1], json!({ "number": 1, "type": "flow" }));
    assert_eq!(meter["channel_types"][1]["registers"][1]["read_has_effect"], true);
}
