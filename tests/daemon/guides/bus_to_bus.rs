//! The guide from bus to bus: its steps, the bytes that it shows, and its Python client.

use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::Value as Json;

use super::reader::{Reader, before, blocks, page};
use crate::rig::*;

const GATEWAYS: [&str; 3] = ["plc", "hall", "pumphouse"];

/// The cells of each row in the table whose first heading is `heading`.
fn table<'a>(guide: &'a str, heading: &str) -> Vec<Vec<&'a str>> {
    let lines = guide.lines().skip_while(|line| !line.starts_with(&format!("| {heading} |")));
    let rows = lines.skip(2).take_while(|line| line.starts_with('|'));
    rows.map(|row| row.split('|').skip(1).map(|it| it.trim_matches([' ', '`'])).collect()).collect()
}

/// The destinations and the sources of a telegram, as the guide writes them.
fn route_of(telegram: &str) -> [String; 2] {
    let decoded: Json =
        serde_json::from_str(&command(&format!("decode --json {telegram}")).1).unwrap();
    assert_eq!(decoded["ok"], true, "{telegram}");
    let is_response = decoded["kind"] == "response";
    let fields = if is_response { ["requester", "responder"] } else { ["destinations", "sources"] };
    fields.map(|field| decoded[field].to_string().trim_matches(['[', ']']).replace(',', "."))
}

#[test]
#[ignore = "needs python3"]
fn the_guide_from_bus_to_bus_works_as_written_and_shows_the_real_bytes() {
    let mut guide = page("bus-to-bus.md");
    for name in GATEWAYS {
        let start = format!("`{name}.toml`:\n\n```toml\n");
        guide = guide.replace(&start, &format!("{start}[capture]\nfile = '{name}.pcapng'\n"));
    }
    let reader = Reader::having_followed(22_100, &guide);
    let assert_captured = |gateway: &str, telegram: &str| {
        println!("looking for {telegram} at {gateway}");
        let bytes = hex(telegram);
        eventually(|| {
            let capture = fs::read(reader.path(&format!("{gateway}.pcapng"))).unwrap();
            capture.windows(bytes.len()).any(|window| window == bytes).then_some(())
        });
    };

    for heading in ["Request", "Acknowledge", "Answer"] {
        let fields: Vec<_> = table(&guide, heading).iter().map(|row| row[0]).collect();
        assert!(fields.len() >= 4, "{heading}");
        assert_captured("plc", &fields.join(" "));
    }
    let hops = table(&guide, "Hop");
    let receivers = ["plc", "hall", "pumphouse", "pumphouse", "pumphouse", "hall", "plc", "plc"];
    assert_eq!(hops.len(), receivers.len());
    for (hop, gateway) in hops.iter().zip(receivers) {
        let [name, destinations, sources, telegram, ..] = hop[..] else { panic!("{hop:?}") };
        assert_eq!(route_of(telegram), [destinations, sources], "{name}");
        assert_captured(gateway, telegram);
    }
}

/// Has the guide's client write once, to a gateway that sends `replies`. Gives its last line.
fn outcome_of_a_write(seconds: u8, replies: impl Fn(&[u8]) -> Vec<Vec<u8>>) -> String {
    let gateway = Socket::new();
    let guide = page("bus-to-bus.md");
    let (host, port) = (gateway.address().ip(), gateway.address().port());
    let program = format!(
        "{}GATEWAY, SECONDS = ('{host}', {port}), {seconds}\n\
         try: ask([41, 1, 57], STORE, 0x87, b'1234'); print('outcome: done')\n\
         except OSError as error: print('outcome:', error)",
        before(blocks(&guide, "python")[0], "module = ")
    );
    let client = Process::spawn(Command::new("python3").args(["-c", &program]));
    let (request, sender) = gateway.receive_from();
    for reply in replies(&request) {
        gateway.send(sender, &reply);
    }
    let outcome = client.says("outcome: ");
    assert_eq!(gateway.receive_within(Duration::from_millis(50)), None, "the write was repeated");
    outcome
}

#[test]
#[ignore = "needs python3"]
fn the_guides_client_writes_once_and_says_truly_what_came_of_it() {
    let acknowledge = |request: &[u8]| response_to(request, &[0x51, 0]);
    for (status, outcome) in [
        (0x01, "done"),
        (0x81, "done"),
        (0x40, "status 40: not done"),
        (0x08, "status 08: perhaps done"),
        (0x21, "status 21: perhaps done"),
    ] {
        let replies = |request: &[u8]| vec![acknowledge(request), answer_to(request, &[status, 0])];
        assert_eq!(outcome_of_a_write(30, replies), outcome);
    }
    let refusal = |request: &[u8]| vec![response_to(request, &[0x38, 0])];
    assert_eq!(outcome_of_a_write(30, refusal), "status 38: not done");
    let without_acknowledge = |request: &[u8]| vec![answer_to(request, &[0x01, 0])];
    assert_eq!(outcome_of_a_write(30, without_acknowledge), "done");

    let none_that_counts = |ours: &[u8]| {
        let other_task = request(&[41, 1, 57], &[9, 99], &store(0x87, 0));
        let mut damaged = answer_to(ours, &[0x01, 0]);
        *damaged.last_mut().unwrap() ^= 1;
        vec![acknowledge(ours), answer_to(&other_task, &[0x01, 0]), damaged, vec![]]
    };
    assert_eq!(outcome_of_a_write(1, none_that_counts), "no answer: perhaps done");
}
