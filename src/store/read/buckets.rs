//! A period in equal buckets: from the changes, or for a long one from the summaries of its hours.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;

use super::period::{Moment, Period};
use super::{Reader, View};
use crate::store::clock::{DAY, HOUR, Millis, SECOND, rfc3339};
use crate::store::codec::{Record, SeriesId};
use crate::store::dating::Run;
use crate::store::error::Result;
use crate::store::segment::Segment;
use crate::store::summary::{Grid, Summary};

/// The most buckets in a period.
pub const MOST_POINTS: usize = 10_000;
/// Up to this length, a period is made from each of its changes, if the store still has them.
const ALWAYS_IN_DETAIL: Millis = 7 * DAY;

/// One variable in a period.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Buckets {
    /// Oldest first. One in which the variable never had a good number is left out.
    pub buckets: Vec<Bucket>,
    /// How long each is.
    pub bucket_seconds: f64,
    /// The variable's name.
    pub name: String,
    /// The variable's last unit, or null.
    pub unit: Option<String>,
}

/// A variable's good numbers in a span of time. A boolean is 0 or 1.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Bucket {
    /// Its place in the period, from 0.
    #[serde(skip)]
    pub index: usize,
    /// Its start, in RFC 3339.
    pub time: String,
    /// The least value.
    pub min: f64,
    /// Each value counts for as long as it held.
    pub mean: f64,
    /// The greatest value.
    pub max: f64,
    /// False if some of its readings have an uncertain time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_is_certain: Option<bool>,
}

/// The buckets of several variables, while they are filled.
struct Filling {
    width: Millis,
    is_long: bool,
    grids: Vec<Grid>,
    /// The place in `grids` of each series.
    series: BTreeMap<SeriesId, usize>,
}

impl Reader {
    /// The same period, with times for ends.
    pub(in crate::store) fn fix(&mut self, period: Period) -> Result<Period> {
        let times = period.bounded(self.view()?.now());
        Ok(Period { from: Some(Moment::At(times.start)), to: Some(Moment::At(times.end)) })
    }

    /// Each named variable in `points` buckets. What it had in another unit than its last is left out.
    pub fn buckets(
        &mut self,
        names: &[String],
        period: Period,
        points: usize,
    ) -> Result<Vec<Buckets>> {
        let view = self.view()?;
        let times = period.bounded(view.now());
        let length = (times.end - times.start).max(1);
        let width = length.unsigned_abs().div_ceil(points.clamp(1, MOST_POINTS) as u64) as Millis;
        let mut filling = Filling {
            width,
            is_long: length > ALWAYS_IN_DETAIL && width >= HOUR,
            grids: vec![Grid::new(times.start, width); names.len()],
            series: BTreeMap::new(),
        };
        let mut all = Vec::new();
        for (place, name) in names.iter().enumerate() {
            let series = view.series_named(name)?;
            let last = series.last().map(|(_, label)| label);
            let (name, unit) = last.map_or((&**name, None), |it| (&it.name, it.unit.as_deref()));
            let alike = series.iter().filter(|(_, label)| label.unit.as_deref() == unit);
            filling.series.extend(alike.map(|&(id, _)| (id, place)));
            let (name, unit, bucket_seconds) =
                (name.into(), unit.map(Into::into), width as f64 / SECOND as f64);
            all.push(Buckets { buckets: Vec::new(), bucket_seconds, name, unit });
        }
        let runs =
            view.runs.iter().filter(|run| run.end() >= times.start && run.start() < times.end);
        for run in runs.clone() {
            filling.add_run(&view, run, &times)?;
        }
        let uncertain: Vec<_> = runs.filter(|run| !run.dating.is_certain).collect();
        for (variable, grid) in all.iter_mut().zip(filling.grids) {
            variable.buckets.extend(grid.cells.iter().map(
                |&(cell, Summary { min, mean, max, .. })| {
                    let start = grid.start_of(cell);
                    let next = uncertain.get(uncertain.partition_point(|run| run.end() < start));
                    let time_is_certain =
                        next.filter(|run| run.start() < start + width).map(|_| false);
                    Bucket {
                        index: cell as usize,
                        time: rfc3339(start),
                        min,
                        mean,
                        max,
                        time_is_certain,
                    }
                },
            ));
        }
        Ok(all)
    }
}

impl Filling {
    /// Below, all times are by the run's clock.
    fn add_run(&mut self, view: &View<'_>, run: &Run, times: &Range<Millis>) -> Result<()> {
        let shift = run.dating.shift;
        let (from, to) =
            ((times.start - shift).max(run.first), (times.end - shift).min(run.last + 1));
        let hour_of = |at: Millis| at.div_euclid(HOUR);
        let hour_after = |at: Millis| hour_of(at + HOUR - 1);
        // What the open segment holds is in no summary yet.
        let open = Segment::newest(&view.db)?.filter(|it| it.is_open && it.run == run.id);
        let end_of_summaries = open.map_or(i64::MAX, |open| hour_of(open.first));
        // The hours of which some detail has been dropped.
        let end_of_lost = match Segment::oldest(&view.db)? {
            Some(oldest) if oldest.id == 1 || (oldest.run, oldest.first) <= (run.id, from) => {
                i64::MIN
            }
            Some(oldest) if oldest.run == run.id => hour_after(oldest.first.min(to)),
            _ => hour_after(to),
        };
        // The hours of which nothing lies outside the period.
        let first_whole = if from == run.first { hour_of(from) } else { hour_after(from) };
        let end_of_whole = if to > run.last { hour_after(to) } else { hour_of(to) };
        let mut done = from;
        for hours in std::iter::once(hour_of(from)..end_of_lost)
            .chain(self.is_long.then_some(first_whole..end_of_whole))
        {
            let hours = hours.start.max(hour_of(done))..hours.end.min(end_of_summaries);
            if hours.is_empty() || done >= to {
                continue;
            }
            self.add_changes(view, run, done..hours.start * HOUR)?;
            self.add_hours(view, run, hours.clone(), from..to)?;
            done = hours.end * HOUR;
        }
        self.add_changes(view, run, done..to)
    }

    fn add_hours(
        &mut self,
        view: &View<'_>,
        run: &Run,
        hours: Range<i64>,
        within: Range<Millis>,
    ) -> Result<()> {
        let mut query = view.db.prepare_cached(
            "SELECT hour, min, mean, max, millis FROM summaries \
             WHERE run = ? AND day = ? AND series = ? AND hour >= ? AND hour < ?",
        )?;
        for day in hours.start / 24..=(hours.end - 1) / 24 {
            for (&series, &place) in &self.series {
                let mut rows = query.query([run.id, day, series, hours.start, hours.end])?;
                while let Some(row) = rows.next()? {
                    let (hour, min, mean, max, millis): (i64, _, _, _, _) = row.try_into()?;
                    let start = (hour * HOUR).max(within.start) + run.dating.shift;
                    let end = (hour * HOUR + HOUR).min(within.end) + run.dating.shift;
                    // A dip is to show in one bucket, where they are long enough for that.
                    let middle = start.midpoint(end);
                    let during =
                        if self.width >= HOUR { middle..end.min(middle + 1) } else { start..end };
                    self.grids[place].spread(during, Summary { min, mean, max, millis });
                }
            }
        }
        Ok(())
    }

    fn add_changes(&mut self, view: &View<'_>, run: &Run, within: Range<Millis>) -> Result<()> {
        if within.is_empty() {
            return Ok(());
        }
        let wanted = Vec::from_iter(self.series.keys().copied());
        let mut hold = |record: Record, until: Millis| {
            let during = record.at.max(within.start)..until.min(within.end);
            if (within.contains(&record.at) || !during.is_empty())
                && let Some(number) = record.number_until(until)
            {
                let during = during.start + run.dating.shift..during.end + run.dating.shift;
                self.grids[self.series[&record.series]].hold(during, number);
            }
        };
        let mut next = Segment::at(&view.db, run.id, within.start)?;
        while let Some(segment) = next.filter(|it| it.run == run.id && it.first < within.end) {
            let mut latest = BTreeMap::new();
            segment.scan(&view.db, Some(&wanted), 0, |record| {
                let at = record.at;
                latest
                    .insert(record.series, record)
                    .into_iter()
                    .for_each(|before| hold(before, at));
            })?;
            latest.into_values().for_each(|record| hold(record, segment.last));
            next = segment.next(&view.db)?;
        }
        Ok(())
    }
}
