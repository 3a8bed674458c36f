//! `read`: loads a variable through a gateway, once or again and again.

mod all;

use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value as Json;

use super::access::{Access, Naming, is_a_number};
use super::output::{complain, with_flags};
use super::parse::parse_duration;
use super::{Failure, say};
use crate::base::text::hex;
use crate::client::{Problem, Session, block_on};
use crate::nodes;
use crate::variables::Named;
use crate::variables::loading::{Obstacle, start_of};

const HELP: &str = include_str!("help/read.txt");

/// Read a variable through a gateway
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Each gateway's address and the port to leave it by, then the node: 41.1.57. Or, with no
    /// SWNO, a name in --config: a variable's, or Node.Channel.Register
    #[arg(value_name = "ROUTE|NAME", required_unless_present = "all")]
    first: Option<String>,
    /// The softwire number, channel × 16 + register, or a name: 128, 0x80 or 8.AnalogIn
    swno: Option<String>,
    #[command(flatten)]
    naming: Naming,
    /// Read again at this interval until Ctrl-C, also after failures [default interval: 1s]
    #[arg(long, value_name = "INTERVAL", value_parser = parse_duration)]
    #[arg(num_args = 0..=1, default_missing_value = "1s")]
    watch: Option<Duration>,
    /// Read every variable in --config once, except those whose reading has an effect
    #[arg(long, requires = "config")]
    #[arg(conflicts_with_all = ["first", "kind", "offset", "length", "watch"])]
    all: bool,
    /// With --all: print CSV in place of the table
    #[arg(long, requires = "all", conflicts_with_all = ["first", "json"])]
    csv: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Some(first) = &args.first else { return all::run(&args.naming.options, args.csv) };
    let (route, what) = args.swno.as_ref().map_or((None, first), |swno| (Some(&**first), swno));
    let name = (!is_a_number(what)).then_some(&**what);
    let access =
        &args.naming.resolve(args.naming.options.settle_for(name.as_slice())?, route, what)?;
    if access.is_broadcast() {
        return Err(Failure::Usage("nobody answers the broadcast address 126; name a node".into()));
    }
    check_size(access)?;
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

/// Refuses a read that needs a size which is not known.
fn check_size(Access { variable, fields, settings, .. }: &Access) -> Result<(), Failure> {
    let Some(obstacle) = Obstacle::of(variable, fields, settings.load_by) else { return Ok(()) };
    let advice = match obstacle {
        Obstacle::RecordWithEffect => "--type bytes and --length",
        Obstacle::UnknownSize => "--length, the number to read",
        Obstacle::StringWithEffect => "--length, the characters that it has room for",
    };
    Err(Failure::Usage(format!("{obstacle}; give {advice}")))
}

/// What has been read, in each form in which it is printed.
#[derive(Default)]
struct Shown {
    text: String,
    value: Json,
    /// The names of the flags that are set. Null unless the value has flags.
    flags: Json,
    bytes: Vec<u8>,
}

/// Loads the variable once, and prints it.
fn read(access: &Access, session: &mut Session) -> Result<(), Failure> {
    let loaded = load(access, session).map_err(|problem| fail(access, &problem))?;
    if !access.json {
        return say(loaded.text);
    }
    let mut report = access.report(session.status, true);
    report["value"] = loaded.value;
    report["data"] = hex(&loaded.bytes).into();
    if !loaded.flags.is_null() {
        report["flags"] = loaded.flags;
    }
    say(report)
}

fn load(access: &Access, session: &mut Session) -> Result<Shown, Problem> {
    // The service channel is the same in every device, and tells which one this is.
    let is_service = access.variable.place.swno.get() <= 0xF;
    session.check_device(&access.route, access.expected_device.filter(|_| !is_service))?;
    let named = Named { variable: access.variable.clone(), fields: access.fields.clone() };
    let mut record = Shown::default();
    let mut lines = Vec::new();
    for part in block_on(nodes::read_parts(session, &access.route, &named))? {
        if let Some(fault) = part.reading.fault {
            return Err(fault.into());
        }
        let (field, data) = (&part.reading.variable, part.reading.value().unwrap_or_default());
        let (text, value, flags) = (field.to_text(data), field.to_json(data), field.flags(data));
        if named.fields.is_empty() {
            return Ok(Shown { text, value, flags: flags.into(), bytes: part.bytes });
        }
        let span = start_of(field)..start_of(field) + part.bytes.len();
        record.bytes.resize(span.end.max(record.bytes.len()), 0);
        record.bytes[span].copy_from_slice(&part.bytes);
        let text = with_flags(text, flags.as_deref().unwrap_or_default());
        lines.push(format!("{}: {text}", field.name));
        record.value[&*field.name] = value;
        if let Some(flags) = flags {
            record.flags[&*field.name] = flags.into();
        }
    }
    Ok(Shown { text: lines.join("\n"), ..record })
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
