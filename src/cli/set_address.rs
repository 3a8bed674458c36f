//! `set-address`: gives the node with a serial number its address, by a broadcast.
//!
//! The broadcast stores the whole record PnetSerialNo, whose second byte may be a setting of the
//! node. So the node is looked for first, and gets its own byte back.

use std::thread;
use std::time::Duration;

use pnet_proto::wire::{Instruction, NodeAddress, Request, Status, Value, ValueType};
use serde_json::json;

use super::access::fail;
use super::options::Options;
use super::output::{on_one_line, progress_bar, warn};
use super::parse::{parse_address, parse_net};
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, parse_number};
use crate::client::{Problem, Session};
use crate::router::MAX_SERIAL;
use crate::variables::place::{PNET_NO, Place, SECOND_BYTE, SERIAL_NO};

/// One lost frame must not make an address look free, and a node may need a moment to move.
const TRIES: usize = 3;
const PAUSE: Duration = Duration::from_millis(100);

/// Give a node its address, by its serial number
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway set-address 41.1 SIM057 60
  pnet-gateway set-address 41.1 SIM057 60 --from 57")]
pub struct Args {
    /// Each gateway's address and the port to leave it by: 41.1
    #[arg(value_parser = parse_net)]
    net: Box<[u8]>,
    /// The node's serial number, exactly as `scan` or its label shows it
    serial_number: String,
    /// Its new address, which must be free
    #[arg(value_parser = parse_address)]
    address: NodeAddress,
    /// Its present address, which saves a search of the net
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    from: Option<NodeAddress>,
    /// What to store at offset 1 of PnetSerialNo, probably the number of masters in some nodes
    /// [default: what the node has there]
    #[arg(long, value_name = "BYTE", conflicts_with = "from")]
    #[arg(value_parser = |text: &str| parse_number(text, 0..=u8::MAX))]
    second_byte: Option<u8>,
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
    #[error(
        "no node with that serial number responds at address {0}, so nothing was changed; \
         correct --from, or leave it out to search the net"
    )]
    NotAtPresentAddress(NodeAddress),
    #[error("looking for the node failed, so nothing was changed: {}", .0.with_advice())]
    Search(Problem),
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

/// A change of address, and what has to be told of it whether it succeeds or not.
struct Assignment<'a> {
    args: &'a Args,
    /// The serial number, after its length byte.
    serial: Vec<u8>,
    /// What was broadcast for offset 1, if anything was.
    second_byte: Option<u8>,
    warnings: Vec<String>,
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
    let mut assignment =
        Assignment { args: &args, serial, second_byte: None, warnings: Vec::new() };
    let session = session.map_err(AssignError::NoGateway);
    let result = session.and_then(|mut session| assignment.carry_out(&mut session));
    assignment.warnings.iter().for_each(warn);
    let Args { net, serial_number, address, options, .. } = &args;
    let route = format!("{}.{address}", dotted(net));
    let mut report = json!({
        "ok": result.is_ok(), "route": route, "serial_number": serial_number,
        "second_byte": assignment.second_byte, "warnings": assignment.warnings,
    });
    let serial_number = on_one_line(serial_number);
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

impl Assignment<'_> {
    /// Gives whether the node had to move.
    fn carry_out(&mut self, session: &mut Session) -> Result<bool, AssignError> {
        let address = self.args.address;
        let has_to_move = match self.read_patiently(session, address, &SERIAL_NO) {
            Ok(None) => true,
            Ok(Some(found)) if self.is_ours(&found) => false,
            Ok(Some(found)) => {
                let other = Value::parse(ValueType::String, &found).unwrap_or(Value::Bytes(&found));
                return Err(AssignError::InUse { address, other: value::to_text(&other) });
            }
            Err(problem) => return Err(AssignError::MayBeInUse { address, problem }),
        };
        let second_byte = match self.args.second_byte {
            Some(byte) => Some(byte),
            None if has_to_move => self.own_second_byte(session)?,
            None => return Ok(false),
        };
        self.broadcast(session, second_byte.unwrap_or(0))?;
        if second_byte.is_none() {
            self.warnings.push(
                "the node's byte at offset 1 of PnetSerialNo could not be read, so 0 was sent for \
                 it; if its manual puts the number of masters or another setting there, run the \
                 command again with --second-byte"
                    .into(),
            );
        }
        match self.read_patiently(session, address, &SERIAL_NO) {
            Ok(Some(found)) if self.is_ours(&found) => {}
            Ok(_) => {
                let serial_number = on_one_line(&self.args.serial_number);
                return Err(AssignError::NoSuchNode { serial_number, address });
            }
            Err(problem) => return Err(AssignError::Unchecked(problem)),
        }
        if let Some(byte) = self.args.second_byte {
            self.check_second_byte(session, byte);
        }
        Ok(has_to_move)
    }

    fn is_ours(&self, serial_number: &[u8]) -> bool {
        serial_number.starts_with(&self.serial)
    }

    /// Finds the node, and reads its byte at offset 1. `None` if a search does not find the node,
    /// or if it does not give the byte.
    fn own_second_byte(&self, session: &mut Session) -> Result<Option<u8>, AssignError> {
        let present = match self.args.from {
            Some(from) => match self.read_patiently(session, from, &SERIAL_NO) {
                Ok(Some(found)) if self.is_ours(&found) => Some(from),
                Ok(_) => return Err(AssignError::NotAtPresentAddress(from)),
                Err(problem) => return Err(AssignError::Search(problem)),
            },
            None => self.search(session).map_err(AssignError::Search)?,
        };
        let Some(present) = present else { return Ok(None) };
        match self.read_patiently(session, present, &SECOND_BYTE) {
            Ok(reading) => Ok(reading.and_then(|reading| reading.first().copied())),
            Err(problem) if problem.cuts_off_the_net() => Err(AssignError::Search(problem)),
            Err(_) => Ok(None),
        }
    }

    /// Asks each address once for its serial number. The masters' addresses come last, since
    /// silence there costs the most time.
    fn search(&self, session: &mut Session) -> Result<Option<NodeAddress>, Problem> {
        let last_master = NodeAddress::LAST_MASTER.get();
        let addresses = (last_master + 1..NodeAddress::BROADCAST.get()).chain(1..=last_master);
        let addresses = addresses.map(NodeAddress::from_route_byte);
        let addresses: Vec<_> = addresses.filter(|&address| address != self.args.address).collect();
        let bar = progress_bar(addresses.len()).with_message(", looking for the node");
        for address in bar.wrap_iter(addresses.into_iter()) {
            match self.read(session, address, &SERIAL_NO) {
                Ok(found) if self.is_ours(&found) => return Ok(Some(address)),
                Err(problem) if problem.cuts_off_the_net() => return Err(problem),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Stores the record in every node. It fails only if that has certainly not happened.
    fn broadcast(&mut self, session: &mut Session, second_byte: u8) -> Result<(), AssignError> {
        let mut record = [&[self.args.address.get(), second_byte], &self.serial[..]].concat();
        record.resize(3 + MAX_SERIAL, 0);
        let store = Request::new(Instruction::Store, PNET_NO.swno, &record);
        if let Err(problem) = session.transact(&self.route_to(NodeAddress::BROADCAST), store)
            && !problem.may_have_happened()
        {
            return Err(AssignError::Refused(problem));
        }
        self.second_byte = Some(second_byte);
        Ok(())
    }

    /// Warns unless the node, at its new address, shows the byte that the user asked for.
    fn check_second_byte(&mut self, session: &mut Session, wanted: u8) {
        let reading = self.read_patiently(session, self.args.address, &SECOND_BYTE);
        if !matches!(reading, Ok(Some(reading)) if reading == [wanted]) {
            self.warnings.push(format!(
                "the node does not show {wanted} at offset 1 of PnetSerialNo; see in its manual \
                 whether that byte can be set"
            ));
        }
    }

    /// Reads again after silence. `None` if the address stays silent.
    fn read_patiently(
        &self,
        session: &mut Session,
        address: NodeAddress,
        place: &Place,
    ) -> Result<Option<Vec<u8>>, Problem> {
        for _ in 0..TRIES {
            match self.read(session, address, place) {
                Err(Problem::Status(Status::NO_RESPONSE)) => thread::sleep(PAUSE),
                other => return other.map(Some),
            }
        }
        Ok(None)
    }

    /// Reads again after "too busy": when a master's address was silent, its route is held off for
    /// longer than a request waits.
    fn read(
        &self,
        session: &mut Session,
        address: NodeAddress,
        place: &Place,
    ) -> Result<Vec<u8>, Problem> {
        let route = self.route_to(address);
        match session.read(&route, place) {
            Err(Problem::Status(Status::TOO_BUSY)) => session.read(&route, place),
            reading => reading,
        }
    }

    fn route_to(&self, address: NodeAddress) -> Vec<u8> {
        [&self.args.net[..], &[address.get()]].concat()
    }
}
