//! The open file, and the run that is being written into it.

use rusqlite::{Connection, OptionalExtension, TransactionBehavior::Immediate, params};

use super::history::{self, History};
use super::journal::Journal;
use super::{Batch, ids, retention};
use crate::store::clock::{MINUTE, Millis, RunClock};
use crate::store::dating::{self, Dating};
use crate::store::error::Result;
use crate::store::health::Usage;
use crate::store::inbox::Earlier;
use crate::store::segment::Segment;
use crate::store::settings::StoreSettings;

/// After any error it has to be dropped, since what it remembers may not be in the file.
pub struct Database {
    db: Connection,
    pub run: i64,
    pub dating: Dating,
    /// The run's clock, as the file has it.
    clock: Option<RunClock>,
    history: History,
    journal: Journal,
    /// When old things were last looked for, under which settings, and how much room there was.
    tidied: Option<(Millis, StoreSettings, retention::Room)>,
}

/// What earlier runs have left.
pub struct Found {
    /// The position after the last change.
    pub end: i64,
    /// The end of the last run by this run's clock, if the two have overlapped.
    pub busy_until: Option<Millis>,
    pub notes: Vec<(String, String)>,
}

impl Database {
    pub fn new(db: Connection, run: i64) -> Self {
        Self {
            db,
            run,
            dating: Dating { shift: 0, is_certain: true },
            clock: None,
            history: History::default(),
            journal: Journal::default(),
            tidied: None,
        }
    }

    pub fn has_run(db: &Connection, run: i64) -> Result<bool> {
        let newest: Option<i64> = db.query_row("SELECT max(id) FROM runs", [], |row| row.get(0))?;
        Ok(newest == Some(run))
    }

    /// Finishes what a crash has left, and begins a run at `first` or, if another gateway still
    /// had the file then, where that has ended.
    pub fn begin_run(
        mut db: Connection,
        boot: &str,
        first: Millis,
        clock: RunClock,
    ) -> Result<(Self, Found)> {
        let tx = db.transaction_with_behavior(Immediate)?;
        let newest = Segment::newest(&tx)?;
        if let Some(segment) = newest.filter(|segment| segment.is_open) {
            history::end(&tx, &segment)?;
        }
        let query = "SELECT id, last, booted, boot = ? FROM runs ORDER BY id DESC LIMIT 1";
        let earlier: Option<(i64, Millis, Millis, bool)> =
            tx.query_row(query, [boot], |row| row.try_into()).optional()?;
        // Two runs of one boot count from the same moment, whatever the wall clock has done.
        let busy_until = earlier
            .filter(|&(.., is_of_this_boot)| is_of_this_boot)
            .map(|(_, last, booted, _)| last.saturating_sub(booted).saturating_add(clock.booted))
            .filter(|end| (first..=clock.latest).contains(end));
        let first = busy_until.unwrap_or(first);
        if let Some((run, last, ..)) = earlier {
            ids::take_over(&tx, run, last, first)?;
        }
        tx.execute(
            "INSERT INTO runs VALUES (NULL, ?1, ?2, ?3, ?3, ?4, ?5)",
            params![boot, clock.booted, first, clock.correction, clock.trust as u8],
        )?;
        let run = tx.last_insert_rowid();
        let notes = (tx.prepare("SELECT name, value FROM notes")?)
            .query_map([], |row| row.try_into())?
            .collect::<Result<_, _>>()?;
        tx.commit()?;
        Ok((
            Self::new(db, run),
            Found { end: newest.map_or(0, |segment| segment.end), busy_until, notes },
        ))
    }

    /// Gives what is known of each of the mail's claims. With nothing to save, it writes nothing.
    pub(super) fn save(&mut self, batch: &Batch<'_>) -> Result<Vec<Option<Earlier>>> {
        let Batch { clock, mail, .. } = *batch;
        let changes_before = self.db.total_changes();
        let tx = self.db.transaction_with_behavior(Immediate)?;
        self.history.append(&tx, self.run, batch)?;
        for (at, entry) in &mail.entries {
            self.journal.add(&tx, self.run, *at, entry)?;
        }
        let earlier = mail.claims.iter().map(|claim| ids::claim(&tx, claim, clock.latest));
        let earlier = earlier.collect::<Result<_>>()?;
        mail.results.iter().try_for_each(|(id, result)| ids::settle(&tx, id, result))?;
        for note in &mail.notes {
            tx.prepare_cached("REPLACE INTO notes VALUES (?, ?)")?.execute(note)?;
        }
        let is_clock_new =
            self.clock.map(|it| RunClock { latest: clock.latest, ..it }) != Some(clock);
        if is_clock_new || tx.total_changes() > changes_before {
            let RunClock { booted, latest, correction, trust } = clock;
            tx.prepare_cached(
                "UPDATE runs SET booted = ?, last = ?, correction = ?, trust = ? WHERE id = ?",
            )?
            .execute(params![booted, latest, correction, trust as u8, self.run])?;
        }
        if is_clock_new {
            self.dating = dating::runs(&tx)?.last().map_or(self.dating, |run| run.dating);
        }
        tx.commit()?;
        self.clock = Some(clock);
        Ok(earlier)
    }

    /// Packs the open segment if it is full. Then, and once a minute, it drops what is too old or
    /// has no room, and gives what is left.
    pub fn tidy(&mut self, settings: &StoreSettings, now: Millis) -> Result<Option<Usage>> {
        let known =
            self.tidied.as_ref().filter(|(at, old, _)| now - at < MINUTE && old == settings);
        let room = match known {
            Some((.., room)) => *room,
            None => retention::Room::measure(&self.db, settings)?,
        };
        let is_full = self.history.is_full(&self.db, settings, room.bytes)?;
        if known.is_some() && !is_full && retention::bytes_used(&self.db)? <= room.bytes {
            return Ok(None);
        }
        let tx = self.db.transaction_with_behavior(Immediate)?;
        if is_full {
            self.history.roll_over(&tx)?;
        }
        ids::forget_old(&tx, now)?;
        let usage = retention::make_room(&tx, settings, room, now)?;
        tx.commit()?;
        self.tidied = Some((now, settings.clone(), room));
        retention::limit_files(&self.db, settings, room, usage).map(Some)
    }

    /// Moves all into the file itself, if that can be done at once.
    pub fn empty_the_log(&self) {
        let _ = self.db.execute_batch("PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)");
    }
}
