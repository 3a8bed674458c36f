//! Gives the node with a serial number its address, by a broadcast.
//!
//! The broadcast stores the whole record PnetSerialNo, whose second byte may be a setting of the
//! node. So the node is looked for first, and gets its own byte back.

use std::thread;
use std::time::Duration;

use pnet_proto::wire::{Instruction, NodeAddress, Request, Status};

use crate::base::value;
use crate::base::value::{DataType, Value};
use crate::client::{Problem, Session};
use crate::router::MAX_SERIAL;
use crate::variables::place::{PNET_NO, Place, SECOND_BYTE, SERIAL_NO};

/// One lost frame must not make an address look free, and a node may need a moment to move.
const TRIES: usize = 3;
const PAUSE: Duration = Duration::from_millis(100);

/// Why the node is not known to have its new address.
#[derive(Debug, thiserror::Error)]
pub enum AssignError {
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
    #[error(
        "{0}, so nothing was changed. The broadcast also stores the byte at offset 1 of \
         PnetSerialNo, which may be a setting: look it up in the node's manual, and give --second-byte"
    )]
    NoSecondByte(&'static str),
    #[error(
        "the node has its address, but does not show {0} at offset 1 of PnetSerialNo; see in its \
         manual whether that byte can be set"
    )]
    OtherSecondByte(u8),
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

/// A change of address.
pub struct Assignment<'a> {
    pub net: &'a [u8],
    /// The serial number, after its length byte.
    pub serial: Vec<u8>,
    pub address: NodeAddress,
    /// The node's present address, which saves a search.
    pub from: Option<NodeAddress>,
    /// What to store at offset 1, in place of the node's own byte.
    pub second_byte: Option<u8>,
    /// Called for each address that the search asks.
    pub on_search_step: &'a dyn Fn(),
    /// What was broadcast for offset 1, if anything was.
    pub sent_byte: Option<u8>,
}

fn shown(serial_number: &[u8]) -> String {
    let parsed = Value::parse(DataType::String, serial_number);
    value::to_text(&parsed.unwrap_or(Value::Bytes(serial_number)))
}

impl Assignment<'_> {
    /// Gives whether the node had to move.
    pub fn carry_out(&mut self, session: &mut Session) -> Result<bool, AssignError> {
        let address = self.address;
        let has_to_move = match self.read_patiently(session, address, &SERIAL_NO) {
            Ok(None) => true,
            Ok(Some(found)) if self.is_ours(&found) => false,
            Ok(Some(found)) => return Err(AssignError::InUse { address, other: shown(&found) }),
            Err(problem) => return Err(AssignError::MayBeInUse { address, problem }),
        };
        if let Some(from) = self.from.filter(|_| has_to_move) {
            match self.read_patiently(session, from, &SERIAL_NO).map_err(AssignError::Search)? {
                Some(found) if self.is_ours(&found) => {}
                _ => return Err(AssignError::NotAtPresentAddress(from)),
            }
        }
        let second_byte = match self.second_byte {
            Some(byte) => byte,
            None if has_to_move => self.own_second_byte(session)?,
            None => return Ok(false),
        };
        self.broadcast(session, second_byte)?;
        match self.read_patiently(session, address, &SERIAL_NO) {
            Ok(Some(found)) if self.is_ours(&found) => {}
            Ok(_) => {
                let serial_number = shown(&self.serial);
                return Err(AssignError::NoSuchNode { serial_number, address });
            }
            Err(problem) => return Err(AssignError::Unchecked(problem)),
        }
        if let Some(byte) = self.second_byte {
            match self.read_patiently(session, address, &SECOND_BYTE) {
                Ok(Some(shown)) if shown != [byte] => {
                    return Err(AssignError::OtherSecondByte(byte));
                }
                // A node that does not give the byte is why one has to name it.
                _ => {}
            }
        }
        Ok(has_to_move)
    }

    fn is_ours(&self, serial_number: &[u8]) -> bool {
        serial_number.starts_with(&self.serial)
    }

    /// Finds the node, and reads its byte at offset 1.
    fn own_second_byte(&self, session: &mut Session) -> Result<u8, AssignError> {
        let present = match self.from {
            Some(from) => from,
            None => self
                .search(session)
                .map_err(AssignError::Search)?
                .ok_or(AssignError::NoSecondByte("no address responds with that serial number"))?,
        };
        match self.read_patiently(session, present, &SECOND_BYTE) {
            Ok(Some(byte)) => Ok(byte[0]),
            Err(problem) if problem.cuts_off_the_net() => Err(AssignError::Search(problem)),
            _ => Err(AssignError::NoSecondByte("the node does not give its second byte")),
        }
    }

    /// Asks each address once for its serial number. The masters' addresses come last, since
    /// silence there costs the most time.
    fn search(&self, session: &mut Session) -> Result<Option<NodeAddress>, Problem> {
        let last_master = NodeAddress::LAST_MASTER.get();
        let addresses = (last_master + 1..NodeAddress::BROADCAST.get()).chain(1..=last_master);
        let addresses = addresses.map(NodeAddress::from_route_byte);
        for address in addresses.filter(|&address| address != self.address) {
            (self.on_search_step)();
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
        let mut record = [&[self.address.get(), second_byte], &self.serial[..]].concat();
        record.resize(3 + MAX_SERIAL, 0);
        let store = Request::new(Instruction::Store, PNET_NO.swno, &record).to_body();
        let store = store.map_err(|error| AssignError::Refused(error.into()))?;
        if let Err(problem) = session.transact(&self.route_to(NodeAddress::BROADCAST), store)
            && !problem.may_have_happened()
        {
            return Err(AssignError::Refused(problem));
        }
        self.sent_byte = Some(second_byte);
        Ok(())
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
        [self.net, &[address.get()]].concat()
    }
}
