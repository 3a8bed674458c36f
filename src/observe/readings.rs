//! The latest value of each polled variable.
//!
//! A recorder cannot take a series back, so these are written out afresh for each scrape.

use std::fmt::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use pnet_proto::wire::{Body, Value, ValueType};
use serde::{Deserialize, Serialize};

use crate::config::Variable;
use crate::router::Completion;

#[derive(Debug)]
struct Entry {
    name: String,
    kind: ValueType,
    /// By then the next reading has ended, if polling keeps up.
    fresh_for: Duration,
    /// Each has a lock of its own, so that a scrape holds the engine up for one variable at most.
    latest: Mutex<Latest>,
}

#[derive(Debug)]
struct Latest {
    /// The value and when it arrived, or why the reading failed.
    result: Result<(f64, Instant), String>,
    last_good: Option<SystemTime>,
}

/// A variable, as the status page shows it.
#[derive(Debug, Deserialize, Serialize)]
pub struct Reading {
    pub name: String,
    /// Missing while there is no fresh one.
    pub value: Option<String>,
    pub problem: Option<String>,
    pub age_seconds: Option<f64>,
}

/// By each variable's place in the schedule.
#[derive(Debug, Default)]
pub struct Readings(Vec<Entry>);

impl Entry {
    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn value(&self) -> Result<f64, String> {
        match &self.latest().result {
            Ok((value, at)) if at.elapsed() <= self.fresh_for => Ok(*value),
            Ok(_) => Err("polling cannot keep up".into()),
            Err(problem) => Err(problem.clone()),
        }
    }
}

fn number(kind: ValueType, reply: &Body) -> Result<f64, String> {
    if !reply.status().is_ok() {
        return Err(reply.status().to_string());
    }
    Ok(match Value::parse(kind, reply.info()).map_err(|error| error.to_string())? {
        Value::Boolean(it) => u8::from(it).into(),
        Value::Byte(it) | Value::Char(it) => it.into(),
        Value::Word(it) => it.into(),
        Value::Integer(it) => it.into(),
        Value::LongInteger(it) => it.into(),
        // By way of its digits, 21.3 does not become 21.299999237060547.
        Value::Real(it) => it.to_string().parse().unwrap_or(it.into()),
        Value::LongReal(it) => it,
        _ => return Err("it is not a number".into()),
    })
}

impl Readings {
    pub fn new(variables: &[Variable], timeout: Duration) -> Self {
        let entry = |variable: &Variable| Entry {
            name: variable.name.clone(),
            kind: variable.kind,
            fresh_for: variable.poll.unwrap_or_default() * 2 + timeout,
            latest: Latest { result: Err("not read yet".into()), last_good: None }.into(),
        };
        Self(variables.iter().map(entry).collect())
    }

    pub fn record(&self, index: usize, completion: &Completion) {
        let Some(entry) = self.0.get(index) else { return };
        let at = completion.replied_at.unwrap_or_else(Instant::now);
        let result = number(entry.kind, &completion.body).map(|value| (value, at));
        let mut latest = entry.latest();
        if result.is_ok() {
            latest.last_good = SystemTime::now().checked_sub(at.elapsed());
        }
        latest.result = result;
    }

    pub fn list(&self) -> Vec<Reading> {
        let reading = |entry: &Entry| {
            let value = entry.value();
            let age = entry.latest().last_good.and_then(|at| at.elapsed().ok());
            Reading {
                name: entry.name.clone(),
                value: value.as_ref().ok().map(f64::to_string),
                problem: value.err(),
                age_seconds: age.map(|age| age.as_secs_f64()),
            }
        };
        self.0.iter().map(reading).collect()
    }

    /// In Prometheus's text format.
    pub fn render(&self) -> String {
        let (entries, mut text) = (&self.0, String::new());
        let mut family = |metric: &str, help: &str, value: &dyn Fn(&Entry) -> Option<f64>| {
            let _ = writeln!(text, "# HELP {metric} {help}\n# TYPE {metric} gauge");
            for (entry, value) in entries.iter().filter_map(|it| Some((it, value(it)?))) {
                let name = entry.name.replace('\\', r"\\").replace('"', r#"\""#);
                let value = format!("{value:?}").replace("inf", "Inf");
                let _ =
                    writeln!(text, "{metric}{{name=\"{name}\"}} {}", value.trim_end_matches(".0"));
            }
        };
        if !entries.is_empty() {
            family("pnet_variable", "A polled variable, while it is fresh.", &|it| it.value().ok());
            family(
                "pnet_variable_last_success_timestamp_seconds",
                "When it was last read well.",
                &|it| {
                    let since_1970 = it
                        .latest()
                        .last_good
                        .and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
                    Some(since_1970.unwrap_or_default().as_secs_f64())
                },
            );
        }
        text
    }
}
