//! The manual's steps for MQTT, with a broker of the test's own in the place of the system's.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use data_encoding::HEXLOWER;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::SAMPLE_SHEET;
use super::reader::{Reader, before, blocks, page};
use crate::rig::*;

fn guide_for(broker: &Broker) -> String {
    let options = format!("-h {} -p {}", broker.address.ip(), broker.address.port());
    page("to-mqtt.md")
        .replace("127.0.0.1:1883", &broker.address.to_string())
        .replace("$ mosquitto_sub", &format!("$ mosquitto_sub {options}"))
        .replace("$ mosquitto_rr", &format!("$ mosquitto_rr {options}"))
}

/// Makes the guide's users and rules in the reader's directory. Gives the broker's settings for them.
fn make_passwords(reader: &mut Reader) -> String {
    let directory = reader.path("").display().to_string();
    let guide = page("to-mqtt.md").replace("/etc/mosquitto/", &directory);
    let commands = blocks(&guide, "sh")[1].replace("sudo ", "").replace(" -o mosquitto", "");
    commands.lines().for_each(|line| reader.enter(line, ""));
    let [rules, settings] = blocks(&guide, "text")[..] else { panic!("two files are shown") };
    fs::write(reader.path("rules"), rules).unwrap();
    settings.replace("listener 1883 127.0.0.1", "")
}

#[test]
#[ignore = "needs mosquitto"]
fn the_guide_to_mqtt_works_as_written() {
    let mut reader = Reader::new(22_080);
    let mut broker = Broker::start("");
    let guide = guide_for(&broker);
    let (open, with_passwords) = guide.split_once("## 3.").unwrap();
    reader.prepare_for(&guide);
    reader.follow(open);
    broker.restart_with(&make_passwords(&mut reader));
    reader.follow(with_passwords);
}

#[test]
#[ignore = "needs python3"]
fn the_shores_program_makes_rows_and_reports_a_gap_a_repeat_and_a_loss() {
    let directory = tempfile::TempDir::new().unwrap();
    let line = |sequence: u32, lost: u32| {
        let columns =
            json!({ "unit": "%", "time": [1_766_469_600_123_i64, 999], "value": [u64::MAX, null] });
        let batch = json!({ "sequence": sequence, "lost": lost, "variables": { "a,b": columns } });
        let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
        serde_json::to_writer(&mut gzip, &batch).unwrap();
        format!("pnet/ship 7/batch {}\n", HEXLOWER.encode(&gzip.finish().unwrap()))
    };
    let input = directory.path().join("input");
    fs::write(&input, [line(7, 0), line(8, 0), line(11, 0), line(11, 3)].concat()).unwrap();
    let mut python = Command::new("python3");
    python.arg("docs/samples/shore.py");
    let output = python.stdin(fs::File::open(input).unwrap()).output().unwrap();
    let rows = "pnet/ship 7,\"a,b\",2025-12-23T06:00:00.123+00:00,18446744073709551615,%\r\n\
                pnet/ship 7,\"a,b\",2025-12-23T06:00:01.122+00:00,,%\r\n";
    assert_eq!(String::from_utf8(output.stdout).unwrap(), rows.repeat(4));
    let reports = "pnet/ship 7: batches 9 to 10 are missing\n\
                   pnet/ship 7: back at batch 11, so rows may come again\n\
                   pnet/ship 7: 3 changes have been lost on board\n";
    assert_eq!(String::from_utf8(output.stderr).unwrap(), reports);
}

#[test]
#[ignore = "needs mosquitto"]
fn the_guide_to_mqtt_goes_on_from_a_whole_spreadsheet() {
    let mut reader = Reader::new(22_060);
    let broker = Broker::start("");
    let guide = guide_for(&broker);
    reader.prepare_for(&guide);
    fs::write(reader.path("tags.csv"), SAMPLE_SHEET).unwrap();
    reader.follow(before(&guide, "## 3."));

    let (host, port) = (broker.address.ip(), broker.address.port());
    let line = format!("exec mosquitto_sub -h {host} -p {port} -v -t 'pnet/#'");
    let subscriber = Process::spawn(Command::new("sh").args(["-c", &line]));
    for row in SAMPLE_SHEET.lines().skip(1) {
        let topic = format!("/value/{} ", row.split(',').next().unwrap());
        let is_good = |message: &String| message.contains(r#""quality":"good""#);
        eventually(|| subscriber.lines_with(&topic).into_iter().find(is_good));
    }
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn the_manuals_certificates_work_and_one_that_is_its_own_authority_is_explained() {
    let mut reader = Reader::new(22_090);
    let manual = page("mqtt.md").replace("broker.example", "localhost");
    let commands = blocks(&manual, "sh").into_iter().find(|block| block.starts_with("openssl"));
    reader.enter(commands.unwrap(), "");
    for (shown, expected) in [("broker", "connected to"), ("authority", "marked as an authority's")]
    {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let file = reader.path(shown).display().to_string();
        let _broker = Broker::start(&format!(
            "listener {port} 127.0.0.1\ncertfile {file}.pem\nkeyfile {file}.key"
        ));
        let gateway = Gateway::ready(&format!(
            "{UDP}[mqtt]\nbroker = 'mqtts://localhost:{port}'\nprefix = 'plant'\nca = {:?}",
            reader.path("authority.pem")
        ));
        gateway.process.says(expected);
    }
}
