//! Tells systemd how the daemon is doing. Without systemd, none of this does anything.

use std::time::Duration;

use sd_notify::NotifyState;

pub struct Service {
    watchdog: Option<Duration>,
    status: String,
}

fn notify(states: &[NotifyState<'_>]) {
    let _ = sd_notify::notify(states);
}

impl Service {
    pub fn new() -> Self {
        Self { watchdog: sd_notify::watchdog_enabled(), status: String::new() }
    }

    /// How often the watchdog should be offered food.
    pub fn feeding_time(&self) -> Duration {
        self.watchdog.map_or(Duration::MAX, |time| (time / 4).max(Duration::from_millis(1)))
    }

    pub fn feed_watchdog(&self) {
        if self.watchdog.is_some() {
            notify(&[NotifyState::Watchdog]);
        }
    }

    pub fn set_status(&mut self, status: String) {
        if status != self.status {
            notify(&[NotifyState::Status(&status)]);
            self.status = status;
        }
    }

    pub fn ready(&self) {
        notify(&[NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        let states = [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now());
        notify(&states.collect::<Vec<_>>());
    }

    pub fn stopping(&self) {
        notify(&[NotifyState::Stopping]);
    }
}
