//! An Arm machine with a PL011, under Linux 6.12. The transceiver is taken to send while the RTS
//! pin is high, which is while RTS is lowered.

use crate::guest::{ARM, REQUESTS, frame};
use crate::trace::Signal;

#[test]
#[ignore = "needs QEMU"]
fn doctor_finds_a_pl011_in_the_boards_rs485_mode_and_says_what_to_set() {
    let report = ARM.json("board.real");
    assert_eq!(report["driver"], "uart-pl011");
    assert_eq!(report["true_rate"], 76_800.0);
    assert_eq!(report["verdict"], "sole master");
    assert_eq!(report["kernel_rs485"], true);
    assert_eq!(report["rts_at_rest"], "raised");
    assert_eq!(report["sleeps"], true);
    ARM.assert_says("board.real", r#"set direction = \"rts-inverted\""#);
}

#[test]
#[ignore = "needs QEMU"]
fn nothing_that_only_listens_moves_a_pin_after_the_boot_a_stop_or_a_kill() {
    for scene in ["board", "stopped", "killed"] {
        ARM.assert_only_looked(scene);
    }
}

#[test]
#[ignore = "needs QEMU"]
fn the_boards_rs485_mode_sends_each_frame_and_releases_the_line() {
    assert_eq!(ARM.frames("kernel"), REQUESTS.map(frame));
    assert_eq!(ARM.signals("kernel").last(), Some(&Signal::Rts(true)));
}

#[test]
#[ignore = "needs QEMU"]
fn the_gateway_takes_rts_over_from_the_boards_mode_and_gives_it_back() {
    assert_eq!(ARM.file("gateway.power"), "suspended");
    ARM.assert_pulses("gateway", true, 0);
    assert_eq!(ARM.json("stopped.report")["kernel_rs485"], true);
}

#[test]
#[ignore = "needs QEMU"]
fn auto_leaves_the_rs485_mode_of_a_pl011_off_unless_the_board_asks_for_it() {
    assert_eq!(ARM.json("hide.report")["kernel_rs485"], false);
    ARM.assert_says("hide.report", "rests with its RTS pin high");
    assert_eq!(ARM.frames("plain"), REQUESTS.map(frame));
    let is_rts = |signal: &&Signal| matches!(signal, Signal::Rts(_));
    assert_eq!(ARM.signals("plain").iter().skip_while(is_rts).find(is_rts), None);
}
