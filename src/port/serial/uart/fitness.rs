//! From what a port can do to what it may be used for.

use std::fmt;

use super::{AddressBit, Facts};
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

impl Facts {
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
                _ => "use a pnet-adapter, or a 16550 or PL011 port",
            };
            // Nothing else about such a port is worth mending.
            return vec![Limit { at_most: Fitness::Unusable, cause, remedy }];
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
        if self.direction == Direction::Kernel && !self.kernel_rs485 {
            let cause = "has no RS-485 direction control in its driver".into();
            add(Fitness::ListenOnly, cause, "set `direction` to \"rts\" or \"none\"");
        }
        match self.fifo_trigger {
            Some(1) => {}
            Some(trigger) => add(
                Fitness::SoleMaster,
                format!("holds back up to {trigger} characters in its receive FIFO"),
                "have root or a udev rule write 1 to its rx_trig_bytes",
            ),
            None => add(
                Fitness::SoleMaster,
                "has a receive FIFO that cannot be lowered to one character".into(),
                "to share a bus, use a pnet-adapter or a 16550",
            ),
        }
        limits
    }
}

#[cfg(test)]
mod tests {
    use super::Fitness::*;
    use super::*;

    #[test]
    fn each_known_port_gets_the_verdict_that_its_driver_and_clock_earn() {
        for (driver, clock, trigger, verdict) in [
            ("serial", 14_745_600, Some(1), SharedBus),
            ("serial", 48_000_000, Some(1), SharedBus),
            ("serial", 14_745_600, Some(8), SoleMaster),
            ("serial", 24_000_000, Some(1), Unusable),
            ("serial", 1_843_200, Some(1), Unusable),
            ("uart-pl011", 48_000_000, None, SoleMaster),
            ("bcm2835-aux-uart", 48_000_000, None, Unusable),
            ("imx-uart", 80_000_000, None, Unusable),
            ("cp210x", 0, None, ListenOnly),
            ("ftdi_sio", 0, None, Unusable),
            ("ch341-uart", 0, None, Unusable),
        ] {
            let mut facts = Facts::of(driver.into(), driver == "serial", 76_800, Some(clock));
            facts.fifo_trigger = trigger;
            facts.sees_transmitter = clock > 0;
            assert_eq!(
                facts.limits().first().map_or(SharedBus, |limit| limit.at_most),
                verdict,
                "{facts:?}"
            );
        }
    }

    #[test]
    fn a_pcs_port_runs_at_57600_when_set_to_76800() {
        let facts = Facts::of("serial".into(), true, 76_800, Some(1_843_200));
        assert_eq!((facts.true_rate, facts.rate_error()), (Some(57_600.0), Some(-25.0)));
    }
}
