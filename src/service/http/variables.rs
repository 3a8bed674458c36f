//! The polled variables in Prometheus's text format.
//!
//! A recorder cannot take a series back, so these are written out afresh for each scrape.

use std::fmt::Write;
use std::time::{Instant, SystemTime};

use crate::variables::{Reading, Readings};

/// The two families of series, unless nothing is polled.
pub fn render(readings: &Readings, now: Instant) -> String {
    let mut text = String::new();
    if readings.all(now).len() == 0 {
        return text;
    }
    let mut family = |metric: &str, help: &str, value: fn(&Reading) -> Option<f64>| {
        let _ = writeln!(text, "# HELP {metric} {help}\n# TYPE {metric} gauge");
        for reading in readings.all(now) {
            let Some(value) = value(&reading) else { continue };
            let name = reading.name.replace('\\', r"\\").replace('"', r#"\""#);
            let value = format!("{value:?}").replace("inf", "Inf");
            let _ = writeln!(text, "{metric}{{name=\"{name}\"}} {}", value.trim_end_matches(".0"));
        }
    };
    family("pnet_variable", "A polled variable, while it is fresh.", |reading| reading.value.ok());
    family(
        "pnet_variable_last_success_timestamp_seconds",
        "When it was last read well.",
        |reading| {
            let moment = reading.last_good.unwrap_or(SystemTime::UNIX_EPOCH);
            Some(moment.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64())
        },
    );
    text
}
