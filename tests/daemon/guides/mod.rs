//! Each guide works as written, from the rehearsal on.

mod bus_to_bus;
mod help;
mod links;
mod mqtt;
mod reader;
mod shown;

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use crate::rig::*;
use reader::{Reader, before, blocks, page};

const SAMPLE_SHEET: &str = include_str!("../../inputs/tags.csv");

#[test]
fn listen_first_works_as_written_and_ends_with_values() {
    let _reader = Reader::having_followed(22_140, &page("listen-first.md"));
    eventually(|| {
        let mut stream = TcpStream::connect(lasting_address(22_143)).ok()?;
        let mut reply = String::new();
        write!(stream, "GET /api/v1/variables HTTP/1.0\r\n\r\n").ok()?;
        stream.read_to_string(&mut reply).ok()?;
        reply.contains(r#""quality":"good""#).then_some(())
    });
}

#[test]
fn first_contact_works_as_written() {
    Reader::having_followed(22_000, &page("first-contact.md"));
}

#[test]
#[ignore = "needs curl"]
fn the_guide_to_a_spreadsheet_works_as_written() {
    Reader::having_followed(22_010, &page("spreadsheet.md"));
}

#[test]
fn the_sample_spreadsheet_fits_the_bus_after_a_scan_by_init() {
    let guide = page("spreadsheet.md");
    let reader = Reader::having_followed(22_070, before(&guide, "## 3."));
    fs::write(reader.path("tags.csv"), SAMPLE_SHEET).unwrap();
    let (_, report, warnings) =
        command(&format!("check {}", reader.path("gateway.toml").display()));
    assert!(report.contains("variables: 200, of which 200 are polled"), "{report}");
    assert!(!warnings.contains("poll less often"), "{warnings}");
}

#[test]
#[ignore = "needs mbpoll"]
fn the_guide_to_scada_works_as_written() {
    let mut reader = Reader::having_followed(22_020, &page("scada.md"));
    reader.enter("pnet-gateway read --config gateway.toml Tank01.TempHigh", "85.5");
    reader.enter("pnet-gateway read --config gateway.toml Tank01.Inlet", "true");
}

#[test]
fn the_servers_example_of_writes_gives_what_its_table_says() {
    let manual = page("modbus.md");
    let example = blocks(&manual, "toml")[0].replace("127.0.0.1:5020", "127.0.0.1:0");
    let rows =
        manual.lines().filter(|line| line.starts_with("| Write ") || line.starts_with("| Read `"));
    let requests = [
        "10 00 00 00 02 04 42 B4 00 00",
        "10 00 00 00 02 04 42 C6 00 00",
        "10 00 02 00 02 04 41 A0 00 00",
        "03 00 04 00 02",
    ];
    let rows: Vec<_> = rows.zip(requests).collect();
    assert_eq!(rows.len(), requests.len());
    for (node_type, done) in [("pd3221'", "done"), ("pd3221'\ndevice_number = 1", "0A")] {
        let sim = Sim::start("");
        let example = example.replace("\"pd3221\"", &format!("'{node_type}"));
        let gateway = Gateway::ready(&(sole_master(&sim.device) + &example));
        for host in 1..=3 {
            let socket =
                socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
            socket.bind(&std::net::SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
            socket.connect(&server_address(&gateway).into()).unwrap();
            let mut client = Wire::new(socket.into());
            for (row, request) in &rows {
                client.send(request);
                let outcome = match client.read().unwrap()[..] {
                    [0x80..=0xFF, code] => format!("{code:02X}"),
                    _ => "done".into(),
                };
                let shown = row.split(" | ").nth(host.into()).unwrap();
                assert_eq!(outcome, shown.replace("done", done), "{row}, host {host}");
            }
        }
    }
}

#[test]
#[ignore = "needs python3-pymodbus"]
fn the_guide_to_a_meter_works_as_written() {
    let script = ["tests/daemon/modbus/plc.py", "tcp"];
    let meter = Process::spawn(std::process::Command::new("/usr/bin/python3").args(script));
    let guide = page("modbus-client.md")
        .replace("endpoint = \"meter.example:502\"", &meter.says("ready: "));
    Reader::having_followed(22_260, &guide);
}

#[test]
fn the_guide_to_linking_sites_works_as_written() {
    Reader::having_followed(22_030, &page("linking-sites.md"));
}

#[test]
fn the_guide_to_finding_a_fault_works_as_written() {
    Reader::having_followed(22_040, &page("finding-a-fault.md"));
}

#[test]
fn the_guide_to_replacing_a_module_works_as_written() {
    let guide = page("replacing-a-module.md");
    let mut reader = Reader::new(22_050);
    reader.prepare_for(&guide);
    // A restore that a busy machine makes fail prints something else the second time.
    reader.edit("Add this to `gateway.toml`, under `[[serial]]`", "patience = '250ms'\n");
    reader.follow(&guide);
    for (name, value) in [
        ("8.FullScale", "250.0"),
        ("8.HighLevel", "212.5"),
        ("Service.PnetSerialNo.SerialNo", "SIM125"),
        ("Service.WriteEnable", "false"),
    ] {
        reader.enter(&format!("pnet-gateway read --config gateway.toml node-1-57.{name}"), value);
    }
    fs::write(reader.path("example"), blocks(&guide, "toml").pop().unwrap()).unwrap();
    reader.enter("pnet-gateway restore --config gateway.toml node-1-57 example", "");
}
