//! Keys, plans and node types.

use serde_json::Value;

use super::*;

#[test]
fn a_version_1_key_has_the_same_public_key() {
    let directory = TempDir::new().unwrap();
    let (status, shown, _) =
        command(&format!("keygen --show {}", gateway_key_in(&directory).display()));
    assert_eq!((status, shown.trim()), (0, GATEWAY_PUBLIC_KEY));
}

#[test]
fn a_version_1_plan_gives_the_same_bounds() {
    let (status, output, _) = command(&format!("plan --json {}", sample("plan-v1.toml").display()));
    assert_eq!(status, 0);
    let plan: Value = serde_json::from_str(&output).unwrap();
    let streams = plan["streams"].as_array().unwrap().iter();
    let bounds = streams.map(|stream| format!("{:.2}", stream["bound_ms"].as_f64().unwrap()));
    assert_eq!(Vec::from_iter(bounds), ["48.28", "42.50", "106.25", "701.25"]);
}

#[test]
fn a_version_1_node_type_has_all_its_registers() {
    let (status, shown, _) = command(&format!("types {}", sample("node-type-v1.toml").display()));
    assert_eq!(status, 0);
    for part in ["4711", "Flow", "l/h", "Running", "Log", "Limits", "High", "EmptyPipe"] {
        assert!(shown.contains(part), "no {part} in:\n{shown}");
    }
}
