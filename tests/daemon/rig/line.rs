//! The far end of a virtual line.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::pty::{self, PtyMaster};
use nix::sys::termios::{self, SetArg};
use pnet_proto::wire::Telegram;

use super::{PATIENCE, eventually, is_readable_within};

/// Makes a pseudo-terminal, points `link` at it, and gives both ends.
pub fn pseudo_terminal(link: &Path, flags: OFlag) -> (PtyMaster, File) {
    let near =
        pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | flags).unwrap();
    pty::unlockpt(&near).unwrap();
    let name = pty::ptsname_r(&near).unwrap();
    let far = File::open(&name).unwrap();
    let mut mode = termios::tcgetattr(&far).unwrap();
    termios::cfmakeraw(&mut mode);
    termios::tcsetattr(&far, SetArg::TCSANOW, &mode).unwrap();
    std::os::unix::fs::symlink(name, link).unwrap();
    (near, far)
}

pub struct Line {
    near: PtyMaster,
    _far: File,
    link: PathBuf,
}

impl Line {
    pub fn plug_in(link: &Path) -> Self {
        let (near, _far) = pseudo_terminal(link, OFlag::empty());
        Self { near, _far, link: link.into() }
    }

    pub fn send(&mut self, frame: &[u8]) {
        let mut bytes = vec![0xFF, 0, frame[0]];
        for &byte in &frame[1..] {
            bytes.extend(if byte == 0xFF {
                &[0xFF, 0xFF][..]
            } else {
                std::slice::from_ref(&byte)
            });
        }
        self.send_raw(&bytes);
    }

    /// Sends bytes that are escaped already.
    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.near.write_all(bytes).unwrap();
    }

    /// Waits for the gateway to send, and gives all that it has, still escaped.
    #[track_caller]
    pub fn receive_raw(&mut self) -> Vec<u8> {
        assert!(self.has_bytes_within(PATIENCE), "the line is silent");
        let mut bytes = [0; 4096];
        let len = self.near.read(&mut bytes).unwrap();
        bytes[..len].to_vec()
    }

    pub fn has_bytes_within(&self, time: Duration) -> bool {
        is_readable_within(&self.near, time)
    }

    #[track_caller]
    fn byte(&mut self) -> u8 {
        assert!(self.has_bytes_within(PATIENCE), "the line is silent");
        let mut byte = [0];
        self.near.read_exact(&mut byte).unwrap();
        byte[0]
    }

    /// The gateway's next telegram, after any syncs.
    #[track_caller]
    pub fn receive(&mut self) -> Vec<u8> {
        self.receive_within(PATIENCE).expect("the line carries no telegram")
    }

    /// The same, if one begins within `time`.
    pub fn receive_within(&mut self, time: Duration) -> Option<Vec<u8>> {
        let end = Instant::now() + time;
        let mut frame = Vec::new();
        while Telegram::parse(&frame).is_err() {
            if !self.has_bytes_within(end.saturating_duration_since(Instant::now())) {
                return None;
            }
            match self.byte() {
                0xFF if self.byte() == 0 => frame = vec![self.byte()],
                byte => frame.push(byte),
            }
        }
        Some(frame)
    }

    /// Plays a master at 300 bit/s, and gives the gateway's response. Like any master, it asks
    /// again if the gateway could not be sure of its time.
    #[track_caller]
    pub fn ask(&mut self, request: &[u8]) -> Vec<u8> {
        let response = eventually(|| {
            while self.has_bytes_within(Duration::ZERO) {
                self.receive_raw();
            }
            self.send(request);
            self.receive_within(Duration::from_millis(500))
        });
        // The response occupies the line for up to 100 bits.
        std::thread::sleep(Duration::from_secs(100) / 300);
        response
    }
}

impl Drop for Line {
    /// The terminal's name may go to another test next.
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.link);
    }
}
