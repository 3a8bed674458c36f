//! What a plant's telegrams hold, so that the checker can tell whose each one is.
//!
//! The info starts with a softwire number, whose high byte says which [`Payload`] follows. No
//! flipped bit makes a length of 3 or 5 zero, so a shortened payload never passes for a bare status.

use pnet_proto::wire::Body;

pub const LOAD: u8 = 2;
pub const LONG_LOAD: u8 = 6;
/// The number of a variable that a read changes. No requester asks for it.
pub const BUFFER: u8 = 0x40;

/// The info of a request or a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    /// A request that is like no other, or the node's echo of it.
    Tagged { number: u8, tag: usize },
    /// A plain LOAD, which is the same whoever makes it, and so can be shared.
    Load { number: u8 },
    /// The reply to that. Each time that a node is read, the reading gets a new serial number.
    Reading { number: u8, serial: usize },
}

impl Payload {
    /// What a body holds, unless it is a bare status or damaged.
    pub fn of(body: &Body) -> Option<Self> {
        let count = |high, middle, low| u32::from_be_bytes([0, high, middle, low]) as usize;
        Some(match *body.info() {
            [0, number, high, middle, low] => {
                Self::Tagged { number, tag: count(high, middle, low) }
            }
            [1, number, 5] => Self::Load { number },
            [1, number, high, middle, low] => {
                Self::Reading { number, serial: count(high, middle, low) }
            }
            // A setting, with a number of two bytes or of four.
            [2, number, .., high, middle, low] | [0, 0, 2, number, .., high, middle, low] => {
                Self::Tagged { number, tag: count(high, middle, low) }
            }
            _ => return None,
        })
    }

    pub fn tag_in(body: &Body) -> Option<usize> {
        match Self::of(body)? {
            Self::Tagged { tag, .. } => Some(tag),
            Self::Load { .. } | Self::Reading { .. } => None,
        }
    }

    /// A body with this info. `code` is a service, or the status that says it went well.
    pub fn to_body(self, code: u8) -> Body {
        let with_count = |kind, number, count: usize| {
            let [_, high, middle, low] = (count as u32).to_be_bytes();
            Body::from_prefix(&[code, 5, kind, number, high, middle, low])
        };
        let body = match self {
            Self::Tagged { number, tag } => with_count(0, number, tag),
            Self::Load { number } => Body::from_prefix(&[code, 3, 1, number, 5]),
            Self::Reading { number, serial } => with_count(1, number, serial),
        };
        body.unwrap()
    }
}
