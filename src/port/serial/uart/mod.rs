//! The `uart` driver. The parity bit carries the address bit: the port expects a 0 there, so that
//! Linux marks each address as a parity error.

mod facts;
mod fitness;
mod transmit;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use nix::sys::termios::{FlowArg, FlushArg, tcflow, tcflush};

use super::device::{Device, DeviceError};
use crate::base::sys::{self, Rs485, termios2};
use crate::port::serial::Direction;
pub use facts::{AddressBit, Facts};
pub use fitness::{Fitness, Limit};

/// An open serial port. Dropping it restores what was changed.
pub struct Uart {
    pub device: Device,
    pub facts: Facts,
    /// The settings between frames.
    space: termios2,
    /// The level of RTS while sending, if we have to set it ourselves.
    sending_rts: Option<bool>,
    original_rs485: Option<Rs485>,
    original_trigger: Option<(PathBuf, String)>,
}

impl Uart {
    /// Sets the port up and finds out what it can do. Its output stays suspended.
    pub fn open(
        path: &Path,
        baud: u32,
        direction: Direction,
        echo: bool,
    ) -> Result<Self, DeviceError> {
        let device = Device::open_uart(path, direction == Direction::RtsInverted)?;
        Self::set_up(device, baud, direction, echo)
            .map_err(|error| DeviceError::at_opening(path, error))
    }

    fn set_up(device: Device, baud: u32, direction: Direction, echo: bool) -> io::Result<Self> {
        let (major, minor) = device.number()?;
        let sysfs = PathBuf::from(format!("/sys/dev/char/{major}:{minor}"));
        let trigger = sysfs.join("rx_trig_bytes");
        // Read first: below 2,400 bit/s the 8250 driver lowers it by itself, and for good.
        let original_trigger = fs::read_to_string(&trigger).ok();

        let mut space = sys::termios(&device)?;
        space.c_cflag =
            libc::CS8 | libc::PARENB | libc::CMSPAR | libc::CREAD | libc::CLOCAL | libc::BOTHER;
        space.c_iflag = libc::INPCK | libc::PARMRK;
        space.c_oflag = 0;
        space.c_lflag = 0;
        space.c_ispeed = baud;
        space.c_ospeed = baud;
        space.c_cc[libc::VMIN] = 1;
        space.c_cc[libc::VTIME] = 0;
        sys::set_termios(&device, space)?;

        let original_trigger = original_trigger.filter(|_| fs::write(&trigger, "1").is_ok());
        let mut facts = Facts::gather(&sysfs, major, baud, &sys::termios(&device)?);
        facts.sees_transmitter = sys::transmitter_is_empty(&device).is_ok();
        facts.direction = direction;

        let mut original_rs485 = None;
        if let (Direction::Auto | Direction::Kernel, Ok(original)) =
            (direction, sys::rs485(&device))
        {
            let mut wanted = original;
            // A board that has set it up knows its polarity.
            if original.flags & Rs485::ENABLED == 0 {
                wanted.flags =
                    wanted.flags & !Rs485::RTS_AFTER_SEND | Rs485::ENABLED | Rs485::RTS_ON_SEND;
            }
            wanted.flags =
                wanted.flags & !Rs485::RX_DURING_TX | if echo { Rs485::RX_DURING_TX } else { 0 };
            wanted.delays_ms = [0, 0];
            if let Ok(result) = sys::set_rs485(&device, wanted) {
                facts.kernel_rs485 = result.flags & Rs485::ENABLED != 0;
                original_rs485 = Some(original);
            }
        }
        let sending_rts = match direction {
            Direction::Rts => Some(true),
            Direction::RtsInverted => Some(false),
            _ => None,
        };
        let original_trigger = original_trigger.map(|value| (trigger, value));
        let uart = Self { device, facts, space, sending_rts, original_rs485, original_trigger };
        tcflush(&uart.device, FlushArg::TCIOFLUSH)?;
        Ok(uart)
    }

    pub fn allow_sending(&self) -> io::Result<()> {
        Ok(tcflow(&self.device, FlowArg::TCOON)?)
    }
}

impl Drop for Uart {
    fn drop(&mut self) {
        if let Some(original) = self.original_rs485 {
            let _ = sys::set_rs485(&self.device, original);
        }
        if let Some((path, value)) = &self.original_trigger {
            let _ = fs::write(path, value);
        }
    }
}
