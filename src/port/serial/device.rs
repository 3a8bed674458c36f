//! A terminal device that is ours alone, and is left as it was found.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::termios::{self, ControlFlags, FlowArg, FlushArg, SetArg};

use crate::base::service_user;
use crate::base::sys::{self, termios2};

/// How long closing waits for a device to take the last bytes. Linux would wait for 30 s.
const LONGEST_CLOSE: Duration = Duration::from_millis(100);

/// How a serial port has to be kept, and left, so that it does not drive its bus.
#[derive(Clone, Copy, Debug)]
pub struct Resting {
    pub rts_is_raised: bool,
    /// It is on no bus, so it gets its echo back when it is closed.
    pub may_echo: bool,
}

/// Dropping it restores its settings, but for those by which it would drive a bus.
pub struct Device {
    file: sys::Terminal,
    original: termios2,
    is_uart: bool,
}

impl Device {
    fn claim(path: &Path) -> io::Result<Self> {
        let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
        let file = File::options().read(true).write(true).custom_flags(flags).open(path)?;
        let file = sys::Terminal::new(file, LONGEST_CLOSE);
        if sys::is_exclusive(&*file)? || file.try_lock().is_err() {
            return Err(io::ErrorKind::ResourceBusy.into());
        }
        Ok(Self { original: sys::termios(&*file)?, file, is_uart: false })
    }

    /// Opens a pseudo-terminal or an adapter. It is only locked: the exclusive flag would outlive
    /// a gateway that was killed, for as long as a far end stays open.
    pub fn open_raw(path: &Path) -> Result<Self, DeviceError> {
        let open = || {
            let device = Self::claim(path)?;
            let mut raw = termios::tcgetattr(&device)?;
            termios::cfmakeraw(&mut raw);
            // So closing it lowers DTR, by which an adapter knows at once that its host has gone.
            raw.control_flags |= ControlFlags::HUPCL | ControlFlags::CLOCAL;
            termios::tcsetattr(&device, SetArg::TCSANOW, &raw)?;
            termios::tcflush(&device, FlushArg::TCIFLUSH)?;
            Ok(device)
        };
        open().map_err(|error| DeviceError::at_opening(path, error))
    }

    /// Opens a serial port, with its output suspended and RTS at rest.
    pub fn open_uart(path: &Path, resting: Resting) -> Result<Self, DeviceError> {
        // A terminal starts out echoing, and each opening raises RTS: either would drive the bus.
        let silence = |device: &Self| {
            let _ = sys::set_rts(device, resting.rts_is_raised);
            termios::tcflow(device, FlowArg::TCOOFF)
        };
        let open = || {
            if is_locked(path) {
                return Err(io::ErrorKind::ResourceBusy.into());
            }
            let mut device = Self::claim(path)?;
            device.is_uart = true;
            silence(&device)?;
            if !resting.may_echo {
                // It would echo between the restoring and the closing, and at the next opening.
                device.original.c_lflag &= !(libc::ECHO | libc::ECHONL);
            }
            device.hang_up_on_close(!resting.rts_is_raised)?;
            // tokio-serial overwrites the settings as it opens, hence the first descriptor.
            device.file.unlock()?;
            let port = tokio_serial::new(path.to_string_lossy(), 9600).open_native()?;
            device.file = sys::Terminal::new(sys::take_descriptor(port).into(), LONGEST_CLOSE);
            silence(&device)?;
            fcntl(&device, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
            Ok(device)
        };
        open().map_err(|error| DeviceError::at_opening(path, error))
    }

    /// Chooses whether Linux lowers DTR and RTS when the device is closed, even by a killed process.
    pub fn hang_up_on_close(&mut self, hangs_up: bool) -> io::Result<()> {
        let mut current = sys::termios(&*self)?;
        for settings in [&mut current, &mut self.original] {
            settings.c_cflag &= !libc::HUPCL;
            settings.c_cflag |= if hangs_up { libc::HUPCL } else { 0 };
        }
        sys::set_termios(&*self, current)
    }

    /// Reads what has come, without waiting. 0 means that nothing has.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.file.read(buffer) {
            Ok(0) => Err(io::Error::other("it has hung up")),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(0),
            result => result,
        }
    }

    /// Writes without waiting. A line that has no room for one frame is stuck.
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)
    }

    /// Makes a `write` call with no bytes.
    pub fn write_nothing(&mut self) -> io::Result<()> {
        self.file.write(&[]).map(drop)
    }

    /// Writes as much as there is room for.
    pub fn write_some(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        match self.file.write(bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(0),
            result => result,
        }
    }
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let file = &*self.file;
        if self.is_uart {
            // Nothing that still waits may leave with the original settings.
            let _ = termios::tcflow(file, FlowArg::TCOOFF);
        }
        let _ = sys::set_termios(file, self.original);
        if self.is_uart {
            let _ = termios::tcflush(file, FlushArg::TCIOFLUSH);
            // In RS-485 mode, resuming the output can enable the transceiver for an instant. The
            // last closing resumes it anyway, so this is only for others who have the port open.
            if !sys::rs485(file).is_ok_and(|mode| mode.is_enabled()) {
                let _ = termios::tcflow(file, FlowArg::TCOON);
            }
            let _ = sys::clear_exclusive(file);
        }
    }
}

/// Finds out without opening the port. Root can open one that is held, and that would raise RTS
/// under its holder.
fn is_locked(path: &Path) -> bool {
    let Ok(found) = path.metadata() else { return false };
    let major = libc::major(found.dev());
    let minor = libc::minor(found.dev());
    let inode = format!(" {major:02x}:{minor:02x}:{} ", found.ino());
    fs::read_to_string("/proc/locks").is_ok_and(|locks| locks.contains(&inode))
}

/// Why a device, which each names, cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum DeviceError {
    #[error("{0} does not exist; plug it in, or correct its name")]
    Missing(String),
    #[error("cannot open {0}: {1}")]
    Hidden(String, String),
    #[error("{0} is held by another process; `fuser -v {0}` shows which")]
    Busy(String),
    #[error("no permission to open {0}; add this user to its group, usually dialout")]
    Forbidden(String),
    #[error("{0} is not a serial port; correct its name")]
    NotSerial(String),
    #[error("there is no hardware behind {0}; plug it in, or correct its name")]
    NoHardware(String),
    #[error("cannot open {0}: {1}")]
    Other(String, io::Error),
    /// It was open and working.
    #[error("{0} failed: {1}; check its cable")]
    Failed(String, io::Error),
}

impl DeviceError {
    /// For a device that could not be opened or set up.
    pub fn at_opening(path: &Path, error: io::Error) -> Self {
        let name = path.display().to_string();
        if let Some(advice) = service_user::if_hidden(path).filter(|_| !path.exists()) {
            return Self::Hidden(name, advice);
        }
        match (error.kind(), error.raw_os_error()) {
            (io::ErrorKind::NotFound, _) => Self::Missing(name),
            (io::ErrorKind::ResourceBusy, _) => Self::Busy(name),
            (io::ErrorKind::PermissionDenied, _) => Self::Forbidden(name),
            (_, Some(libc::ENOTTY | libc::EISDIR)) => Self::NotSerial(name),
            (_, Some(libc::EIO | libc::ENXIO | libc::ENODEV)) => Self::NoHardware(name),
            _ => Self::Other(name, error),
        }
    }

    /// For a device that was open and working.
    pub fn in_use(path: &Path, error: io::Error) -> Self {
        Self::Failed(path.display().to_string(), error)
    }
}
