//! What the package is made of: the unit, the default configuration, man pages and completions.
//! packaging/trial tries the package itself.

#![cfg(test)]

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

const GATEWAY: &str = env!("CARGO_BIN_EXE_pnet-gateway");
const UNIT: &str = include_str!("../systemd/pnet-gateway.service");
const CONFIG: &str = include_str!("../packaging/config.toml");

/// The output of a program that must succeed without a complaint.
fn output(program: &str, args: &[&str]) -> String {
    let output = Command::new(program).args(args).output().expect(program);
    let [text, errors] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && errors.is_empty(), "{}\n{text}{errors}", output.status);
    text.into_owned()
}

/// The same, for a program whose last argument is a file with this name and text.
fn output_for(program: &str, args: &[&str], name: &str, text: &str) -> String {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join(name);
    fs::write(&file, text).unwrap();
    output(program, &[args, &[file.to_str().unwrap()]].concat())
}

fn check(config: &str) -> Value {
    let report = output_for(GATEWAY, &["check", "--json", "--config"], "config.toml", config);
    serde_json::from_str(&report).unwrap()
}

#[test]
fn the_default_configuration_hears_only_loopback_opens_no_device_and_lets_nobody_write() {
    let report = check(CONFIG);
    let [port] = &report["ports"].as_array().unwrap()[..] else { panic!("{report}") };
    assert_eq!(port["listen"], "127.0.0.1:34378");
    assert_eq!(port["allow_write"], json!([]));
    assert_eq!(report["metrics"], "127.0.0.1:9378");
    assert_eq!(report["warnings"], json!([]));
}

#[test]
fn the_default_serial_port_is_valid_once_its_comment_signs_are_gone() {
    let config = CONFIG.replace("\n# ", "\n## ").replace("\n#", "\n");
    assert_eq!(check(&config)["ports"][0]["device"], "/dev/ttyS1");
}

#[test]
fn the_changelog_starts_with_this_version_in_the_form_that_an_upgrade_shows() {
    let newest = include_str!("../CHANGELOG.md").split("\n## ").nth(1).unwrap();
    assert_eq!(newest.split_whitespace().next(), Some(env!("CARGO_PKG_VERSION")));
    assert!(newest.contains("\n- "), "it has no steps");
}

#[test]
fn each_command_in_the_help_has_a_man_page_and_no_other_has() {
    let directory = tempfile::tempdir().unwrap();
    output(GATEWAY, &["manual", directory.path().to_str().unwrap()]);
    let page = |name: &str| fs::read_to_string(directory.path().join(name)).expect(name);
    let help = output(GATEWAY, &["--help"]);
    let commands: Vec<_> = (help.lines().skip_while(|&line| line != "Commands:"))
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .take_while(|&name| name != "help")
        .filter(|name| !name.is_empty())
        .collect();
    for command in &commands {
        assert!(page(&format!("pnet-gateway-{command}.1")).contains(".SH SYNOPSIS"));
        let reference = format!("pnet-gateway-{command}(1)").replace('-', r"\-");
        assert!(page("pnet-gateway.1").contains(&reference));
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), commands.len() + 1);
}

#[test]
fn bash_completes_an_option_of_a_command() {
    let script = output(GATEWAY, &["completions", "bash"])
        + r#"
        COMP_WORDS=(pnet-gateway check --con) COMP_CWORD=2
        $(complete -p pnet-gateway | sed 's/.*-F \([^ ]*\).*/\1/') pnet-gateway --con check
        echo "${COMPREPLY[@]}""#;
    assert_eq!(output_for("bash", &[], "script", &script), "--config\n");
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_finds_no_fault_in_the_unit() {
    let unit = UNIT.replace("/usr/bin/pnet-gateway", GATEWAY);
    let args = ["verify", "--man=no"];
    assert_eq!(output_for("systemd-analyze", &args, "pnet-gateway.service", &unit), "");
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_sandbox_has_an_exposure_of_at_most_two_and_the_strict_one_of_one_and_a_half() {
    let strict = UNIT.to_owned() + include_str!("../systemd/strict.conf");
    for (unit, threshold) in [(UNIT, "--threshold=20"), (&strict, "--threshold=15")] {
        let args = ["security", "--offline=true", threshold];
        let report = output_for("systemd-analyze", &args, "pnet-gateway.service", unit);
        assert!(report.contains("Overall exposure level"), "{report}");
    }
}
