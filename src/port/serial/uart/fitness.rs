//! From what a port can do to what it may be used for.

use std::fmt;

use super::facts::{AddressBit, Facts};
use super::switching::Switch;
use super::sysfs::Family;
use crate::port::serial::Direction;

/// In per cent. Over 11 bits, both ends together may be off by little more than 4.
const WORST_RATE_ERROR: f64 = 2.0;

/// The most that a port can be used for. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fitness {
    Unusable,
    ListenOnly,
    SoleMaster,
    SharedBus,
}

impl fmt::Display for Fitness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unusable => "unusable",
            Self::ListenOnly => "listen only",
            Self::SoleMaster => "sole master",
            Self::SharedBus => "shared bus",
        })
    }
}

/// Something that keeps a port from being fit for more.
#[derive(Clone, Debug)]
pub struct Limit {
    pub at_most: Fitness,
    /// Follows the device's name in a sentence.
    pub cause: String,
    pub remedy: &'static str,
}

/// Something about a port's wiring that software cannot see, and that leaves the verdict as it is.
/// It follows the device's name in a sentence.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Caution {
    /// With the `direction` that has the same polarity.
    #[error(
        "is a PL011 in RS-485 mode, whose driver can pause so long after a frame's first \
         character that the frame is given up, and enables the transceiver for an instant whenever \
         it has received something; set direction = \"{instead}\""
    )]
    ModeBlocks { instead: &'static str },
    #[error(
        "has RTS raised for an instant whenever it is opened, which damages a frame if RTS enables \
         the transceiver; beside other masters, use a wiring that docs/hardware.md allows"
    )]
    DrivesWhenOpened,
    #[error(
        "sends while RTS is lowered, as it is from the boot until the port is first opened; have \
         the board turn its RS-485 mode on at the boot, as in docs/hardware.md"
    )]
    DrivesFromBoot,
    #[error(
        "rests with its RTS pin high, which jams the bus if that pin goes straight to the \
         transceiver's DE; if it does, have the board turn its RS-485 mode on at the boot, as in \
         docs/hardware.md"
    )]
    PinRestsHigh,
}

impl Facts {
    /// What the user has to check, with this port and its `direction`.
    pub fn cautions(&self) -> Vec<Caution> {
        let switching = self.switching;
        let mut cautions = Vec::new();
        if matches!(self.address_bit, AddressBit::Unusable(_)) {
            return cautions;
        }
        if self.family == Family::Pl011 && self.kernel_rs485() {
            let instead = if switching.mode_rests_raised { "rts-inverted" } else { "rts" };
            cautions.push(Caution::ModeBlocks { instead });
        }
        if switching.is_boards_own {
            return cautions;
        }
        if switching.rests_raised {
            cautions.push(Caution::DrivesFromBoot);
        } else {
            cautions
                .extend((switching.by != Switch::Transceiver).then_some(Caution::DrivesWhenOpened));
            cautions.extend(self.is_on_chip.then_some(Caution::PinRestsHigh));
        }
        cautions
    }

    /// The worst first.
    pub fn limits(&self) -> Vec<Limit> {
        let mut limits = Vec::new();
        let mut add = |at_most, cause, remedy| limits.push(Limit { at_most, cause, remedy });
        let Self { driver, baud, .. } = self;
        if let AddressBit::Unusable(why) = self.address_bit {
            let cause = format!("uses {driver}, which cannot report the address bit: it {why}");
            let remedy = match driver.as_str() {
                "pty" => "for a pseudo-terminal, set driver = \"virtual\"",
                "cdc_acm" => "for a pnet-adapter, set driver = \"adapter\"",
                "bcm2835-aux-uart" => {
                    "this is a Raspberry Pi's mini UART, so turn on one of its PL011 ports, \
                     /dev/ttyAMA*, with an overlay"
                }
                _ => "use a pnet-adapter, or a 16550 or PL011 port",
            };
            // Nothing else about such a port is worth mending.
            return vec![Limit { at_most: Fitness::Unusable, cause, remedy }];
        }
        if self.is_console {
            add(
                Fitness::Unusable,
                "is the kernel's console, whose messages would go out on the bus".into(),
                "take it out of `console=` on the kernel's command line, turn its login off, and \
                 reboot",
            );
        }
        if let Some(rate) = self
            .true_rate
            .filter(|_| self.rate_error().is_some_and(|error| error.abs() > WORST_RATE_ERROR))
        {
            let cause = format!("runs at {rate:.0} bit/s when set to {baud}");
            add(
                Fitness::Unusable,
                cause,
                "use a port whose clock is a multiple of 1.2288 MHz, or 48 MHz",
            );
        }
        if !self.sees_transmitter {
            let cause = format!("uses {driver}, which cannot tell when a character has left");
            add(
                Fitness::ListenOnly,
                cause,
                "to send, use a pnet-adapter, or a port that is not on USB",
            );
        }
        if self.direction == Direction::Kernel && !self.kernel_rs485() {
            let cause = "has no RS-485 direction control in its driver".into();
            add(Fitness::ListenOnly, cause, "set `direction` to \"rts\" or \"none\"");
        }
        if self.may_use_dma {
            add(
                Fitness::SoleMaster,
                "may receive by DMA, which holds characters back and can lose the address bit"
                    .into(),
                "take `dmas` out of its device tree, or use a pnet-adapter",
            );
        } else if self.address_bit == AddressBit::Unknown {
            add(
                Fitness::SoleMaster,
                format!("uses {driver}, which is not a known driver"),
                "see whether `pnet-gateway monitor` reads a live bus, and to share one, use a \
                 pnet-adapter",
            );
        }
        let remedy = match self.fifo_can_be_lowered {
            true => "have root or a udev rule write 1 to its rx_trig_bytes",
            false => "to share a bus, use a pnet-adapter or a 16550",
        };
        match self.fifo_trigger {
            Some(1) => {}
            Some(trigger) => add(
                Fitness::SoleMaster,
                format!("holds back up to {trigger} characters in its receive FIFO"),
                remedy,
            ),
            None => add(
                Fitness::SoleMaster,
                "has a receive FIFO that cannot be lowered to one character".into(),
                remedy,
            ),
        }
        limits
    }
}
