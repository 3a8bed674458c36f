//! Register maps as their makers publish them, and addresses as manuals print them.

use std::fs;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use super::memory::{by_name, holding, values};
use super::*;

const PORT: &str = "[[modbus_client]]\nport = 4\nendpoint = '127.0.0.1:1'\n";
const METER: &str = include_str!("../../inputs/maps/meter.csv");
const HEAT_PUMP: &str = include_str!("../../inputs/maps/heat-pump.csv");
const FILE: &str = "[[variable_file]]\npath = 'map.csv'\nnode = '4.1'\n";

/// The exit status of `check --variables`, and all that it prints with single spaces.
fn check(config: &str, sheet: &str) -> (i32, String) {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    fs::write(&file, format!("{UDP}{PORT}{config}")).unwrap();
    fs::write(directory.path().join("map.csv"), sheet).unwrap();
    let (status, output, errors) = command(&format!("check --variables {}", file.display()));
    let words: Vec<_> = [&output, &errors]
        .iter()
        .flat_map(|it| it.split(' '))
        .filter(|it| !it.is_empty())
        .collect();
    (status, words.join(" "))
}

/// The lines that a sheet's one message gives to paste.
fn lines_to_paste(sheet: &str) -> String {
    let (status, output) = check(FILE, sheet);
    assert_eq!((status, output.matches("map.csv:").count()), (2, 1), "{output}");
    output.split_once('\n').unwrap().1.into()
}

#[test]
fn one_message_gives_the_lines_with_which_a_sheet_loads() {
    let meter = lines_to_paste(METER);
    assert_eq!(meter, "columns = { number = \"Address\" }\n");
    let heat_pump = lines_to_paste(HEAT_PUMP);
    assert_eq!(
        heat_pump,
        "columns = { bias = \"offset\", scale = \"factor\" }\nignore = [\"Cabinet\"]\n"
    );
    for (keys, sheet, row) in [
        (
            &meter,
            METER,
            "Energy 4.1 input 72-73 (30073), function 04 uint32, high word first, in Wh",
        ),
        (&meter, METER, "Setpoint 4.1 holding 10 (40011), function 03 integer, in °C"),
        (&meter, METER, "Relay 4.1 coil 0 (00001), function 01 boolean"),
        (&heat_pump, HEAT_PUMP, "holding 100 (40101), function 03 integer, × 0.1, + 10, in °C"),
        (&heat_pump, HEAT_PUMP, "Stage 4.1 holding 102 (40103), function 03 byte, low byte"),
    ] {
        let (status, output) = check(&format!("{FILE}{keys}"), sheet);
        assert!(status == 0 && output.contains(row) && !output.contains("warning"), "{output}");
    }
}

#[test]
#[ignore = "needs python3-pymodbus"]
fn both_maps_give_the_right_values_from_pymodbus() {
    let plc = Process::spawn(
        Command::new("/usr/bin/python3").args(["tests/daemon/modbus/plc.py", "tcp"]),
    );
    let file = |name: &str, sheet| {
        let path = format!("{}/tests/inputs/maps/{name}.csv", env!("CARGO_MANIFEST_DIR"));
        format!(
            "[[variable_file]]\npath = {path:?}\nnode = '4.1'\npoll = '1s'\n{}",
            lines_to_paste(sheet)
        )
    };
    let files = file("meter", METER) + &file("heat-pump", HEAT_PUMP);
    let gateway = Gateway::ready(&format!(
        "{UDP}{files}[[modbus_client]]\nport = 4\n{}",
        plc.says("ready: ")
    ));
    let mut expected = json!({
        "Voltage L1": 230.5, "Current L1": 4.25, "Energy": 3_000_000_000_u32, "Setpoint": -5, "Relay": true,
        "Supply": 45.3, "Compressor": true, "Stage": 42, "Heat": 18_446_744_073_709_551_613_u64,
    });
    assert_eq!(json!(values(&gateway)), expected);
    for (name, value) in
        [("Supply", json!(12.5)), ("Compressor", json!(false)), ("Relay", json!(false))]
    {
        assert!(by_name(&gateway, "write", &[name, &value.to_string()]).0);
        expected[name] = value;
    }
    assert_eq!(json!(values(&gateway)), expected);
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 9.0).then_some(()));
    assert!(gateway.get("/status.json").1.contains("18446744073709551613"));
    assert!(by_name(&gateway, "read", &["--all", "--csv"]).1.contains("18446744073709551613"));
}

#[test]
fn whatever_could_mean_two_places_or_two_values_is_refused_with_both() {
    let table =
        |keys: &str| format!("[[variable]]\nname = 'v'\nroute = [4, 1]\ntype = 'word'\n{keys}\n");
    let in_tables = [
        (
            table("swno = 30001"),
            "`number = \"30001\"`, which is address 0 of the input table, or `table = \"holding\"` with `address = 30001`",
        ),
        (
            table("swno = 400001"),
            "outside a Modbus device's tables; in its place write `number = \"400001\"`",
        ),
        (table("address = 40001"), "add `table`"),
        (table("number = '30001'\nwritable = true"), "the input table is read-only"),
        (table("number = 40001\nword_order = 'DCBA'"), "\"low-first\"` and `swap_bytes = true`"),
        (table("number = 40000"), "five or six digits"),
        (table("number = '465537'"), "five or six digits"),
        (
            table("number = 40001\ntable = 'holding'\naddress = 1"),
            "it means address 0 of the holding table",
        ),
        (table("number = 40001\nswno = 0"), "both say where"),
        (table("number = 40001\ncount = 2"), "a word takes 1"),
        (table("number = '00001'"), "has single bits"),
        (table("number = 40001\nno_value = [65536]"), "a word cannot hold 65536"),
        (table("number = 40001").replace("4, 1]", "2, 1]"), "leads to no [[modbus_client]]"),
        (
            holding("v", 0, "BOOL", "bit = 3"),
            "`type = \"word\"` with `bit = 3`, or with `bit = 11`",
        ),
        (holding("v", 0, "string", "length = 8"), "write \"text\""),
        (holding("v", 65_535, "real", ""), "runs past the last address"),
        ("max_registers = 2\n".to_owned() + &holding("v", 0, "LINT", ""), "it takes 4 registers"),
        (
            holding("v", 0, "BOOL", "writable = true") + &holding("w", 0, "byte", "offset = 0"),
            "fills its whole register",
        ),
    ];
    let in_sheets = [
        (
            "name,swno,type\nv,000001,bool",
            "`number = \"000001\"`, which is address 0 of the coil table",
        ),
        ("name,number,type\nv,1,bool", "five or six digits"),
        ("name,table,address,type\nv,holding,40001,word", "columns = { number = \"address\" }"),
        ("name,address,type\nv,100,word", "needs a `table`"),
        ("name,Register,type\nv,40001,word", "columns = { number = \"Register\" }"),
        ("name,Modbus Addr.,type\nv,40001,word", "columns = { number = \"Modbus Addr.\" }"),
        ("name,swno,type,Scale,Offset\nv,100,word,0.1,10", "if it counts bytes"),
        ("name,number,type,Offset\nv,40001,word,10", "columns = { bias = \"Offset\" }"),
        ("name,number,type,Signed\nv,40001,word,yes", "have `type` say the same"),
        ("name,number,type,Offset\nv,40001,int16,1", "columns = { bias = \"Offset\" }"),
        (
            "name,number,type,word_order\nv,40001,real,CDAB",
            "\"low-first\"` and `swap_bytes = false`",
        ),
        ("name,number,type\nv,4x0001,word", "without the x, as \"40001\""),
        ("name,Address,type\nv,4x0001,word", "columns = { number = \"Address\" }"),
        (
            "name,number,type\nv,40001.3,bool",
            "\"40001\" here, and `type = \"word\"` with `bit = 3`",
        ),
        ("name,number,type,writable\nv,10001,bool,yes", "the discrete table is read-only"),
        ("name,number,type,Divisor\nv,40001,word,10\nw,40002,word,-", "`Divisor` is unknown"),
        ("name,number,type,Byte order\nv,40001,real,CDAB", "looks like `word_order`"),
    ];
    let cases = in_tables.map(|(config, words)| (config, "", words));
    for (config, sheet, words) in
        cases.into_iter().chain(in_sheets.map(|it| (FILE.into(), it.0, it.1)))
    {
        let (status, output) = check(&config, sheet);
        assert!(status == 2 && output.contains(words), "{config}{sheet}\n{output}");
    }
}

#[test]
fn one_map_with_its_own_headings_serves_several_devices() {
    let sheet =
        "Zähler, Rev. 2\nGröße;Adresse;Format;Anzahl;Zugriff;Hinweis\nSerie;16;ASCII;4;R;ab Werk\n";
    let file = |prefix, node| {
        format!(
            "[[variable_file]]\npath = 'map.csv'\nprefix = '{prefix}'\nport = 4\nnode = {node}\ntable = 'input'\n\
             columns = {{ name = 'größe', address = 'Adresse', type = 'Format', count = 'Anzahl', writable = 'Zugriff' }}\n"
        )
    };
    let (status, output) = check(&(file("a.", 1) + &file("b.", 2)), sheet);
    let has_row = |start| {
        output.contains(&format!("{start} input 16-19 (30017), function 04 text, length 8"))
    };
    assert!(status == 0 && has_row("a.Serie 4.1") && has_row("b.Serie 4.2"), "{output}");
    let (status, output) = check(&file("a.", 1).replace("Anzahl", "Zahl"), sheet);
    assert!(status == 2 && output.contains("`columns` names `Zahl`"), "{output}");
}

#[test]
fn a_column_that_changes_a_value_is_an_error_and_is_offered_its_own_key() {
    for (title, cell, key) in [
        ("Unit ID", "10", "node"),
        ("Slave", "10", "node"),
        ("Slave ID", "10", "node"),
        ("Slave Address", "10", "node"),
        ("Faktor", "1/10", "scale"),
        ("Umrechnung", "x0.1", "scale"),
        ("Format", "CDAB", "word_order"),
        ("High Alarm", "80 °C", "alarm_high"),
        ("Low Alarm", "5", "alarm_low"),
        ("Access", "RO", "writable"),
        ("R/W", "RO", "writable"),
        ("Mode", "R/W", "writable"),
    ] {
        let lines = lines_to_paste(&format!("name,number,type,{title}\nv,40001,word,{cell}"));
        assert_eq!(lines, format!("columns = {{ {key} = \"{title}\" }}\n"));
    }
}

#[test]
fn a_column_that_says_in_words_where_or_how_a_value_lies_is_an_error() {
    let file = format!("{FILE}table = 'holding'\n[[node]]\nname = 'PLC2'\nroute = '4.2'\n");
    for (title, cells, said) in [
        ("Device", ["plc1", "plc2", "plc2"], "add a column `node`"),
        ("Area", ["holding", "input", "input"], "add a column `table`"),
        ("Function", ["Read Input Registers"; 3], "add a column `table`"),
        ("Format", ["normal", "normal", "Word swapped"], "add a column `word_order`"),
        ("Range", ["0..100", "4-20 mA", "-40 to 80"], "could change a value"),
        ("Device", ["Pump", "Pump", "Mixer"], "unknown and ignored"),
        ("Note", ["Input of pump 1", "Swapped with b", ""], "unknown and ignored"),
    ] {
        let rows = (0..).zip(cells).map(|(at, cell)| format!("v{at},{at},word,{cell}\n"));
        let sheet = format!("name,address,type,{title}\n{}", String::from_iter(rows));
        let (status, output) = check(&file, &sheet);
        assert!(output.contains(said) && (status == 0) == said.ends_with("ignored"), "{output}");
    }
}

#[test]
fn a_limit_may_be_hexadecimal() {
    let (status, output) = check(FILE, "name,number,type,min,max\nv,40001,word,0x81,$80");
    assert!(status == 2 && output.contains("min: it is above `max`"), "{output}");
    assert_eq!(check(FILE, "name,number,type,min,max\nv,40001,word,0x7F,$80").0, 0);
}

#[test]
fn a_column_that_no_key_takes_gets_its_mend_and_is_never_in_the_ignore_to_paste() {
    for (title, cell, mend) in [
        ("Divisor", "10", "`scale`, with 0.1 for 10"),
        ("Divider", "10", "`scale`, with 0.1 for 10"),
        ("Decimals", "1", "0.1 for one decimal"),
        ("Function Code", "10", "input for 4"),
        ("Function", "FC04", "input for 4"),
    ] {
        let sheet = format!("name,number,type,Cabinet,{title}\nv,40001,word,4,{cell}");
        assert!(check(FILE, &sheet).1.contains(mend), "{title}");
        let lines = lines_to_paste(&sheet);
        assert_eq!(lines, "ignore = [\"Cabinet\"]\n");
        assert_eq!(check(&format!("{FILE}{lines}"), &sheet).0, 2, "{title}");
        assert_eq!(check(&format!("{FILE}ignore = ['Cabinet', '{title}']"), &sheet).0, 0);
    }
}

#[test]
fn free_text_and_an_offset_that_is_meant_still_load() {
    for (keys, sheet) in [
        ("", "name,number,type,Function,Terminal,Einheit\nv,40001,word,Starts pump 1,X1,W"),
        ("", "name,number,type,Offset\nv,40001,byte,1"),
        ("columns = { offset = 'Offset' }", "name,number,type,Offset\nv,40001,int16,1"),
    ] {
        let (status, output) = check(&format!("{FILE}{keys}"), sheet);
        assert_eq!(status, 0, "{output}");
    }
}
