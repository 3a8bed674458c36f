//! What a port can do. Reading settings back proves little, so most comes from the driver's name.

use super::switching::{Rs485Mode, Switch, Switching};
use super::sysfs::{Family, Sysfs};
use crate::port::serial::Direction;

/// The drivers that add nothing to the 8250 core, so that a port's `type` is what was probed or
/// declared. Many others put 1 or 3 there as a placeholder.
const PLAIN_8250: [&str; 3] = ["serial", "serial8250", "of_serial"];
/// The drivers that receive through the 8250 core, and can divide their clock more finely.
const FINE_8250: [&str; 4] = ["omap8250", "exar_serial", "dw-apb-uart", "8250_pericom"];
/// Where the driver omap8250 fixes the trigger.
const OMAP_TRIGGER: u32 = 48;

/// Whether a driver tells which characters have the address bit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AddressBit {
    EachByte,
    /// The port takes the settings, but its driver is not one that we know, or uses DMA.
    Unknown,
    /// With what the driver does instead.
    Unusable(&'static str),
}

/// What is known of an open port.
#[derive(Clone, Debug)]
pub struct Facts {
    pub driver: String,
    pub family: Family,
    pub address_bit: AddressBit,
    /// The rate that was asked for.
    pub baud: u32,
    /// What the port's clock makes of that, where it can be worked out.
    pub true_rate: Option<f64>,
    /// Whether the driver tells when the last stop bit has left.
    pub sees_transmitter: bool,
    /// How many characters the receive FIFO gathers before it says so.
    pub fifo_trigger: Option<u32>,
    /// Whether root could lower that to 1.
    pub fifo_can_be_lowered: bool,
    /// Whether characters may come by DMA, which gathers them and does not keep their parity.
    pub may_use_dma: bool,
    /// Whether the kernel prints its messages on the port.
    pub is_console: bool,
    /// Whether Linux suspends the port when it has been idle for half a second.
    pub sleeps: bool,
    /// Whether a device tree describes the port, so that its RTS is likely a bare pin.
    pub is_on_chip: bool,
    pub direction: Direction,
    pub switching: Switching,
}

impl Facts {
    /// What follows from `/sys`, once the port is open and set up.
    pub(super) fn gather(sysfs: &Sysfs, baud: u32) -> Self {
        let driver = sysfs.driver.as_str();
        let mut facts = Self::of(driver.into(), sysfs.family, baud, sysfs.number("uartclk"));
        facts.is_console = sysfs.is_console();
        facts.sleeps = sysfs.port_sleeps();
        facts.is_on_chip = sysfs.chip_has("of_node");
        // Only a channel from a device tree or from ACPI shows. Intel's ports find theirs otherwise.
        facts.may_use_dma =
            sysfs.chip_has("dma:rx") || (driver == "dw-apb-uart" && !facts.is_on_chip);
        if facts.may_use_dma && facts.address_bit == AddressBit::EachByte {
            facts.address_bit = AddressBit::Unknown;
        }

        let kind = sysfs.number("type");
        // Types 1 to 3 are the 8250, the 16450 and the first 16550.
        let has_no_fifo = PLAIN_8250.contains(&driver)
            && matches!(kind, Some(1..=3))
            && sysfs.number("xmit_fifo_size") == Some(1);
        let setting = sysfs.number("rx_trig_bytes");
        facts.fifo_trigger = match driver {
            "omap8250" => Some(OMAP_TRIGGER),
            _ if has_no_fifo => Some(1),
            _ => setting,
        };
        // Types 7, 10 and 11 are the 16650V2, the 16C950 and the 16654, whose least is 8 or 16.
        facts.fifo_can_be_lowered = setting.is_some() && !matches!(kind, Some(7 | 10 | 11));
        facts
    }

    /// What follows from the driver's source alone.
    pub(super) fn of(driver: String, family: Family, baud: u32, clock: Option<u32>) -> Self {
        use AddressBit::{EachByte, Unknown, Unusable};
        let name = driver.as_str();
        let address_bit = match name {
            "pty" => Unusable("has no parity"),
            "ftdi_sio" | "pl2303" => Unusable("reports parity only for a whole USB packet"),
            "ch341" | "ch341-uart" | "xr_serial" | "cdc_acm" => Unusable("never reports parity"),
            "bcm2835-aux-uart" | "sbsa-uart" | "sc16is7xx" | "max310x" => {
                Unusable("has no mark or space parity")
            }
            "imx-uart" | "stm32-usart" | "meson_uart" | "sh-sci" | "mvebu-uart"
            | "sifive-serial" => Unusable("ignores mark and space parity"),
            "cp210x" | "f81232" => EachByte,
            _ if family == Family::Pl011 => EachByte,
            _ if PLAIN_8250.contains(&name) || FINE_8250.contains(&name) => EachByte,
            _ => Unknown,
        };
        let divided = |clock: f64| clock / (clock / f64::from(baud)).round().max(1.0);
        let clock = clock.filter(|&clock| clock > 0).map(f64::from);
        let true_rate = match family {
            Family::Pl011 => clock.map(|clock| divided(clock * 4.0)),
            // Where 16 times a whole number misses, these divide more finely.
            _ if FINE_8250.contains(&name) => clock
                .map(|clock| divided(clock / 16.0))
                .filter(|rate| (rate / f64::from(baud) - 1.0).abs() < 0.01),
            Family::TtyS => clock.map(|clock| divided(clock / 16.0)),
            Family::Pseudo | Family::Other => None,
        };
        Self {
            driver,
            family,
            address_bit,
            baud,
            true_rate,
            sees_transmitter: false,
            fifo_trigger: None,
            fifo_can_be_lowered: false,
            may_use_dma: false,
            is_console: false,
            sleeps: false,
            is_on_chip: false,
            direction: Direction::Auto,
            switching: Switching::of(Direction::Auto, family, Rs485Mode::default()),
        }
    }

    /// An adapter has all that a UART can lack.
    pub fn of_adapter(baud: u32) -> Self {
        Self {
            address_bit: AddressBit::EachByte,
            sees_transmitter: true,
            fifo_trigger: Some(1),
            ..Self::of("adapter".into(), Family::Other, baud, None)
        }
    }

    /// In per cent.
    pub fn rate_error(&self) -> Option<f64> {
        self.true_rate.map(|rate| (rate / f64::from(self.baud) - 1.0) * 100.0)
    }

    /// Whether the kernel's RS-485 mode switches the transceiver when the gateway sends.
    pub fn kernel_rs485(&self) -> bool {
        self.switching.by == Switch::Kernel
    }
}
