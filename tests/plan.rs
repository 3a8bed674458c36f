//! The `plan` command, on the published example and on wrong files.
#![cfg(test)]

use std::process::Command;

use serde_json::Value;

const ONE: &str = include_str!("vectors/plan-one-segment.toml");
const THREE: &str = include_str!("vectors/plan-three-segments.toml");

/// The exit status, and standard output followed by standard error.
fn plan(text: &str, args: &[&str]) -> (i32, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_pnet-gateway"));
    command.env("PNET_SEGMENT__0__BAUD", "300").arg("plan").arg(file.path()).args(args);
    let output = command.output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

/// The token cycles, then the bounds.
fn figures(text: &str) -> String {
    let (status, output) = plan(text, &["--json"]);
    assert_eq!(status, 0, "{output}");
    let json: Value = serde_json::from_str(&output).unwrap();
    let all = [("segments", "token_cycle_ms"), ("streams", "bound_ms")].map(|(list, key)| {
        let items = json[list].as_array().unwrap().iter();
        Vec::from_iter(items.map(|item| format!("{:.2}", item[key].as_f64().unwrap()))).join(" ")
    });
    all.join("; ")
}

#[test]
fn the_published_example_gives_its_figures() {
    assert_eq!(figures(ONE), "25.73; 25.73 77.19 154.38");
    assert_eq!(figures(THREE), "9.65 9.65 6.43; 9.65 115.78 212.27");
}

#[test]
fn bit_rate_unused_addresses_and_gateway_delay_count() {
    let slow = ONE.replace("masters =", "baud = 1000\nunused_addresses = 2\nmasters =");
    assert_eq!(figures(&slow), "1996.00; 1996.00 5988.00 11976.00");
    let delayed = format!("gateway_delay = '1ms'\n{THREE}");
    assert_eq!(figures(&delayed), "9.65 9.65 6.43; 9.65 117.78 216.27");
}

#[test]
fn a_miss_exits_1_and_shows_where_the_time_goes() {
    assert_eq!(plan(&format!("{THREE}deadline = '213ms'"), &[]).0, 0);
    let (status, output) = plan(&format!("{THREE}deadline = '200ms'"), &[]);
    assert_eq!(status, 1);
    for part in ["by 12.27 ms", "48.24 ms at m6: 5 x", "deadlines: eight;", "Assumptions:"] {
        assert!(output.contains(part), "{output}");
    }
}

#[test]
fn a_wrong_file_exits_2_and_names_the_cause() {
    for (right, wrong, cause) in [
        ("via =", "vias =", ":35: stream[1].vias: unknown key `vias`; did you mean `via`?"),
        ("streams = 3", "streams = 9223372036854775807", "from 0 to 100000"),
        ("streams = 1", "streams = 0", "`m5` has more streams"),
        ("\"m2\"", "\"m1\"", "`m1` is used twice"),
        ("\"five\"", "\"\\u001b\"", "printable"),
        ("master = \"m5\"", "master = \"m9\"", "no master is named `m9`"),
        ("\"m3\", \"m4\"]", "\"m3\"]", "both masters"),
        ("\"m3\", \"m4\"]", "\"m4\", \"m3\"]", "`m4` is not on `first`"),
        ("\"m3\", \"m4\"]", "\"m3\", \"m2\"]", "has been on `first`"),
        ("\"m3\", \"m4\"]", "\"m1\", \"m4\"]", "cannot send to itself"),
        ("masters = [", "unused_addresses = 30\nmasters = [", "32 master addresses"),
    ] {
        let (status, output) = plan(&THREE.replace(right, wrong), &[]);
        assert!(status == 2 && output.contains(cause), "{wrong}: {output}");
    }
}

#[test]
fn priorities_count_only_at_a_master_that_serves_by_them() {
    let urgent = format!("{ONE}priority = 'urgent'");
    assert_eq!(figures(&urgent), figures(ONE));
    let serving = |text: &str| text.replace("200 }", "200, by_priority = true }");
    assert_eq!(figures(&serving(ONE)), figures(ONE));
    assert_eq!(figures(&serving(&urgent)), "25.73; 25.73 77.19 102.92");
    // "eight" takes 4 turns at m8, 3 at m7, 4 at m6, 3 at m4, and 6 at m3 beside an answer.
    let routed = serving(&format!("{THREE}priority = 'urgent'"));
    assert_eq!(figures(&routed), "9.65 9.65 6.43; 9.65 106.13 170.46");
}
