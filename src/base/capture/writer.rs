//! The thread that empties the queue into files, and is the only one to wait for the disk.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, SystemTime};

use metrics::Counter;
use tracing::{error, info, warn};

use super::CaptureSettings;
use super::files::Files;
use super::{Entry, QUEUE, Shared};
use crate::base::clock::both_clocks;
use crate::base::meters;
use crate::base::throttle::Throttle;

/// The queue is polled, since waking a reader would cost each sender a lock and a system call.
const POLL: Duration = Duration::from_millis(20);

/// The thread that takes packets from the queue to the disk.
pub struct Writer {
    shared: Arc<Shared>,
    entries: Receiver<Entry>,
    /// Stays set after a failure, which leaves no `files`.
    wanted: bool,
    files: Option<Files>,
    unwritten: Counter,
    complaints: Throttle,
}

impl Writer {
    pub fn new(shared: Arc<Shared>, entries: Receiver<Entry>, files: Option<Files>) -> Self {
        let unwritten = meters::capture_dropped("write_failed");
        let complaints = Throttle::default();
        Self { shared, entries, wanted: files.is_some(), files, unwritten, complaints }
    }

    pub fn run(mut self, orders: &Receiver<Option<CaptureSettings>>) {
        loop {
            let order = orders.recv_timeout(if self.wanted { POLL } else { Duration::MAX });
            // With no file open, what waits is meant for the one that is being ordered.
            if self.files.is_some() || !matches!(order, Ok(Some(_))) {
                self.drain();
            }
            match order {
                Ok(settings) => self.obey(settings.as_ref()),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn obey(&mut self, settings: Option<&CaptureSettings>) {
        self.wanted = settings.is_some();
        if self.files.as_mut().zip(settings).is_some_and(|(files, new)| files.adopt(new)) {
            return;
        }
        if let Some(files) = self.files.take() {
            info!("the capture to {} has ended", files.path().display());
        }
        let Some(settings) = settings else { return };
        self.files = Files::open(settings).map_err(|error| report(&settings.file, &error)).ok();
        if self.files.is_some() {
            info!("capturing to {}", settings.file.display());
        }
    }

    fn drain(&mut self) {
        let (now, wall) = both_clocks();
        let since_1970 = wall.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        for (port, packet) in self.entries.try_iter().take(QUEUE) {
            self.shared.queued.fetch_sub(1, Ordering::AcqRel);
            let time = (since_1970 + packet.at.saturating_duration_since(now))
                .saturating_sub(now.saturating_duration_since(packet.at));
            if let Some(files) = &mut self.files
                && let Err(error) = files.write(port, &packet, time)
            {
                report(files.path(), &error);
                self.files = None;
            }
            self.unwritten.increment((self.wanted && self.files.is_none()).into());
        }
        if self.shared.overflowed.swap(false, Ordering::Relaxed)
            && let Some(more) = self.complaints.admit()
        {
            warn!("the capture has a gap, since its disk was too slow for the traffic{more}");
        }
    }
}

fn report(file: &Path, error: &io::Error) {
    error!(
        "cannot capture to {}: {error}; nothing more is captured until a reload or a restart",
        file.display()
    );
}
