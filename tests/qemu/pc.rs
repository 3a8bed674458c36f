//! A PC, under Linux 6.1 and 6.12.

use crate::guest::{Guest, PC_6_1, PC_6_12, REQUESTS, frame, frame_at};
use crate::trace::Signal;

fn both() -> [&'static Guest; 2] {
    [&PC_6_1, &PC_6_12]
}

#[test]
#[ignore = "needs QEMU"]
fn exactly_the_first_character_of_each_frame_has_mark_parity() {
    for pc in both() {
        assert_eq!(pc.frames("send"), REQUESTS.map(frame));
    }
}

#[test]
#[ignore = "needs QEMU"]
fn rts_rises_before_each_frame_and_falls_after_it() {
    for pc in both() {
        // The port is opened twice. Each time Linux raises RTS, and the gateway lowers it.
        pc.assert_pulses("rts", false, 4);
    }
}

#[test]
#[ignore = "needs QEMU"]
fn an_inverted_rts_stays_raised_after_a_stop_and_under_all_that_only_listens() {
    for pc in both() {
        pc.assert_pulses("inverted", true, 1);
        pc.assert_only_looked("inverted-quiet");
        pc.assert_says("inverted-quiet.report", "from the boot until the port is first opened");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn doctor_sends_nothing_and_finds_that_a_pcs_port_cannot_do_76800() {
    for pc in both() {
        let report = pc.json("doctor.report");
        assert_eq!(report["true_rate"], 57_600.0);
        assert_eq!(report["fifo_trigger"], 1);
        assert_eq!(report["sends_address_bit"], true);
        assert_eq!(report["kernel_rs485"], false);
        assert_eq!(report["verdict"], "unusable");
        assert_eq!(pc.file("doctor.report.status"), "1");
        assert_eq!(pc.sent("doctor"), []);
    }
}

#[test]
#[ignore = "needs QEMU"]
fn doctor_finds_the_kernels_console() {
    for pc in both() {
        pc.assert_says("console.report", "verdict: unusable");
        pc.assert_says("console.report", "/dev/ttyS0 is the kernel's console");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn a_port_with_the_wrong_rate_stays_down_with_the_reason_unless_forced() {
    for pc in both() {
        pc.assert_says("inexact.log", "/dev/ttyS1 runs at 57600 bit/s when set to 76800");
        pc.assert_says("inexact.read57.errors", "port not master");
        assert_eq!(pc.sent("inexact"), []);
        pc.assert_says("forced.log", "port 1 is up");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn a_second_opener_is_refused_without_raising_rts() {
    for pc in both() {
        pc.assert_says("second.report", "/dev/ttyS1 is held by another process");
        assert_eq!(pc.file("second.report.status"), "1");
        assert_eq!(pc.signals("second"), []);
    }
}

#[test]
#[ignore = "needs QEMU"]
fn monitor_and_a_listen_only_port_send_nothing() {
    for pc in both() {
        pc.assert_says("listen.read57.errors", "port not master");
        assert_eq!(pc.file("monitor.report.status"), "0");
        assert_eq!([pc.sent("listen"), pc.sent("close"), pc.sent("monitor")], [[], [], []]);
        assert_eq!(pc.signals("listen").last(), Some(&Signal::Rts(false)));
    }
}

#[test]
#[ignore = "needs QEMU"]
fn the_fifo_trigger_and_all_settings_but_the_echo_are_restored_on_exit() {
    for pc in both() {
        pc.assert_says("setup.settings", "speed 4800 baud");
        pc.assert_says("setup.settings", " echo ");
        assert_eq!(pc.file("setup.settings").lines().last(), Some("8"));
        assert_eq!(pc.file("send.trigger"), "1");
        assert_eq!(pc.file("send.exit.status"), "0");
        let expected = pc.file("setup.settings").replace(" echo ", " -echo ");
        for after in ["doctor.settings", "inexact.settings", "send.settings"] {
            assert!(pc.file(after).split_whitespace().eq(expected.split_whitespace()));
        }
    }
}

#[test]
#[ignore = "needs QEMU"]
fn doctor_finds_that_a_pci_card_sleeps_under_6_12_only() {
    assert_eq!(PC_6_12.json("asleep.report")["sleeps"], true);
    assert_eq!(PC_6_12.file("asleep.power"), "suspended");
    assert_eq!(PC_6_1.json("asleep.report")["sleeps"], false);
}

#[test]
#[ignore = "needs QEMU"]
fn under_its_unit_the_gateway_has_real_time_but_no_privileges() {
    for pc in both() {
        for line in ["Uid:\t100\t100", "CapEff:\t0000000000000000", "Seccomp:\t2"] {
            pc.assert_says("unit.status", line);
        }
        pc.assert_says("unit.mounts", " /sys sysfs ro,");
        // Policy 1 is SCHED_FIFO.
        pc.assert_says("unit.policies", "(bus-1) 1");
        assert_eq!(pc.file("held-up.result"), "success");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn on_a_shared_bus_the_port_stays_awake_and_a_frame_goes_out_after_seconds_of_silence() {
    assert_eq!(PC_6_12.file("pause.power"), "active");
    for pc in both() {
        assert_eq!(pc.sent("pause"), []);
        assert_eq!(pc.frames("after-pause"), [frame_at(300, REQUESTS[0])]);
        pc.assert_says("after-pause.metrics", "kind=\"late\"} 0\n");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn a_port_that_fell_asleep_while_the_gateway_was_held_up_is_woken() {
    assert_eq!(PC_6_12.file("held-up.power"), "suspended");
    let log = PC_6_12.file("held-up.log");
    assert!(!log.contains("failed"), "{log}");
    assert_eq!(PC_6_12.frames("held-up"), [frame_at(38_400, REQUESTS[1])]);
}

#[test]
#[ignore = "needs QEMU"]
fn doctor_finds_that_a_cp2102n_can_only_listen() {
    for pc in both() {
        let report = pc.json("usb.report");
        assert_eq!(report["driver"], "cp210x");
        assert_eq!(report["verdict"], "listen only");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn the_address_bit_is_received_through_cp210x() {
    for pc in both() {
        // It takes three good requests to name their master.
        pc.assert_says("usb.log", "master 9 is above `masters`");
        pc.assert_says("usb.metrics", "kind=\"bad_frame\"} 0\n");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn a_stuck_adapter_holds_up_neither_a_stop_nor_doctor() {
    for pc in both() {
        pc.assert_says("stuck.report", "has stopped responding");
        // It takes 3 s to give an adapter up.
        assert!(pc.seconds("stuck.report") < 5.0, "{} s", pc.seconds("stuck.report"));
        for stop in ["stuck.exit", "dead.exit"] {
            assert_eq!(pc.file(&format!("{stop}.status")), "0");
            assert!(pc.seconds(stop) < 1.0, "{} s", pc.seconds(stop));
        }
    }
}

#[test]
#[ignore = "needs QEMU"]
fn a_stop_while_a_dead_adapter_is_being_opened_waits_for_one_request_on_usb() {
    for pc in both() {
        assert_eq!(pc.file("opening.exit.status"), "0");
        assert!(pc.seconds("opening.exit") < 6.0, "{} s", pc.seconds("opening.exit"));
    }
}
