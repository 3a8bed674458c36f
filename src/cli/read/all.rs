//! `read --all`: every variable of a file, once.

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use pnet_proto::wire::Status;
use serde_json::json;

use crate::cli::access::{fail, route_to};
use crate::cli::options::Options;
use crate::cli::output::{Cell, csv_line, progress_bar, table, with_flags};
use crate::cli::{Failure, say};
use crate::client::{Problem, Session};
use crate::config::Config;
use crate::variables::{Fault, Reading};

/// After so many silences in a row, a node is asked no more.
const OFFLINE_AFTER: usize = 3;

/// A node that still has variables to be read.
struct Pending {
    route: Box<[u8]>,
    /// Places in the list of readings.
    variables: VecDeque<usize>,
    silences: usize,
}

pub fn run(options: &Options, csv: bool) -> Result<(), Failure> {
    let settings = options.settle()?;
    let config = settings.config.as_ref();
    let config = config.ok_or_else(|| Failure::usage("--all needs --config FILE"))?;
    let mut readings = unread(config);
    let nodes = pending_nodes(&readings, config)?;
    let session = settings.connect();
    let broken = session.and_then(|mut session| read(&mut session, nodes, &mut readings)).err();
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

fn pending_nodes(readings: &[Reading], config: &Config) -> Result<VecDeque<Pending>, Failure> {
    let mut by_node = BTreeMap::<_, VecDeque<_>>::new();
    for (index, reading) in readings.iter().enumerate() {
        if reading.fault == Some(Fault::NotReadYet) {
            by_node.entry(reading.variable.route).or_default().push_back(index);
        }
    }
    let nodes = by_node.into_iter().map(|(path, variables)| {
        Ok(Pending { route: route_to(&path, config)?, variables, silences: 0 })
    });
    nodes.collect()
}

/// Reads node by node, until all is read or the gateway fails. After a silence the gateway holds
/// that node's route off, so the other nodes go first meanwhile.
fn read(
    session: &mut Session,
    mut nodes: VecDeque<Pending>,
    readings: &mut [Reading],
) -> Result<(), Problem> {
    let bar = progress_bar(nodes.iter().map(|node| node.variables.len()).sum());
    while let Some(mut node) = nodes.pop_front() {
        while let Some(index) = node.variables.pop_front() {
            node.read(session, &mut readings[index])?;
            bar.inc(1);
            if (1..OFFLINE_AFTER).contains(&node.silences) {
                nodes.push_back(node);
                break;
            }
        }
    }
    Ok(())
}

impl Pending {
    /// Fills in one of its readings, and keeps count of its silences.
    fn read(&mut self, session: &mut Session, reading: &mut Reading) -> Result<(), Problem> {
        let variable = reading.variable.clone();
        if self.silences >= OFFLINE_AFTER {
            *reading = Reading::missing(variable, Fault::NodeOffline);
            return Ok(());
        }
        let place = variable.place;
        let mut reply = session.read_unchecked(&self.route, &place)?;
        // A master's route is held off for longer than a request waits.
        if reply.0 == Status::TOO_BUSY {
            reply = session.read_unchecked(&self.route, &place)?;
        }
        let (status, bytes) = reply;
        self.silences = match status {
            Status::NO_RESPONSE | Status::TIME_OUT => self.silences + 1,
            Status::TOO_BUSY if self.silences > 0 => self.silences + 1,
            _ => 0,
        };
        *reading = Reading::of_result(variable, Ok((status, &bytes)), SystemTime::now());
        Ok(())
    }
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
