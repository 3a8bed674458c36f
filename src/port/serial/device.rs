//! A terminal device that is ours alone, and is left as it was found.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::sys::termios::{self, FlushArg, SetArg, Termios};

#[derive(Debug)]
pub struct Device {
    file: File,
    original: Termios,
}

impl Device {
    /// Opens a pseudo-terminal. The error says what to do.
    pub fn open_raw(path: &Path) -> Result<Self, String> {
        let open = || {
            let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
            let file = File::options().read(true).write(true).custom_flags(flags).open(path)?;
            file.try_lock().map_err(|_| io::ErrorKind::ResourceBusy)?;
            let original = termios::tcgetattr(&file)?;
            let mut raw = original.clone();
            termios::cfmakeraw(&mut raw);
            termios::tcsetattr(&file, SetArg::TCSANOW, &raw)?;
            termios::tcflush(&file, FlushArg::TCIFLUSH)?;
            Ok(Self { file, original })
        };
        open().map_err(|error| explain(path, &error))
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
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(&self.file, SetArg::TCSANOW, &self.original);
    }
}

fn explain(path: &Path, error: &io::Error) -> String {
    let path = path.display();
    match error.kind() {
        io::ErrorKind::NotFound => {
            format!("{path} does not exist; plug it in, or correct its name")
        }
        io::ErrorKind::ResourceBusy => {
            format!("{path} is held by another process; `fuser -v {path}` shows which")
        }
        io::ErrorKind::PermissionDenied => {
            format!("no permission to open {path}; add this user to its group, usually dialout")
        }
        _ if error.raw_os_error() == Some(libc::ENOTTY) => {
            format!("{path} is not a serial port; correct its name")
        }
        _ => format!("cannot open {path}: {error}"),
    }
}
