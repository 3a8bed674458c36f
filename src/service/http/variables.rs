//! The polled variables and their nodes in Prometheus's text format.
//!
//! A recorder cannot take a series back, so these are written out afresh for each scrape.

use std::fmt::{self, Display, Write};
use std::time::{Instant, SystemTime};

use crate::variables::{Reading, Readings};

/// A label's value.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for character in self.0.chars() {
            if matches!(character, '\\' | '"') {
                f.write_char('\\')?;
            }
            f.write_char(character)?;
        }
        f.write_char('"')
    }
}

/// Adds their families of series to `text`, unless nothing is polled.
pub fn render(readings: &Readings, text: &mut String) -> fmt::Result {
    let polled = || readings.polled(Instant::now);
    if polled().next().is_none() {
        return Ok(());
    }
    let head = |text: &mut String, metric: &str, help: &str| {
        writeln!(text, "# HELP {metric} {help}\n# TYPE {metric} gauge")
    };
    let mut family = |metric: &str, help: &str, value: fn(&Reading) -> Option<f64>| {
        head(text, metric, help)?;
        for reading in polled() {
            let Some(value) = value(&reading) else { continue };
            let name = Quoted(&reading.variable.name);
            let value = format!("{value:?}").replace("inf", "Inf");
            writeln!(text, "{metric}{{name={name}}} {}", value.trim_end_matches(".0"))?;
        }
        Ok(())
    };
    family("pnet_variable", "A polled variable, while it is good.", Reading::number)?;
    family("pnet_variable_good", "Whether its latest reading is good.", |reading| {
        Some(reading.fault.is_none().into())
    })?;
    family(
        "pnet_variable_last_success_timestamp_seconds",
        "When it was last read well.",
        |reading| {
            let moment = reading.last_good.as_ref().map(|sample| sample.time);
            let since_1970 =
                moment.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
            Some(since_1970.unwrap_or_default().as_secs_f64())
        },
    )?;
    head(text, "pnet_variable_info", "Always 1, with its unit and its node as labels.")?;
    for Reading { variable, .. } in polled() {
        let name = Quoted(&variable.name);
        let unit = Quoted(variable.unit.as_deref().unwrap_or_default());
        let node = variable.route;
        writeln!(text, "pnet_variable_info{{name={name},unit={unit},node=\"{node}\"}} 1")?;
    }
    head(text, "pnet_node_up", "Whether a polled node replies.")?;
    for (node, record) in readings.nodes() {
        if let Some(is_online) = record.state.is_online() {
            writeln!(text, "pnet_node_up{{node=\"{node}\"}} {}", u8::from(is_online))?;
        }
    }
    Ok(())
}
