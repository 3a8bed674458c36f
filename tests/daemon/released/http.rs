//! The HTTP routes, `/status.json` and the metrics.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::json::{Comparison, parse};
use super::plant::Plant;
use super::release::{Release, releases};
use crate::rig::{Gateway, LOAD, PATIENCE, Socket, eventually, request, response_to, sole_master};

/// What a plant needs to have every metric. Only a UART has some, even one that is missing.
const MORE: &str = r#"
[[serial]]
port = 4
address = 1
masters = 1
device = "missing"
realtime = false

[capture]
file = "traffic.pcapng"

[[variable]]
name = "tank.level"
route = [1, 57]
swno = 0x80
type = "real"
poll = "500ms"

[[variable]]
name = "absent"
route = [1, 57]
swno = 0x7000
type = "real"
poll = "500ms"
"#;

fn status(gateway: &Gateway) -> Value {
    parse(&gateway.get("/status.json").1)
}

/// A plant that has had good, failed and refused transactions, and has measured its bus.
fn busy_plant(release: &Release) -> Plant {
    let plant = Plant::start(release, MORE);
    let client = Socket::new();
    client.send(plant.gateway.address(2), &request(&[41, 2, 32], &[9, 1], LOAD));
    let (asked, from) = plant.peer.receive_from();
    plant.peer.send(from, &response_to(&asked, &[2, 1, 42]));
    client.answer();
    for line in ["read 41.9.57 8.AnalogIn", "read 41.4.57 8.AnalogIn", "write 41.1.58 1.FlagReg 0"]
    {
        assert_eq!(release.run(&plant.aim(line)).0, 1, "{line}");
    }
    eventually(|| is_measured(&status(&plant.gateway)).then_some(()));
    plant
}

/// Whether the figures that take time have come.
fn is_measured(status: &Value) -> bool {
    let bus_port = &status["ports"][0];
    let variables = status["variables"].as_array().unwrap();
    bus_port["bus"]["round_seconds"].is_number()
        && bus_port["history"][0]["load"].is_number()
        && bus_port["history"][0]["response_seconds"].is_number()
        && variables.iter().any(|variable| variable["value"].is_string())
        && status["errors"].to_string().contains("0x7000")
}

/// The status and the media type of the reply to a request such as `GET /`.
fn reply_to(gateway: &Gateway, request: &str) -> String {
    let mut stream = TcpStream::connect(gateway.http()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(format!("{request} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    let reply = reply.to_lowercase();
    let status = reply.split(' ').nth(1).unwrap();
    let media_type = reply.lines().find_map(|line| line.strip_prefix("content-type: "));
    format!("{status} {}", media_type.unwrap())
}

/// Each metric's type, and each series with its labels in order and without its value.
fn series(metrics: &str) -> BTreeSet<String> {
    let mut all = BTreeSet::new();
    for line in metrics.lines() {
        if let Some(declared) = line.strip_prefix("# TYPE ") {
            all.insert(declared.replace(' ', " is a "));
        } else if line.starts_with("pnet_") {
            let (series, _) = line.rsplit_once(' ').unwrap();
            let (name, labels) = series.split_once('{').unwrap_or((series, ""));
            let labels = labels.trim_end_matches('}').split(',');
            let mut labels: Vec<_> = labels.map(without_version).collect();
            labels.sort();
            all.insert(format!("{name}{{{}}}", labels.join(",")));
        }
    }
    all
}

/// The one label whose value changes with a release keeps only its name.
fn without_version(label: &str) -> &str {
    if label.starts_with("version=") { "version" } else { label }
}

#[test]
fn every_route_replies_with_the_same_status_and_media_type() {
    let requests = [
        "GET /",
        "GET /metrics",
        "GET /healthz",
        "HEAD /healthz",
        "GET /status.json",
        "GET /no-such-page",
        "POST /metrics",
    ];
    for release in releases() {
        let mut facts = Vec::new();
        let healthy = Plant::start(&release, "");
        eventually(|| (healthy.gateway.get("/healthz").0 == 200).then_some(()));
        for request in requests {
            facts.push(format!("{request}: {}", reply_to(&healthy.gateway, request)));
        }
        let (exit, _) = release.run(&format!("status --http {}", healthy.gateway.http()));
        facts.push(format!("`status` exits {exit}"));

        let broken = Gateway::launch(&sole_master("missing".as_ref()), |_| release.command(""));
        facts.push(format!("GET /healthz, a port down: {}", reply_to(&broken, "GET /healthz")));
        release.expect_lines("http.txt", &facts);
    }
}

#[test]
fn the_status_has_the_same_fields_over_http_and_from_the_command() {
    const STEADY: &[&str] = &["exit", "port", "kind", "address", "up", "baud", "name"];
    for release in releases() {
        let plant = busy_plant(&release);
        let line = format!("status --json --http {}", plant.gateway.http());
        let (exit, output) = release.run(&line);
        let command = json!({ "exit": exit, "json": parse(&output) });
        let today = json!({ "/status.json": status(&plant.gateway), "status --json": command });
        release.expect_json("status.json", Comparison::TypesAnd(STEADY), &today);
    }
}

#[test]
fn every_metric_is_still_there_with_its_type_and_its_labels() {
    for release in releases() {
        let plant = busy_plant(&release);
        let today = Vec::from_iter(series(&plant.gateway.get("/metrics").1));
        release.expect_lines("metrics.txt", &today);
    }
}
