//! Asks the system to wake a bus thread promptly, and measures whether it does.

use std::fmt;
use std::time::{Duration, Instant};

use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use crate::base::sys;

/// Below the kernel's interrupt threads, at 50, which bring the characters.
const PRIORITY: i32 = 40;

/// The default slack of 50 µs is most of a turn.
pub fn sharpen_timers() {
    let _ = nix::sys::prctl::set_timerslack(1);
}

/// What the system has not allowed.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum RealTimeError {
    Scheduling,
    Locking,
    Both,
}

impl fmt::Display for RealTimeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lacking = match self {
            Self::Scheduling => "real-time scheduling is",
            Self::Locking => "locking memory is",
            Self::Both => "real-time scheduling and locking memory are",
        };
        write!(
            f,
            "{lacking} not allowed, so more turns and responses will be missed; set \
             LimitRTPRIO={PRIORITY} and LimitMEMLOCK=infinity, or see `ulimit -r` and `ulimit -l`"
        )
    }
}

/// Gives the calling thread real-time priority and locks memory, or says what is lacking.
pub fn claim() -> Result<(), RealTimeError> {
    // Under a limit, locking future memory would make allocations fail once it is reached.
    let unlimited =
        getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(soft, _)| soft == RLIM_INFINITY);
    let mut flags = MlockAllFlags::MCL_CURRENT | MlockAllFlags::from_bits_retain(libc::MCL_ONFAULT);
    flags.set(MlockAllFlags::MCL_FUTURE, unlimited);
    match (sys::schedule_in_real_time(PRIORITY), mlockall(flags)) {
        (Ok(()), Ok(())) => Ok(()),
        (Err(_), Ok(())) => Err(RealTimeError::Scheduling),
        (Ok(()), Err(_)) => Err(RealTimeError::Locking),
        (Err(_), Err(_)) => Err(RealTimeError::Both),
    }
}

/// How much too late the calling thread wakes from a sleep of one turn.
#[derive(Clone, Copy, Debug)]
pub struct WakeDelay {
    pub median: Duration,
    pub p99: Duration,
    pub worst: Duration,
}

impl WakeDelay {
    pub fn measure() -> Self {
        const SAMPLES: usize = 2000;
        const TURN: Duration = Duration::from_micros(130);
        let mut delays = [(); SAMPLES].map(|()| {
            let start = Instant::now();
            std::thread::sleep(TURN);
            start.elapsed().saturating_sub(TURN)
        });
        delays.sort();
        Self {
            median: delays[SAMPLES / 2],
            p99: delays[SAMPLES * 99 / 100],
            worst: delays[SAMPLES - 1],
        }
    }
}
