//! The verdict and the advice for ports that are laid out as in `/sys`.

use std::fs;
use std::os::unix::fs::symlink;

use super::Fitness::{ListenOnly, SharedBus, SoleMaster, Unusable};
use super::fitness::Caution;
use super::*;

/// A port as Linux 6.12 shows it. Each of `entries` is `name=value`. Those that start with `chip/`
/// are the chip's, and the rest the terminal's.
fn port(driver: &str, is_tty_s: bool, entries: &str) -> Facts {
    let root = tempfile::tempdir().unwrap();
    let terminal = root.path();
    fs::create_dir_all(terminal.join("chip/controller/port")).unwrap();
    symlink("chip/controller/port", terminal.join("device")).unwrap();
    for (folder, driver) in [("chip", driver), ("chip/controller", "ctrl"), ("device", "port")] {
        symlink(format!("/drivers/{driver}"), terminal.join(folder).join("driver")).unwrap();
    }
    for entry in entries.split_whitespace() {
        let (name, value) = entry.split_once('=').unwrap();
        let path = terminal.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{value}\n")).unwrap();
    }
    let mut facts = Facts::gather(&Sysfs::at(terminal.into(), is_tty_s), 76_800);
    facts.sees_transmitter = entries.contains("uartclk");
    facts
}

/// A `ttyS*` whose clock suits.
fn tty_s(driver: &str, entries: &str) -> Facts {
    port(driver, true, &format!("uartclk=48000000 {entries}"))
}

fn pl011(direction: Direction, mode: Rs485Mode) -> Facts {
    let facts = port("uart-pl011", false, "uartclk=48000000 chip/of_node/name=serial");
    Facts { direction, switching: Switching::of(direction, Family::Pl011, mode), ..facts }
}

#[test]
fn each_port_gets_the_verdict_that_its_driver_clock_and_fifo_earn() {
    let lowered = "type=4 rx_trig_bytes=1 chip/of_node/name=serial";
    for (facts, verdict, words) in [
        (tty_s("serial", lowered), SharedBus, ""),
        (tty_s("serial", "uartclk=14745600 type=2 xmit_fifo_size=1"), SharedBus, ""),
        (tty_s("dw-apb-uart", lowered), SharedBus, ""),
        (tty_s("serial", "type=4 rx_trig_bytes=8"), SoleMaster, "write 1 to its rx_trig_bytes"),
        (tty_s("serial", "type=10 rx_trig_bytes=16"), SoleMaster, "use a pnet-adapter"),
        (tty_s("serial", "uartclk=24000000"), Unusable, "runs at 75000"),
        (tty_s("serial", "uartclk=1843200"), Unusable, "runs at 57600"),
        (tty_s("serial", "type=4 rx_trig_bytes=1 console=Y"), Unusable, "console"),
        (tty_s("omap8250", "type=1 xmit_fifo_size=64"), SoleMaster, "up to 48 characters"),
        (tty_s("of_serial", "type=3 xmit_fifo_size=32"), SoleMaster, "FIFO"),
        (tty_s("dw-apb-uart", "type=1 xmit_fifo_size=1 chip/of_node/a="), SoleMaster, "FIFO"),
        (tty_s("dw-apb-uart", &format!("{lowered} chip/dma:rx=")), SoleMaster, "DMA"),
        (tty_s("dw-apb-uart", "type=4 rx_trig_bytes=1"), SoleMaster, "DMA"),
        (tty_s("mt6577-uart", "type=3 xmit_fifo_size=1"), SoleMaster, "not a known driver"),
        (tty_s("never-heard-of", lowered), SoleMaster, "not a known driver"),
        (tty_s("bcm2835-aux-uart", "type=3"), Unusable, "mini UART"),
        (port("uart-pl011", false, "uartclk=48000000"), SoleMaster, "FIFO"),
        (port("pl011-axi", false, "uartclk=50000000"), SoleMaster, "FIFO"),
        (port("imx-uart", false, "uartclk=80000000"), Unusable, "ignores mark"),
        (port("stm32-usart", false, "uartclk=64000000"), Unusable, "ignores mark"),
        (port("cp210x", false, ""), ListenOnly, "when a character has left"),
        (port("ftdi_sio", false, ""), Unusable, "USB packet"),
        (port("ch341-uart", false, ""), Unusable, "never reports parity"),
    ] {
        let limit = facts.limits().into_iter().next();
        assert_eq!(limit.as_ref().map_or(SharedBus, |limit| limit.at_most), verdict, "{facts:?}");
        let said = limit.map(|limit| format!("{}; {}", limit.cause, limit.remedy));
        assert!(said.as_deref().unwrap_or_default().contains(words), "{said:?} lacks {words:?}");
    }
}

#[test]
fn a_pcs_port_runs_at_57600_when_set_to_76800() {
    let facts = tty_s("serial", "uartclk=1843200");
    assert_eq!((facts.true_rate, facts.rate_error()), (Some(57_600.0), Some(-25.0)));
}

#[test]
fn the_port_of_a_raspberry_pi_5_is_a_pl011() {
    let facts = port("pl011-axi", false, "uartclk=50000000");
    assert_eq!((facts.family, facts.address_bit), (Family::Pl011, AddressBit::EachByte));
    assert!(facts.rate_error().unwrap().abs() < 0.01);
}

#[test]
fn a_port_sleeps_unless_its_power_control_is_on() {
    assert!(tty_s("serial", "device/power/control=auto").sleeps);
    assert!(!tty_s("serial", "device/power/control=on").sleeps);
}

#[test]
fn each_wiring_that_can_drive_the_line_unasked_gets_a_caution() {
    let off = Rs485Mode { is_supported: true, ..Rs485Mode::default() };
    let on = Rs485Mode { is_on: true, ..off };
    let blocks = Caution::ModeBlocks { instead: "rts-inverted" };
    for (direction, mode, cautions) in [
        (Direction::Auto, off, vec![Caution::PinRestsHigh]),
        (Direction::Rts, off, vec![Caution::DrivesWhenOpened, Caution::PinRestsHigh]),
        (Direction::RtsInverted, off, vec![Caution::DrivesFromBoot]),
        (Direction::Kernel, off, vec![blocks, Caution::DrivesFromBoot]),
        (Direction::Auto, on, vec![blocks]),
        (Direction::RtsInverted, on, vec![]),
    ] {
        assert_eq!(pl011(direction, mode).cautions(), cautions, "{direction:?} with {mode:?}");
    }
    assert_eq!(tty_s("serial", "").cautions(), []);
}
