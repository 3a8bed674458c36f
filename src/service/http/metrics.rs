//! `/metrics`. A recorder cannot take a series back, so those of the polled variables and their
//! nodes are written out afresh for each scrape.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::Arc;
use std::time::SystemTime;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;

use super::extract::Admitted;
use super::response::render_in_pieces;
use super::site::Site;
use crate::plant::Plant;
use crate::variables::{Alarm, Reading, Variable};

/// A label's value.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.contains(['\\', '"']) {
            true => write!(f, "\"{}\"", self.0.replace('\\', r"\\").replace('"', r#"\""#)),
            false => write!(f, "\"{}\"", self.0),
        }
    }
}

/// A family with one number for a variable: its name, its help, and that number if there is one.
type Family = (&'static str, &'static str, fn(&Reading) -> Option<f64>);

const FAMILIES: [Family; 4] = [
    ("pnet_variable", "A polled variable, while it is good.", Reading::number),
    ("pnet_variable_suspect", "The value that has come with a data error.", |reading| {
        reading.variable.number(&reading.suspect.as_ref()?.data)
    }),
    ("pnet_variable_good", "Whether its latest reading is good.", |reading| {
        Some(reading.fault.is_none().into())
    }),
    ("pnet_variable_last_success_timestamp_seconds", "When it was last read well.", |reading| {
        let moment = reading.last_good.as_ref().map(|sample| sample.time);
        let since_1970 = moment.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        Some(since_1970.unwrap_or_default().as_secs_f64())
    }),
];

/// As Prometheus spells it.
fn digits_of(number: f64, buffer: &mut zmij::Buffer) -> &str {
    match number {
        f64::INFINITY => "Inf",
        f64::NEG_INFINITY => "-Inf",
        _ => buffer.format(number).trim_end_matches(".0"),
    }
}

fn write_head(output: &mut impl Write, metric: &str, help: &str) -> io::Result<()> {
    writeln!(output, "# HELP {metric} {help}\n# TYPE {metric} gauge")
}

fn write_plant(output: &mut impl Write, plant: &Plant) -> io::Result<()> {
    if plant.nodes().next().is_none() {
        return Ok(());
    }
    let mut buffer = zmij::Buffer::new();
    for (metric, help, number_of) in FAMILIES {
        write_head(output, metric, help)?;
        for reading in plant.polled() {
            let Some(number) = number_of(&reading) else { continue };
            let (name, digits) = (Quoted(&reading.variable.name), digits_of(number, &mut buffer));
            writeln!(output, "{metric}{{name={name}}} {digits}")?;
        }
    }
    let polled = || plant.variables().filter(|(_, variable)| variable.poll.is_some());
    write_head(output, "pnet_variable_info", "Always 1, with its unit and its node as labels.")?;
    for (_, variable) in polled() {
        let Variable { name, unit, route, .. } = &**variable;
        let (name, unit) = (Quoted(name), Quoted(unit.as_deref().unwrap_or_default()));
        writeln!(output, "pnet_variable_info{{name={name},unit={unit},node=\"{route}\"}} 1")?;
    }
    write_head(output, "pnet_variable_alarm", "Whether it is beyond that limit.")?;
    for (id, _) in polled().filter(|(_, variable)| variable.alarm_limits.is_some()) {
        let reading = plant.reading(id);
        let name = Quoted(&reading.variable.name);
        for side in
            Alarm::SIDES.into_iter().filter(|&it| reading.variable.alarm_limit(it).is_some())
        {
            let (side, is_on) = (side.name(), u8::from(reading.alarm == Some(side)));
            writeln!(output, "pnet_variable_alarm{{name={name},side=\"{side}\"}} {is_on}")?;
        }
    }
    write_head(output, "pnet_node_up", "Whether a polled node replies.")?;
    for (node, record) in plant.nodes() {
        if let Some(is_online) = record.state.is_online() {
            writeln!(output, "pnet_node_up{{node=\"{node}\"}} {}", u8::from(is_online))?;
        }
    }
    Ok(())
}

pub async fn scrape(
    State(site): State<Arc<Site>>,
    Extension(admitted): Extension<Admitted>,
) -> Response {
    let plant = admitted.plant();
    render_in_pieces("text/plain; version=0.0.4; charset=utf-8", move |output| {
        output.write_all(site.metrics.render().as_bytes())?;
        write_plant(output, &plant)
    })
    .await
}
