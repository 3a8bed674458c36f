//! What a host and an adapter tell each other. Times are the adapter's, from its `Configure`.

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
