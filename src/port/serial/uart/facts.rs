//! What a port can do. Reading settings back proves little, so most comes from the driver's name.

use std::fs;
use std::path::Path;

use crate::base::sys::termios2;
use crate::port::serial::Direction;

/// The major numbers of `ttyS*` and of pseudo-terminals.
const TTY_S: u32 = 4;
const PSEUDO: std::ops::RangeInclusive<u32> = 136..=143;

/// Whether a driver tells which characters have the address bit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AddressBit {
    EachByte,
    /// The port takes the settings, but its driver is not one that we know.
    Unknown,
    /// With what the driver does instead.
    Unusable(&'static str),
}

/// What is known of an open port.
#[derive(Clone, Debug)]
pub struct Facts {
    pub driver: String,
    pub address_bit: AddressBit,
    /// The rate that was asked for.
    pub baud: u32,
    /// What the port's clock makes of that, where it can be worked out.
    pub true_rate: Option<f64>,
    /// Whether the driver tells when the last stop bit has left.
    pub sees_transmitter: bool,
    /// How many characters the receive FIFO gathers before it says so.
    pub fifo_trigger: Option<u32>,
    pub direction: Direction,
    pub kernel_rs485: bool,
}

impl Facts {
    /// `kept` is what the port has made of our settings.
    pub(super) fn gather(sysfs: &Path, major: u32, baud: u32, kept: &termios2) -> Self {
        let number = |name| fs::read_to_string(sysfs.join(name)).ok()?.trim().parse::<u32>().ok();
        let driver = match PSEUDO.contains(&major) {
            true => "pty".into(),
            false => driver_name(sysfs).unwrap_or("unknown".into()),
        };
        let parity = libc::PARENB | libc::CMSPAR;
        let mut facts = Self::of(driver, major == TTY_S, baud, number("uartclk"));
        if kept.c_cflag & parity != parity && !matches!(facts.address_bit, AddressBit::Unusable(_))
        {
            facts.address_bit = AddressBit::Unusable("has no mark or space parity");
        }
        if kept.c_ospeed != baud {
            facts.true_rate = facts.true_rate.or(Some(kept.c_ospeed.into()));
        }
        // Types 1 to 3 are the 8250, the 16450 and the first 16550, which run without a FIFO.
        let has_no_fifo = major == TTY_S && matches!(number("type"), Some(1..=3));
        facts.fifo_trigger = number("rx_trig_bytes").or(has_no_fifo.then_some(1));
        facts
    }

    /// What follows from the driver's source alone.
    pub(super) fn of(driver: String, is_8250: bool, baud: u32, clock: Option<u32>) -> Self {
        use AddressBit::{EachByte, Unknown, Unusable};
        let address_bit = match driver.as_str() {
            "pty" => Unusable("has no parity"),
            "ftdi_sio" | "pl2303" => Unusable("reports parity only for a whole USB packet"),
            "ch341" | "ch341-uart" | "xr_serial" | "cdc_acm" => Unusable("never reports parity"),
            "bcm2835-aux-uart" | "sbsa-uart" | "sc16is7xx" | "max310x" => {
                Unusable("has no mark or space parity")
            }
            "imx-uart" => Unusable("ignores mark and space parity"),
            "uart-pl011" | "cp210x" | "f81232" => EachByte,
            _ if is_8250 => EachByte,
            _ => Unknown,
        };
        let divided = |clock: f64| clock / (clock / f64::from(baud)).round().max(1.0);
        let clock = clock.filter(|&clock| clock > 0).map(f64::from);
        let true_rate = match driver.as_str() {
            "uart-pl011" => clock.map(|clock| divided(clock * 4.0)),
            // These can divide more finely than by 16 times a whole number.
            "omap8250" | "exar_serial" | "dw-apb-uart" => clock
                .map(|clock| divided(clock / 16.0))
                .filter(|rate| (rate / f64::from(baud) - 1.0).abs() < 0.01),
            _ => clock.filter(|_| is_8250).map(|clock| divided(clock / 16.0)),
        };
        Self {
            driver,
            address_bit,
            baud,
            true_rate,
            sees_transmitter: false,
            fifo_trigger: None,
            direction: Direction::Auto,
            kernel_rs485: false,
        }
    }

    /// An adapter has all that a UART can lack.
    pub fn of_adapter(baud: u32) -> Self {
        Self {
            address_bit: AddressBit::EachByte,
            sees_transmitter: true,
            fifo_trigger: Some(1),
            ..Self::of("adapter".into(), false, baud, None)
        }
    }

    /// In per cent.
    pub fn rate_error(&self) -> Option<f64> {
        self.true_rate.map(|rate| (rate / f64::from(self.baud) - 1.0) * 100.0)
    }
}

/// Since Linux 6.5 the serial core puts two devices of its own between a port and its driver.
fn driver_name(sysfs: &Path) -> Option<String> {
    let device = sysfs.join("device").canonicalize().ok()?;
    let name = |device: &Path| {
        Some(fs::read_link(device.join("driver")).ok()?.file_name()?.to_str()?.to_owned())
    };
    device.ancestors().take(3).filter_map(name).find(|name| name != "port" && name != "ctrl")
}
