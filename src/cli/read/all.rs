//! `read --all`: every variable of a file, once.

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread;

use serde_json::json;

use crate::base::sheet::{Cell, csv_line};
use crate::cli::access::{fail, gateway_of, module_at};
use crate::cli::options::{Options, Settings};
use crate::cli::output::{self, progress_bar, with_flags};
use crate::cli::{Failure, say};
use crate::client::{Problem, block_on};
use crate::config::Config;
use crate::nodes::read_all;
use crate::router::RoutingTable;
use crate::variables::{Fault, Reading};

/// The most requests that are under way at once. Each has a thread and a socket.
const MOST_AT_ONCE: usize = 8;

pub fn run(options: &Options, csv: bool) -> Result<(), Failure> {
    let settings = options.settle()?;
    let config = settings.config.as_ref();
    let config = config.ok_or_else(|| Failure::usage("--all needs --config FILE"))?;
    let table = config.table();
    let mut readings = unread(config, &table);
    let broken = fill_in(&mut readings, gateway_of(config)?, config, &table, &settings).err();
    for reading in &mut readings {
        let number = reading.good_or_suspect_number();
        reading.alarm = number.and_then(|number| reading.variable.limit_passed_by(number));
    }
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
        say(output::table(["NAME", "VALUE", "UNIT", "QUALITY"], readings.iter().map(table_row)))
    };
    error.map_or(printed, |error| Err(Failure::Failed(error)))
}

/// A reading for each variable: "not polled" if it is skipped, and otherwise "not read yet".
fn unread(config: &Config, table: &RoutingTable) -> Vec<Reading> {
    let readings = config.catalog.variables().iter().map(|variable| {
        let is_skipped = variable.route.is_broadcast() || variable.has_effect_under(&table.marks);
        let fault = if is_skipped { Fault::NotPolled } else { Fault::NotReadYet };
        Reading::missing(variable.clone(), fault)
    });
    readings.collect()
}

/// Reads those that are "not read yet". Each bus, PLC's link and peer gets one request at a time, so
/// that none waits there, and several of them are read side by side.
fn fill_in(
    readings: &mut [Reading],
    gateway: u8,
    config: &Config,
    table: &RoutingTable,
    settings: &Settings,
) -> Result<(), Problem> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for reading in readings.iter_mut().filter(|it| it.fault == Some(Fault::NotReadYet)) {
        groups.entry(table.first_stretch(&reading.variable.route)).or_default().push(reading);
    }
    let readers = groups.len().min(MOST_AT_ONCE).min(table.limits.client_queue);
    let bar = progress_bar(groups.values().map(Vec::len).sum());
    let groups = Mutex::new(groups.into_values());
    let first_problem = OnceLock::new();
    let next_group = || {
        let group = groups.lock().unwrap_or_else(PoisonError::into_inner).next();
        group.filter(|_| first_problem.get().is_none())
    };
    let expected = |route: &[u8]| module_at(route, config)?.expected_device_number();
    let read_groups = || {
        let mut session = settings.connect()?;
        while let Some(group) = next_group() {
            block_on(read_all(&mut session, &[gateway], group, expected, || bar.inc(1)))?;
        }
        Ok(())
    };
    thread::scope(|scope| {
        for _ in 0..readers {
            scope.spawn(|| read_groups().map_err(|problem| first_problem.set(problem)));
        }
    });
    first_problem.into_inner().map_or(Ok(()), Err)
}

fn table_row(reading: &Reading) -> [String; 4] {
    let variable = &reading.variable;
    let value = reading.value().map_or("-".into(), |data| {
        with_flags(variable.to_text(data), &variable.flags(data).unwrap_or_default())
    });
    let quality = match (reading.fault, &reading.suspect) {
        (None, _) => "good".into(),
        (Some(Fault::NotPolled), _) if variable.route.is_broadcast() => {
            "skipped: nobody answers a broadcast".into()
        }
        (Some(Fault::NotPolled), _) => "skipped: reading it has an effect".into(),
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
