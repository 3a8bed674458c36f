//! Text stays text: no command hands a control character to the terminal.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::{Value as Json, json};

use crate::rig::*;

/// One of each kind: C0, DEL and C1.
const CONTROLS: &str = "a\u{1B}\r\u{7F}\u{9B}z";

/// Runs a command, checks that it printed only text, and gives its output and its errors.
#[track_caller]
fn run(line: &str, expected_status: i32) -> (String, String) {
    let (status, output, errors) = command(line);
    assert_eq!(status, expected_status, "{line:?}: {errors:?}");
    for text in [&output, &errors] {
        assert!(!text.replace('\n', "").contains(char::is_control), "{line:?}: {text:?}");
    }
    (output, errors)
}

#[test]
fn a_nodes_string_is_escaped_in_text_and_keeps_its_value_in_json() {
    let sim = Sim::start("");
    let gateway = Gateway::ready(&(sole_master(&sim.device) + UDP));
    let place = format!("--gateway {} 41.1.57 5", gateway.address(2));
    run(&format!("write {place} --type string {CONTROLS} --json"), 0);
    let (text, _) = run(&format!("read {place} --type string"), 0);
    assert_eq!(text.trim_end(), r"a\x1B\x0D\x7F\x9Bz");
    for (how, value) in [("string", CONTROLS), ("char --offset 5", "\u{9B}")] {
        let (json, _) = run(&format!("read {place} --type {how} --json"), 0);
        assert_eq!(serde_json::from_str::<Json>(&json).unwrap()["value"], value);
    }
}

#[test]
fn an_error_escapes_the_name_or_the_argument_that_it_quotes() {
    let (_, errors) = run(&format!("check --json --config /nonexistent/{CONTROLS}"), 2);
    assert!(errors.contains(r"a\u001b\u000d\u007f\u009bz"), "{errors}");
    run(&format!("keygen --show /nonexistent/{CONTROLS}"), 1);
    run(&format!("sim --module {CONTROLS}"), 2);
    run(CONTROLS, 2);
}

#[test]
fn status_prints_each_problem_in_full_and_on_one_line() {
    let problem = format!("{CONTROLS}\n{} the end", "long ".repeat(1000));
    let status = json!({
        "version": "0", "uptime_seconds": 1, "problems": [problem, "another"], "ports": [],
        "peers": [], "nodes": [], "variables": [], "transactions": [], "errors": [],
        "store": {
            "up": false, "bytes": 0, "max_bytes": 0, "days": 0.0, "summary_days": 0.0,
            "written_bytes_per_day": 0,
        },
    });
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let reply = format!("HTTP/1.0 200 OK\r\n\r\n{status}");
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(2).map(Result::unwrap) {
            BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            stream.write_all(reply.as_bytes()).unwrap();
        }
    });
    let (text, _) = run(&format!("status --http {address}"), 0);
    let problems: Vec<_> =
        text.lines().skip(1).filter(|line| !line.starts_with("store:")).collect();
    assert_eq!(problems[0].matches("long ").count(), 1000);
    assert!(problems[0].ends_with("the end"));
    assert_eq!(problems[1..], ["problem: another"]);
    let (json, _) = run(&format!("status --json --http {address}"), 0);
    assert_eq!(serde_json::from_str::<Json>(&json).unwrap(), status);
}
