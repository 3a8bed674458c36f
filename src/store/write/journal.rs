//! Writes the journal, and folds repeats into the entry that they repeat.

use std::collections::HashMap;

use rusqlite::{Connection, params};

use crate::store::clock::{MINUTE, Millis};
use crate::store::entry::{Entry, Kind, LONGEST_FOLD};
use crate::store::error::Result;

/// With so many entries remembered for folding, it begins anew.
const MOST_REMEMBERED: usize = 4096;
/// A master that has written one variable so many times in quick succession does
/// that in its cycle. From then on it gets one entry a minute, with the last value.
const CYCLIC_AFTER: u32 = 10;

/// The latest entry about each thing.
#[derive(Default)]
pub struct Journal {
    latest: HashMap<(Kind, String), Row>,
}

struct Row {
    id: i64,
    at: Millis,
    entry: Entry,
    /// How many entries in a row its master has caused in quick succession.
    streak: u32,
}

pub fn insert(db: &Connection, run: i64, at: Millis, entry: &Entry) -> Result<i64> {
    let values =
        params![run, at, entry.kind.to_string(), entry.key(), serde_json::to_string(entry)?];
    let insert = "INSERT INTO journal VALUES (NULL, ?1, ?2, ?2, 1, ?3, ?4, ?5)";
    Ok(db.prepare_cached(insert)?.insert(values)?)
}

impl Row {
    fn is_of_same_sort(&self, new: &Entry) -> bool {
        let Entry { who, outcome, unit, .. } = &self.entry;
        (who, outcome, unit) == (&new.who, &new.outcome, &new.unit)
    }

    /// It is no repeat if the variable has had another value in between.
    fn is_repeated_by(&self, at: Millis, new: &Entry) -> bool {
        let Entry { value, old_value, detail, .. } = &self.entry;
        self.is_of_same_sort(new)
            && (value, detail) == (&new.value, &new.detail)
            && [old_value, value].iter().any(|known| is_same_value(known, &new.old_value))
            && at - self.at < LONGEST_FOLD
    }
}

/// 5 and 5.0 are the same.
fn is_same_value(one: &serde_json::Value, other: &serde_json::Value) -> bool {
    one == other || ((one.is_f64() || other.is_f64()) && one.as_f64() == other.as_f64())
}

impl Journal {
    pub fn add(&mut self, db: &Connection, run: i64, at: Millis, entry: &Entry) -> Result<()> {
        // A name may now have another place or scale.
        if entry.kind == Kind::Reload {
            self.latest.clear();
        }
        let Some(key) = entry.key().map(|key| (entry.kind, key)) else {
            return insert(db, run, at, entry).map(drop);
        };
        let mut streak = 1;
        if let Some(row) = self.latest.get_mut(&key) {
            let is_in_cycle = entry.may_be_cyclic && row.is_of_same_sort(entry);
            if is_in_cycle && at - row.at < 2 * MINUTE {
                streak = row.streak.saturating_add(1);
            }
            if row.is_repeated_by(at, entry) || (streak > CYCLIC_AFTER && at - row.at < MINUTE) {
                row.entry = Entry { old_value: row.entry.old_value.take(), ..entry.clone() };
                let mut fold = db.prepare_cached(
                    "UPDATE journal SET last_at = ?, count = count + 1, entry = ? \
                     WHERE id = ? AND at = ?",
                )?;
                // The row is gone if there was no room for it.
                if fold.execute(params![at, serde_json::to_string(&row.entry)?, row.id, row.at])?
                    == 1
                {
                    return Ok(());
                }
            }
        }
        if self.latest.len() >= MOST_REMEMBERED {
            self.latest.clear();
        }
        let id = insert(db, run, at, entry)?;
        self.latest.insert(key, Row { id, at, entry: entry.clone(), streak });
        Ok(())
    }
}
