//! The `uart` driver. The parity bit carries the address bit: the port expects a 0 there, so that
//! Linux marks each address as a parity error.
//!
//! Characters carry no time stamp. The gateway knows only that each came between two looks at the
//! line, and sends only if that is in time either way. A request whose acknowledge was missed is
//! dropped, and one whose acknowledge was late is answered `10` and not forwarded. The first
//! character of a frame goes out with mark parity, and the rest with space parity. If the pause for
//! that switch passes 8 bits, the frame is given up.
//!
//! Linux 6.5 and later suspend a port after half a second of silence, and the next frame would
//! start late. Empty writes, which put nothing on the bus, prevent that.
//!
//! A PL011 in the kernel's RS-485 mode checks only every 144 µs whether a character has left, and a
//! character takes 143 µs. So the pause after a frame's first character can grow until the frame is
//! given up. While the gateway may send, that driver also enables the transceiver for an instant
//! whenever it has received something. Where the gateway switches RTS itself, it therefore turns
//! the mode off while it runs, and on again when it stops.

mod facts;
mod fitness;
mod power;
mod switching;
mod sysfs;
#[cfg(test)]
mod tests;
mod transmit;

use std::fs;
use std::io;
use std::path::Path;

use nix::sys::termios::{FlowArg, FlushArg, tcflow, tcflush};

use super::device::{Device, DeviceError, Resting};
use crate::base::sys::{self, Rs485, termios2};
use crate::port::serial::Direction;
pub use facts::{AddressBit, Facts};
pub use fitness::{Fitness, Limit};
use power::Waker;
pub use switching::Switch;
use switching::{Rs485Mode, Switching};
use sysfs::{Family, Sysfs};

const TRIGGER: &str = "rx_trig_bytes";

/// An open serial port. Dropping it restores what was changed.
pub struct Uart {
    pub device: Device,
    pub facts: Facts,
    sysfs: Sysfs,
    mode: Rs485Mode,
    /// The settings between frames.
    space: termios2,
    /// Only for a port that may send, and can sleep.
    waker: Option<Waker>,
    original_rs485: Option<Rs485>,
    original_trigger: Option<String>,
}

impl Uart {
    /// Sets the port up for receiving, and finds out what it can do. Its output stays suspended,
    /// RTS at rest, and the kernel's RS-485 mode as it is.
    pub fn open(path: &Path, baud: u32, direction: Direction) -> Result<Self, DeviceError> {
        let sysfs = Sysfs::of(path);
        // The driver forgets the board's polarity whenever the mode is turned off.
        let mode = Rs485Mode {
            is_on_at_boot: sysfs.chip_has("of_node/linux,rs485-enabled-at-boot-time"),
            is_reversed: sysfs.chip_has("of_node/rs485-rts-active-low"),
            ..Rs485Mode::default()
        };
        let resting = Resting {
            rts_is_raised: Switching::of(direction, sysfs.family, mode).rests_raised,
            may_echo: sysfs.family == Family::Pseudo || sysfs.is_console(),
        };
        let device = Device::open_uart(path, resting)?;
        Self::set_up(device, sysfs, mode, baud, direction)
            .map_err(|error| DeviceError::at_opening(path, error))
    }

    fn set_up(
        device: Device,
        sysfs: Sysfs,
        mut mode: Rs485Mode,
        baud: u32,
        direction: Direction,
    ) -> io::Result<Self> {
        // Read first: below 2,400 bit/s the 8250 driver lowers it by itself, and for good.
        let original_trigger = sysfs.text(TRIGGER);

        let mut space = sys::termios(&device)?;
        // `HUPCL` is as the device has set it, so that a killed gateway leaves RTS at rest.
        space.c_cflag &= libc::HUPCL;
        space.c_cflag |=
            libc::CS8 | libc::PARENB | libc::CMSPAR | libc::CREAD | libc::CLOCAL | libc::BOTHER;
        space.c_iflag = libc::INPCK | libc::PARMRK;
        space.c_oflag = 0;
        space.c_lflag = 0;
        space.c_ispeed = baud;
        space.c_ospeed = baud;
        space.c_cc[libc::VMIN] = 1;
        space.c_cc[libc::VTIME] = 0;
        sys::set_termios(&device, space)?;
        let kept = sys::termios(&device)?;

        mode.is_supported = sys::has_rs485(&device);
        if let Some(found) = sys::rs485(&device).ok().filter(Rs485::is_enabled) {
            mode.is_on = true;
            mode.is_reversed = found.flags & Rs485::RTS_ON_SEND == 0;
        }

        let original_trigger =
            original_trigger.filter(|_| fs::write(sysfs.path(TRIGGER), "1").is_ok());
        let mut facts = Facts::gather(&sysfs, baud);
        let parity = libc::PARENB | libc::CMSPAR;
        if kept.c_cflag & parity != parity && !matches!(facts.address_bit, AddressBit::Unusable(_))
        {
            facts.address_bit = AddressBit::Unusable("has no mark or space parity");
        }
        if kept.c_ospeed != baud {
            facts.true_rate = facts.true_rate.or(Some(kept.c_ospeed.into()));
        }
        // Where it has just been lowered, it is as low as it goes.
        facts.fifo_can_be_lowered &= original_trigger.is_none();
        facts.sees_transmitter = sys::transmitter_is_empty(&device).is_ok();
        facts.direction = direction;
        facts.switching = Switching::of(direction, sysfs.family, mode);

        let uart = Self {
            device,
            facts,
            sysfs,
            mode,
            space,
            waker: None,
            original_rs485: None,
            original_trigger,
        };
        tcflush(&uart.device, FlushArg::TCIOFLUSH)?;
        Ok(uart)
    }

    /// Sets up the switching of the transceiver, and lets output through. `echo` says that the
    /// receiver is to stay on while sending.
    pub fn allow_sending(&mut self, echo: bool) -> io::Result<()> {
        match self.facts.switching.by {
            Switch::Kernel => self.turn_rs485_on(echo)?,
            Switch::Gateway if self.mode.is_on => {
                self.original_rs485 = Some(sys::rs485(&self.device)?);
                self.set_rs485(Rs485::default())?;
            }
            Switch::Gateway | Switch::Transceiver => {}
        }
        tcflow(&self.device, FlowArg::TCOON)?;
        self.waker = Waker::of(&self.sysfs);
        self.wake()
    }

    /// Call it at least every 300 ms, so that a frame can start at once after any silence.
    pub fn keep_awake(&mut self) -> io::Result<()> {
        // In RS-485 mode, only the 8250 driver leaves the line alone when it has nothing to send.
        // Any other port is woken for each frame instead, when the line is the gateway's.
        let would_drive = self.facts.kernel_rs485() && self.facts.family != Family::TtyS;
        match &mut self.waker {
            Some(waker) if !would_drive => waker.keep_awake(&mut self.device),
            _ => Ok(()),
        }
    }

    fn wake(&mut self) -> io::Result<()> {
        self.waker.as_mut().map_or(Ok(()), |waker| waker.wake(&mut self.device))
    }

    fn turn_rs485_on(&mut self, echo: bool) -> io::Result<()> {
        let original = sys::rs485(&self.device)?;
        let mut wanted = original;
        wanted.flags &= !(Rs485::RTS_ON_SEND | Rs485::RTS_AFTER_SEND | Rs485::RX_DURING_TX);
        wanted.flags |= Rs485::ENABLED;
        wanted.flags |=
            if self.mode.is_reversed { Rs485::RTS_AFTER_SEND } else { Rs485::RTS_ON_SEND };
        wanted.flags |= if echo { Rs485::RX_DURING_TX } else { 0 };
        wanted.delays_ms = [0, 0];
        if self.set_rs485(wanted).is_ok_and(|result| result.is_enabled()) {
            self.original_rs485 = Some(original);
        } else if self.facts.direction == Direction::Kernel && !self.mode.is_on {
            return Err(io::Error::other("its driver refuses the RS-485 mode; set `direction`"));
        }
        Ok(())
    }

    fn set_rs485(&self, settings: Rs485) -> io::Result<Rs485> {
        if self.facts.family == Family::Pl011 && settings.is_enabled() {
            // Its driver puts RTS at rest only if the mode was on already.
            sys::set_rs485(&self.device, settings)?;
        }
        sys::set_rs485(&self.device, settings)
    }
}

impl Drop for Uart {
    fn drop(&mut self) {
        if let Some(original) = self.original_rs485 {
            let _ = self.set_rs485(original);
        }
        if let Some(value) = &self.original_trigger {
            let _ = fs::write(self.sysfs.path(TRIGGER), value);
        }
    }
}
