//! The metrics, and the rules and the dashboards that are built on them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::Command;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::*;
use crate::status::{transact, with_peer};

const RULES: &str = include_str!("../../contrib/prometheus/alerts.yml");
const DASHBOARDS: [&str; 2] = [
    include_str!("../../contrib/grafana/dashboard.json"),
    include_str!("../../contrib/grafana/plant.json"),
];
/// As a regular expression, this does not match itself.
const INSTANCE: &str = "[::1]:9378";
/// Two good variables in node 3.8, and a bad one on the port that is down.
const VARIABLES: &str = r#"
variable = [
    { name = "flow (in)", route = "3.8", swno = 0x80, type = "real", unit = "l/h", poll = "200ms", alarm_low = 1 },
    { name = "count", route = "3.8", swno = 0x12, type = "long-integer", poll = "200ms" },
    { name = "level", route = "1.57", swno = 0x80, type = "real", unit = "%", poll = "200ms" },
]
"#;

/// No socket has this port, so the gateway's tries are refused.
const NO_BROKER: &str = "\n[mqtt]\nbroker = 'mqtt://127.0.0.1:1'\nprefix = 'none'\n";

fn names_in(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("pnet_")).collect()
}

/// A gateway that has every metric, and the node that it polls. Only a UART has some, even one that
/// is missing.
fn gateway_with_everything(peer: &Socket) -> (Gateway, Device) {
    let uart = sole_master("/nowhere/bus".as_ref()).replace("virtual", "uart");
    let (node, address) = Device::udp_node(|| Some(Duration::ZERO));
    let polled_port = UDP.replace("port = 2", "port = 3") + &peers(&[(8, address)]);
    let gateway =
        Gateway::start(&[VARIABLES, &uart, &polled_port, &with_peer(peer), NO_BROKER].concat());
    transact(&gateway, &Socket::new(), peer, &[], &[2, 1, 42]);
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 2.0).then_some(()));
    (gateway, node)
}

#[test]
fn the_manual_lists_every_metric() {
    let text = gateway_with_everything(&Socket::new()).0.get("/metrics").1;
    let declared: String =
        text.split_inclusive('\n').filter(|line| line.starts_with("# TYPE")).collect();
    assert!(text.contains("pnet_variable_alarm{name=\"flow (in)\",side=\"low\"} 1\n"), "{text}");
    let manual = names_in(include_str!("../../docs/metrics.md"));
    assert_eq!(&names_in(&declared) - &manual, BTreeSet::new());
}

#[test]
fn an_idle_bus_has_the_load_and_the_round_of_its_syncs() {
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let _line = Line::plug_in(&device);
    let gateway = Gateway::ready(&(sole_master(&device) + "baud = 1200"));
    let within = |name, range: std::ops::Range<f64>| {
        eventually(|| range.contains(&gateway.metric(&[name])).then_some(()));
    };
    // A sync of 11 bits follows each 360 idle bits, in which the token goes round 33 times.
    within("pnet_bus_load_ratio", 0.015..0.04);
    within("pnet_bus_token_round_seconds", 10.0 / 1200.0..13.0 / 1200.0);
}

#[test]
fn queue_depth_counts_what_waits() {
    let client = Socket::new();
    let peer = Socket::new();
    let gateway = Gateway::ready(&with_peer(&peer));
    for task in 1..=3 {
        client.send(gateway.address(2), &request(&[41, 2, 7], &[9, task], LOAD));
    }
    eventually(|| (gateway.metric(&[r#"pnet_queue_depth{port="2"}"#]) == 3.0).then_some(()));
}

#[test]
fn ten_thousand_client_ports_and_routes_add_no_series_and_no_memory() {
    let _processor = take_the_processor();
    let peer = Socket::new();
    let gateway = Gateway::ready(&with_peer(&peer));
    let address = gateway.address(2);
    // An address of its own, so that no other test finds a port taken.
    let mut clients = (10_000..).filter_map(|port| UdpSocket::bind(("127.0.0.9", port)).ok());
    let mut visit = |routes: std::ops::Range<u16>| {
        for (route, client) in routes.zip(clients.by_ref().map(Socket)) {
            client.0.set_read_timeout(Some(PATIENCE)).unwrap();
            let beyond = [route / 120, route % 120].map(|hop| hop as u8 + 1);
            transact(&gateway, &client, &peer, &beyond, &[2, 1, 42]);
            let nowhere = 3..7;
            for port in nowhere.clone() {
                client.send(address, &request(&[41, port, 1, beyond[0], beyond[1]], &[9, 1], LOAD));
            }
            nowhere.for_each(|_| assert_eq!(client.answer(), [0x38, 0]));
        }
    };
    let series = || gateway.get("/metrics").1.lines().count();
    visit(0..1000);
    let series_before = series();
    let memory_before = gateway.process.peak_memory();
    visit(1000..11_000);
    let growth = gateway.process.peak_memory().saturating_sub(memory_before);
    assert!(growth < 2 << 20, "it grew by {growth} bytes");
    assert_eq!(series(), series_before);
    assert_eq!(gateway.metric(&[r#"node="other",result="ok""#]), 11_000.0 - 256.0);
    assert_eq!(gateway.metric(&["pnet_transactions_total"]), 55_000.0);
}

/// Gives all that it printed, once it has succeeded.
#[track_caller]
fn promtool(command: &mut Command) -> String {
    let output = command.output().expect("promtool is not installed");
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{text}");
    text
}

#[test]
#[ignore = "needs promtool"]
fn the_alert_rules_pass_their_tests_and_each_has_one() {
    let file = "contrib/prometheus/alerts.test.yml";
    promtool(Command::new("promtool").args(["test", "rules", file]));
    let tests = std::fs::read_to_string(file).unwrap();
    for (_, alert) in RULES.lines().filter_map(|line| line.split_once("- alert: ")) {
        assert!(tests.contains(alert), "{alert}");
    }
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn prometheus_scrapes_clean_metrics_and_has_all_that_the_rules_and_the_dashboards_name() {
    let (gateway, _node) = gateway_with_everything(&Socket::new());
    let directory = TempDir::new().unwrap();
    let file = |name| directory.path().join(name);
    std::fs::write(file("metrics"), gateway.get("/metrics").1).unwrap();
    let metrics = std::fs::File::open(file("metrics")).unwrap();
    assert_eq!(promtool(Command::new("promtool").args(["check", "metrics"]).stdin(metrics)), "");

    let labels = format!("labels: {{instance: '{INSTANCE}'}}");
    let targets = format!("static_configs: [{{targets: ['{}'], {labels}}}]", gateway.http());
    let config =
        format!("scrape_configs: [{{job_name: pnet-gateway, scrape_interval: 1s, {targets}}}]");
    std::fs::write(file("prometheus.yml"), config).unwrap();
    let prometheus = Process::spawn(
        Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
            .arg("--web.listen-address=127.0.0.1:0")
            .current_dir(&directory),
    );
    let server = format!("http://{}", prometheus.says(r#"msg="Listening on" address="#));
    prometheus.says("Server is ready");
    let query =
        |text: &str| promtool(Command::new("promtool").args(["query", "instant", &server, text]));
    eventually(|| query("sum(pnet_variable_good)").contains("=> 2").then_some(()));

    let scraped = query(r#"{job="pnet-gateway"}"#);
    let used = [RULES, DASHBOARDS[0], DASHBOARDS[1]].concat();
    // That series needs a PLC that has died, which the tests of listening have.
    assert_eq!(&names_in(&used) - &names_in(&scraped), names_in("pnet_controller_silent "));

    let mut shown = BTreeMap::new();
    for text in DASHBOARDS {
        let dashboard: Value = serde_json::from_str(text).unwrap();
        for panel in dashboard["panels"].as_array().unwrap() {
            let targets = panel["targets"].as_array().unwrap().iter();
            let expressions = targets.map(|target| target["expr"].as_str().unwrap());
            let results: String =
                expressions.map(|text| query(&filled_in(text, &dashboard))).collect();
            shown.insert(panel["title"].as_str().unwrap().to_owned(), results);
        }
    }
    for (title, wanted, unwanted) in [
        ("Version", INSTANCE, "level"),
        ("Nodes", r#"node="3.8"} => 1"#, "level"),
        ("Values now", r#"name="flow (in)", node="3.8", unit="l/h""#, "level"),
        ("Values in $unit", "flow (in)", "count"),
        ("Values without a unit", "count", "flow"),
        ("Bad values now", r#"name="level", node="1.57""#, "flow"),
    ] {
        let result = &shown[title];
        assert!(result.contains(wanted) && !result.contains(unwanted), "{title}: {result}");
    }
}

/// A query as Grafana sends it to Prometheus. Only a variable that can have several values is
/// escaped for a regular expression.
fn filled_in(query: &str, dashboard: &Value) -> String {
    let mut query = query.replace("$__rate_interval", "1m");
    for variable in dashboard["templating"]["list"].as_array().unwrap() {
        let name = variable["name"].as_str().unwrap();
        let chosen = match name {
            "instance" => &[INSTANCE][..],
            "node" => &["3.8", "1.57"],
            "name" => &["flow (in)", "count", "level"],
            "unit" => &["l/h"],
            _ => continue,
        };
        let escape = |value: &&str| {
            let specials = "$^*{}[]+?.()|".chars();
            specials.fold(value.to_string(), |text, sign| text.replace(sign, &format!(r"\\{sign}")))
        };
        let text = if variable["multi"] == true || variable["includeAll"] == true {
            format!("({})", chosen.iter().map(escape).collect::<Vec<_>>().join("|"))
        } else {
            chosen[0].to_owned()
        };
        query = query.replace(&format!("${name}"), &text);
    }
    query
}

#[test]
fn a_slow_client_gets_the_whole_of_a_long_scrape_and_gzip_makes_it_short() {
    let directory = TempDir::new().unwrap();
    let sheet = directory.path().join("tags.csv");
    let rows: String = (0..10_000).map(|tag| format!("tag{tag},2,7,{tag},word,10m\n")).collect();
    std::fs::write(&sheet, format!("name,port,node,swno,type,poll\n{rows}")).unwrap();
    let (_node, endpoint) = Device::udp_node(|| Some(Duration::ZERO));
    let file = format!("[[variable_file]]\npath = {sheet:?}");
    let gateway = Gateway::ready(&format!("{UDP}{}{file}", peers(&[(7, endpoint)])));
    let ask = |headers: &str| {
        let mut stream = TcpStream::connect(gateway.http()).unwrap();
        write!(stream, "GET /metrics HTTP/1.0\r\n{headers}\r\n").unwrap();
        let mut body = BufReader::new(stream);
        (&mut body).lines().find(|line| line.as_ref().unwrap().is_empty());
        body
    };
    let count = |text: &str| text.matches("pnet_variable_info{").count();

    let mut slow = ask("");
    for _ in 0..12 {
        slow.read_exact(&mut [0; 20_000]).unwrap();
        std::thread::sleep(Duration::from_secs(1));
    }
    assert_eq!(count(&std::io::read_to_string(slow).unwrap()), 10_000);

    let mut packed = Vec::new();
    ask("Accept-Encoding: gzip\r\n").read_to_end(&mut packed).unwrap();
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(&packed[..])).unwrap();
    assert_eq!(count(&text), 10_000);
    assert!(packed.len() * 8 < text.len(), "{} of {} bytes", packed.len(), text.len());
}
