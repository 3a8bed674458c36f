//! The `decode` command, on the published telegrams and on bad frames.
#![cfg(test)]

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value as Json, json};

/// The exit status, and standard output followed by standard error.
fn decode(args: &[&str], input: &str) -> (i32, String) {
    let mut child = Command::new(env!("CARGO_BIN_EXE_pnet-gateway"))
        .arg("decode")
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

fn facts(hex: &str) -> Json {
    let (status, text) = decode(&["--json", hex], "");
    assert_eq!(status, 0, "{hex}: {text}");
    serde_json::from_str(&text).unwrap()
}

#[test]
fn the_published_telegrams_mean_what_their_publisher_says() {
    let vectors: Json = serde_json::from_str(include_str!("vectors/telegrams.json")).unwrap();
    let summaries = vectors["telegrams"].as_array().unwrap().iter();
    let summaries =
        summaries.map(|vector| facts(vector["bytes"].as_str().unwrap())["summary"].take());
    assert_eq!(
        summaries.collect::<Vec<_>>(),
        [
            "9 asks 57 to LOAD 1 byte from 0x1A (channel 1, register 10)",
            "1 asks 64 to STORE 00 in 0x0F (channel 0, register 15)",
            "64 responds to 1: write protection",
        ]
    );
}

#[test]
fn every_step_through_two_gateways_is_explained_to_the_last_byte() {
    let vectors: Json = serde_json::from_str(include_str!("vectors/routing.json")).unwrap();
    for walk in ["with task number 20", "without a task number"] {
        for step in vectors[walk].as_array().unwrap() {
            let facts = facts(step["bytes"].as_str().unwrap());
            let kind = match step["step"].as_str().unwrap().rsplit(' ').next().unwrap() {
                "acknowledges" | "responds" => "response",
                "answers" => "answer",
                _ => "request",
            };
            assert_eq!(facts["kind"], kind, "{step}");
            let fields = facts["fields"].as_array().unwrap().iter();
            let bytes: Vec<_> = fields.map(|field| field["bytes"].as_str().unwrap()).collect();
            assert_eq!(step["bytes"], bytes.join(" "));
        }
    }
}

#[test]
fn the_ambiguous_answer_the_sync_and_an_offset_are_recognised() {
    let answer = facts("2F CD 05 82 A0 82 D7 80 02 04 41 AC 00 00 11");
    assert_eq!(answer["form"], "ambiguous answer");
    assert_eq!(answer["sources"], json!([77, 2, 32, 2, 87, 0]));
    assert_eq!(facts("85")["summary"], "sync from master 5");
    assert_eq!(facts("39 81 02 45 00 04 00 02 01 F8")["offset"], 2);
}

#[test]
fn hex_is_taken_as_people_paste_it() {
    for hex in [
        "81404000ff",
        "81:40:40:00:FF",
        "81-40-40-00-Ff",
        "[0x81, 0X40, 0x40, 0x0, 0xff]",
        "$81 $40 $40 $00 $FF",
        r"\x81\x40\x40\x00\xff",
    ] {
        assert_eq!(facts(hex)["bytes"], "81 40 40 00 FF");
    }
    assert_eq!(decode(&["81", "40", "40", "00", "FF"], "").0, 0);
}

#[test]
fn a_bad_frame_fails_and_says_what_is_wrong() {
    for (hex, status, words) in [
        ("81 40 40 00 FE", 1, "call for FF"),
        ("81 40 40 00 12 34", 1, "two-byte check"),
        ("81 40 40 00", 1, "one byte early"),
        ("39 89 02", 1, "ends before"),
        ("39 89 02 01 00 3B", 1, "ends inside the softwire number"),
        ("05", 1, "sync"),
        ("81 4G", 2, "not a hex digit"),
        ("814", 2, "odd number"),
    ] {
        let (found, text) = decode(&[hex], "");
        assert!(found == status && text.contains(words), "{hex}: {found}, {text}");
    }
}

#[test]
fn standard_input_is_decoded_line_by_line_even_after_a_bad_line() {
    let (status, text) = decode(&["--json"], "85\n\nnonsense\n81 40 40 00 FF\r\n");
    let reports = text.lines().filter_map(|line| serde_json::from_str::<Json>(line).ok());
    assert_eq!(
        reports.map(|mut report| report["ok"].take()).collect::<Vec<_>>(),
        [true, false, true]
    );
    assert_eq!(status, 1);
}
