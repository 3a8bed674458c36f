//! One change of the backlog, from memory or from the store.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value as Json;

use crate::store::{Millis, PastReading, Position, WallClock, millis_of};
use crate::variables::{Change, Sample};

/// A reading that seems older when it comes was dated before the clock was set.
const LONGEST_WAY: Millis = 60_000;

/// A change in memory.
#[derive(Clone, Debug)]
pub struct Kept {
    pub change: Arc<Change>,
    /// When it happened, by a clock that is never set.
    at: Millis,
    /// What the reading's own time is ahead of that clock.
    correction: Millis,
}

#[derive(Clone, Debug)]
pub enum Pending {
    Stored(Position, PastReading),
    /// With the wall clock's present correction.
    Kept(Kept, Millis),
}

impl Kept {
    pub fn new(change: Arc<Change>, WallClock { now, correction }: WallClock) -> Self {
        let reading = &change.reading;
        let given = reading.time().filter(|_| reading.fault.is_none()).map(millis_of);
        let given = given.unwrap_or(now);
        let time = if given.abs_diff(now) < LONGEST_WAY as u64 { given } else { now };
        let at = time - correction;
        Self { change, at, correction: given - at }
    }

    /// Whether the store is meant to have it too.
    pub fn has_history(&self) -> bool {
        self.change.reading.variable.has_history()
    }
}

impl Pending {
    pub fn name(&self) -> &str {
        match self {
            Self::Stored(_, past) => &past.label.name,
            Self::Kept(kept, _) => &kept.change.reading.variable.name,
        }
    }

    pub fn unit(&self) -> &Option<Arc<str>> {
        match self {
            Self::Stored(_, past) => &past.label.unit,
            Self::Kept(kept, _) => &kept.change.reading.variable.unit,
        }
    }

    /// In Unix milliseconds, by all that is known of the clock now.
    pub fn time(&self) -> Millis {
        match self {
            Self::Stored(_, past) => past.time,
            Self::Kept(kept, correction) => kept.at + correction,
        }
    }

    pub fn time_is_certain(&self) -> bool {
        !matches!(self, Self::Stored(_, past) if !past.time_is_certain)
    }

    /// Null if it is bad.
    pub fn value(&self) -> Json {
        let good = match self {
            Self::Stored(_, past) => past.state.good_value().map(|value| value.to_json()),
            Self::Kept(Kept { change, .. }, _) => {
                change.reading.value().map(|data| change.reading.variable.to_json(data))
            }
        };
        good.unwrap_or_default()
    }

    /// As a reading.
    pub fn json(&self) -> Vec<u8> {
        let (kept, step) = match self {
            Self::Stored(_, past) => return serde_json::to_vec(past).unwrap_or_default(),
            Self::Kept(kept, correction) => (kept, correction - kept.correction),
        };
        if step == 0 {
            return kept.change.json().to_vec();
        }
        let mend = |sample: &mut Sample| {
            let millis = (millis_of(sample.time) + step).max(0).unsigned_abs();
            sample.time = UNIX_EPOCH + Duration::from_millis(millis);
        };
        let mut reading = kept.change.reading.clone();
        reading.last_good.iter_mut().for_each(mend);
        reading.suspect.iter_mut().map(Arc::make_mut).for_each(mend);
        serde_json::to_vec(&reading).unwrap_or_default()
    }
}
