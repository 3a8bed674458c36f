//! What `doctor` and `run` make of a port that cannot work.

use tempfile::TempDir;

use crate::rig::*;

#[test]
fn doctor_and_run_agree_that_a_port_without_parity_is_unusable() {
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let _line = Line::plug_in(&device);
    let (status, output, _) = command(&format!("doctor --json {}", device.display()));
    let report: serde_json::Value = serde_json::from_str(&output).unwrap();
    assert_eq!(
        (status, &report["verdict"], &report["driver"]),
        (1, &"unusable".into(), &"pty".into())
    );
    assert!(report["wake_delay_us"]["p99"].is_u64());

    let gateway = Gateway::start(&sole_master(&device).replace("virtual", "uart"));
    assert!(gateway.process.says("cannot report the address bit").contains("`force = true`"));
    assert_eq!(gateway.get("/healthz").0, 503);
    Gateway::ready(&(sole_master(&device).replace("virtual", "uart") + "force = true"));
}

#[test]
fn doctor_says_why_a_device_cannot_be_opened() {
    for (device, cause) in [("/dev/null", "not a serial port"), ("/no/such/port", "does not exist")]
    {
        let (status, output, _) = command(&format!("doctor {device}"));
        assert!(status == 1 && output.contains("verdict: unusable") && output.contains(cause));
    }
}

#[test]
fn doctor_knows_the_simulators_bus_and_needs_no_device() {
    let bus = Sim::start("");
    let (status, output, _) = command(&format!("doctor {}", bus.device.display()));
    assert!(status == 0 && output.contains("verdict: virtual"), "{output}");
    let (status, output, _) = command("doctor --json");
    assert!(status == 0 && output.starts_with("{\"ports\":["), "{output}");
}
