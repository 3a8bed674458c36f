//! `read --all`: every variable of a file, once.

use serde_json::json;

use crate::base::sheet::{Cell, csv_line};
use crate::cli::access::{fail, gateway_of, module_at};
use crate::cli::options::Options;
use crate::cli::output::{progress_bar, table, with_flags};
use crate::cli::{Failure, say};
use crate::client::block_on;
use crate::config::Config;
use crate::nodes::read_all;
use crate::variables::{Fault, Reading};

pub fn run(options: &Options, csv: bool) -> Result<(), Failure> {
    let settings = options.settle()?;
    let config = settings.config.as_ref();
    let config = config.ok_or_else(|| Failure::usage("--all needs --config FILE"))?;
    let mut readings = unread(config);
    let gateway = [gateway_of(config)?];
    let broken = settings.connect().and_then(|mut session| {
        let bar = progress_bar(readings.len());
        let expected = |route: &[u8]| module_at(route, config)?.expected_device_number();
        Ok(block_on(read_all(&mut session, &gateway, &mut readings, expected, || bar.inc(1)))?)
    });
    let broken = broken.err();
    if let Some(failure) = broken.as_ref().and_then(Failure::of_arguments) {
        return Err(failure);
    }
    let is_bad = |reading: &&Reading| reading.fault.is_some_and(|fault| fault != Fault::NotPolled);
    let error = match (&broken, readings.iter().filter(is_bad).count()) {
        (Some(problem), _) => Some(format!("reading failed: {}", problem.with_advice())),
        (None, 0) => None,
        (None, bad) => Some(format!("{bad} of {} variables have no good value", readings.len())),
    };
    if options.json {
        let report = json!({ "ok": error.is_none(), "variables": readings });
        return match error {
            Some(error) => Err(fail(error, Some(report))),
            None => say(report),
        };
    }
    let has_no_values = readings.iter().all(|reading| reading.value().is_none());
    let printed = if broken.is_some() && has_no_values {
        Ok(())
    } else if csv {
        say("name,value,unit,quality,reason,time")
            .and_then(|()| readings.iter().try_for_each(|reading| say(csv_row(reading))))
    } else {
        say(table(["NAME", "VALUE", "UNIT", "QUALITY"], readings.iter().map(table_row)))
    };
    error.map_or(printed, |error| Err(Failure::Failed(error)))
}

/// A reading for each variable: "not polled" if it is skipped, and otherwise "not read yet".
fn unread(config: &Config) -> Vec<Reading> {
    let readings = config.catalog.variables().iter().map(|variable| {
        let is_skipped = variable.read_has_effect || variable.route.is_broadcast();
        let fault = if is_skipped { Fault::NotPolled } else { Fault::NotReadYet };
        Reading::missing(variable.clone(), fault)
    });
    readings.collect()
}

fn table_row(reading: &Reading) -> [String; 4] {
    let variable = &reading.variable;
    let value = reading.value().map_or("-".into(), |data| {
        with_flags(variable.to_text(data), &variable.flags(data).unwrap_or_default())
    });
    let quality = match (reading.fault, &reading.suspect) {
        (None, _) => "good".into(),
        (Some(Fault::NotPolled), _) if variable.read_has_effect => {
            "skipped: reading it has an effect".into()
        }
        (Some(Fault::NotPolled), _) => "skipped: nobody answers a broadcast".into(),
        (Some(fault), Some(suspect)) => {
            format!("bad: {fault}, with the value {}", variable.to_text(&suspect.data))
        }
        (Some(fault), None) => format!("bad: {fault}"),
    };
    let unit = variable.unit.as_deref().unwrap_or_default();
    [variable.name.to_string(), value, unit.into(), quality]
}

fn csv_row(reading: &Reading) -> String {
    let variable = &reading.variable;
    let facts = json!(reading);
    let text_of = |key: &str| Cell::Text(facts[key].as_str().unwrap_or_default());
    let value = reading.value().map(|data| variable.to_text(data)).unwrap_or_default();
    let value = if facts["value"].is_number() { Cell::Number(&value) } else { Cell::Text(&value) };
    let [name, unit, quality, reason, time] =
        ["name", "unit", "quality", "reason", "time"].map(text_of);
    csv_line([name, value, unit, quality, reason, time])
}
