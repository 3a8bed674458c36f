//! The parts of a message as bytes. Numbers are big-endian.

use super::RATES;
use crate::link::{Bits, Clash, Fault, Job, JobId, Outcome, Settings, Ticket};
use crate::wire::{Body, Frame, NodeAddress, ParseError, Route, Status};

/// The most bytes that a packet takes in the stream.
pub const MAX_PACKET: usize = 128;

/// A packet before stuffing, which adds one byte and the zeros.
pub type Bytes = heapless::Vec<u8, { MAX_PACKET - 3 }>;

/// Whatever can be part of a message, or all of one.
pub trait Field: Sized {
    /// Appends the value to `bytes`.
    fn put(&self, bytes: &mut Bytes);

    /// Reads from the start of `bytes`, and moves past what it has read.
    fn take(bytes: &mut &[u8]) -> Option<Self>;
}

/// Cannot fail, since there is room for the longest message.
fn append(bytes: &mut Bytes, more: &[u8]) {
    let _ = bytes.extend_from_slice(more);
}

/// Appends a length byte, and then `list`.
fn put_counted(bytes: &mut Bytes, list: &[u8]) {
    (list.len() as u8).put(bytes);
    append(bytes, list);
}

/// Reads a length byte, and then that many bytes.
fn take_counted<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = u8::take(bytes)?;
    bytes.split_off(..usize::from(len))
}

/// Integers that are sent big-endian, at their full size.
macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Field for $number {
            fn put(&self, bytes: &mut Bytes) {
                append(bytes, &self.to_be_bytes());
            }

            fn take(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self::from_be_bytes(bytes.split_off(..size_of::<Self>())?.try_into().ok()?))
            }
        }
    )*};
}

numbers!(u8, u16, u32, u64, u128);

/// A type that is sent as a number: `type: number, to the number, back`.
macro_rules! as_numbers {
    ($($type:ty: $number:ty, $to:expr, $back:expr;)*) => {$(
        impl Field for $type {
            fn put(&self, bytes: &mut Bytes) {
                let to: fn(Self) -> $number = $to;
                to(*self).put(bytes);
            }

            fn take(bytes: &mut &[u8]) -> Option<Self> {
                <$number>::take(bytes).map($back)
            }
        }
    )*};
}

as_numbers! {
    bool: u8, u8::from, |byte| byte != 0;
    Bits: u64, Bits::ticks, Bits::from_ticks;
    JobId: u64, |id| id.0, JobId;
    NodeAddress: u8, NodeAddress::get, NodeAddress::from_route_byte;
    Status: u8, |status| status.0, Status;
    Ticket: u32, |ticket| ticket.0, Ticket;
}

/// A struct that is sent as its fields, in this order, if it passes the test.
macro_rules! record {
    ($type:ty { $($field:ident),* } $(if $test:expr)?) => {
        impl Field for $type {
            fn put(&self, bytes: &mut Bytes) {
                $(self.$field.put(bytes);)*
            }

            fn take(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: Field::take(bytes)?),* })$(.filter($test))?
            }
        }
    };
}
pub(super) use record;

record!(Job { id, start_by, ahead, route, body });
record!(Settings {
    address, masters, baud, spare_slots, echo, listen_only, exact_times, lag, patience, timeout,
    aliases
} if is_possible);

/// Whether a bus with an adapter can have these settings.
fn is_possible(settings: &Settings) -> bool {
    RATES.contains(&settings.baud) && settings.is_master(settings.address) && settings.masters <= 32
}

impl Field for Route {
    fn put(&self, bytes: &mut Bytes) {
        put_counted(bytes, self.destinations());
        put_counted(bytes, self.sources());
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Self::new(take_counted(bytes)?, take_counted(bytes)?).ok()
    }
}

impl Field for Body {
    fn put(&self, bytes: &mut Bytes) {
        append(bytes, self.as_bytes());
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let body = Self::from_prefix(bytes)?;
        bytes.split_off(..body.as_bytes().len())?;
        Some(body)
    }
}

impl Field for Frame {
    fn put(&self, bytes: &mut Bytes) {
        put_counted(bytes, self);
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let mut frame = Self::EMPTY;
        take_counted(bytes)?.iter().for_each(|&byte| frame.push(byte));
        Some(frame)
    }
}

impl Field for Outcome {
    fn put(&self, bytes: &mut Bytes) {
        match self {
            Self::Response(body) => {
                append(bytes, &[0]);
                body.put(bytes);
            }
            Self::Sent => append(bytes, &[1]),
            Self::Failed(status) => append(bytes, &[2, status.0]),
            Self::NotSent(status) => append(bytes, &[3, status.0]),
            Self::Returned => append(bytes, &[4]),
        }
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        match u8::take(bytes)? {
            0 => Field::take(bytes).map(Self::Response),
            1 => Some(Self::Sent),
            2 => Field::take(bytes).map(Self::Failed),
            3 => Field::take(bytes).map(Self::NotSent),
            4 => Some(Self::Returned),
            _ => None,
        }
    }
}

/// What is wrong with a bad frame is not sent, since the frame itself is.
impl Field for Fault {
    fn put(&self, bytes: &mut Bytes) {
        let code = match *self {
            Self::BadFrame(_) => [0, 0],
            Self::Collision => [1, 0],
            Self::MissedTurn => [2, 0],
            Self::MissedResponse => [3, 0],
            Self::Late => [4, 0],
            Self::EchoMissing => [5, 0],
            Self::UnexpectedEcho => [6, 0],
            Self::AnswerDropped => [7, 0],
            Self::NoRoom => [8, 0],
            Self::StrayResponse => [9, 0],
            Self::Clash(Clash::OwnAddress) => [10, 0],
            Self::Clash(Clash::SpareSlot(master)) => [11, master.get()],
            Self::Clash(Clash::AboveMasters(master)) => [12, master.get()],
        };
        append(bytes, &code);
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let code = u8::take(bytes)?;
        let master = NodeAddress::take(bytes)?;
        Some(match code {
            0 => Self::BadFrame(ParseError::Truncated.into()),
            1 => Self::Collision,
            2 => Self::MissedTurn,
            3 => Self::MissedResponse,
            4 => Self::Late,
            5 => Self::EchoMissing,
            6 => Self::UnexpectedEcho,
            7 => Self::AnswerDropped,
            8 => Self::NoRoom,
            9 => Self::StrayResponse,
            10 => Self::Clash(Clash::OwnAddress),
            11 => Self::Clash(Clash::SpareSlot(master)),
            12 => Self::Clash(Clash::AboveMasters(master)),
            _ => return None,
        })
    }
}
