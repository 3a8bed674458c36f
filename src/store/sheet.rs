//! The history and the journal as CSV, for the API and the commands alike.

use serde_json::Value as Json;

use super::clock::rfc3339;
use super::error::Result;
use super::read::{Buckets, JournalQuestion, Moment, PastEntry, Period, Reader};
use super::state::{PastReading, Value};
use crate::base::sheet::{Cell, csv_line};

const READINGS_HEAD: &str =
    "time,name,value,unit,quality,reason,suspect_value,alarm,time_is_certain\n";
const BUCKETS_HEAD: &str = "time,name,min,mean,max,unit,time_is_certain\n";
const ENTRIES_HEAD: &str =
    "time,kind,name,who,old_value,value,unit,outcome,count,last_time,detail,time_is_certain\n";

/// The rows that are in memory at a time.
const PIECE: usize = 10_000;

/// A sheet of any length, which is made a piece at a time.
pub struct Export {
    /// Until it has been given.
    head: &'static str,
    rest: Rest,
}

/// What a sheet still lacks.
enum Rest {
    Readings(Vec<String>, Period),
    /// The last name comes first.
    Buckets(Vec<String>, Period, usize),
    Entries(JournalQuestion),
    Nothing,
}

impl Export {
    /// Readings in the order of their times, or with `points`, the buckets of one name after another.
    pub fn history(mut names: Vec<String>, period: Period, points: Option<usize>) -> Self {
        let Some(points) = points else {
            return Self { head: READINGS_HEAD, rest: Rest::Readings(names, period) };
        };
        names.reverse();
        Self { head: BUCKETS_HEAD, rest: Rest::Buckets(names, period, points) }
    }

    pub fn journal(question: JournalQuestion) -> Self {
        Self { head: ENTRIES_HEAD, rest: Rest::Entries(question) }
    }

    /// The next lines, or `None` at the end.
    pub fn next_piece(&mut self, reader: &mut Reader) -> Result<Option<String>> {
        let (lines, goes_on) = match &mut self.rest {
            Rest::Readings(names, period) => {
                let page = reader.history(names, *period, PIECE)?;
                period.from = page.next.map(Moment::Bookmark);
                (readings(&page.readings), page.next.is_some())
            }
            Rest::Buckets(names, period, points) => {
                // Every variable is to have the same buckets.
                *period = reader.fix(*period)?;
                let all = reader.buckets(names.pop().as_slice(), *period, *points)?;
                (all.iter().map(buckets).collect(), !names.is_empty())
            }
            Rest::Entries(question) => {
                let page = reader.journal(question, PIECE)?;
                question.period.to = page.next.map(Moment::Bookmark);
                (entries(&page.entries), page.next.is_some())
            }
            Rest::Nothing => return Ok(None),
        };
        if !goes_on {
            self.rest = Rest::Nothing;
        }
        Ok(Some(std::mem::take(&mut self.head).to_owned() + &lines))
    }
}

/// A line, in which only what is a number in JSON can pass for one.
fn line<const N: usize>(values: [Json; N]) -> String {
    let texts = values.map(|value| match value {
        Json::Null => (String::new(), false),
        Json::String(text) => (text, false),
        other => (other.to_string(), other.is_number()),
    });
    let cells = texts.iter();
    csv_line(
        cells.map(|(it, is_number)| if *is_number { Cell::Number(it) } else { Cell::Text(it) }),
    ) + "\n"
}

fn readings(readings: &[PastReading]) -> String {
    let lines = readings.iter().map(|PastReading { label, time, time_is_certain, state }| {
        line([
            rfc3339(*time).into(),
            (*label.name).into(),
            state.good_value().map(Value::to_json).into(),
            label.unit.as_deref().into(),
            if state.reason.is_none() { "good" } else { "bad" }.into(),
            state.reason.as_deref().into(),
            state.suspect_value().map(Value::to_json).into(),
            state.alarm.as_deref().into(),
            (*time_is_certain).into(),
        ])
    });
    lines.collect()
}

fn buckets(Buckets { buckets, name, unit, .. }: &Buckets) -> String {
    let lines = buckets.iter().map(|bucket| {
        line([
            bucket.time.as_str().into(),
            name.as_str().into(),
            bucket.min.into(),
            bucket.mean.into(),
            bucket.max.into(),
            unit.as_deref().into(),
            bucket.time_is_certain.unwrap_or(true).into(),
        ])
    });
    lines.collect()
}

fn entries(entries: &[PastEntry]) -> String {
    let lines =
        entries.iter().map(|PastEntry { time, entry, count, last_time, time_is_certain }| {
            line([
                time.as_str().into(),
                entry.kind.to_string().into(),
                entry.name.as_deref().into(),
                entry.who.as_deref().into(),
                entry.old_value.clone(),
                entry.value.clone(),
                entry.unit.as_deref().into(),
                entry.outcome.as_deref().into(),
                (*count).into(),
                last_time.as_str().into(),
                entry.detail.as_deref().into(),
                time_is_certain.unwrap_or(true).into(),
            ])
        });
    lines.collect()
}
