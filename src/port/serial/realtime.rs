//! Asks the system to wake a bus thread promptly, and measures whether it does.

use std::time::{Duration, Instant};

use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use crate::sys;

/// Below the kernel's interrupt threads, at 50, which bring the characters.
const PRIORITY: i32 = 40;

/// The default slack of 50 µs is most of a turn.
pub fn sharpen_timers() {
    let _ = nix::sys::prctl::set_timerslack(1);
}

/// Gives the calling thread real-time priority and locks memory, or says what is lacking.
pub fn claim() -> Result<(), String> {
    // Under a limit, locking future memory would make allocations fail once it is reached.
    let unlimited = getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|it| it.0 == RLIM_INFINITY);
    let mut flags = MlockAllFlags::MCL_CURRENT | MlockAllFlags::from_bits_retain(libc::MCL_ONFAULT);
    flags.set(MlockAllFlags::MCL_FUTURE, unlimited);
    let lacking = match (sys::schedule_in_real_time(PRIORITY), mlockall(flags)) {
        (Ok(()), Ok(())) => return Ok(()),
        (Err(_), Ok(())) => "real-time scheduling is",
        (Ok(()), Err(_)) => "locking memory is",
        (Err(_), Err(_)) => "real-time scheduling and locking memory are",
    };
    Err(format!(
        "{lacking} not allowed, so more turns and responses will be missed; set \
         LimitRTPRIO={PRIORITY} and LimitMEMLOCK=infinity, or see `ulimit -r` and `ulimit -l`"
    ))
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
