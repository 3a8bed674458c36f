//! `read`: loads a variable through a gateway, once or again and again.

use std::thread;
use std::time::{Duration, Instant};

use pnet_proto::wire::ValueType;
use serde_json::Value as Json;

use super::access::{Access, Naming};
use super::output::complain;
use super::parse::parse_duration;
use super::{Failure, say};
use crate::base::text::hex;
use crate::base::value::{self, LoadBy};
use crate::client::{Problem, Session};
use crate::variables::registers::Place;

/// Read a variable through a gateway
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway read --gateway 127.0.0.1:34378 41.1.57 0x80 --type real
  pnet-gateway read 41.1.57 Service.DeviceID
  pnet-gateway read 41.1.57 8.AnalogIn --watch 500ms
  pnet-gateway read --config gateway.toml tank_level")]
pub struct Args {
    /// Each gateway's address and the port to leave it by, then the node: 41.1.57. Or, with no
    /// SWNO, the name of a variable in --config
    #[arg(value_name = "ROUTE|NAME")]
    first: String,
    /// The softwire number, channel × 16 + register, or a name: 128, 0x80 or 8.AnalogIn
    swno: Option<String>,
    #[command(flatten)]
    naming: Naming,
    /// Read again at this interval until Ctrl-C, also after failures [default interval: 1s]
    #[arg(long, value_name = "INTERVAL", value_parser = parse_duration)]
    #[arg(num_args = 0..=1, default_missing_value = "1s")]
    watch: Option<Duration>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let access = &match &args.swno {
        Some(swno) => args.naming.resolve(Some(&args.first), swno)?,
        None => args.naming.resolve(None, &args.first)?,
    };
    if access.is_broadcast() {
        return Err(Failure::Usage("nobody answers the broadcast address 126; name a node".into()));
    }
    if let Place { kind: ValueType::Bytes, length: None, fields: [], .. } = access.place
        && access.settings.load_by == LoadBy::Length
    {
        let fault = "the size of these bytes is not known; give --length, the number to read";
        return Err(Failure::Usage(fault.into()));
    }
    let mut session = access.settings.connect().map_err(|problem| fail(access, &problem))?;
    let Some(interval) = args.watch else { return read(access, &mut session) };
    loop {
        let start = Instant::now();
        match read(access, &mut session) {
            Err(Failure::Failed(sentence)) => {
                complain(format_args!("error: {sentence}")).map_err(|_| Failure::OutputClosed)?;
            }
            other => other?,
        }
        thread::sleep(interval.saturating_sub(start.elapsed()));
    }
}

/// Loads the variable once, and prints it.
fn read(access: &Access, session: &mut Session) -> Result<(), Failure> {
    let (text, value, data) = load(access, session).map_err(|problem| fail(access, &problem))?;
    if !access.json {
        return say(text);
    }
    let mut report = access.report(session.status, true);
    report["value"] = value;
    report["data"] = hex(&data).into();
    say(report)
}

/// The value as text, as JSON, and as bytes.
fn load(access: &Access, session: &mut Session) -> Result<(String, Json, Vec<u8>), Problem> {
    let Access { route, place, .. } = access;
    if place.fields.is_empty() {
        let reading = session.read(route, place)?;
        let value = reading.value();
        return Ok((value::to_text(&value), value::to_json(&value), reading.data));
    }
    let mut lines = Vec::new();
    let mut object = Json::Null;
    let mut data = Vec::new();
    for (&(name, offset, _), reading) in place.fields.iter().zip(session.read_fields(route, place)?)
    {
        lines.push(format!("{name}: {}", value::to_text(&reading.value())));
        object[name] = value::to_json(&reading.value());
        data.resize(offset as usize, 0);
        data.extend(reading.data);
    }
    Ok((lines.join("\n"), object, data))
}

/// Puts a problem into words, and with `--json` prints its report first.
fn fail(access: &Access, problem: &Problem) -> Failure {
    if let Some(failure) = Failure::of_arguments(problem) {
        return failure;
    }
    let sentence = format!("reading {} failed: {}", access.subject(), problem.with_advice());
    if access.json {
        let mut report = access.report(problem.status(), false);
        report["error"] = sentence.as_str().into();
        // A watch must end when nobody reads it any more.
        if let Err(failure) = say(report) {
            return failure;
        }
    }
    Failure::Failed(sentence)
}
