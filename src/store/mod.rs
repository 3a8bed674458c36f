//! What the gateway remembers: history, the journal, the ids of writes, and notes.
//!
//! One thread writes the file, in `write`. Nobody else waits for the disk unless they ask to. Each
//! question opens the file for itself, in `read`. See `docs/store.md`.
//!
//! The file is SQLite, of format version 1. `schema.sql` has its tables, and `codec.rs` the bytes
//! of the readings. Changes are appended every 4 s as they come, and packed by variable at least
//! every hour. So a write only adds to the end of a table, which spares a memory card. Each run
//! stores times by a steady clock of its own, and the shift to real time is worked out when they
//! are read.

mod alarms;
mod clock;
mod codec;
mod dating;
mod entry;
mod error;
mod file;
#[cfg(fuzzing)]
pub mod fuzz;
mod health;
mod inbox;
mod naming;
mod queue;
mod read;
mod recorder;
mod recording;
pub mod rehearsal;
mod segment;
mod settings;
mod sheet;
mod simulated;
mod state;
mod stream;
mod summary;
#[cfg(test)]
mod tests;
mod write;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::time::timeout;

use crate::base::meters;
use crate::router::{ByName, Certainty, Listener, Origin};
use crate::status::WriteRecord;
use clock::{Clocks, RunClock};
pub use clock::{Millis, millis_of, rfc3339};
pub use entry::{Entry, Kind};
use error::Result;
pub use error::StoreError;
use health::Health;
use inbox::{Claim, Inbox};
pub use inbox::{Earlier, WriteId};
pub use naming::Naming;
use queue::Queue;
pub use read::{Buckets, HistoryPage, JournalPage, JournalQuestion, MOST_POINTS};
pub use read::{Moment, PastEntry, Period, Reader};
pub use recording::Recording;
pub use settings::StoreSettings;
pub use sheet::Export;
pub use simulated::{SIMULATED_UNTIL, SimulatedPast};
#[cfg(test)]
pub use state::{Label, State};
pub use state::{PastReading, Value};
pub use stream::{Changes, Mark, Position, WallClock};

/// Questions that are being answered. A stalled disk must not take every thread of the pool.
const MOST_READERS: usize = 4;
/// How long a question waits for its turn.
const READERS_PATIENCE: Duration = Duration::from_secs(30);

/// Everybody's end of the store. No method that is not `async` ever waits for the disk.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

/// The engine's thread takes the first three locks, so nothing slow is done under those.
struct Shared {
    clock: Mutex<RunClock>,
    naming: Mutex<Arc<Naming>>,
    inbox: Mutex<Inbox>,
    /// Wakes the writer, with `inbox`.
    bell: Condvar,
    queue: Mutex<Queue>,
    /// See [`Store::welcome`].
    welcome: AtomicU64,
    /// All notes, whether or not they have been saved.
    notes: Mutex<BTreeMap<String, String>>,
    health: watch::Sender<Health>,
    readers: Arc<Semaphore>,
    started: Millis,
    clocks: Box<dyn Fn() -> Clocks + Send + Sync>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Store {
    /// It takes what it is given, but saves nothing until its [`Recording`] has been started.
    pub fn new(settings: StoreSettings) -> Self {
        Self::with_clocks(settings, Clocks::read)
    }

    fn with_clocks(
        settings: StoreSettings,
        clocks: impl Fn() -> Clocks + Send + Sync + 'static,
    ) -> Self {
        let clock = RunClock::new(clocks());
        Self(Arc::new(Shared {
            clock: clock.into(),
            readers: Semaphore::new(MOST_READERS).into(),
            started: clock.latest,
            naming: Mutex::default(),
            health: watch::Sender::new(Health::new(settings.directory.clone())),
            inbox: Inbox::new(settings).into(),
            bell: Condvar::new(),
            queue: Mutex::default(),
            welcome: AtomicU64::default(),
            notes: Mutex::default(),
            clocks: Box::new(clocks),
        }))
    }

    /// The serial of the last change that it is ready for. It takes later ones too, while it can.
    pub fn welcome(&self) -> u64 {
        self.0.welcome.load(Relaxed)
    }

    pub fn configure(&self, settings: StoreSettings) {
        lock(&self.0.inbox).settings = settings;
        self.hurry();
    }

    /// Goes on with the variables of another configuration, and gives the old ones back. Call it
    /// before the stream of changes tells of the reload.
    pub fn follow(&self, naming: Arc<Naming>) -> Arc<Naming> {
        std::mem::replace(&mut lock(&self.0.naming), naming)
    }

    fn naming(&self) -> Arc<Naming> {
        lock(&self.0.naming).clone()
    }

    /// The clock, with the present as its latest time.
    fn clock(&self) -> RunClock {
        let mut clock = lock(&self.0.clock);
        clock.now((self.0.clocks)());
        *clock
    }

    /// Has what waits saved now.
    pub fn hurry(&self) {
        lock(&self.0.inbox).is_urgent = true;
        self.0.bell.notify_one();
    }

    /// Adds an entry to the journal, dated now.
    pub fn journal(&self, entry: Entry) {
        self.add_entry(entry);
        // A few are saved at once. A steady flow of them would wear the disk out.
        if lock(&self.0.inbox).hurries.admit().is_some() {
            self.hurry();
        }
    }

    fn add_entry(&self, entry: Entry) {
        let mut inbox = lock(&self.0.inbox);
        if inbox.mail.entries.len() < inbox::MOST_ENTRIES {
            inbox.mail.entries.push((self.clock().latest, entry));
        } else {
            meters::store_dropped("entries", "queue_full").increment(1);
        }
    }

    /// Adds a write to the journal.
    pub fn journal_write(&self, record: &WriteRecord) {
        let was_sent = record.telegram.is_some_and(|(.., completion)| !completion.is_refusal());
        if record.telegram.is_some_and(|(_, body, _)| !body.control().writes()) {
            return;
        }
        if !was_sent && lock(&self.0.inbox).refusals.admit().is_none() {
            return meters::store_dropped("entries", "flood").increment(1);
        }
        // Those two have the entry saved together with the result, before they answer.
        let is_command = [Listener::Api, Listener::Mqtt].contains(&record.origin.listener);
        for entry in self.naming().entries(record) {
            if is_command { self.add_entry(entry) } else { self.journal(entry) }
        }
    }

    /// Ends when all that the store has been given so far is on disk, or cannot be put there.
    pub async fn flush(&self) -> Result<()> {
        self.ask(|mail, reply| mail.flushes.push(reply)).await
    }

    /// Puts a write's id on disk, unless it is there already. Then it gives what is known of it.
    /// If the gateway dies before the write has ended, the journal gets it as `unknown`.
    pub async fn claim(
        &self,
        id: WriteId,
        origin: Origin,
        write: &ByName,
    ) -> Result<Option<Earlier>> {
        let entry = self.naming().by_name(origin, write, Certainty::Unknown);
        self.ask(|mail, reply| mail.claims.push(Claim { id, entry, reply })).await
    }

    /// Keeps the result of a write whose id has been claimed, unless it has one.
    pub fn settle(&self, id: WriteId, result: &impl Serialize) {
        let result = serde_json::to_string(result).unwrap_or_default();
        let results = &mut lock(&self.0.inbox).mail.results;
        if results.len() < inbox::MOST_ENTRIES {
            results.push((id, result));
        }
    }

    /// Whether the store is sure to have the id of each write of the last ten minutes.
    pub fn knows_earlier_writes(&self) -> bool {
        self.0.health.borrow().knows_ids_from.is_some_and(|from| self.clock().latest >= from)
    }

    /// Leaves the writer a request, unless it is known that no answer would come soon.
    async fn ask<T>(
        &self,
        post: impl FnOnce(&mut inbox::Mail, oneshot::Sender<Result<T>>),
    ) -> Result<T> {
        self.0.health.borrow().failure().map_or(Ok(()), Err)?;
        let (reply, answer) = oneshot::channel();
        post(&mut lock(&self.0.inbox).mail, reply);
        self.hurry();
        answer.await.unwrap_or(Err(StoreError::Stalled))
    }

    /// Ends when the file is open, and so the notes and the positions are known. That may be never.
    pub async fn opened(&self) {
        let _ = self.0.health.subscribe().wait_for(|health| health.saved.is_some()).await;
    }

    /// Ends when the file is open, or has failed to open.
    pub async fn tried_to_open(&self) {
        let has_tried = |health: &Health| health.saved.is_some() || health.error.is_some();
        let _ = self.0.health.subscribe().wait_for(has_tried).await;
    }

    /// What has been noted under this name, in this run or, once [`opened`](Self::opened), before.
    pub fn note<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        serde_json::from_str(lock(&self.0.notes).get(name)?).ok()
    }

    /// Replaces a note. It is saved within five seconds, or by a [`flush`](Self::flush), and never
    /// before the changes that the store has given out. Its JSON is part of the store's format.
    pub fn set_note(&self, name: &str, value: &impl Serialize) {
        let json = serde_json::to_string(value).unwrap_or_default();
        if lock(&self.0.notes).insert(name.into(), json.clone()).as_ref() != Some(&json) {
            lock(&self.0.inbox).mail.notes.insert(name.into(), json);
        }
    }

    /// Puts a question to what is on disk, on a thread that may wait.
    pub async fn read<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let file = self.0.health.borrow().file_to_read()?;
        let turn = timeout(READERS_PATIENCE, self.0.readers.clone().acquire_owned()).await;
        let turn = turn.map_err(|_| StoreError::Stalled)?;
        let asking = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            question(&mut Reader::open(&file)?)
        });
        let answer = asking.await.unwrap_or(Err(StoreError::Stalled));
        if let Err(damage @ StoreError::Damaged(_)) = &answer {
            lock(&self.0.inbox).mail.damage = Some(damage.clone());
            self.hurry();
        }
        answer
    }
}
