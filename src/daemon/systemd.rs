//! Tells systemd how the daemon is doing. Without systemd, none of this does anything.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use sd_notify::NotifyState;

/// How much more time a stop asks for with each sign of life. Hold-offs can outlast the unit's limit.
const STOP_EXTENSION_MICROS: u32 = 10_000_000;

/// What systemd expects of the daemon, and what it has been told.
pub struct SystemdNotifier {
    watchdog: Option<Duration>,
    status: Mutex<String>,
    is_stopping: AtomicBool,
}

fn notify(states: &[NotifyState<'_>]) {
    let _ = sd_notify::notify(states);
}

impl SystemdNotifier {
    pub fn new() -> Self {
        Self {
            watchdog: sd_notify::watchdog_enabled(),
            status: Mutex::default(),
            is_stopping: false.into(),
        }
    }

    /// How often the watchdog should be offered food.
    pub fn feeding_time(&self) -> Duration {
        self.watchdog.map_or(Duration::MAX, |time| (time / 4).max(Duration::from_millis(1)))
    }

    /// Says that every thread is running.
    pub fn feed_watchdog(&self) {
        if self.watchdog.is_some() {
            notify(&[NotifyState::Watchdog]);
        }
        if self.is_stopping.load(Ordering::Relaxed) {
            notify(&[NotifyState::ExtendTimeoutUsec(STOP_EXTENSION_MICROS)]);
        }
    }

    /// Sets the line that `systemctl status` shows.
    pub fn set_status(&self, status: String) {
        let mut told = self.status.lock().unwrap_or_else(PoisonError::into_inner);
        if status != *told {
            notify(&[NotifyState::Status(&status)]);
            *told = status;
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
        self.is_stopping.store(true, Ordering::Relaxed);
        notify(&[NotifyState::Stopping]);
    }
}
