//! The time by which one run dates what it stores. It goes steadily on when the wall clock is set,
//! and notes by how much that was.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::time::{ClockId, clock_gettime};

/// Unix milliseconds, or a number of milliseconds.
pub type Millis = i64;

pub const SECOND: Millis = 1000;
pub const MINUTE: Millis = 60 * SECOND;
pub const HOUR: Millis = 60 * MINUTE;
pub const DAY: Millis = 24 * HOUR;
/// The end of the year 9999, and of RFC 3339.
pub const END_OF_TIME: Millis = 253_402_300_799_999;
/// Two clocks that differ by no more agree.
pub const TOLERANCE: Millis = SECOND;

/// What the machine's clocks say at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Clocks {
    pub wall: Millis,
    /// It is never set, and goes on while the machine sleeps.
    pub since_boot: Millis,
}

/// What speaks for the wall clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trust {
    Unknown = 0,
    /// Somebody or something has set it.
    Set = 1,
    Synchronised = 2,
}

/// The clock of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RunClock {
    /// When the machine booted, by this clock.
    pub booted: Millis,
    /// What has to be added to a time of this clock, to get that of the wall clock.
    pub correction: Millis,
    pub trust: Trust,
    /// The latest time that it has given.
    pub latest: Millis,
}

pub fn millis_of(time: SystemTime) -> Millis {
    time.duration_since(UNIX_EPOCH).map_or(0, length_of)
}

pub fn length_of(duration: Duration) -> Millis {
    duration.as_millis().min(END_OF_TIME as u128) as Millis
}

pub fn rfc3339(time: Millis) -> String {
    let since_1970 = Duration::from_millis(time.clamp(0, END_OF_TIME).unsigned_abs());
    humantime::format_rfc3339_millis(UNIX_EPOCH + since_1970).to_string()
}

impl Clocks {
    /// A thread that is held up between the two clocks would see a step, so it looks again.
    pub fn read() -> Self {
        let since_boot =
            || clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(0, |time| length_of(time.into()));
        loop {
            let clocks = Self { since_boot: since_boot(), wall: millis_of(SystemTime::now()) };
            if since_boot() - clocks.since_boot < TOLERANCE / 10 {
                return clocks;
            }
        }
    }
}

/// The kernel's name for this boot. Without one, every run counts as a boot of its own.
pub fn boot_id() -> String {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id");
    id.map_or_else(|_| fastrand::u64(..).to_string(), |id| id.trim().into())
}

/// Whether systemd-timesyncd has reached a server. The sandbox does not let us ask the kernel.
pub fn is_synchronised() -> bool {
    Path::new("/run/systemd/timesync/synchronized").exists()
}

impl RunClock {
    pub fn new(Clocks { wall, since_boot }: Clocks) -> Self {
        Self { booted: wall - since_boot, correction: 0, trust: Trust::Unknown, latest: wall }
    }

    /// The present. It never goes back.
    pub fn now(&mut self, Clocks { wall, since_boot }: Clocks) -> Millis {
        let step = wall - self.correction - (self.booted + since_boot);
        if step > TOLERANCE && self.trust == Trust::Synchronised {
            // The clock was right, so that time has really passed, as for a paused virtual machine.
            self.booted += step;
        } else if step.abs() > TOLERANCE {
            self.correction += step;
            self.trust = Trust::Set;
        }
        self.latest = self.latest.max(wall - self.correction);
        self.latest
    }
}
