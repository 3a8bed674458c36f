//! The store at work: the writer's thread, and the task that feeds it and tells how it is.

use std::io;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::clock::{self, Trust};
use super::entry::{Entry, Kind};
use super::recorder::Recorder;
use super::write::Writer;
use super::{Store, lock};
use crate::base::meters;
use crate::status::SharedStatistics;
use crate::variables::Readings;

const TICK: Duration = Duration::from_millis(500);
/// Each time that the recorder has to be woken costs the engine's thread a system call.
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);
/// How long a stop waits for a stalled disk.
const LONGEST_CLOSE: Duration = Duration::from_secs(15);

/// Keeps a [`Store`] going.
pub struct Recording {
    store: Store,
    stop: oneshot::Sender<()>,
    recorder: JoinHandle<()>,
    writer_has_ended: oneshot::Receiver<()>,
}

impl Recording {
    /// `readings` is any table of the process.
    pub fn start(
        store: Store,
        readings: &Readings,
        statistics: SharedStatistics,
    ) -> io::Result<Self> {
        let version = env!("CARGO_PKG_VERSION");
        store.add_entry(Entry { value: version.into(), ..Entry::new(Kind::Start) });
        let (has_ended, writer_has_ended) = oneshot::channel();
        let writer = Writer::new(store.clone(), clock::boot_id());
        std::thread::Builder::new().name("store".into()).spawn(move || {
            writer.run();
            let _ = has_ended.send(());
        })?;
        let (stop, stopped) = oneshot::channel();
        let mut recorder = Recorder::new(store.clone(), readings);
        let watching = watch(store.clone(), statistics);
        let recorder = tokio::spawn(async move {
            tokio::select! { () = record(&mut recorder) => {}, () = watching => {}, _ = stopped => {} }
            recorder.finish();
        });
        Ok(Self { store, stop, recorder, writer_has_ended })
    }

    /// Records no more. What it gives ends when all has been saved.
    pub async fn stop(self) -> impl Future<Output = ()> {
        let _ = self.stop.send(());
        let _ = self.recorder.await;
        self.store.add_entry(Entry::new(Kind::Stop));
        lock(&self.store.0.inbox).is_closing = true;
        self.store.hurry();
        async move {
            let _ = timeout(LONGEST_CLOSE, self.writer_has_ended).await;
            if let Some(error) = self.store.0.health.borrow().failure() {
                warn!("the store lacks the last readings: {error}");
            }
        }
    }
}

async fn record(recorder: &mut Recorder) {
    loop {
        let patience = if recorder.is_catching_up() { Duration::ZERO } else { TICK };
        let updates = timeout(patience, recorder.subscription.wait()).await;
        recorder.look(updates.unwrap_or_default());
        // A flood is taken as fast as it comes, or the stream would overflow.
        tokio::task::yield_now().await;
        if recorder.subscription.backlog() == 0 && !recorder.is_catching_up() {
            sleep(BETWEEN_LOOKS).await;
        }
    }
}

/// Keeps the problems, the status and the metrics up to date. The writer could not tell of its stall.
async fn watch(store: Store, statistics: SharedStatistics) {
    let started = Instant::now();
    let mut logged = Vec::new();
    let mut was_failing = false;
    loop {
        // The step with which it was synchronised has to be seen first.
        let is_synchronised = clock::is_synchronised();
        let clock = store.clock();
        if is_synchronised {
            lock(&store.0.clock).trust = Trust::Synchronised;
        }
        let health = store.0.health.borrow().clone();
        if health.saved.is_some_and(|(saved, _)| saved.correction != clock.correction) {
            store.hurry();
        }
        let (problems, status) = (health.problems(), health.status(started.elapsed()));
        problems.iter().filter(|it| !logged.contains(*it)).for_each(|problem| warn!("{problem}"));
        if was_failing && status.up {
            info!("the store is being written again");
        }
        was_failing = health.failure().is_some();
        logged.clone_from(&problems);
        let meters = meters::store();
        meters.up.set(u8::from(status.up));
        meters.bytes.set(status.bytes as f64);
        meters.max_bytes.set(status.max_bytes as f64);
        let day = Duration::from_hours(24).as_secs_f64();
        meters.detail_reach.set(status.days * day);
        meters.summary_reach.set(status.summary_days * day);
        meters.written.absolute(health.bytes_written);
        meters.has_damaged_file.set(u8::from(health.set_aside.is_some()));
        meters.time_is_certain.set(u8::from(health.dating(clock).is_certain));
        statistics.lock().store = status;
        statistics.lock().set_problems("store", problems);
        let mut changes = store.0.health.subscribe();
        let is_news = |now: &super::Health| {
            now.error != health.error || now.saved.is_some() != health.saved.is_some()
        };
        let _ = timeout(TICK, changes.wait_for(is_news)).await;
    }
}
