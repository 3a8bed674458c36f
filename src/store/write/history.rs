//! Writes the history: first as it comes, and a segment at a time by variables, with summaries.
//!
//! Both only ever add to the end of a table, which is what spares a memory card.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use rusqlite::{Connection, OptionalExtension, params};

use super::Batch;
use crate::store::clock::{HOUR, Millis, length_of};
use crate::store::codec::{Encoder, Record, Role, SeriesId};
use crate::store::error::Result;
use crate::store::queue::Item;
use crate::store::segment::Segment;
use crate::store::settings::StoreSettings;
use crate::store::state::{Label, NOT_RECORDED, State};
use crate::store::summary::{Grid, Summary};

/// Six such blocks fill a page.
const BLOCK_BYTES: usize = 655;
/// A segment is full with so many changes for each variable, within these limits.
const CHANGES_EACH: i64 = 100;
const FEWEST_CHANGES: i64 = 200_000;
const MOST_CHANGES: i64 = 1_000_000;
/// The open segment may take about an eighth of the room, at some 12 bytes a change.
const ROOM_FOR_A_CHANGE: u64 = 100;
/// So many series are packed in one pass over a segment. Each takes some 500 bytes meanwhile.
const SERIES_IN_A_PASS: SeriesId = 10_000;

/// The series of the variables that this run has recorded, by their names.
#[derive(Default)]
pub struct History {
    series: HashMap<Arc<str>, (Arc<Label>, SeriesId)>,
}

/// One series of a segment, on its way into blocks.
struct Packing {
    blocks: Vec<Vec<u8>>,
    encoder: Encoder,
    hours: Grid,
    last: Option<Record>,
}

impl History {
    pub(super) fn append(&mut self, db: &Connection, run: i64, batch: &Batch<'_>) -> Result<()> {
        let mut open = Segment::newest(db)?.filter(|segment| segment.is_open);
        let mut encoder = Encoder::default();
        for (position, item) in (batch.start..).zip(batch.items) {
            match item {
                Item::Change { label, at, state } => {
                    let segment = match open {
                        Some(ref mut segment) => segment,
                        None => open.insert(begin(db, run, *at, position)?),
                    };
                    let at = segment.first.max(*at);
                    (segment.last, segment.end) = (segment.last.max(at), position + 1);
                    let (series, state) = (self.series_of(db, label)?, state.clone());
                    let record = Record { series, position, at, role: Role::Change, state };
                    encoder.push_with_series(&record);
                }
                Item::End(at) => {
                    if let Some(segment) = open.take() {
                        let last = segment.last.max(*at);
                        let segment = Segment { last, end: position + 1, ..segment };
                        extend(db, &segment, &mut encoder)?;
                        end(db, &segment)?;
                    }
                }
            }
        }
        let Some(segment) = open else { return Ok(()) };
        extend(db, &Segment { last: segment.last.max(batch.until), ..segment }, &mut encoder)
    }

    fn series_of(&mut self, db: &Connection, label: &Arc<Label>) -> Result<SeriesId> {
        if let Some((_, id)) = self.series.get(&label.name).filter(|(known, _)| known == label) {
            return Ok(*id);
        }
        let values = params![label.name.to_lowercase(), label.name, label.unit.as_deref()];
        let mut newest = db.prepare_cached(
            "SELECT id FROM series WHERE id = (SELECT max(id) FROM series WHERE key = ?) \
             AND name = ? AND unit IS ?",
        )?;
        let id = match newest.query_row(values, |row| row.get(0)).optional()? {
            Some(id) => id,
            None => {
                db.prepare_cached("INSERT INTO series VALUES (NULL, ?, ?, ?)")?.insert(values)?
            }
        };
        self.series.insert(label.name.clone(), (label.clone(), id));
        Ok(id)
    }

    /// Whether the open segment should be packed, in a store that may take `room` bytes.
    pub fn is_full(&self, db: &Connection, settings: &StoreSettings, room: u64) -> Result<bool> {
        let changes = (self.series.len() as i64 * CHANGES_EACH).clamp(FEWEST_CHANGES, MOST_CHANGES);
        let changes = changes.min((room / ROOM_FOR_A_CHANGE) as i64);
        let length = HOUR.min(length_of(settings.keep) / 4);
        let open = Segment::newest(db)?.filter(|segment| segment.is_open);
        Ok(open.is_some_and(|it| it.end - it.start >= changes || it.last - it.first >= length))
    }

    /// Packs the open segment, and begins the next with the values that it has ended with.
    pub fn roll_over(&self, db: &Connection) -> Result<()> {
        let Some(full) = Segment::newest(db)? else { return Ok(()) };
        let mut carried = Encoder::default();
        pack(db, &full, |last, _| {
            let (position, at) = (full.end - 1, full.last);
            carried.push_with_series(&Record { position, at, role: Role::Carried, ..last });
        })?;
        extend(db, &begin(db, full.run, full.last, full.end)?, &mut carried)
    }
}

/// Packs the open segment, after which there is a gap.
pub fn end(db: &Connection, segment: &Segment) -> Result<()> {
    let gap = State::missing(NOT_RECORDED);
    pack(db, segment, |Record { series, .. }, block| {
        let (position, at) = (segment.end, segment.last);
        block.push(&Record { series, position, at, role: Role::Gap, state: gap.clone() });
    })
}

fn begin(db: &Connection, run: i64, first: Millis, start: i64) -> Result<Segment> {
    let mut insert =
        db.prepare_cached("INSERT INTO segments VALUES (NULL, ?1, ?2, ?2, ?3, ?3, 1)")?;
    let id = insert.insert([run, first, start])?;
    Ok(Segment { id, run, first, last: first, start, end: start, is_open: true })
}

/// Saves the open segment's new end, and the records up to there.
fn extend(db: &Connection, segment: &Segment, records: &mut Encoder) -> Result<()> {
    if records.size() > 0 {
        db.prepare_cached("INSERT INTO recent VALUES (NULL, ?, ?)")?
            .execute(params![segment.end, records.finish()])?;
    }
    let Segment { last, end, id, .. } = *segment;
    let update =
        "UPDATE segments SET last = ?1, end = ?2 WHERE id = ?3 AND (last, end) != (?1, ?2)";
    db.prepare_cached(update)?.execute([last, end, id])?;
    Ok(())
}

/// Turns the open segment into blocks and summaries. `go_on` gets the last record of each series
/// that is still polled, and that series' last block.
fn pack(
    db: &Connection,
    segment: &Segment,
    mut go_on: impl FnMut(Record, &mut Encoder),
) -> Result<()> {
    let highest: Option<SeriesId> =
        db.query_row("SELECT max(id) FROM series", [], |row| row.get(0))?;
    let mut insert = db.prepare_cached("INSERT INTO blocks VALUES (NULL, ?, ?, ?)")?;
    for first in (0..=highest.unwrap_or(0)).step_by(SERIES_IN_A_PASS as usize) {
        for (series, mut packing) in sort_out(db, segment, first..first + SERIES_IN_A_PASS)? {
            packing.hold_until(segment.last);
            if let Some(last) = packing.last.filter(|last| !last.state.is_the_end()) {
                go_on(last, &mut packing.encoder);
            }
            for block in packing.blocks.into_iter().chain([packing.encoder.finish()]) {
                insert.execute(params![segment.id, series, block])?;
            }
            for (hour, summary) in packing.hours.cells {
                add_summary(db, segment.run, series, hour, summary)?;
            }
        }
    }
    db.execute("DELETE FROM recent", [])?;
    db.execute("UPDATE segments SET is_open = 0 WHERE id = ?", [segment.id])?;
    Ok(())
}

/// What the open segment has of the `wanted` series.
fn sort_out(
    db: &Connection,
    segment: &Segment,
    wanted: Range<SeriesId>,
) -> Result<BTreeMap<SeriesId, Box<Packing>>> {
    let mut found = BTreeMap::<_, Box<Packing>>::new();
    segment.scan(db, None, 0, |record| {
        if wanted.contains(&record.series) {
            found.entry(record.series).or_insert_with(|| Packing::new().into()).push(record);
        }
    })?;
    Ok(found)
}

fn add_summary(db: &Connection, run: i64, series: SeriesId, hour: i64, new: Summary) -> Result<()> {
    db.prepare_cached(
        "INSERT INTO summaries VALUES (?1, ?3 / 24, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE \
         SET min = min(min, ?4), max = max(max, ?6), millis = millis + ?7, \
         mean = mean * (1.0 * millis / (millis + ?7)) + ?5 * (1.0 * ?7 / (millis + ?7))",
    )?
    .execute(params![run, series, hour, new.min, new.mean, new.max, new.millis])?;
    Ok(())
}

impl Packing {
    fn new() -> Self {
        let hours = Grid::new(0, HOUR);
        Self { blocks: Vec::new(), encoder: Encoder::default(), hours, last: None }
    }

    fn push(&mut self, record: Record) {
        if self.encoder.size() >= BLOCK_BYTES {
            self.blocks.push(self.encoder.finish());
        }
        self.encoder.push(&record);
        self.hold_until(record.at);
        self.last = Some(record);
    }

    fn hold_until(&mut self, end: Millis) {
        if let Some(last) = &self.last
            && let Some(number) = last.number_until(end)
        {
            self.hours.hold(last.at..end, number);
        }
    }
}
