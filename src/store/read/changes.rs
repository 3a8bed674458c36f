//! The changes of all variables, by their positions.

use std::ops::Range;

use super::Reader;
use crate::store::codec::Role;
use crate::store::error::Result;
use crate::store::segment::Segment;
use crate::store::stream::{Changes, Position};

impl Reader {
    /// Up to `most` from the start of `wanted`, all of which has been saved.
    pub(in crate::store) fn changes(
        &mut self,
        wanted: Range<Position>,
        most: usize,
    ) -> Result<Changes> {
        let mut view = self.view()?;
        let from = wanted.start;
        let before = Segment::find(&view.db, "WHERE start <= ? ORDER BY start DESC", [from])?;
        let segment = match before.filter(|segment| segment.end > from) {
            None => Segment::find(&view.db, "WHERE start > ? ORDER BY start", [from])?,
            found => found,
        };
        let start = segment.map_or(wanted.end, |segment| segment.start.clamp(from, wanted.end));
        let missed = if before.is_none() { start.abs_diff(from) } else { 0 };
        let Some(segment) = segment else {
            return Ok(Changes { changes: Vec::new(), next: start, missed });
        };
        let next = segment.end.min(start.saturating_add_unsigned(most as u64));
        let mut records = Vec::new();
        segment.scan(&view.db, None, start, |record| {
            if record.role == Role::Change && (start..next).contains(&record.position) {
                records.push(record);
            }
        })?;
        records.sort_unstable_by_key(|record| record.position);
        let changes =
            records.into_iter().map(|it| Ok((it.position, view.reading(segment.run, it)?)));
        Ok(Changes { changes: changes.collect::<Result<_>>()?, next, missed })
    }
}
