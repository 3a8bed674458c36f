//! The latest value of each polled variable.
//!
//! A recorder cannot take a series back, so these are written out afresh for each scrape.

use std::fmt::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use pnet_proto::wire::{Body, Value, ValueType};
use serde::{Deserialize, Serialize};

use crate::config::Variable;

#[derive(Debug)]
struct Entry {
    name: String,
    kind: ValueType,
    /// By then the next reading has ended, if polling keeps up.
    fresh_for: Duration,
    /// The latest reading, or why it failed.
    latest: Result<(f64, Instant), String>,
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

#[derive(Clone, Debug, Default)]
pub struct Readings(Arc<Mutex<Vec<Entry>>>);

impl Entry {
    fn value(&self) -> Result<f64, &str> {
        match &self.latest {
            Ok((value, at)) if at.elapsed() <= self.fresh_for => Ok(*value),
            Ok(_) => Err("polling cannot keep up"),
            Err(problem) => Err(problem),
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
    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn start_over(&self, variables: &[Variable], timeout: Duration) {
        let entry = |it: &Variable| Entry {
            name: it.name.clone(),
            kind: it.kind,
            fresh_for: it.poll.unwrap_or_default() * 2 + timeout,
            latest: Err("not read yet".into()),
            last_good: None,
        };
        *self.entries() = variables.iter().map(entry).collect();
    }

    pub fn record(&self, index: usize, reply: &Body) {
        if let Some(entry) = self.entries().get_mut(index) {
            entry.latest = number(entry.kind, reply).map(|value| (value, Instant::now()));
            entry.last_good = entry.latest.is_ok().then(SystemTime::now).or(entry.last_good);
        }
    }

    pub fn list(&self) -> Vec<Reading> {
        let reading = |it: &Entry| Reading {
            name: it.name.clone(),
            value: it.value().ok().map(|value| value.to_string()),
            problem: it.value().err().map(Into::into),
            age_seconds: it.last_good.and_then(|at| at.elapsed().ok()).map(|age| age.as_secs_f64()),
        };
        self.entries().iter().map(reading).collect()
    }

    /// In Prometheus's text format.
    pub fn render(&self) -> String {
        let (entries, mut text) = (self.entries(), String::new());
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
                    let since_1970 =
                        it.last_good.and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
                    Some(since_1970.unwrap_or_default().as_secs_f64())
                },
            );
        }
        text
    }
}
