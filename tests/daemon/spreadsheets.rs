//! Variable files, and the keys of a variable.

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::*;

const INPUTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/inputs");
const BUS: &str = "[[serial]]\nport = 1\naddress = 1\nmasters = 1\ndevice = 'a'\n";

fn variable_file(path: &str) -> String {
    format!("[[variable_file]]\npath = {path:?}\nport = 1\npoll = \"1s\"\n")
}

/// The exit status of `check` for a configuration beside `tags.csv`, and all that it has printed.
fn check(config: &str, sheet: &str) -> (i32, String) {
    let directory = TempDir::new().unwrap();
    std::fs::write(directory.path().join("tags.csv"), sheet).unwrap();
    std::fs::write(directory.path().join("gateway.toml"), format!("{BUS}{config}")).unwrap();
    let (status, output, errors) =
        command(&format!("check --config {}/gateway.toml", directory.path().display()));
    (status, output + &errors)
}

#[test]
fn a_sheet_gives_the_same_200_readings_however_it_was_saved() {
    let sim = Sim::start("--module 33-57");
    let readings = [("tags.csv", "utf-8"), ("tags-excel-german.csv", "windows-1252")].map(
        |(name, encoding)| {
            let gateway = Gateway::ready(
                &(sole_master(&sim.device)
                    + &variable_file(&format!("{INPUTS}/{name}"))
                    + &format!("encoding = '{encoding}'\n")),
            );
            eventually(|| (gateway.metric(&["pnet_variable_good"]) == 200.0).then_some(()));
            let variables = gateway.status()["variables"].take();
            // The inputs move.
            let gist = |variable: &Value| {
                let name = variable["name"].as_str().unwrap();
                let moves = name.ends_with(".Temp") || name.ends_with(".Level");
                format!(
                    "{name} {} {}",
                    if moves { &Value::Null } else { &variable["value"] },
                    variable["unit"]
                )
            };
            variables.as_array().unwrap().iter().map(gist).collect::<Vec<_>>()
        },
    );
    assert_eq!(readings[0], readings[1]);
    assert_eq!(readings[0][2..4], [r#"Tank01.TempHigh "90" "°C""#, r#"Tank01.LevelHigh "9" "%""#]);
}

#[test]
fn every_bad_row_is_reported_with_its_line() {
    let sheet = "name;node;swno;type;scale;colour\na;57;1;real\nb;1.50;1;real\nc;57;1;rael\n\nA;57;2;real\n\
                 d;tank;1;real\ne;57;1;real;1,234\nf;9 57;1;real\n";
    let (status, output) = check(&variable_file("tags.csv"), sheet);
    assert_eq!(status, 2);
    for (line, words) in [
        (3, "[1, 50]"),
        (4, "is no type"),
        (6, "tags.csv:2)"),
        (7, "no [[node]] is named"),
        (8, "`decimal"),
        (9, "there is no port 9"),
    ] {
        let place = format!("tags.csv:{line}: ");
        assert!(
            output.lines().any(|text| text.contains(&place) && text.contains(words)),
            "{line}: {output}"
        );
    }
}

#[test]
fn a_mistake_of_the_whole_sheet_is_said_once() {
    let whole = variable_file("tags.csv");
    let right = "Name,Node,Channel,Register,Type\na,57,8,0,real\nb,57,9,0,real\nc,57,8,7,real\n";
    let renamed = |column: &str, title: &str| (whole.clone(), right.replace(column, title));
    for ((config, sheet), words) in [
        (renamed("Name", "Navn"), "no column `name`; rename one of these, if it is that: `Navn`"),
        (renamed("Node", "Address"), "\ncolumns = { node = \"Address\" }"),
        (renamed("Channel", "Kanal"), "`Kanal` is unknown, and has numbers"),
        (renamed("Type", "Typ"), "`Typ` is unknown, and looks like `type`"),
        (renamed("Type", "Art"), "no column `type`"),
        ((whole.clone(), "Name,Node\n,\n".into()), "there is no variable after the header"),
        (
            (whole.clone(), format!("{right}Total,171,25,7,\n")),
            "5: this looks like a row of totals",
        ),
        ((whole.clone() + "sheet = 'Tanks'", right.into()), "this is no workbook"),
        ((whole.replace("port = 1", ""), right.into()), "`port = 1` under [[variable_file]]"),
        ((whole.clone() + &variable_file("./tags.csv"), right.into()), "this file is named twice"),
    ] {
        let (status, output) = check(&config, &sheet);
        let messages =
            output.lines().filter(|line| line.contains(".csv") || line.contains(".toml:"));
        assert!(status == 2 && messages.count() == 1 && output.contains(words), "{output}");
    }
    let (_, output) = check(&whole, &right.replace(",57,", ",,"));
    assert_eq!(output.matches("the row names no node").count(), 3, "{output}");
}

#[test]
fn check_says_what_a_sheet_comes_to_by_modbus() {
    let server = "[modbus_server]\nlisten = '127.0.0.1:5020'\nallow_write = ['127.0.0.1']\n";
    let config = variable_file("tags.csv") + server;
    for (first, second, words) in [
        ("", "", "no variable has a Modbus address"),
        ("0", "1", "takes the registers up to 1, since its type needs 2"),
        ("0", "2", "writable: 0 of these 2 variables"),
    ] {
        let sheet = format!(
            "name,node,swno,type,writable,modbus_register\na,57,1,real,no,{first}\nb,57,2,real,,{second}"
        );
        let (_, output) = check(&config, &sheet);
        assert!(output.contains(words), "{output}");
    }
}

#[test]
fn a_cell_that_is_left_empty_or_mistyped_is_named_before_it_moves_a_valve() {
    let node = "[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'PD3221'\n";
    let server = "[modbus_server]\nlisten = '127.0.0.1:5020'\nallow_write = ['127.0.0.1']\n";
    let report = |more: &str, rows: &str| {
        let sheet = format!("name,node,swno,type,bit,writable,modbus_register\n{rows}");
        check(&(variable_file("tags.csv") + more), &sheet).1
    };
    for (more, rows, words) in [
        (node, "a,57,0x10,boolean,,,", "tags.csv:2: type: its register holds several flags"),
        ("", "a,57,0x10,boolean,6,,\nb,57,0x10,boolean,,,", "tags.csv:3: type: its register holds"),
        (node, "a,57,0x8F,real,,,", "so as a real it is read and written wrongly"),
        (node, "a,57,0x80,integer,,,", "so as an integer it"),
        (server, "a,57,1,word,,yes,0\nb,57,2,word,,,1", "0: a (writable)\n  register 1: b\n"),
        (server, "a,57,1,word,,,0\nb,57,2,word,,,1", "so it can write nothing"),
        (server, "a,57,1,word,,no,0\nb,57,2,word,,no,", "without an address: 1, such as b"),
        ("", "a,57,1,word,,,\nb,57,1,word,,,", "tags.csv:3: name: this is the same value as \"a\""),
        ("", "a,133,1,word,,,", "133 is no node's address"),
        ("", "a,57,1,word,,,", "types not checked: 1,"),
    ] {
        assert!(report(more, rows).contains(words), "{rows}: {}", report(more, rows));
    }
    let right =
        report(&format!("{node}{server}"), "a,57,0x10,boolean,7,yes,0\nb,57,0x10,byte,,no,1");
    assert!(
        ["flags", "write nothing", "not checked", "same value", "without an"]
            .iter()
            .all(|it| !right.contains(it)),
        "{right}"
    );
}

#[test]
fn a_files_poll_skips_no_row_that_does_not_say_so() {
    let config = variable_file("tags.csv") + "[[node]]\nname = 'tank'\nroute = '1.57'\n";
    for (row, status, words) in [
        ("a,57,0x70,bytes,57,", 2, "split it by `offset`"),
        ("a,57,0x0C,bytes,8,", 2, "write true under `read_has_effect`"),
        ("a,57,0x0C,bytes,8,true", 0, "variables: 1, of which 0 are polled"),
    ] {
        let said = check(&config, &format!("name,node,swno,type,length,read_has_effect\n{row}"));
        assert!(said.0 == status && said.1.contains(words), "{said:?}");
    }
}

#[test]
fn check_says_what_the_masters_of_a_bus_may_write() {
    let shared = "[[serial]]\nport = 2\naddress = 5\nmasters = 8\ndevice = 'b'\n";
    for (keys, rights, controllers) in [
        ("", "may write\n", "all masters"),
        ("write = { swno = [7] }\ncontrollers = [1]", "may write (only 0x07)", "1"),
        ("write = false\ncontrollers = []", "may only read", "none"),
    ] {
        let (_, said) = check(&format!("{shared}{keys}"), "");
        assert!(said.contains(&format!("its masters {rights}")), "{said}");
        assert!(said.contains(&format!("marks hold: {controllers}\n")), "{said}");
    }
}

#[test]
fn an_overloaded_bus_is_not_blamed_on_the_sheet_alone() {
    let node = "[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'PD3221'\npoll = '10ms'\n";
    let (_, output) = check(&(variable_file("tags.csv") + node), "name,node,swno\na,57,0x87\n");
    assert!(output.contains("16 of its 17 polled variables come from `poll` under"), "{output}");
}

#[test]
fn a_reload_reads_the_sheet_again_and_a_bad_one_changes_nothing() {
    let directory = TempDir::new().unwrap();
    let sheet = directory.path().join("tags.csv");
    let (_node, endpoint) = Device::udp_node(|| Some(std::time::Duration::ZERO));
    let config =
        format!("{UDP}{}{}", peers(&[(7, endpoint)]), variable_file(sheet.to_str().unwrap()));
    let save =
        |rows: &str| std::fs::write(&sheet, format!("name,port,node,swno,type\n{rows}")).unwrap();
    save("a,2,7,1,DINT\n");
    let gateway = Gateway::ready(&config);
    let names = || gateway.status()["variables"].as_array().unwrap().len();
    save("a,2,7,1,DINT\nb,2,7,2,DINT\nc,2,7,x,DINT\n");
    assert_eq!((gateway.reload_and_wait(&config).0, names()), (1, 1));
    save("a,2,7,1,DINT\nb,2,7,2,DINT\n");
    assert_eq!((gateway.reload_and_wait(&config).0, names()), (0, 2));
}

#[test]
fn a_hundred_thousand_variables_are_taken() {
    let _processor = take_the_processor();
    let row = |index: u32| format!("tag{index},{},{},real\n", 33 + index % 90, index / 90);
    let sheet = "name,node,swno,type\n".to_owned() + &(0..100_000).map(row).collect::<String>();
    let (status, output) = check(&variable_file("tags.csv"), &sheet);
    assert!(status == 0 && output.contains("variables: 100000"), "{output}");
}

#[test]
fn keys_that_do_not_go_together_are_refused_with_the_cause() {
    let node =
        "[gateway]\nname = 'dairy'\n[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'pd 3221'\n";
    for (keys, words) in [
        ("name = 'v'\nat = 'dairy:tank.8.AnalogIn'\nunit = '°C'\npoll = '1s'", "is valid"),
        ("name = 'tank.8.AnalogIn'\nroute = [1, 57]\nchannel = 8\nregister = 0", "is valid"),
        ("name = 'tank.8.AnalogIn'\nat = 'tank.9.AnalogIn'", "already means another register"),
        ("name = 'v'\nat = 'ship:tank.8.AnalogIn'", "another project"),
        ("name = 'v'\nat = 'tank.8.AnalogOn'", "did you mean tank.8.AnalogIn?"),
        ("name = 'v'\nat = 'tank.7.AnalogIn'", "no variable or register"),
        ("name = 'v'\nat = 'tank.8.AnalogIn'\nswno = 1", "remove one"),
        ("name = 'v'\nat = 'tank.8.AnalogIn'\nbit = 1", "a real has no bit 1"),
        ("name = 'v'\nat = 'tank.8.ChError'", "record"),
        ("name = 'v'\nat = 'tank.1.FlagReg.Output'\nown_swno = 0x20", "a bit cannot be offered"),
        ("name = 'v'\nat = 'tank.1.FlagReg.Output'\nscale = 2", "is for numbers"),
        ("name = 'v'\nat = 'tank.1.OutCurrent'\nwritable = true", "read-only"),
        ("name = 'v'\nat = 'tank.8.AnalogIn'\nmin = 2\nmax = 1", "above `max`"),
        ("name = 'v'\nroute = [1, 57]\nswno = 12\ntype = 'word'\npoll = '1s'", "has an effect"),
        ("name = 'v'\nroute = 1.50\nswno = 1\ntype = 'word'", "[1, 50]"),
    ] {
        let (status, output) = check(&format!("{node}[[variable]]\n{keys}"), "");
        let is_valid = words == "is valid";
        assert!(output.contains(words) && (status == 0) == is_valid, "{keys}: {output}");
    }
}
