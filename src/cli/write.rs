//! `write`: stores a value through a gateway, or clears or sets some of its bits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pnet_proto::wire::{Instruction, MAX_DATA, Request, Status, ValueType};

use super::access::{Access, Naming, fail, has_own_rules, left_unlocked};
use super::signal::stop_on_signal_or_hang_up;
use super::{Failure, say};
use crate::base::text::{dotted, hex};
use crate::client::{Problem, Session};
use crate::variables::{Store, ValueRefusal};

/// Write a variable through a gateway
#[derive(Debug, clap::Args)]
#[command(override_usage = "pnet-gateway write [OPTIONS] <ROUTE> <SWNO> <VALUE>
       pnet-gateway write [OPTIONS] --config <FILE> <NAME> <VALUE>")]
#[command(after_help = "Examples:
  pnet-gateway write --gateway 127.0.0.1:34378 41.1.57 0x87 --type real 85.5
  pnet-gateway write 41.1.57 1.FlagReg --or 0x80
  pnet-gateway write 41.1.57 8.FullScale 250 --unlock
  pnet-gateway write --config gateway.toml tank_limit 85.5
  pnet-gateway write --config gateway.toml tank1.1.FlagReg.Output true")]
pub struct Args {
    /// Each gateway's address and the port to leave it by, then the node: 41.1.57. Or a name in
    /// --config: a variable's, or Node.Channel.Register
    #[arg(value_name = "ROUTE|NAME")]
    first: String,
    /// The softwire number or a name: 128, 0x80 or 8.HighLevel. Left out after a NAME
    #[arg(value_name = "SWNO", allow_hyphen_values = true)]
    second: String,
    /// true or false, a number, text, or bytes in hexadecimal, as the type calls for
    // clap's own test for negative numbers would miss -1e-3 and -0x10.
    #[arg(allow_hyphen_values = true)]
    value: Option<String>,
    #[command(flatten)]
    naming: Naming,
    /// Clear the bits that are 0 in VALUE, and keep the others
    #[arg(long, conflicts_with = "or")]
    and: bool,
    /// Set the bits that are 1 in VALUE, and keep the others
    #[arg(long)]
    or: bool,
    /// Set the node's WriteEnable first, and clear it afterwards whatever happens
    #[arg(long)]
    unlock: bool,
}

/// Why the command line's value cannot be written to its variable.
#[derive(Debug, thiserror::Error)]
enum ValueError {
    #[error("--and and --or work on bits, so not on reals or strings")]
    HasNoBits,
    #[error("this is a record; add a field to its name, such as .{field}")]
    Record { field: Box<str> },
    #[error("{0} has a bit, a scale or limits, so it takes no --and or --or; give it a value")]
    WholeValuesOnly(Box<str>),
    #[error("nothing was written to {subject}: {refusal}")]
    Refused { subject: String, refusal: ValueRefusal },
}

pub fn run(args: Args) -> Result<(), Failure> {
    let (access, text) = match &args.value {
        Some(value) => (args.naming.resolve(Some(&args.first), &args.second)?, value),
        None => (args.naming.resolve(None, &args.first)?, &args.second),
    };
    if args.unlock && access.is_broadcast() {
        return Err(Failure::Usage("nobody confirms a broadcast, so --unlock needs a node".into()));
    }
    let Store { instruction, bytes } = args.store(&access, text).map_err(Failure::usage)?;
    let mut job = Job {
        instruction,
        data: bytes,
        access,
        stop: Arc::default(),
        written: 0,
        status: None,
        unlocking: false,
        left_open: None,
    };
    if let Some(error) = job.pieces().find_map(|piece| piece.to_body().err()) {
        return Err(Failure::Usage(error.to_string()));
    }
    if args.unlock || job.data.len() > MAX_DATA {
        job.stop = stop_on_signal_or_hang_up()?;
    }
    let result = job.access.settings.connect().and_then(|mut session| match args.unlock {
        true => job.write_unlocked(&mut session),
        false => job.write(&mut session),
    });
    job.conclude(result.err())
}

impl Args {
    /// What is sent for the value `text`, if the variable allows it.
    fn store(&self, access: &Access, text: &str) -> Result<Store, ValueError> {
        let variable = &access.variable;
        if let Some(field) = access.fields.first() {
            return Err(ValueError::Record { field: field.name.clone() });
        }
        let masking = match variable.kind() {
            _ if !self.and && !self.or => None,
            _ if has_own_rules(variable) => {
                return Err(ValueError::WholeValuesOnly(variable.name.clone()));
            }
            ValueType::Real | ValueType::LongReal | ValueType::String => {
                return Err(ValueError::HasNoBits);
            }
            _ if self.and => Some(Instruction::And),
            _ => Some(Instruction::Or),
        };
        let store = variable.parse_text(text).and_then(|data| variable.store(&data));
        let store =
            store.map_err(|refusal| ValueError::Refused { subject: access.subject(), refusal })?;
        Ok(Store { instruction: masking.unwrap_or(store.instruction), ..store })
    }
}

/// A write, and how far it has got.
struct Job {
    access: Access,
    instruction: Instruction,
    data: Vec<u8>,
    stop: Arc<AtomicBool>,
    /// The bytes that the node has confirmed, and its status for the last of them.
    written: usize,
    status: Option<Status>,
    /// Whether it has got no further than setting WriteEnable.
    unlocking: bool,
    /// Why WriteEnable could not be cleared.
    left_open: Option<Problem>,
}

impl Job {
    /// The requests that carry the data, in order.
    fn pieces(&self) -> impl Iterator<Item = Request<'_>> {
        let place = &self.access.variable.place;
        self.data.chunks(MAX_DATA).enumerate().map(|(index, piece)| {
            Request::new(self.instruction, place.swno, piece).at(place.offset_at(index * MAX_DATA))
        })
    }

    /// Sends the pieces until one fails or a signal comes.
    fn write(&mut self, session: &mut Session) -> Result<(), Problem> {
        let mut written = 0;
        let result = self.pieces().try_for_each(|piece| {
            if self.stop.load(Ordering::Relaxed) {
                return Err(Problem::Interrupted);
            }
            session.transact(&self.access.route, piece).map(|_| written += piece.data.len())
        });
        self.written = written;
        self.status = session.status;
        result
    }

    /// Writes between setting WriteEnable and clearing it.
    fn write_unlocked(&mut self, session: &mut Session) -> Result<(), Problem> {
        let route = self.access.route.clone();
        let unlocked = session.unlocked(&route, |session| self.write(session));
        self.unlocking = unlocked.failed_to_unlock;
        self.left_open = unlocked.left_open;
        unlocked.result
    }

    /// Prints the outcome, with what a failure has left behind in the node.
    fn conclude(&self, problem: Option<Problem>) -> Result<(), Failure> {
        if let Some(failure) = problem.as_ref().and_then(Failure::of_arguments) {
            return Err(failure);
        }
        let access = &self.access;
        let subject = self.access.subject();
        let ok = problem.is_none() && self.left_open.is_none();
        let mut report = access.report(problem.as_ref().map_or(self.status, Problem::status), ok);
        if ok {
            report["instruction"] = self.instruction.to_string().into();
            report["data"] = hex(&self.data).into();
            return if access.json { say(report) } else { Ok(()) };
        }
        let doubt = !self.unlocking && problem.as_ref().is_some_and(Problem::may_have_happened);
        let mut sentence = match &problem {
            Some(problem) => {
                let step = if self.unlocking { " at setting WriteEnable" } else { "" };
                let effect = self.effect(doubt);
                let advice = problem.advice();
                format!("writing {subject} failed{step}: {problem}, so {effect}; {advice}")
            }
            None => format!("{subject} was written, but the node was not locked again"),
        };
        if let Some(problem) = &self.left_open {
            sentence += &left_unlocked(dotted(&access.route), problem);
        }
        report["may_have_happened"] = (doubt || self.written > 0).into();
        report["written"] = self.written.into();
        report["may_be_unlocked"] = self.left_open.is_some().into();
        Err(fail(sentence, access.json.then_some(report)))
    }

    /// In words, how much was written. `doubt` is whether the piece that failed may have been.
    fn effect(&self, doubt: bool) -> String {
        let written = self.written;
        let size = self.data.len();
        let part = format!("the first {written} of {size} bytes were written");
        match (written, doubt) {
            (0, false) => "nothing was written".into(),
            (_, false) => part,
            _ if size <= MAX_DATA => "the write may have happened (read the value back)".into(),
            _ => format!("{part}, and perhaps {} more", MAX_DATA.min(size - written)),
        }
    }
}
