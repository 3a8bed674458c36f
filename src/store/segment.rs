//! A stretch of history, and the one way to read its records.

use rusqlite::{Connection, OptionalExtension, Params};

use super::clock::Millis;
use super::codec::{Record, SeriesId, decode};
use super::error::Result;

/// A row of `segments`.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub id: i64,
    pub run: i64,
    pub first: Millis,
    pub last: Millis,
    pub start: i64,
    pub end: i64,
    pub is_open: bool,
}

impl Segment {
    /// The first that a clause such as `WHERE id > ? ORDER BY id` gives.
    pub fn find(db: &Connection, clause: &str, values: impl Params) -> Result<Option<Self>> {
        let columns = "id, run, first, last, start, end, is_open";
        let mut query =
            db.prepare_cached(&format!("SELECT {columns} FROM segments {clause} LIMIT 1"))?;
        let row = query.query_row(values, |row| row.try_into()).optional()?;
        Ok(row.map(|(id, run, first, last, start, end, is_open)| Self {
            id,
            run,
            first,
            last,
            start,
            end,
            is_open,
        }))
    }

    pub fn oldest(db: &Connection) -> Result<Option<Self>> {
        Self::find(db, "ORDER BY id", [])
    }

    pub fn newest(db: &Connection) -> Result<Option<Self>> {
        Self::find(db, "ORDER BY id DESC", [])
    }

    pub fn next(&self, db: &Connection) -> Result<Option<Self>> {
        Self::find(db, "WHERE id > ? ORDER BY id", [self.id])
    }

    /// The one that a run had at `at`, or else its next.
    pub fn at(db: &Connection, run: i64, at: Millis) -> Result<Option<Self>> {
        let before = Self::find(db, "WHERE run = ? AND first <= ? ORDER BY first DESC", [run, at])?;
        match before.filter(|segment| segment.last >= at) {
            None => Self::find(db, "WHERE run = ? AND first > ? ORDER BY first", [run, at]),
            found => Ok(found),
        }
    }

    /// Gives `visit` the records of the `wanted` series, which are sorted, or of all. Those of one
    /// series come in their order. Changes before the position `from` may be left out.
    pub fn scan(
        &self,
        db: &Connection,
        wanted: Option<&[SeriesId]>,
        from: i64,
        mut visit: impl FnMut(Record),
    ) -> Result<()> {
        if self.is_open {
            let query = "SELECT NULL, data FROM recent WHERE end >= ? ORDER BY id";
            return decode_rows(db, query, [from], &mut |record| {
                if wanted.is_none_or(|wanted| wanted.binary_search(&record.series).is_ok()) {
                    visit(record);
                }
            });
        }
        let Some(wanted) = wanted else {
            let query = "SELECT series, data FROM blocks WHERE segment = ? ORDER BY series, id";
            return decode_rows(db, query, [self.id], &mut visit);
        };
        let query = "SELECT series, data FROM blocks WHERE segment = ? AND series = ? ORDER BY id";
        wanted.iter().try_for_each(|&series| decode_rows(db, query, [self.id, series], &mut visit))
    }
}

fn decode_rows(
    db: &Connection,
    query: &str,
    values: impl Params,
    visit: &mut impl FnMut(Record),
) -> Result<()> {
    let mut query = db.prepare_cached(query)?;
    let mut rows = query.query(values)?;
    while let Some(row) = rows.next()? {
        decode(&row.get::<_, Vec<u8>>(1)?, row.get(0)?, visit)?;
    }
    Ok(())
}
