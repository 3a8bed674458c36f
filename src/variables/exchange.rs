//! What another master and a node have said to each other, and what that shows of the node's memory.

use pnet_proto::wire::{Body, Instruction, NodeAddress, Progress, SoftwireNumber, Status};

use crate::base::value::LoadBy;
use crate::router::{Layout, Span, plain_request};

/// A request of another master for a node on the same bus, and what followed it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Exchange {
    pub master: NodeAddress,
    pub node: NodeAddress,
    pub request: Body,
    pub sequel: Sequel,
}

/// What came right after a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sequel {
    /// Its addresses and its instruction fit the request.
    Response(Body),
    /// The next master took its turn.
    Silence,
    /// Damage, a gap in what was heard, or a response that does not fit.
    Unclear,
}

/// Bytes that a node has given to a LOAD, or has confirmed for a STORE.
#[derive(Clone, Copy, Debug)]
pub struct Transfer<'a> {
    pub number: SoftwireNumber,
    pub offset: u32,
    pub data: &'a [u8],
    pub status: Status,
    /// The last byte of a LOAD. A STORE has none.
    pub wanted: Option<u8>,
}

impl Exchange {
    pub fn has_response(&self) -> bool {
        matches!(self.sequel, Sequel::Response(_))
    }

    /// `None` unless it is sure which bytes have passed.
    pub fn transfer(&self) -> Option<Transfer<'_>> {
        let Sequel::Response(response) = &self.sequel else { return None };
        let request = plain_request(&self.request)?;
        let status = response.status();
        let (data, wanted) = match (request.instruction, request.data, status.progress()?) {
            (Instruction::Load, &[wanted], Progress::Ok | Progress::DataError) => {
                // The other master need not mean by that byte what `load_by` says.
                let length = response.info().len();
                let fits = |load_by: LoadBy| load_by.length(wanted, length) == Some(length);
                (fits(LoadBy::Length) || fits(LoadBy::Type)).then_some(())?;
                (response.info(), Some(wanted))
            }
            // After a 4-byte number, what looks like data may be the rest of a 4-byte offset.
            _ if self.request.has_wide_number() && request.offset.is_some() => return None,
            (Instruction::Store, [_, ..], Progress::Ok) if response.info().is_empty() => {
                (request.data, None)
            }
            _ => return None,
        };
        let offset = request.offset.unwrap_or(0);
        Some(Transfer { number: request.number, offset, data, status, wanted })
    }
}

impl<'a> Transfer<'a> {
    pub fn is_store(&self) -> bool {
        self.wanted.is_none()
    }

    /// The bytes at `part`, if it has them all.
    pub fn bytes_at(&self, part: Span) -> Option<&'a [u8]> {
        let whole = Layout::Separate.span(self.number, Some(self.offset), self.data.len());
        let start = part.start.checked_sub(whole.start).filter(|_| part.area == whole.area)?;
        self.data.get(start as usize..(part.end - whole.start) as usize)
    }
}
