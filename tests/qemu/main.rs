//! The built binary on Debian's kernel in QEMU: the real 8250 driver on an emulated 16550, and the
//! real cp210x driver on a mock adapter. This proves logic, not timing. init.sh holds the scenes.

#![allow(clippy::unwrap_used, reason = "a test that cannot go on has failed")]

mod guest;

use guest::{MARK, SPACE, Signal, file, signals};
use serde_json::Value;

/// What the two reads of a scene put on the bus.
const REQUESTS: [&[u8]; 2] = [
    &[0x39, 0x81, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x26],
    &[0x40, 0x81, 0x02, 0x03, 0x00, 0xFF, 0x01, 0x3A],
];
const SYNC: &[u8] = &[0x81];
/// For 1,200 bit/s from a PC's clock.
const DIVISOR: u16 = 96;

/// A frame as it has to leave the UART.
fn frame(bytes: &[u8]) -> Vec<Signal> {
    let character = |(index, &byte)| {
        let format = if index == 0 { MARK } else { SPACE };
        Signal::Character { byte, format, divisor: DIVISOR }
    };
    bytes.iter().enumerate().map(character).collect()
}

/// Everything that a scene put on the data line.
fn sent(scene: &str) -> Vec<Signal> {
    signals(scene).iter().copied().filter(|signal| !matches!(signal, Signal::Rts(_))).collect()
}

#[track_caller]
fn assert_says(name: &str, words: &str) {
    assert!(file(name).contains(words), "{name} lacks {words:?}:\n{}", file(name));
}

#[test]
#[ignore = "needs QEMU"]
fn exactly_the_first_character_of_each_frame_has_mark_parity() {
    let sent = sent("send");
    let mut frames: Vec<_> =
        sent.chunk_by(|_, next| !matches!(next, Signal::Character { format: MARK, .. })).collect();
    frames.retain(|&sent| sent != frame(SYNC));
    assert_eq!(frames, REQUESTS.map(frame));
}

#[test]
#[ignore = "needs QEMU"]
fn rts_rises_before_each_frame_and_falls_after_it() {
    let pulse = |bytes| [vec![Signal::Rts(true)], frame(bytes), vec![Signal::Rts(false)]].concat();
    let mut pulses: Vec<_> = signals("rts")
        .split_inclusive(|&signal| signal == Signal::Rts(false))
        // Linux raises RTS whenever a port is opened.
        .skip_while(|&signals| signals == [Signal::Rts(true), Signal::Rts(false)])
        .collect();
    pulses.retain(|&sent| sent != pulse(SYNC));
    assert_eq!(pulses, REQUESTS.map(pulse));
}

#[test]
#[ignore = "needs QEMU"]
fn doctor_sends_nothing_and_finds_that_a_pcs_port_cannot_do_76800() {
    let report: Value = serde_json::from_str(file("doctor.report")).unwrap();
    assert_eq!(report["true_rate"], 57_600.0);
    assert_eq!(report["fifo_trigger"], 1);
    assert_eq!(report["sends_address_bit"], true);
    assert_eq!(report["verdict"], "unusable");
    assert_eq!(file("doctor.report.status"), "1");
    assert_eq!(sent("doctor"), []);
}

#[test]
#[ignore = "needs QEMU"]
fn a_port_with_the_wrong_rate_stays_down_with_the_reason_unless_forced() {
    assert_says("inexact.log", "/dev/ttyS1 runs at 57600 bit/s when set to 76800");
    assert_says("inexact.read57.errors", "port not master");
    assert_eq!(sent("inexact"), []);
    assert_says("forced.log", "port 1 is up");
}

#[test]
#[ignore = "needs QEMU"]
fn a_second_opener_is_refused_without_raising_rts() {
    assert_says("second.report", "/dev/ttyS1 is held by another process");
    assert_eq!(file("second.report.status"), "1");
    assert_eq!(signals("second"), []);
}

#[test]
#[ignore = "needs QEMU"]
fn a_listen_only_port_sends_nothing() {
    assert_says("listen.read57.errors", "port not master");
    assert_eq!([sent("listen"), sent("close")], [[], []]);
    assert_eq!(signals("listen").last(), Some(&Signal::Rts(false)));
}

#[test]
#[ignore = "needs QEMU"]
fn the_settings_and_the_fifo_trigger_are_restored_on_exit() {
    assert_says("setup.settings", "speed 4800 baud");
    assert_eq!(file("setup.settings").lines().last(), Some("8"));
    assert_eq!(file("send.trigger"), "1");
    assert_eq!(file("send.exit.status"), "0");
    for after in ["doctor.settings", "inexact.settings", "send.settings"] {
        assert_eq!(file(after), file("setup.settings"), "{after}");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn doctor_finds_that_a_cp2102n_can_only_listen() {
    let report: Value = serde_json::from_str(file("usb.report")).unwrap();
    assert_eq!(report["driver"], "cp210x");
    assert_eq!(report["verdict"], "listen only");
}

#[test]
#[ignore = "needs QEMU"]
fn the_address_bit_is_received_through_cp210x() {
    // It takes three good requests to name their master.
    assert_says("usb.log", "master 9 is above `masters`");
    assert_says("usb.metrics", "kind=\"bad_frame\"} 0\n");
}
