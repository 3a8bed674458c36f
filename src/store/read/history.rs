//! The changes of some variables in a period.

use serde::Serialize;

use super::period::{Bookmark, Moment, Period};
use super::{Reader, View};
use crate::store::clock::{HOUR, Millis};
use crate::store::codec::{Record, Role, SeriesId};
use crate::store::error::Result;
use crate::store::segment::Segment;
use crate::store::state::{PastReading, PastReadingJson};

/// One page of the history.
#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
#[schema(as = History)]
pub struct HistoryPage {
    /// Each change, oldest first.
    #[schema(value_type = Vec<PastReadingJson>)]
    pub readings: Vec<PastReading>,
    /// The `from` of the next page. Null on the last.
    #[schema(value_type = Option<String>)]
    pub next: Option<Bookmark>,
    /// For one name: what it was as the period began. Null in a gap, and on later pages.
    #[schema(value_type = Option<PastReadingJson>)]
    pub before: Option<PastReading>,
}

fn place_of(segment: &Segment, record: &Record) -> Bookmark {
    Bookmark([segment.id, record.at, record.position, record.series])
}

impl Reader {
    /// Up to `most` changes of the variables with these names, or with none given, of all.
    pub fn history(
        &mut self,
        names: &[String],
        period: Period,
        most: usize,
    ) -> Result<HistoryPage> {
        let mut view = self.view()?;
        let series =
            names.iter().map(|name| view.series_named(name)).collect::<Result<Vec<_>>>()?;
        let mut series: Vec<SeriesId> = series.into_iter().flatten().map(|(id, _)| id).collect();
        series.sort_unstable();
        series.dedup();
        let series = (!names.is_empty()).then_some(&series[..]);
        let times = period.times(view.now(), HOUR);
        let bookmark = period.from.and_then(Moment::bookmark);
        let mut next = match bookmark {
            Some(Bookmark([id, ..])) => Segment::find(&view.db, "WHERE id >= ? ORDER BY id", [id])?,
            None => view.segment_at(times.start)?,
        };
        let mut page = HistoryPage::default();
        while let Some(segment) = next {
            let shift = view.run(segment.run)?.dating.shift;
            let (from, to) = (times.start - shift, times.end - shift);
            if segment.first >= to {
                break;
            }
            // One more than there is room for tells where the next page begins.
            let wanted = most - page.readings.len() + 1;
            let (mut records, mut before) = (Vec::new(), None::<Record>);
            let keep_first = |records: &mut Vec<Record>| {
                records.sort_unstable_by_key(|record| place_of(&segment, record));
                records.truncate(wanted);
            };
            segment.scan(&view.db, series, 0, |record| {
                if record.at < from || (record.at == from && record.role == Role::Carried) {
                    before.take_if(|known| known.position <= record.position);
                    before.get_or_insert(record);
                } else if record.at < to
                    && record.role != Role::Carried
                    && Some(place_of(&segment, &record)) >= bookmark
                {
                    records.push(record);
                    if records.len() >= 2 * wanted {
                        keep_first(&mut records);
                    }
                }
            })?;
            keep_first(&mut records);
            if let Some(record) = before.filter(|_| names.len() == 1 && bookmark.is_none()) {
                page.before = Some(view.reading(segment.run, Record { at: from, ..record })?);
            }
            if records.len() == wanted {
                page.next = records.pop().map(|record| place_of(&segment, &record));
            }
            for record in records {
                page.readings.push(view.reading(segment.run, record)?);
            }
            next = segment.next(&view.db)?.filter(|_| page.next.is_none());
        }
        Ok(page)
    }
}

impl View<'_> {
    /// The one that has a time in it, or else the first after it.
    fn segment_at(&self, time: Millis) -> Result<Option<Segment>> {
        for run in self.runs.iter().filter(|run| run.end() >= time) {
            if let Some(segment) = Segment::at(&self.db, run.id, time - run.dating.shift)? {
                return Ok(Some(segment));
            }
        }
        Ok(None)
    }
}
