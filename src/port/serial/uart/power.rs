//! Keeps a port from being suspended.
//!
//! Since 6.5, Linux suspends a port half a second after it last sent or received. The next write
//! then only asks a kernel worker to resume it, so the frame would start late. It would not start at
//! all while the bus thread spins at real-time priority on that worker's processor.

use std::io;
use std::time::{Duration, Instant};

use super::sysfs::Sysfs;
use crate::base::sys::{self, termios2};
use crate::port::serial::device::Device;

/// How long after a write the port is sure to be awake.
const SURELY_AWAKE: Duration = Duration::from_millis(400);
/// How long a port may go without a write before it gets an empty one.
const NUDGE_AFTER: Duration = Duration::from_millis(100);
/// How long the kernel may take to resume a port, and how often to see whether it has.
const LONGEST_RESUME: Duration = Duration::from_secs(1);
const LOOK: Duration = Duration::from_micros(200);

/// Knows when a port that can sleep was last written to. It needs no privileges.
pub struct Waker {
    sysfs: Sysfs,
    /// No later than the last write.
    written: Option<Instant>,
}

impl Waker {
    /// Gives nothing for a port that never sleeps.
    pub fn of(sysfs: &Sysfs) -> Option<Self> {
        sysfs.port_sleeps().then(|| Self { sysfs: sysfs.clone(), written: None })
    }

    /// Call it just before each frame's write.
    pub fn note_write(&mut self) {
        self.written = Some(Instant::now());
    }

    /// Called at least every 300 ms, this keeps the port awake.
    pub fn keep_awake(&mut self, device: &mut Device) -> io::Result<()> {
        self.wake(device)?;
        if !self.was_written_within(NUDGE_AFTER) {
            self.note_write();
            nudge(device)?;
        }
        Ok(())
    }

    /// Returns once the port is awake, which is at once unless it has been left alone for long.
    pub fn wake(&mut self, device: &mut Device) -> io::Result<()> {
        let started = Instant::now();
        while !self.was_written_within(SURELY_AWAKE) {
            let nudged = Instant::now();
            nudge(device)?;
            let status = self.sysfs.text("device/power/runtime_status");
            if !matches!(status.as_deref(), Some("suspended" | "suspending" | "resuming")) {
                self.written = Some(nudged);
            } else if nudged - started > LONGEST_RESUME {
                return Err(io::Error::other("Linux does not resume it from power saving"));
            } else {
                std::thread::sleep(LOOK);
            }
        }
        Ok(())
    }

    fn was_written_within(&self, time: Duration) -> bool {
        self.written.is_some_and(|written| written.elapsed() < time)
    }
}

/// Has the driver start its transmitter with nothing to send, which counts as a write.
///
/// An empty write reaches the driver only while output processing is on. Suspending and resuming
/// the output would do too, but an 8250 in RS-485 mode then empties its receive FIFO.
fn nudge(device: &mut Device) -> io::Result<()> {
    // As the driver has rewritten them. Any other flags would make it set the chip up anew, under a
    // character that it is receiving.
    let settings = sys::termios(&*device)?;
    sys::set_termios(&*device, termios2 { c_oflag: libc::OPOST, ..settings })?;
    let written = device.write_nothing();
    sys::set_termios(&*device, settings).and(written)
}
