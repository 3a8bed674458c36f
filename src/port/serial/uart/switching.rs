//! Who switches the transceiver to sending, and at which level RTS rests. No I/O.
//!
//! RTS is *raised* when its bit is set. A UART's pin is active low, so a raised RTS is a low pin.
//! Linux keeps RTS lowered from the boot, and raises it whenever the port is opened. While the
//! kernel's RS-485 mode is on, neither that nor any program moves it.

use super::sysfs::Family;
use crate::port::serial::Direction;

/// What a board and its driver say of the kernel's RS-485 mode.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Rs485Mode {
    pub is_supported: bool,
    /// It was on when the port was opened.
    pub is_on: bool,
    /// The device tree turns it on at the boot. A gateway that was killed may have left it off.
    pub is_on_at_boot: bool,
    /// The polarity is the kernel's `RTS_AFTER_SEND`, and not the usual `RTS_ON_SEND`.
    pub is_reversed: bool,
}

/// Who enables the transceiver's driver for a frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Switch {
    Transceiver,
    Kernel,
    Gateway,
}

/// How one port is switched.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Switching {
    pub by: Switch,
    /// Whether RTS is raised while nothing is sent.
    pub rests_raised: bool,
    /// The same, for the kernel's RS-485 mode.
    pub mode_rests_raised: bool,
    /// The board itself uses that mode, so RTS is at rest from the boot, and when it is opened.
    pub is_boards_own: bool,
}

impl Switching {
    /// What `direction` comes to on a port.
    pub fn of(direction: Direction, family: Family, mode: Rs485Mode) -> Self {
        let is_pl011 = family == Family::Pl011;
        // For a PL011, `RTS_ON_SEND` means a high pin. For an 8250 it means a raised RTS.
        let mode_rests_raised = is_pl011 != mode.is_reversed;
        let is_boards_own = mode.is_on || mode.is_on_at_boot;
        let follows_mode = is_boards_own || mode.is_reversed || direction == Direction::Kernel;
        let rests_raised = match direction {
            Direction::Rts => false,
            Direction::RtsInverted => true,
            _ => follows_mode && mode_rests_raised,
        };
        // A PL011's mode blocks in `write`, and moves RTS after each reception. So it is used only
        // where somebody has asked for it, and gives way to a gateway that agrees on the polarity.
        let gives_way = is_pl011 && rests_raised == mode_rests_raised;
        let by = match direction {
            Direction::Rts | Direction::RtsInverted if gives_way || !mode.is_on => Switch::Gateway,
            _ if mode.is_on => Switch::Kernel,
            Direction::Kernel if mode.is_supported => Switch::Kernel,
            Direction::Auto if mode.is_supported && (is_boards_own || !is_pl011) => Switch::Kernel,
            _ => Switch::Transceiver,
        };
        Self { by, rests_raised, mode_rests_raised, is_boards_own }
    }
}

#[cfg(test)]
mod tests {
    use super::Family::{Pl011, TtyS};
    use super::Switch::{Gateway, Kernel, Transceiver};
    use super::*;

    #[test]
    fn each_direction_gets_its_switch_and_the_level_that_releases_the_line() {
        let none = Rs485Mode::default();
        let off = Rs485Mode { is_supported: true, ..none };
        let reversed = Rs485Mode { is_reversed: true, ..off };
        let left_off = Rs485Mode { is_on_at_boot: true, ..off };
        let on = Rs485Mode { is_on: true, ..left_off };
        for (direction, family, mode, by, rests_raised) in [
            (Direction::Auto, TtyS, none, Transceiver, false),
            (Direction::Auto, TtyS, off, Kernel, false),
            (Direction::Auto, TtyS, reversed, Kernel, true),
            (Direction::None, TtyS, reversed, Transceiver, true),
            (Direction::Kernel, TtyS, none, Transceiver, false),
            (Direction::Rts, TtyS, off, Gateway, false),
            (Direction::Rts, TtyS, on, Kernel, false),
            (Direction::RtsInverted, TtyS, none, Gateway, true),
            (Direction::Auto, Pl011, off, Transceiver, false),
            (Direction::Auto, Pl011, on, Kernel, true),
            (Direction::Auto, Pl011, left_off, Kernel, true),
            (Direction::None, Pl011, left_off, Transceiver, true),
            (Direction::Kernel, Pl011, off, Kernel, true),
            (Direction::Kernel, Pl011, reversed, Kernel, false),
            (Direction::RtsInverted, Pl011, on, Gateway, true),
            (Direction::Rts, Pl011, on, Kernel, false),
        ] {
            let switching = Switching::of(direction, family, mode);
            let found = (switching.by, switching.rests_raised);
            assert_eq!(found, (by, rests_raised), "{direction:?} on {family:?} with {mode:?}");
        }
    }
}
