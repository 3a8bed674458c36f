//! `write`: stores a value through a gateway, or clears or sets some of its bits.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Status};

use super::access::{Access, Naming, fail, has_own_rules, left_unlocked, path_in};
use super::signal::stop_on_signal_or_hang_up;
use super::{Failure, say};
use crate::base::text::{dotted, hex};
use crate::base::value::DataType;
use crate::client::{Problem, Session, pieces, write_enable};
use crate::router::Forbidden;
use crate::variables::{Store, ValueRefusal};

const HELP: &str = include_str!("help/write.txt");

/// Write a variable through a gateway
#[derive(Debug, clap::Args)]
#[command(override_usage = "pnet-gateway write [OPTIONS] <ROUTE> <SWNO> <VALUE>
       pnet-gateway write [OPTIONS] --config <FILE> <NAME> <VALUE>")]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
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
    #[error("{0} has a bit or a scale, so it takes no --and or --or; give it a value")]
    WholeValuesOnly(Box<str>),
    #[error("nothing was written to {subject}: {refusal}")]
    Refused { subject: String, refusal: ValueRefusal },
    #[error("nothing was written to {subject}: {forbidden}")]
    Forbidden { subject: String, forbidden: Forbidden },
    #[error(
        "nothing was written to {subject}: it has room for {room} byte(s), and {size} would run \
         into what follows; check --type, --offset and --length, or give its softwire number"
    )]
    TooLong { subject: String, room: usize, size: usize },
    #[error("nobody confirms a broadcast, so --unlock needs a node")]
    UnlockOfBroadcast,
    #[error(
        "a Modbus device has no WriteEnable, and --unlock would write its register 13; leave it out"
    )]
    UnlockOfPlc,
}

pub fn run(args: Args) -> Result<(), Failure> {
    // Any variable's marks may bear on a write, so all are loaded.
    let settings = args.naming.options.settle()?;
    let (access, text) = match &args.value {
        Some(value) => (args.naming.resolve(settings, Some(&args.first), &args.second)?, value),
        None => (args.naming.resolve(settings, None, &args.first)?, &args.second),
    };
    let Store { instruction, bytes } = args.store(&access, text).map_err(Failure::usage)?;
    let pieces = pieces(&access.variable.place, instruction, &bytes).map_err(Failure::usage)?;
    let session = access.settings.connect();
    if let Ok(session) = &session {
        args.check(&access, &pieces, session).map_err(Failure::usage)?;
    }
    let mut job = Job {
        instruction,
        data: bytes,
        pieces,
        access,
        stop: Arc::default(),
        written: 0,
        status: None,
        failed_step: None,
        left_open: None,
    };
    if args.unlock || job.data.len() > MAX_DATA {
        job.stop = stop_on_signal_or_hang_up()?;
    }
    let result = session.and_then(|mut session| {
        let checked = session.check_device(&job.access.route, job.access.expected_device);
        checked.inspect_err(|_| job.failed_step = Some("checking the device number"))?;
        if args.unlock { job.write_unlocked(&mut session) } else { job.write(&mut session) }
    });
    job.conclude(result.err())
}

impl Args {
    /// Refuses what the gateway of `--config` would, and can say why.
    fn check(&self, access: &Access, pieces: &[Body], session: &Session) -> Result<(), ValueError> {
        if self.unlock && access.is_broadcast() {
            return Err(ValueError::UnlockOfBroadcast);
        }
        let Some(config) = &access.settings.config else { return Ok(()) };
        let Some(node) = path_in(&access.route, config) else { return Ok(()) };
        let table = config.table();
        if self.unlock && table.has_registers(&node) {
            return Err(ValueError::UnlockOfPlc);
        }
        let unlocking = [true, false].map(write_enable).into_iter().filter(|_| self.unlock);
        let mut requests = pieces.iter().copied().chain(unlocking);
        requests
            .try_for_each(|request| session.judge(&table, &node, &request))
            .map_err(|forbidden| ValueError::Forbidden { subject: access.subject(), forbidden })
    }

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
            DataType::Real | DataType::LongReal | DataType::String | DataType::Text => {
                return Err(ValueError::HasNoBits);
            }
            _ if self.and => Some(Instruction::And),
            _ => Some(Instruction::Or),
        };
        let store = variable.parse_text(text).and_then(|data| variable.store(&data));
        let store =
            store.map_err(|refusal| ValueError::Refused { subject: access.subject(), refusal })?;
        let size = store.bytes.len();
        if let Some(room) = access.room.filter(|&room| size > room) {
            return Err(ValueError::TooLong { subject: access.subject(), room, size });
        }
        Ok(Store { instruction: masking.unwrap_or(store.instruction), ..store })
    }
}

/// A write, and how far it has got.
struct Job {
    access: Access,
    instruction: Instruction,
    data: Vec<u8>,
    /// The requests that carry it.
    pieces: Vec<Body>,
    stop: Arc<AtomicBool>,
    /// The bytes that the node has confirmed, and its status for the last of them.
    written: usize,
    status: Option<Status>,
    /// The step before the write at which it has failed, if it has.
    failed_step: Option<&'static str>,
    /// Why WriteEnable could not be cleared.
    left_open: Option<Problem>,
}

impl Job {
    fn write(&mut self, session: &mut Session) -> Result<(), Problem> {
        let mut confirmed = 0;
        let result = session.write(&self.access.route, &self.pieces, &self.stop, &mut confirmed);
        self.written = self.data.len().min(confirmed * MAX_DATA);
        self.status = session.status;
        result
    }

    /// Writes between setting WriteEnable and clearing it.
    fn write_unlocked(&mut self, session: &mut Session) -> Result<(), Problem> {
        let route = self.access.route.clone();
        let unlocked = session.unlocked(&route, |session| self.write(session));
        self.failed_step = unlocked.failed_to_unlock.then_some("setting WriteEnable");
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
        let doubt =
            self.failed_step.is_none() && problem.as_ref().is_some_and(Problem::may_have_happened);
        let mut sentence = match &problem {
            Some(problem) => {
                let step = self.failed_step.map(|step| format!(" at {step}")).unwrap_or_default();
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
