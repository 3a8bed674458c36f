//! `set-address`: gives the node with a serial number its address, by a broadcast.

use std::thread;
use std::time::Duration;

use pnet_proto::wire::{Instruction, NodeAddress, Request, Status, Value, ValueType};
use serde_json::json;

use super::access::fail;
use super::options::Options;
use super::parse::{parse_address, parse_net};
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value;
use crate::client::{Problem, Reading, Session};
use crate::router::MAX_SERIAL;
use crate::variables::registers::{PNET_SERIAL_NO, SERIAL_NO};

/// One lost frame must not make an address look free, and a node may need a moment to move.
const TRIES: usize = 3;
const PAUSE: Duration = Duration::from_millis(100);

/// Give a node its address, by its serial number
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  pnet-gateway set-address 41.1 SIM057 60")]
pub struct Args {
    /// Each gateway's address and the port to leave it by: 41.1
    #[arg(value_parser = parse_net)]
    net: Box<[u8]>,
    /// The node's serial number, exactly as `scan` or its label shows it
    serial_number: String,
    /// Its new address, which must be free
    #[arg(value_parser = parse_address)]
    address: NodeAddress,
    #[command(flatten)]
    options: Options,
}

/// Why the node is not known to have its new address.
#[derive(Debug, thiserror::Error)]
enum AssignError {
    #[error("{}", .0.with_advice())]
    NoGateway(Problem),
    #[error(
        "address {address} is in use by the node with the serial number {other}, so nothing was \
         changed; choose an address that `scan` does not list"
    )]
    InUse { address: NodeAddress, other: String },
    #[error("address {address} may be in use, so nothing was changed: {}", problem.with_advice())]
    MayBeInUse { address: NodeAddress, problem: Problem },
    #[error("the broadcast was refused, so nothing was changed: {}", .0.with_advice())]
    Refused(Problem),
    #[error(
        "no node with the serial number {serial_number} responds at address {address}; compare \
         the number with what `scan` shows, letter case included"
    )]
    NoSuchNode { serial_number: String, address: NodeAddress },
    #[error("the node may have moved, but the check failed: {}", .0.with_advice())]
    Unchecked(Problem),
}

pub fn run(args: Args) -> Result<(), Failure> {
    let serial = value::from_text(ValueType::String, &args.serial_number).ok();
    let serial =
        serial.filter(|serial| (2..=1 + MAX_SERIAL).contains(&serial.len())).ok_or_else(|| {
            Failure::Usage(format!("a serial number has 1 to {MAX_SERIAL} Latin-1 characters"))
        })?;
    let session = args.options.settle()?.connect();
    if let Some(failure) = session.as_ref().err().and_then(Failure::of_arguments) {
        return Err(failure);
    }
    let result = session.map_err(AssignError::NoGateway);
    let result = result.and_then(|mut session| args.assign(&mut session, &serial));
    let Args { net, serial_number, address, options } = &args;
    let route = format!("{}.{address}", dotted(net));
    let mut report =
        json!({ "ok": result.is_ok(), "route": route, "serial_number": serial_number });
    match result {
        Ok(changed) if options.json => {
            report["changed"] = changed.into();
            say(report)
        }
        Ok(true) => say(format_args!("{serial_number} is now at {route}")),
        Ok(false) => say(format_args!("{serial_number} is already at {route}")),
        Err(error) => Err(fail(error.to_string(), options.json.then_some(report))),
    }
}

impl Args {
    /// Whether the node had to move. `serial` starts with its length byte.
    fn assign(&self, session: &mut Session, serial: &[u8]) -> Result<bool, AssignError> {
        let address = self.address;
        let is_ours = |found: &Reading| found.value() == Value::String(&serial[1..]);
        match self.occupant(session) {
            Ok(None) => {}
            Ok(Some(found)) if is_ours(&found) => return Ok(false),
            Ok(Some(found)) => {
                let other = value::to_text(&found.value());
                return Err(AssignError::InUse { address, other });
            }
            Err(problem) => return Err(AssignError::MayBeInUse { address, problem }),
        }
        let mut record = [&[address.get(), 0], serial].concat();
        record.resize(3 + MAX_SERIAL, 0);
        let everyone = [&self.net[..], &[NodeAddress::BROADCAST.get()]].concat();
        let store = Request::new(Instruction::Store, PNET_SERIAL_NO.swno, &record);
        // After a doubtful broadcast the check below tells what happened.
        if let Some(problem) = session.transact(&everyone, store).err()
            && !problem.may_have_happened()
        {
            return Err(AssignError::Refused(problem));
        }
        match self.occupant(session) {
            Ok(Some(found)) if is_ours(&found) => Ok(true),
            Ok(_) => {
                Err(AssignError::NoSuchNode { serial_number: self.serial_number.clone(), address })
            }
            Err(problem) => Err(AssignError::Unchecked(problem)),
        }
    }

    /// The serial number of the node at the new address, or `None` if that stays silent.
    fn occupant(&self, session: &mut Session) -> Result<Option<Reading>, Problem> {
        let route = [&self.net[..], &[self.address.get()]].concat();
        for _ in 0..TRIES {
            // After a master's address was silent, its route is held off for longer than a
            // request waits.
            let reading = match session.read(&route, &SERIAL_NO) {
                Err(Problem::Status(Status::TOO_BUSY)) => session.read(&route, &SERIAL_NO),
                reading => reading,
            };
            match reading {
                Err(Problem::Status(Status::NO_RESPONSE)) => thread::sleep(PAUSE),
                other => return other.map(Some),
            }
        }
        Ok(None)
    }
}
