//! The one thread that writes the store. Each round saves all that waits, in one transaction.

mod database;
mod history;
mod ids;
mod journal;
mod retention;

use std::fs::File;
use std::mem::take;
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use tracing::error;

use super::clock::{Millis, RunClock};
use super::error::{Result, StoreError};
use super::health::Health;
use super::inbox::{Earlier, Mail};
use super::queue::Item;
use super::settings::StoreSettings;
use super::{Store, file, lock};
use crate::base::meters;
use database::Database;
pub use retention::bytes_used;

/// With the time that a round takes, a crash then loses at most five seconds.
pub const BETWEEN_ROUNDS: Duration = Duration::from_secs(4);

/// What one round saves.
struct Batch<'a> {
    items: &'a [Item],
    /// The position of the first item.
    start: i64,
    until: Millis,
    clock: RunClock,
    mail: &'a Mail,
}

/// Keeps the file open, and opens it again after a failure.
pub struct Writer {
    store: Store,
    boot: String,
    settings: StoreSettings,
    /// Keeps other gateways out of the directory.
    claim: Option<File>,
    database: Option<Database>,
    /// It has opened a store in this directory, and so misses it even if the whole directory goes.
    expects_file: bool,
    /// The file that has this run, and the run's id there.
    run: Option<((u64, u64), i64)>,
    /// What has been given to the store and not saved is no older.
    saved_until: Millis,
}

impl Writer {
    pub fn new(store: Store, boot: String) -> Self {
        let settings = lock(&store.0.inbox).settings.clone();
        let saved_until = store.0.started;
        Self {
            store,
            boot,
            settings,
            claim: None,
            database: None,
            expects_file: false,
            run: None,
            saved_until,
        }
    }

    /// Ends when the store has been closed.
    pub fn run(mut self) {
        let mut began = Instant::now();
        loop {
            let shared = &self.store.0;
            let patience = BETWEEN_ROUNDS.saturating_sub(began.elapsed());
            let has_failed = shared.health.borrow().error.is_some();
            let (mut inbox, _) = (shared.bell)
                .wait_timeout_while(lock(&shared.inbox), patience, |inbox| {
                    !inbox.is_closing && (has_failed || !inbox.is_urgent)
                })
                .unwrap_or_else(PoisonError::into_inner);
            inbox.is_urgent = false;
            let is_closing = inbox.is_closing;
            drop(inbox);
            began = Instant::now();
            self.round();
            if is_closing {
                return self.close();
            }
        }
    }

    pub fn close(&mut self) {
        self.database.take().inspect(Database::empty_the_log);
    }

    fn tell(&self, change: impl FnOnce(&mut Health)) {
        self.store.0.health.send_modify(change);
    }

    /// Saves what waits, answers whoever has asked, and tidies up.
    pub fn round(&mut self) {
        self.tell(|health| health.busy_since = Some(Instant::now()));
        let (mut mail, settings) = {
            let mut inbox = lock(&self.store.0.inbox);
            (take(&mut inbox.mail), inbox.settings.clone())
        };
        self.adopt(settings);
        let saved = match mail.damage.take().map_or_else(|| self.save(&mail), Err) {
            Err(StoreError::Damaged(cause)) => {
                self.set_aside(&cause).and_then(|()| self.save(&mail))
            }
            saved => saved,
        };
        for (index, claim) in take(&mut mail.claims).into_iter().enumerate() {
            let earlier = saved.as_ref().map(|all| all[index].clone());
            let _ = claim.reply.send(earlier.map_err(Clone::clone));
        }
        let saved = saved.map(drop);
        take(&mut mail.flushes).into_iter().for_each(|reply| _ = reply.send(saved.clone()));
        if saved.is_err() {
            let excess = lock(&self.store.0.inbox).mail.put_back(mail);
            meters::store_dropped("entries", "queue_full").increment(excess as u64);
        }
        // On a full disk, to tidy up is what may let the next round succeed.
        let tidied = match self.tidy() {
            Err(StoreError::Damaged(cause)) => self.set_aside(&cause),
            tidied => tidied,
        };
        let error = saved.and(tidied).err();
        if error.is_some() {
            self.close();
        }
        self.tell(|health| {
            health.error = error;
            health.busy_since = None;
            health.bytes_written = bytes_written_by_this_thread().unwrap_or(0);
        });
    }

    fn adopt(&mut self, settings: StoreSettings) {
        if settings.directory != self.settings.directory {
            self.close();
            self.claim = None;
            self.expects_file = false;
            self.tell(|health| health.directory.clone_from(&settings.directory));
        }
        self.settings = settings;
    }

    fn set_aside(&mut self, cause: &str) -> Result<()> {
        self.database = None;
        let file = self.settings.directory.join(file::NAME);
        self.claim_directory()?;
        let aside = file::set_aside(&file)?;
        self.expects_file = false;
        error!("{} is damaged ({cause}), and is set aside as {}", file.display(), aside.display());
        self.distrust_ids();
        Ok(())
    }

    /// The ids of the last ten minutes are in a file that is no longer the store.
    fn distrust_ids(&self) {
        let until = self.store.clock().latest + ids::KEPT_FOR;
        self.store.set_note(ids::MISSING_UNTIL, &until);
    }

    fn claim_directory(&mut self) -> Result<()> {
        if self.claim.is_none() {
            self.claim = Some(file::claim(&self.settings.directory)?);
        }
        Ok(())
    }

    /// Gives what is known of each of the mail's claims.
    fn save(&mut self, mail: &Mail) -> Result<Vec<Option<Earlier>>> {
        let file = self.settings.directory.join(file::NAME);
        // Somebody may have deleted, emptied or replaced it, or its directory.
        let has_changed =
            |identity| file::identity(&file) != Some(identity) || file::is_gone(&file);
        if self.run.is_some_and(|(identity, _)| has_changed(identity)) {
            (self.database, self.claim) = (None, None);
        }
        let database = match self.database.take() {
            Some(database) => database,
            None => self.open()?,
        };
        let database = self.database.insert(database);
        let (items, start, until) = {
            let queue = lock(&self.store.0.queue);
            (Vec::from_iter(queue.items.iter().cloned()), queue.start, queue.until)
        };
        let clock = self.store.clock();
        let earlier = database.save(&Batch { items: &items, start, until, clock, mail })?;
        self.saved_until = until.max(self.saved_until);
        let mut queue = lock(&self.store.0.queue);
        queue.items.drain(..items.len());
        queue.items.shrink_to(2 * items.len());
        queue.start += items.len() as i64;
        drop(queue);
        let saved = Some((clock, database.dating));
        self.tell(|health| health.saved = saved);
        Ok(earlier)
    }

    fn open(&mut self) -> Result<Database> {
        self.claim_directory()?;
        let file = self.settings.directory.join(file::NAME);
        if file::is_gone(&file) && (self.expects_file || file::has_been_used(&file)) {
            return Err(StoreError::Damaged("it has been deleted or emptied".into()));
        }
        if file::is_copy(&file) {
            self.distrust_ids();
        }
        let db = file::open_to_write(&file)?;
        self.expects_file = true;
        let identity = file::identity(&file).ok_or(StoreError::Missing)?;
        let clock = self.store.clock();
        if let Some((_, run)) = self.run.filter(|(known, _)| *known == identity)
            && Database::has_run(&db, run)?
        {
            return Ok(Database::new(db, run));
        }
        let (database, found) = Database::begin_run(db, &self.boot, self.saved_until, clock)?;
        let is_another_file = self.run.replace((identity, database.run)).is_some();
        if is_another_file {
            self.distrust_ids();
        }
        let mut queue = lock(&self.store.0.queue);
        let overlapping = found.busy_until.map_or(0, |time| queue.drop_until(time));
        meters::store_dropped("readings", "in_use").increment(overlapping);
        queue.start = queue.start.max(found.end);
        queue.start_of_run = queue.start_of_run.or(Some(queue.start));
        queue.wants_all = is_another_file || overlapping > 0;
        drop(queue);
        let mut notes = lock(&self.store.0.notes);
        if is_another_file {
            lock(&self.store.0.inbox).mail.notes.extend(notes.clone());
        }
        found.notes.into_iter().for_each(|(name, value)| _ = notes.entry(name).or_insert(value));
        drop(notes);
        let from = self.store.note(ids::MISSING_UNTIL).unwrap_or(Millis::MIN);
        self.tell(|health| health.knows_ids_from = Some(from));
        Ok(database)
    }

    fn tidy(&mut self) -> Result<()> {
        let Some(database) = &mut self.database else { return Ok(()) };
        let Some(usage) = database.tidy(&self.settings, self.store.clock().latest)? else {
            return Ok(());
        };
        let set_aside = file::find_set_aside(&self.settings.directory);
        self.tell(|health| (health.usage, health.set_aside) = (usage, set_aside));
        Ok(())
    }
}

/// All that it has handed to the kernel to write.
pub fn bytes_written_by_this_thread() -> Option<u64> {
    let counts = std::fs::read_to_string("/proc/thread-self/io").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("wchar: "))?.parse().ok()
}
