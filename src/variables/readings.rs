//! The latest value of each polled variable.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use pnet_proto::wire::{Body, Status, Value, ValueError, ValueType};

use super::Variable;
use crate::router::{Completion, NodePath};

/// Why a variable has no value.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum ReadingFault {
    #[error("not read yet")]
    NotReadYet,
    #[error("polling cannot keep up")]
    Stale,
    #[error("{0}")]
    Status(Status),
    #[error(transparent)]
    Value(#[from] ValueError),
    #[error("it is not a number")]
    NotANumber,
}

/// What is known of a variable at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Reading<'a> {
    pub name: &'a str,
    pub value: Result<f64, ReadingFault>,
    /// When it was last read well.
    pub last_good: Option<SystemTime>,
}

/// Where a value comes from. While that stays the same, so does the value.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Source {
    node: NodePath,
    number: u32,
    offset: Option<u32>,
    kind: ValueType,
}

/// One polled variable.
#[derive(Debug)]
struct Entry {
    name: String,
    source: Source,
    /// By then the next reading has ended, if polling keeps up.
    fresh_for: Duration,
    /// Each has a lock of its own, so that a scrape holds the engine up for one variable at most.
    /// The same variable under the next configuration shares it.
    latest: Arc<Mutex<Latest>>,
}

/// What its last poll has brought.
#[derive(Clone, Copy, Debug)]
struct Latest {
    /// The value, and when it arrived.
    result: Result<(f64, Instant), ReadingFault>,
    last_good: Option<SystemTime>,
}

/// By each variable's place in the schedule.
#[derive(Debug, Default)]
pub struct Readings(Vec<Entry>);

impl Entry {
    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn reading(&self, now: Instant) -> Reading<'_> {
        let Latest { result, last_good } = *self.latest();
        let value = result.and_then(|(value, arrived)| match now <= arrived + self.fresh_for {
            true => Ok(value),
            false => Err(ReadingFault::Stale),
        });
        Reading { name: &self.name, value, last_good }
    }
}

fn number(kind: ValueType, reply: &Body) -> Result<f64, ReadingFault> {
    if !reply.status().is_ok() {
        return Err(ReadingFault::Status(reply.status()));
    }
    Ok(match Value::parse(kind, reply.info())? {
        Value::Boolean(truth) => u8::from(truth).into(),
        Value::Byte(number) | Value::Char(number) => number.into(),
        Value::Word(number) => number.into(),
        Value::Integer(number) => number.into(),
        Value::LongInteger(number) => number.into(),
        // By way of its digits, 21.3 does not become 21.299999237060547.
        Value::Real(number) => number.to_string().parse().unwrap_or(number.into()),
        Value::LongReal(number) => number,
        _ => return Err(ReadingFault::NotANumber),
    })
}

impl Readings {
    /// A variable that is the same as in `earlier` keeps its value. `timeout` is the gateway's.
    pub fn new(variables: &[Variable], timeout: Duration, earlier: &Self) -> Self {
        let earlier: HashMap<_, _> = earlier.0.iter().map(|entry| (&entry.name, entry)).collect();
        let entry = |variable: &Variable| {
            let Variable { route: node, swno: number, offset, kind, .. } = *variable;
            let source = Source { node, number, offset, kind };
            let same = earlier.get(&variable.name).filter(|entry| entry.source == source);
            let unread = Latest { result: Err(ReadingFault::NotReadYet), last_good: None };
            Entry {
                name: variable.name.clone(),
                source,
                fresh_for: variable.poll.unwrap_or_default() * 2 + timeout,
                latest: same.map_or_else(|| Arc::new(unread.into()), |entry| entry.latest.clone()),
            }
        };
        Self(variables.iter().map(entry).collect())
    }

    /// A poll has ended. `now` and `wall` are the two clocks at the present moment.
    pub fn record(&self, index: usize, completion: &Completion, now: Instant, wall: SystemTime) {
        let Some(entry) = self.0.get(index) else { return };
        let arrived = completion.replied_at.unwrap_or(now);
        let result = number(entry.source.kind, &completion.body).map(|value| (value, arrived));
        let mut latest = entry.latest();
        if result.is_ok() {
            latest.last_good = wall.checked_sub(now - arrived);
        }
        latest.result = result;
    }

    /// Every variable, in the order of the file.
    pub fn all(&self, now: Instant) -> impl ExactSizeIterator<Item = Reading<'_>> {
        self.0.iter().map(move |entry| entry.reading(now))
    }
}
