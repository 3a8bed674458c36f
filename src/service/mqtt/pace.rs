//! How much may be under way, so that neither a thin line nor a broker's rate limit is overrun.

use std::time::{Duration, Instant};

/// Bytes. So much may be under way on any line, however slow.
const FIRST_WINDOW: usize = 16 << 10;
const WIDEST_WINDOW: usize = 1 << 20;
/// An answer that takes longer has queued for the line, and a command's result would too.
const QUICK_ANSWER: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// After a broker's "too much", the window stays narrow for so long.
const CAUTION: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub struct Pace {
    window: usize,
    /// It doubles with each "too much" in a row.
    pause: Duration,
    resumes_at: Instant,
    widens_from: Instant,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self { window: FIRST_WINDOW, pause: FIRST_PAUSE, resumes_at: now, widens_from: now }
    }

    /// Whether one more message may join so many bytes that are under way.
    pub fn allows(&self, under_way: usize, now: Instant) -> bool {
        now >= self.resumes_at && under_way < self.window
    }

    /// The end of a pause that lasts.
    pub fn resumes_at(&self, now: Instant) -> Option<Instant> {
        (now < self.resumes_at).then_some(self.resumes_at)
    }

    /// The broker has taken a message of `size` bytes. `under_way` includes those.
    pub fn taken(&mut self, size: usize, under_way: usize, sent_at: Instant, now: Instant) {
        self.pause = FIRST_PAUSE;
        if now > sent_at + QUICK_ANSWER {
            self.window = (self.window / 2).max(self.window.min(FIRST_WINDOW));
        } else if now >= self.widens_from && under_way >= self.window / 2 {
            // A window that is not used says nothing about the line.
            self.window = (self.window + size).min(WIDEST_WINDOW);
        }
    }

    /// The broker has said "too much", with so many bytes under way.
    pub fn slow_down(&mut self, under_way: usize, now: Instant) {
        self.window = (under_way.min(self.window) / 2).max(1);
        self.resumes_at = now + self.pause;
        self.widens_from = now + CAUTION;
        self.pause = (2 * self.pause).min(LONGEST_PAUSE);
    }

    /// The next connection may be on a thinner line.
    pub fn disconnected(&mut self) {
        self.window = self.window.min(FIRST_WINDOW);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quick_answers_widen_the_window_and_late_ones_narrow_it_to_where_it_began() {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        pace.taken(100, 100, start, start);
        assert!(!pace.allows(FIRST_WINDOW, start), "it was hardly used");
        (0..100).for_each(|_| pace.taken(FIRST_WINDOW, pace.window, start, start));
        assert_eq!(pace.window, WIDEST_WINDOW);
        (0..100).for_each(|_| pace.taken(100, pace.window, start, start + 2 * QUICK_ANSWER));
        assert_eq!(pace.window, FIRST_WINDOW);
    }

    #[test]
    fn a_broker_that_keeps_saying_too_much_gets_one_message_after_each_longer_pause() {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        (0..20).for_each(|_| pace.slow_down(FIRST_WINDOW, start));
        let resumed = start + LONGEST_PAUSE;
        assert_eq!(pace.resumes_at(start), Some(resumed));
        pace.taken(100, 100, resumed, resumed);
        assert!(pace.allows(0, resumed) && !pace.allows(100, resumed));
        pace.taken(100, 100, start + CAUTION, start + CAUTION);
        assert!(pace.allows(100, start + CAUTION));
    }
}
