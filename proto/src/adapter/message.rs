//! What a host and an adapter tell each other. Times are the adapter's, from its `Configure`.
//!
//! A message is a tag of one byte, and its fields. Lengths are in bytes. A time has 8, and a flag
//! 1.
//!
//! | Tag | From the host | Fields |
//! |---|---|---|
//! | `01` | `Configure` | session 4 (not 0), settings |
//! | `02` | `Adopt` | settings, of which only the timeout and the aliases count |
//! | `03` | `Ping` | token 8, limit 4 |
//! | `04` | `Submit` | job 8, latest start (time), ahead (flag), route, body |
//! | `05` | `Answer` | ticket 4, body |
//! | `06` | `Release` | |
//!
//! | Tag | From the adapter | Fields |
//! |---|---|---|
//! | `81` | `State` | session 4, or 0 for none |
//! | `82` | `Pong` | the ping's token 8, now (time), answers wait (flag), counts of framing errors 4, breaks 4 and unreported frames and faults 4 |
//! | `83` | `Frame`, of another node | end (time), address bit on its first character (flag), length 1, bytes |
//! | `84` | `Sent`, a frame of its own | start (time), length 1, bytes |
//! | `85` | `Request`, acknowledged or told to wait | ticket 4, arrival (time), route, body |
//! | `86` | `Closed`, an answer or a broadcast | arrival (time), route, body |
//! | `87` | `Outcome`, one for each job | job 8, then `00` and the response's body, `01` sent with no response due, `02` and the status of a failure, `03` and the status why it was not sent, or `04` returned |
//! | `88` | `Fault` | kind 1, master 1 |
//!
//! | Field | Bytes |
//! |---|---|
//! | settings | address 1, masters 1, baud 4, spare slots 1, echo (flag), listen only (flag), exact times (flag, 1), lag (time, 0), patience (time), timeout (time), aliases 16 (bit n for node n) |
//! | route | count 1, destinations, count 1, sources; all without the source bit |
//! | body | control or status, info length and info, as on the bus |
//! | ahead | Set if an earlier simple request to the same node has no outcome yet. Unless that ends with a final response, this job is returned unsent |
//! | kind | 0 bad frame, 1 collision, 2 missed turn, 3 missed response, 4 late, 5 echo missing, 6 unexpected echo, 7 answer dropped, 8 no room, 9 stray response, 10 another master has our address, 11 `master` is in a spare slot, 12 `master` is above `masters` |

use super::field::{Bytes, Field, record};
use crate::link::{Bits, Fault, Job, JobId, Outcome, Received, Settings, Span, Ticket};
use crate::wire::{Body, Frame, Route};

/// An enum that is sent as a tag and then the variant's fields, in this order.
macro_rules! messages {
    ($(#[$doc:meta])* $name:ident {
        $($(#[$variant_doc:meta])* $tag:literal $variant:ident $({ $($field:ident: $type:ty),* })?,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_doc])* $variant $({ $($field: $type),* })?,)*
        }

        impl Field for $name {
            fn put(&self, bytes: &mut Bytes) {
                match self {
                    $(Self::$variant $({ $($field),* })? => {
                        u8::put(&$tag, bytes);
                        $($($field.put(bytes);)*)?
                    })*
                }
            }

            fn take(bytes: &mut &[u8]) -> Option<Self> {
                match u8::take(bytes)? {
                    $($tag => Some(Self::$variant $({ $($field: Field::take(bytes)?),* })?),)*
                    _ => None,
                }
            }
        }
    };
}

messages! {
    /// From the host.
    Command {
        /// Forget everything, and start a session. Its number is not 0.
        0x01 Configure { session: u32, settings: Settings },
        /// Take over the timeout and the aliases.
        0x02 Adopt { settings: Settings },
        /// The host has room for `limit` reports of `Request` and `Closed` in the whole session.
        0x03 Ping { token: u64, limit: u32 },
        0x04 Submit { job: Job },
        0x05 Answer { ticket: Ticket, body: Body },
        /// End the session.
        0x06 Release,
    }
}

messages! {
    /// From the adapter. Its tags differ from the commands', since a terminal starts out echoing.
    Report {
        /// Follows `Configure`, and is repeated while no host is heard. 0 means no session.
        0x81 State { session: u32 },
        /// Follows `Ping`.
        0x82 Pong { token: u64, now: Bits, has_answers: bool, errors: Errors },
        /// Another node's frame, good or bad.
        0x83 Frame { seen: Seen },
        /// A frame of the adapter's own has begun.
        0x84 Sent { started: Bits, frame: Frame },
        0x85 Request { ticket: Ticket, arrived: Bits, route: Route, body: Body },
        0x86 Closed { arrived: Bits, route: Route, body: Body },
        0x87 Outcome { id: JobId, outcome: Outcome },
        0x88 Fault { fault: Fault },
    }
}

/// A frame as it was on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seen {
    pub ended: Bits,
    /// Whether its first character had the address bit.
    pub addressed: bool,
    pub frame: Frame,
}

record!(Seen { ended, addressed, frame });

impl From<Seen> for Received {
    fn from(Seen { ended, addressed, frame }: Seen) -> Self {
        Self::new(frame, addressed, Span::at(ended))
    }
}

/// Counts for the whole session, which wrap around.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Errors {
    /// Characters without a stop bit, breaks aside.
    pub framing: u32,
    pub breaks: u32,
    /// Frames and faults that were left unreported, because the host did not read.
    pub unreported: u32,
}

record!(Errors { framing, breaks, unreported });
