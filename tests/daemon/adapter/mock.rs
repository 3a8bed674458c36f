//! Devices that are no adapter of this release.

use std::time::Duration;

use pnet_proto::adapter::{Encoder, MAX_PACKET, Report};
use tempfile::TempDir;

use crate::rig::{Gateway, Line, command, eventually, hex};

/// A packet of version 2 that holds nothing else.
const VERSION_2: &str = "00 06 02 3C 0C 8E A1 00";

/// Plays a device that sends `bytes` until a gateway on it says `text`.
fn play(bytes: &[u8], text: &str) -> (Line, Gateway, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let device = directory.path().join("adapter");
    let mut line = Line::plug_in(&device);
    let gateway = Gateway::start(&format!(
        "[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndriver = \"adapter\"\ndevice = {device:?}"
    ));
    eventually(|| {
        line.send_raw(bytes);
        gateway.get("/healthz").1.contains(text).then_some(())
    });
    gateway.process.says(text);
    (line, gateway, directory)
}

#[test]
fn another_version_is_named_with_the_way_out_and_nothing_is_written() {
    let text = "speaks version 2 of the adapter protocol, but this program speaks version 1; flash";
    let (line, _gateway, _directory) = play(&hex(VERSION_2), text);
    assert!(!line.has_bytes_within(Duration::ZERO));
}

#[test]
fn nothing_is_written_to_a_device_that_has_not_greeted() {
    let text = "does not say that it is a pnet-adapter";
    let (line, _gateway, _directory) = play(b"$GPGGA\0\0\x01\r\n", text);
    assert!(!line.has_bytes_within(Duration::ZERO));
}

#[test]
fn an_adapter_that_greets_and_then_falls_silent_never_counts_as_up() {
    let buffer = &mut [0; MAX_PACKET];
    let greeting = Encoder::default().encode(&Report::State { session: 0 }, buffer);
    let (_line, gateway, _directory) = play(greeting, "has stopped responding");
    assert_eq!(gateway.metric(&["pnet_port_up"]), 0.0);
}

#[test]
fn a_device_that_the_kernel_knows_as_another_and_a_rate_that_no_adapter_has_are_refused() {
    let (status, _, errors) = command("monitor /dev/null --driver adapter");
    assert!(status == 1 && errors.contains("/dev/null is no pnet-adapter"), "{errors}");
    for name in ["monitor", "doctor"] {
        let (status, _, errors) =
            command(&format!("{name} /dev/null --driver adapter --baud 9600"));
        assert!(status == 2 && errors.contains("choose 76800 or 230400"), "{errors}");
    }
}
