//! The ids of writes on disk. They age only while the gateway runs, so no clock can lose one.

use rusqlite::{Connection, OptionalExtension, params};

use super::journal;
use crate::store::clock::{MINUTE, Millis};
use crate::store::entry::Entry;
use crate::store::error::Result;
use crate::store::inbox::{Claim, Earlier, WriteId};

pub const KEPT_FOR: Millis = 10 * MINUTE;
/// The note with the time until which ids may be missing, since they were in another file.
pub const MISSING_UNTIL: &str = "store.ids_missing_until";

fn key(WriteId { caller, id, .. }: &WriteId) -> Vec<u8> {
    [caller.to_be_bytes(), id.to_be_bytes()].concat()
}

pub fn claim(db: &Connection, claim: &Claim, now: Millis) -> Result<Option<Earlier>> {
    let (key, content) = (key(&claim.id), claim.id.content.to_be_bytes());
    let mut find = db.prepare_cached("SELECT content = ?, result FROM writes WHERE id = ?")?;
    Ok(match find.query_row(params![content, key], |row| row.try_into()).optional()? {
        Some((false, _)) => Some(Earlier::OtherContent),
        Some((true, None)) => Some(Earlier::Unsettled),
        Some((true, Some(result))) => Some(Earlier::Settled(result)),
        None => {
            db.prepare_cached("INSERT INTO writes VALUES (?, ?, ?, ?, NULL)")?.execute(params![
                key,
                content,
                now,
                serde_json::to_string(&claim.entry)?
            ])?;
            None
        }
    })
}

/// Only a claim of this run still has its entry.
pub fn settle(db: &Connection, id: &WriteId, result: &str) -> Result<()> {
    let update = "UPDATE writes SET result = ?, entry = NULL WHERE id = ? AND entry NOT NULL";
    db.prepare_cached(update)?.execute(params![result, key(id)])?;
    Ok(())
}

pub fn forget_old(db: &Connection, now: Millis) -> Result<()> {
    db.prepare_cached("DELETE FROM writes WHERE at < ?")?.execute([now - KEPT_FOR])?;
    Ok(())
}

/// Goes on from a run that has ended at `last`, in one that begins at `first`. The journal gets
/// each write that was under way.
pub fn take_over(db: &Connection, run: i64, last: Millis, first: Millis) -> Result<()> {
    let mut under_way = db.prepare(
        "SELECT at, entry FROM writes WHERE entry NOT NULL AND NOT EXISTS ( \
           SELECT 1 FROM journal WHERE run = ? AND at >= writes.at \
           AND entry -> '$.name' = writes.entry -> '$.name' \
           AND entry -> '$.who' = writes.entry -> '$.who' \
           AND entry -> '$.value' = writes.entry -> '$.value')",
    )?;
    let rows = under_way.query_map([run], |row| <(Millis, String)>::try_from(row))?;
    for (at, entry) in rows.collect::<Result<Vec<_>, _>>()? {
        let detail = Some("the gateway died while it was under way".into());
        journal::insert(db, run, at, &Entry { detail, ..serde_json::from_str(&entry)? })?;
    }
    let shift = first.saturating_sub(last);
    db.execute("UPDATE writes SET at = at + ?, entry = NULL", [shift])?;
    db.execute("UPDATE notes SET value = value + ? WHERE name = ?", params![shift, MISSING_UNTIL])?;
    Ok(())
}
