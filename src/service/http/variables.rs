//! The polled variables and their nodes in Prometheus's text format.
//!
//! A recorder cannot take a series back, so these are written out afresh for each scrape.

use std::fmt::{self, Display, Write};
use std::sync::Arc;
use std::time::SystemTime;

use crate::plant::Plant;
use crate::variables::{Reading, Variable};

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

/// A family of series: its name, its help, and a variable's series in it, from the braces on.
type Family = (&'static str, &'static str, fn(&Reading) -> Option<String>);

const FAMILIES: [Family; 4] = [
    ("pnet_variable", "A polled variable, while it is good.", |reading| {
        Some(series(reading, reading.number()?))
    }),
    ("pnet_variable_good", "Whether its latest reading is good.", |reading| {
        Some(series(reading, reading.fault.is_none().into()))
    }),
    ("pnet_variable_last_success_timestamp_seconds", "When it was last read well.", |reading| {
        let moment = reading.last_good.as_ref().map(|sample| sample.time);
        let since_1970 = moment.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        Some(series(reading, since_1970.unwrap_or_default().as_secs_f64()))
    }),
    ("pnet_variable_info", "Always 1, with its unit and its node as labels.", |reading| {
        let Variable { name, unit, route, .. } = &*reading.variable;
        let (name, unit) = (Quoted(name), Quoted(unit.as_deref().unwrap_or_default()));
        Some(format!("{{name={name},unit={unit},node=\"{route}\"}} 1"))
    }),
];

fn series(reading: &Reading, value: f64) -> String {
    let value = format!("{value:?}").replace("inf", "Inf");
    format!("{{name={}}} {}", Quoted(&reading.variable.name), value.trim_end_matches(".0"))
}

fn head(metric: &str, help: &str) -> String {
    format!("# HELP {metric} {help}\n# TYPE {metric} gauge\n")
}

/// The lines of their families of series. None, if nothing is polled.
pub fn lines(plant: Arc<Plant>) -> impl Iterator<Item = String> {
    let mut nodes = head("pnet_node_up", "Whether a polled node replies.");
    for (node, record) in plant.nodes() {
        if let Some(is_online) = record.state.is_online() {
            nodes += &format!("pnet_node_up{{node=\"{node}\"}} {}\n", u8::from(is_online));
        }
    }
    let is_any_polled = plant.nodes().next().is_some();
    let families = FAMILIES.into_iter().flat_map(move |(metric, help, series)| {
        let polled = plant.polled();
        let lines =
            polled.filter_map(move |reading| Some(format!("{metric}{}\n", series(&reading)?)));
        [head(metric, help)].into_iter().chain(lines)
    });
    families.chain([nodes]).take_while(move |_| is_any_polled)
}
