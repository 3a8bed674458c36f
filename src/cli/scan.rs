//! `scan`: finds the nodes on a net.
//!
//! It loads only mandatory registers of the service channel, since any other number may be a
//! buffer. It asks one address at a time: a bus does no more, so further requests would only run
//! out their time in the gateway's queue, and use up the room that this machine has there.

use std::ops::RangeInclusive;

use pnet_proto::wire::{Status, Value};
use serde_json::{Value as Json, json};

use super::access::fail;
use super::options::Options;
use super::output::progress_bar;
use super::parse::parse_net;
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, parse_number};
use crate::client::{Problem, Reading, Session};
use crate::variables::registers::{self, DEVICE_ID, ERROR_FLAGS, NUMBER_OF_SWNO, SERIAL_NO};

/// Each column's key in JSON, and its heading.
const COLUMNS: [(&str, &str); 9] = [
    ("address", "address"),
    ("device", "device"),
    ("version", "version"),
    ("manufacturer_number", "maker no"),
    ("manufacturer", "maker"),
    ("serial_number", "serial number"),
    ("channels", "channels"),
    ("past_errors", "past errors"),
    ("present_errors", "present errors"),
];

/// Find the nodes behind a gateway's port. It only reads
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway scan 41.1
  pnet-gateway scan 41.1 50-60 --variables >> gateway.toml")]
pub struct Args {
    /// Each gateway's address and the port to leave it by: 41.1, or 41.3.42.1
    #[arg(value_parser = parse_net)]
    net: Box<[u8]>,
    /// The addresses to ask: 50-60, or 57
    #[arg(default_value = "1-125", value_parser = parse_range)]
    addresses: RangeInclusive<u8>,
    /// Print entries for the first gateway's configuration, in place of the table
    #[arg(long, conflicts_with = "json")]
    variables: bool,
    #[command(flatten)]
    options: Options,
}

fn parse_range(text: &str) -> Result<RangeInclusive<u8>, value::ParseError> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let first = parse_number(first, 1..=125)?;
    Ok(first..=parse_number(last, first..=125)?)
}

/// An address from which something other than silence came.
struct FoundNode {
    route: Vec<u8>,
    /// As in `COLUMNS`, as far as they could be read: text that is safe to print, and JSON.
    cells: Vec<(String, Json)>,
    problem: Option<Problem>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let net = dotted(&args.net);
    let json = args.options.json;
    let mut nodes = Vec::new();
    let session = args.options.settle()?.connect();
    let broken = session.and_then(|mut session| args.scan(&mut session, &mut nodes)).err();
    if let Some(failure) = broken.as_ref().and_then(Failure::of_arguments) {
        return Err(failure);
    }
    let node_faults = nodes.iter().filter_map(|node| {
        Some(format!(
            "reading {} failed: {}",
            dotted(&node.route),
            node.problem.as_ref()?.with_advice()
        ))
    });
    let broken = broken.map(|problem| format!("scanning {net} failed: {}", problem.with_advice()));
    let faults: Vec<_> = node_faults.chain(broken).collect();
    let list: Vec<_> = nodes.iter().map(FoundNode::to_json).collect();
    let report = json!({ "ok": faults.is_empty(), "net": net, "nodes": list });
    let printed = match nodes.is_empty() {
        _ if json && faults.is_empty() => say(&report),
        true if faults.is_empty() => say(format_args!("# No node responds on {net}.")),
        false if args.variables => nodes.iter().try_for_each(|node| say(node.variables())),
        false if !json => say(table(&nodes)),
        _ => Ok(()),
    };
    if faults.is_empty() { printed } else { Err(fail(faults.join("\n"), json.then_some(report))) }
}

impl Args {
    /// Adds each node that it finds to `nodes`, which keeps them if the scan breaks off.
    fn scan(&self, session: &mut Session, nodes: &mut Vec<FoundNode>) -> Result<(), Problem> {
        // A gateway that is gone would make its net look empty, and slowly.
        match session.read(&self.net[..self.net.len() - 1], &NUMBER_OF_SWNO) {
            Err(Problem::Status(Status::NO_RESPONSE | Status::TIME_OUT)) => {
                return Err(Problem::Status(Status::TIME_OUT));
            }
            Err(problem @ Problem::Client(_)) => return Err(problem),
            _ => {}
        }
        let bar = progress_bar(self.addresses.len());
        let mut any_routed = false;
        for address in bar.wrap_iter(self.addresses.clone()) {
            let route = [&self.net[..], &[address]].concat();
            let mut node =
                FoundNode { route, cells: vec![cell(&Value::Byte(address))], problem: None };
            let problem = node.describe(session).err();
            match (node.cells.len(), problem) {
                // An address that a UDP or QUIC port does not list, or any on a wrong route.
                (1, Some(Problem::Status(Status::NODE_ADDRESS_ERROR))) => continue,
                (1, Some(Problem::Status(Status::NO_RESPONSE))) => {}
                (_, Some(problem)) if problem.cuts_off_the_net() => return Err(problem),
                (_, problem) => nodes.push(FoundNode { problem, ..node }),
            }
            any_routed = true;
            bar.set_message(format!(", {} found", nodes.len()));
        }
        if any_routed { Ok(()) } else { Err(Problem::Status(Status::NODE_ADDRESS_ERROR)) }
    }
}

/// A value as text and as JSON.
fn cell(value: &Value) -> (String, Json) {
    (value::to_text(value), value::to_json(value))
}

impl FoundNode {
    /// Reads the columns in order, until one fails.
    fn describe(&mut self, session: &mut Session) -> Result<(), Problem> {
        let Self { route, cells, .. } = self;
        for field in DEVICE_ID.fields {
            cells.push(cell(&session.read(route, &DEVICE_ID.field(field))?.value()));
        }
        cells.push(cell(&session.read(route, &SERIAL_NO)?.value()));
        let number =
            |reading: &Reading| reading.data.iter().fold(0, |n, &byte| n << 8 | u16::from(byte));
        cells.push(cell(&Value::Word(number(&session.read(route, &NUMBER_OF_SWNO)?) >> 4)));
        let flags = session.read_fields(route, &ERROR_FLAGS)?;
        cells
            .extend(flags.iter().map(number).map(|flags| (format!("0x{flags:02X}"), flags.into())));
        Ok(())
    }

    fn to_json(&self) -> Json {
        let mut object = json!({ "route": dotted(&self.route) });
        for (index, (key, _)) in COLUMNS.into_iter().enumerate() {
            object[key] = self.cells.get(index).map(|(_, json)| json.clone()).into();
        }
        object["error"] = self.problem.as_ref().map(Problem::to_string).into();
        object
    }

    /// A column's text, or "?" if it was not read.
    fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("?", |(text, _)| text)
    }

    /// No layout of ChType is public, so only the device number tells what a channel holds.
    fn variables(&self) -> String {
        let facts = self.to_json();
        let hops = &self.route[1..];
        let name = format!("node-{}", dotted(hops).replace('.', "-"));
        let entry = |register: &str, swno: u32, kind: &str| {
            format!(
                "\n[[variable]]\nname = \"{name}.{register}\"\nroute = {hops:?}\n\
                 swno = 0x{swno:02X}\ntype = \"{kind}\"\n"
            )
        };
        let columns = COLUMNS.iter().enumerate().take(7).skip(1);
        let about: Vec<_> =
            columns.map(|(at, (_, heading))| format!("{heading} {}", self.text(at))).collect();
        let mut text = format!("\n# {}: {}\n", dotted(&self.route), about.join(", "));
        // The simulator gives 0 as its maker, and Proces-Data is 1.
        if facts["device"] == 3221 && matches!(facts["manufacturer_number"].as_u64(), Some(0 | 1)) {
            let digital = (1..=6).map(|channel| format!("{channel}.FlagReg"));
            for register in digital.chain([8, 9].map(|channel| format!("{channel}.AnalogIn"))) {
                text.extend(
                    registers::find(&register).map(|place| {
                        entry(&register, place.swno.get(), value::type_name(place.kind))
                    }),
                );
            }
        } else if facts["channels"].as_u64() > Some(0) {
            text += "# Take each channel's type from the manual; its main value is register 0:";
            text += entry("1.Value", 0x10, "real").trim_end().replace('\n', "\n# ").as_str();
        }
        text.trim_end().into()
    }
}

fn table(nodes: &[FoundNode]) -> String {
    let mut rows = vec![COLUMNS.map(|(_, heading)| heading)];
    rows.extend(nodes.iter().map(|node| std::array::from_fn(|column| node.text(column))));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let lines = rows.iter().map(|row| {
        let padded =
            row.iter().enumerate().map(|(at, cell)| format!("{cell:0$}  ", width(at).unwrap_or(0)));
        padded.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}
