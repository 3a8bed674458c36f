//! The store on virtual time. `tests/daemon/api/store` has it in the running gateway.

mod clocks;
mod format;
mod history;
mod journal;
mod room;

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::clock::{Clocks, DAY, HOUR, MINUTE, Millis, SECOND};
use super::rehearsal::{Rehearsal, START};
use super::state::Label;
use super::*;

fn settings(directory: &TempDir) -> StoreSettings {
    StoreSettings { directory: directory.path().into(), ..StoreSettings::default() }
}

/// A gateway that starts a minute after its machine has booted, with its clock at `wall`.
fn boot(settings: &StoreSettings, name: &str, wall: Millis) -> Rehearsal {
    Rehearsal::start(settings.clone(), name, Clocks { wall, since_boot: MINUTE })
}

fn label(name: &str) -> Arc<Label> {
    Label { name: name.into(), unit: None }.into()
}

fn good(value: impl Into<Json>) -> State {
    State { value: Value::from_json(value.into()), ..State::default() }
}

fn between(from: Millis, to: Millis) -> Period {
    Period { from: Some(Moment::At(from)), to: Some(Moment::At(to)) }
}

const EVER: Period = Period { from: Some(Moment::At(0)), to: None };

impl Rehearsal {
    /// `v` has this value for so long.
    fn hold(&mut self, value: impl Into<Json>, time: Millis) {
        self.record(&label("v"), good(value));
        self.pass(time);
        self.save();
    }

    fn readings(&self, period: Period) -> Vec<PastReading> {
        self.reader().history(&["v".into()], period, 1_000_000).unwrap().readings
    }

    /// The index, the least, the mean and the greatest of each bucket of `v`.
    fn buckets(&self, period: Period, points: usize) -> Vec<(usize, f64, f64, f64)> {
        let all = self.reader().buckets(&["v".into()], period, points).unwrap();
        let from =
            period.from.and_then(|from| if let Moment::At(at) = from { Some(at) } else { None });
        let index = |time| {
            let since = clock::millis_of(humantime::parse_rfc3339(time).unwrap()) - from.unwrap();
            (since as f64 / 1000.0 / all[0].bucket_seconds).round() as usize
        };
        let rounded = |mean: f64| (mean * 1e6).round() / 1e6;
        all[0]
            .buckets
            .iter()
            .map(|it| (index(&it.time), it.min, rounded(it.mean), it.max))
            .collect()
    }

    fn entries(&self) -> Vec<PastEntry> {
        self.reader().journal(&JournalQuestion::default(), 100_000).unwrap().entries
    }
}

fn write_of(value: impl Into<Json>, old_value: impl Into<Json>) -> Entry {
    Entry {
        name: Some("Limit".into()),
        who: Some("anna".into()),
        outcome: Some("done".into()),
        value: value.into(),
        old_value: old_value.into(),
        ..Entry::new(Kind::Write)
    }
}
