//! Tells when input reached the machine, although the process may have stood still since.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tokio_util::task::AbortOnDropHandle;

/// Reading both clocks takes less than this, unless the thread is held up between them.
const BOTH_CLOCKS: Duration = Duration::from_micros(20);
/// After a pause, so many short sleeps let the runtime hand all that waited to its last reader.
const CATCH_UP_TICKS: usize = 10;
const CATCH_UP_TICK: Duration = Duration::from_millis(1);
/// The runtime's timers are too coarse to see a shorter pause, and a longer one is always of note.
const SHORTEST_PAUSE: Duration = Duration::from_millis(4);
const LONGEST_UNNOTICED: Duration = Duration::from_millis(200);

/// The monotonic clock and the wall clock at one moment. If anything, the first is read later.
pub fn both_clocks() -> (Instant, SystemTime) {
    let mut tries_left = 3;
    loop {
        let before = Instant::now();
        let wall = SystemTime::now();
        let after = Instant::now();
        tries_left -= 1;
        if after - before <= BOTH_CLOCKS || tries_left == 0 {
            return (after, wall);
        }
    }
}

/// The moment of a time stamp that the kernel has taken from the wall clock, by [`both_clocks`] as
/// they were read after it.
pub fn instant_of(stamp: SystemTime, (now, wall): (Instant, SystemTime)) -> Instant {
    now.checked_sub(wall.duration_since(stamp).unwrap_or_default()).unwrap_or(now)
}

/// Notices when its runtime has stood still. It dates input that has no time stamp of its own.
#[derive(Debug)]
pub struct PauseWatch {
    ticks: Arc<Mutex<Ticks>>,
    _task: AbortOnDropHandle<()>,
}

/// When the runtime has been seen running.
#[derive(Debug)]
struct Ticks {
    /// A longer time between two ticks is a pause.
    longest_gap: Duration,
    last: Instant,
    count: usize,
    /// The start of each pause whose input may still be on its way, and the tick that ended it.
    pauses: VecDeque<(Instant, usize)>,
}

impl Ticks {
    /// Gives the time to the next tick.
    fn tick(&mut self, now: Instant) -> Duration {
        self.count += 1;
        if now - self.last > self.longest_gap {
            self.pauses.push_back((self.last, self.count));
        }
        self.last = now;
        self.pauses.retain(|&(_, ended)| self.count < ended + CATCH_UP_TICKS);
        if self.pauses.is_empty() { self.longest_gap / 2 } else { CATCH_UP_TICK }
    }

    fn earliest_arrival(&self, now: Instant) -> Instant {
        match self.pauses.front() {
            Some(&(began, _)) => began,
            None if now - self.last > self.longest_gap => self.last,
            None => now,
        }
    }
}

fn lock(ticks: &Mutex<Ticks>) -> MutexGuard<'_, Ticks> {
    ticks.lock().unwrap_or_else(PoisonError::into_inner)
}

impl PauseWatch {
    /// Watches the current runtime for pauses that are longer than `tolerance`.
    pub fn start(tolerance: Duration) -> Self {
        let ticks = Arc::new(Mutex::new(Ticks {
            longest_gap: LONGEST_UNNOTICED,
            last: Instant::now(),
            count: 0,
            pauses: VecDeque::new(),
        }));
        let shared = ticks.clone();
        let task = tokio::spawn(async move {
            loop {
                let pause = lock(&shared).tick(Instant::now());
                tokio::time::sleep(pause).await;
            }
        });
        let watch = Self { ticks, _task: AbortOnDropHandle::new(task) };
        watch.set_tolerance(tolerance);
        watch
    }

    pub fn set_tolerance(&self, tolerance: Duration) {
        lock(&self.ticks).longest_gap = tolerance.clamp(SHORTEST_PAUSE, LONGEST_UNNOTICED);
    }

    /// The earliest that input can have arrived which a task of this runtime has just been woken
    /// for: the start of a pause that has only now ended, or else the present.
    pub fn earliest_arrival(&self) -> Instant {
        lock(&self.ticks).earliest_arrival(Instant::now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn input_is_dated_at_the_start_of_a_pause_until_the_runtime_has_caught_up() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let longest_gap = Duration::from_millis(60);
        let mut ticks = Ticks { longest_gap, last: start, count: 0, pauses: VecDeque::new() };
        ticks.tick(at(30));
        assert_eq!(ticks.earliest_arrival(at(50)), at(50));
        assert_eq!(ticks.earliest_arrival(at(5000)), at(30), "before the next tick has run");
        for millis in 5000..5010 {
            assert_eq!(ticks.tick(at(millis)), CATCH_UP_TICK);
            assert_eq!(ticks.earliest_arrival(at(millis)), at(30));
        }
        assert_eq!(ticks.tick(at(5010)), longest_gap / 2);
        assert_eq!(ticks.earliest_arrival(at(5011)), at(5011));
    }
}
