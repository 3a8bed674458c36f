//! A simulated bus in real time, with a pseudo-terminal as the gateway's end of the cable.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::pty::{self, PtyMaster};
use nix::sys::termios::{self, FlushArg, SetArg};
use pnet_proto::link::{Bits, Character};
use pnet_proto::wire::NodeAddress;
use rustix::termios::{Winsize, tcgetwinsize, tcsetwinsize};

use super::event::Happening;
use super::module::Module;
use super::net::{Layout, Net, Observation};
use super::plc::Program;
use crate::port::serial::escape::{self, Decoder};
use crate::port::serial::realtime::sharpen_timers;

/// A window size that no terminal has, by which the simulator's bus is known.
const MARK: Winsize = Winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0x504E, ws_ypixel: 0x4554 };

/// Whether a line is the simulator's.
pub fn has_mark(line: impl AsFd) -> bool {
    tcgetwinsize(line).is_ok_and(|size| size == MARK)
}

/// How soon an idle simulation notices that it is to stop.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);

/// A [`Net`] whose tap is a pseudo-terminal.
#[derive(Debug)]
pub struct Simulation {
    net: Net,
    baud: u32,
    line: PtyMaster,
    /// Held open, since the line would hang up whenever the gateway closes it.
    far_end: File,
    device: PathBuf,
    decoder: Decoder,
}

impl Simulation {
    /// Opens the pseudo-terminal. The bus's time starts with [`run`](Self::run).
    pub fn new(layout: Layout) -> io::Result<Self> {
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK;
        let line = pty::posix_openpt(flags)?;
        pty::grantpt(&line)?;
        pty::unlockpt(&line)?;
        tcsetwinsize(&line, MARK)?;
        let device = PathBuf::from(pty::ptsname_r(&line)?);
        let far_end =
            File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&device)?;
        let mut mode = termios::tcgetattr(&far_end)?;
        termios::cfmakeraw(&mut mode);
        termios::tcsetattr(&far_end, SetArg::TCSANOW, &mode)?;
        let net = Net::new(&layout);
        Ok(Self { net, baud: layout.baud, line, far_end, device, decoder: Decoder::default() })
    }

    /// What the gateway opens, with `driver = "virtual"`.
    pub fn device(&self) -> &Path {
        &self.device
    }

    /// The modules, to be set up before the bus runs.
    pub fn modules_mut(&mut self) -> &mut [Module] {
        &mut self.net.modules
    }

    pub fn add_plc(&mut self, address: NodeAddress, program: Program) {
        self.net.add_plc(address, program);
    }

    /// Runs the bus on this thread until `stop` is set. The bus stands still while `observe` runs.
    pub fn run(
        mut self,
        stop: &AtomicBool,
        mut observe: impl FnMut(Observation),
    ) -> io::Result<()> {
        sharpen_timers();
        let started = Instant::now();
        let mut bytes = [0; 512];
        while !stop.load(Ordering::Relaxed) {
            // The clock is read after the line, so that no frame is dated before it was sent.
            let len = unless_busy(self.line.read(&mut bytes))?;
            let now = Bits::from_duration(started.elapsed(), self.baud);
            while self.net.next_event() <= now && !stop.load(Ordering::Relaxed) {
                for happening in self.net.step(&mut observe) {
                    if let Happening::Character(character) = happening {
                        self.write(character)?;
                    }
                }
            }
            self.net.bus.wait_until(now);
            for character in bytes[..len].iter().filter_map(|&byte| self.decoder.push(byte)) {
                self.net.bus.feed(character);
            }
            let next = self.net.next_event().to_duration(self.baud);
            self.sleep(next.saturating_sub(started.elapsed()).min(LONGEST_SLEEP))?;
        }
        Ok(())
    }

    /// Hands a character to the gateway, and never waits for it.
    fn write(&mut self, character: Character) -> io::Result<()> {
        let mut bytes = Vec::new();
        escape::encode(character, &mut bytes);
        if unless_busy(self.line.write(&bytes))? < bytes.len() {
            // Nobody reads. What has piled up is stale, and may end in half an escape.
            termios::tcflush(&self.far_end, FlushArg::TCIFLUSH)?;
        }
        Ok(())
    }

    /// Ends early if the gateway sends.
    fn sleep(&self, time: Duration) -> io::Result<()> {
        let mut line = [PollFd::new(self.line.as_fd(), PollFlags::POLLIN)];
        match ppoll(&mut line, Some(time.into()), None) {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

/// Counts a transfer that would have had to wait as one of no bytes.
fn unless_busy(transfer: io::Result<usize>) -> io::Result<usize> {
    transfer.or_else(|error| match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::Interrupted => Ok(0),
        _ => Err(error),
    })
}
