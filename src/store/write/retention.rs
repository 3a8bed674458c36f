//! Drops what is older than `keep`, and what there is no room for: the detail first, then the
//! summaries, and the journal last.

use bytesize::MIB;
use rusqlite::{Connection, OptionalExtension};

use crate::base::meters;
use crate::store::clock::{DAY, HOUR, Millis, length_of};
use crate::store::dating::{self, Run};
use crate::store::error::Result;
use crate::store::file;
use crate::store::health::Usage;
use crate::store::segment::Segment;
use crate::store::settings::StoreSettings;

/// However full its disk is, the store tries to have so much, so that the journal goes on.
const LEAST_ROOM: u64 = 4 * MIB;
/// The log is moved into the file when it has grown to this.
const LOG_BYTES: u64 = 4 * MIB;
/// What is kept back from `max_size` for the log, which a large transaction makes longer.
const MOST_KEPT_BACK: u64 = 32 * MIB;
/// No time between two runs counts for more. A clock that is years ahead must not empty the store.
const LONGEST_GAP: Millis = 30 * DAY;
/// Of the journal, when it has to give way.
const ENTRIES_AT_ONCE: i64 = 200;
/// Of each kind of step, in one transaction. The next round goes on.
const MOST_STEPS: usize = 64;

/// What the store may take.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    /// For the pages in use.
    pub bytes: u64,
    /// For all its files.
    most_bytes: u64,
    /// It is less than `max_size` allows.
    is_cut_by_disk: bool,
}

fn number(db: &Connection, pragma: &str) -> Result<u64> {
    Ok(db.pragma_query_value(None, pragma, |row| row.get::<_, i64>(0))?.unsigned_abs())
}

pub fn bytes_used(db: &Connection) -> Result<u64> {
    let pages = number(db, "page_count")?.saturating_sub(number(db, "freelist_count")?);
    Ok(pages * number(db, "page_size")?)
}

impl Room {
    pub fn measure(db: &Connection, settings: &StoreSettings) -> Result<Self> {
        let disk = rustix::fs::statvfs(&settings.directory).map_err(std::io::Error::from)?;
        let [whole, free] =
            [disk.f_blocks, disk.f_bavail].map(|it| it.saturating_mul(disk.f_frsize));
        let most_bytes = settings.max_size.unwrap_or((whole / 4).max(MIB));
        let allowed = most_bytes - MOST_KEPT_BACK.min(most_bytes * 2 / 5);
        // When others fill the disk, the store stops growing. It does not give them what it has.
        let own = number(db, "page_count")? * number(db, "page_size")?;
        let possible = (own + free.saturating_sub(whole / 10)).max(LEAST_ROOM);
        Ok(Self { bytes: allowed.min(possible), most_bytes, is_cut_by_disk: possible < allowed })
    }
}

/// Drops what has to go, and says how far back the rest reaches.
pub fn make_room(
    db: &Connection,
    settings: &StoreSettings,
    room: Room,
    now: Millis,
) -> Result<Usage> {
    let mut runs = dating::runs(db)?;
    if let Some(present) = runs.last_mut() {
        present.last = now;
    }
    if let Some(cutoff) = cutoff(&runs, length_of(settings.keep)) {
        drop_until(db, cutoff)?;
    }
    let mut has_dropped = false;
    for _ in 0..MOST_STEPS {
        if bytes_used(db)? <= room.bytes || !drop_oldest(db)? {
            break;
        }
        has_dropped = true;
    }
    let end = runs.last().map_or(0, Run::end);
    let age = |(run, at): (i64, Millis)| {
        let run = runs.iter().find(|known| known.id == run)?;
        Some(end - at.max(run.first) - run.dating.shift)
    };
    let detail =
        Segment::oldest(db)?.and_then(|oldest| age((oldest.run, oldest.first))).unwrap_or(0);
    let summaries = oldest_day(db)?.and_then(|(run, day)| age((run, day.saturating_mul(DAY))));
    Ok(Usage {
        bytes: 0,
        most_bytes: room.most_bytes,
        detail,
        summaries: summaries.unwrap_or(0).max(detail),
        is_short_of_room: room.is_cut_by_disk
            && (has_dropped || bytes_used(db)? > room.bytes / 4 * 3),
    })
}

/// Keeps the file and its log within the room, and adds their size to `usage`.
pub fn limit_files(
    db: &Connection,
    settings: &StoreSettings,
    room: Room,
    usage: Usage,
) -> Result<Usage> {
    let page = number(db, "page_size")?.max(1);
    let log = LOG_BYTES.min(room.most_bytes / 16);
    db.execute_batch(&format!(
        "PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {log}",
        log / page
    ))?;
    let excess = number(db, "page_count")?.saturating_sub(room.bytes / page);
    if excess > 0 && !room.is_cut_by_disk {
        db.pragma(None, "incremental_vacuum", excess.min(LOG_BYTES / page) as i64, |_| Ok(()))?;
    }
    Ok(Usage { bytes: file::size(&settings.directory.join(file::NAME)), ..usage })
}

/// The run and the time before which all is too old.
fn cutoff(runs: &[Run], keep: Millis) -> Option<(i64, Millis)> {
    let mut left = keep;
    let mut next_start = runs.last()?.end();
    for run in runs.iter().rev() {
        left -= (next_start - run.end()).min(LONGEST_GAP);
        if left < run.last - run.first {
            return Some((run.id, run.last - left));
        }
        left -= run.last - run.first;
        next_start = run.start();
    }
    None
}

fn drop_until(db: &Connection, (run, at): (i64, Millis)) -> Result<()> {
    let mut steps = 0..MOST_STEPS;
    while let Some(oldest) = Segment::oldest(db)?
        && (oldest.run, oldest.last) < (run, at)
        && drop_segment(db, &oldest, "age")?
    {
        if steps.next().is_none() {
            return Ok(());
        }
    }
    db.execute(
        "DELETE FROM summaries WHERE (run, day) <= (?1, ?2 / 24) AND (run, hour) < (?1, ?2)",
        [run, at / HOUR],
    )?;
    let entries = db.execute(
        "DELETE FROM journal WHERE (run, at) < (?1, ?2) AND (run, last_at) < (?1, ?2)",
        [run, at],
    )?;
    meters::store_dropped("entries", "age").increment(entries as u64);
    db.execute("DELETE FROM runs WHERE id < ?", [run])?;
    Ok(())
}

/// The newest stays, since it has the position at which the history goes on.
fn drop_segment(db: &Connection, segment: &Segment, reason: &'static str) -> Result<bool> {
    let blocks = db.execute("DELETE FROM blocks WHERE segment = ?", [segment.id])?;
    let is_gone = segment.next(db)?.is_some();
    if is_gone {
        db.execute("DELETE FROM segments WHERE id = ?", [segment.id])?;
    }
    if blocks > 0 {
        meters::store_dropped("readings", reason).increment(segment.end.abs_diff(segment.start));
    }
    Ok(is_gone)
}

fn oldest_day(db: &Connection) -> Result<Option<(i64, i64)>> {
    let query = "SELECT run, day FROM summaries ORDER BY run, day LIMIT 1";
    Ok(db.query_row(query, [], |row| row.try_into()).optional()?)
}

/// Drops a little of what is worth least. False if there is nothing left to drop.
fn drop_oldest(db: &Connection) -> Result<bool> {
    if let Some(oldest) = Segment::oldest(db)?
        && drop_segment(db, &oldest, "room")?
    {
        return Ok(true);
    }
    let (what, count) = match oldest_day(db)? {
        Some(day) => {
            ("summaries", db.execute("DELETE FROM summaries WHERE run = ? AND day = ?", day)?)
        }
        None => {
            let delete = "DELETE FROM journal WHERE id < (SELECT min(id) FROM journal) + ?1 \
                          AND id < (SELECT max(id) FROM journal) - ?1";
            ("entries", db.execute(delete, [ENTRIES_AT_ONCE])?)
        }
    };
    meters::store_dropped(what, "room").increment(count as u64);
    Ok(count > 0)
}
