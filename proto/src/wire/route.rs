//! Routes: their forms on the wire, and how they change at a gateway.
//!
//! This is the route that IFTOOLS publishes, from master 47, task 20, to node 87:
//!
//! | Net | Telegram | Destinations | Sources |
//! |---|---|---|---|
//! | 1 | Request | 77.2.32.2.87 | 47.20 |
//! | 2 | Request | 32.2.87 | 41.1.47.20 |
//! | 3 | Simple request | 87 | 11 |
//! | 2 | Answer | 41.1.47.20 | 32.2.87.0 |
//! | 1 | Answer | 47.20 | 77.2.32.2.87.0 |
//!
//! The closing source goes out as `80` *(derived)*, and `00` is accepted too. Since the answer
//! needs that extra byte, a route can cross nine gateways, or ten without a task number
//! *(derived)*.
//!
//! **The ambiguous answer.** Without a task number, an answer ends its trip with one destination,
//! as `D S n S…`, and so begins like a simple request. We read it as an answer when its count,
//! source bits, closing source, length and check agree. If it is a valid request as well, the
//! answer wins only while we expect it *(ours)*. Our own routed requests avoid the case by carrying
//! a task number.

use core::fmt;

use super::{Control, Frame, NodeAddress, ParseError, PortNumber, RouteError, SOURCE_BIT, Status};

const MAX_BYTES: usize = 24;
/// A long route spends one of its bytes on the count.
const MAX_HOPS: usize = MAX_BYTES - 1;

/// How a route in request form is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RouteForm {
    /// One destination and one source.
    Simple,
    /// Two destinations and two sources.
    Extended,
    /// Anything longer, with a count as its third byte.
    Complex,
    /// An answer with a single destination, which starts like a simple request.
    AmbiguousAnswer,
}

/// Where a telegram in request form is going, and the way back.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(align(4))] // or a microcontroller copies it byte by byte
pub struct Route {
    /// The destinations, the sources, then zeros.
    hops: [u8; MAX_HOPS],
    destinations: u8,
    len: u8,
}

impl Route {
    /// A route from its destinations and its sources, both without the source bit.
    pub fn new(destinations: &[u8], sources: &[u8]) -> Result<Self, RouteError> {
        Self::join(destinations, [sources, &[]])
    }

    /// The route of a request from `source` to a node on the same net.
    pub const fn simple(destination: NodeAddress, source: NodeAddress) -> Self {
        let mut hops = [0; MAX_HOPS];
        hops[0] = destination.get();
        hops[1] = source.get();
        Self { hops, destinations: 1, len: 2 }
    }

    /// Like [`Route::new`], with the sources in two parts that follow each other.
    fn join(destinations: &[u8], sources: [&[u8]; 2]) -> Result<Self, RouteError> {
        let mut route = Self { hops: [0; MAX_HOPS], destinations: 0, len: 0 };
        for part in [destinations, sources[0], sources[1]] {
            for &hop in part {
                if hop & SOURCE_BIT != 0 {
                    return Err(RouteError::NotSevenBits(hop));
                }
                *route.hops.get_mut(usize::from(route.len)).ok_or(RouteError::TooLong)? = hop;
                route.len += 1;
            }
        }
        route.destinations = destinations.len() as u8;
        match (route.destinations(), route.sources()) {
            ([], _) | (_, []) => Err(RouteError::Empty),
            ([_], [_, _, ..]) if !route.is_closed() => Err(RouteError::SourcesWithoutGateway),
            _ => Ok(route),
        }
    }

    /// Gateway addresses and ports in turn, then the node. Never empty.
    pub fn destinations(&self) -> &[u8] {
        &self.hops[..usize::from(self.destinations)]
    }

    /// The way back, starting with the sender on this net. Never empty.
    pub fn sources(&self) -> &[u8] {
        &self.hops[usize::from(self.destinations)..usize::from(self.len)]
    }

    /// Who gets the telegram on this net.
    pub const fn receiver(&self) -> NodeAddress {
        NodeAddress::from_route_byte(self.hops[0])
    }

    /// Who sends the telegram on this net.
    pub const fn sender(&self) -> NodeAddress {
        NodeAddress::from_route_byte(self.hops[self.destinations as usize])
    }

    /// The last destination.
    pub const fn target(&self) -> NodeAddress {
        NodeAddress::from_route_byte(self.hops[self.destinations as usize - 1])
    }

    /// Whether the last source is 0, as in an answer. Nobody responds to a closed route.
    pub fn is_closed(&self) -> bool {
        self.sources().last() == Some(&0)
    }

    /// Whether the receiver owes a response.
    pub fn expects_response(&self) -> bool {
        !self.is_closed() && self.receiver() != NodeAddress::BROADCAST
    }

    /// The layout on the wire.
    pub const fn form(&self) -> RouteForm {
        match (self.destinations, self.len - self.destinations) {
            (1, 1) => RouteForm::Simple,
            (1, _) => RouteForm::AmbiguousAnswer,
            (2, 2) => RouteForm::Extended,
            _ => RouteForm::Complex,
        }
    }

    /// The route of the answer to this request, on the same net, if that fits in a telegram.
    pub fn answer(&self) -> Option<Self> {
        Self::join(self.sources(), [self.destinations(), &[0]]).ok()
    }

    /// The route of the request that this one answers: the reverse of [`Route::answer`].
    pub fn answered(&self) -> Option<Self> {
        let (0, destinations) = self.sources().split_last()? else { return None };
        Self::new(destinations, self.destinations()).ok()
    }

    /// The port by which the receiver is to pass the telegram on, if a node follows that port.
    pub fn exit_port(&self) -> Option<PortNumber> {
        match self.destinations() {
            [_, port, _, ..] => PortNumber::new(*port),
            _ => None,
        }
    }

    /// The route beyond a gateway, which got the telegram on the port `arrival` and has
    /// `address` on the outgoing net. `None` if no destination is left.
    ///
    /// The node at the end of a request's route may know nothing of routes, so it gets a simple
    /// one, and the gateway has to remember the way back.
    pub fn forwarded(&self, arrival: PortNumber, address: NodeAddress) -> Option<Self> {
        let is_answer = self.is_closed() && self.target() != NodeAddress::BROADCAST;
        match self.destinations().get(2..)? {
            [_] if !is_answer => Some(Self::simple(self.target(), address)),
            rest => Self::join(rest, [&[address.get(), arrival.get()], self.sources()]).ok(),
        }
    }

    /// The error with which any gateway must respond to this open request, whatever its ports.
    pub fn refusal(&self, control: Control) -> Option<Status> {
        // A source 0 would close the way back too early, and 126 would turn the answer into a
        // broadcast that its requester has chosen the bytes of.
        let reserved = |&source: &u8| source == 0 || source == NodeAddress::BROADCAST.get();
        if self.answer().is_none() || self.sources().iter().any(reserved) {
            Some(Status::NODE_ADDRESS_ERROR)
        } else if control.instruction().is_none() {
            Some(Status::INSTRUCTION_ERROR)
        } else {
            None
        }
    }

    /// The number of bytes on the wire.
    pub const fn wire_len(&self) -> usize {
        self.len as usize + self.form().has_count() as usize
    }

    /// Appends the route in its form on the wire.
    pub(super) fn write(&self, frame: &mut Frame) {
        let sources = self.sources().iter().map(|source| source | SOURCE_BIT);
        for (index, hop) in self.destinations().iter().copied().chain(sources).enumerate() {
            if index == 2 && self.form().has_count() {
                frame.push(self.len - 2);
            }
            frame.push(hop);
        }
    }

    /// Reads a route of the given form from the start of `bytes`, and returns the rest.
    ///
    /// A fault is reported as soon as it shows, so that a receiver stops waiting for more.
    pub(super) fn read(bytes: &[u8], form: RouteForm) -> Result<(Self, &[u8]), ParseError> {
        let (len, tail_at) = match form {
            RouteForm::Simple => (2, 2),
            RouteForm::Extended => (4, 2),
            RouteForm::Complex | RouteForm::AmbiguousAnswer => match bytes.get(2) {
                None => return Err(ParseError::Truncated),
                Some(&count) if (1..=MAX_BYTES - 3).contains(&count.into()) => {
                    (2 + usize::from(count), 3)
                }
                Some(&count) => return Err(ParseError::RouteCount(count)),
            },
        };
        let mut hops = [0; MAX_HOPS];
        let mut destinations = 0;
        for (index, hop) in hops.iter_mut().enumerate().take(len) {
            let at = if index < 2 { index } else { index - 2 + tail_at };
            let byte = *bytes.get(at).ok_or(ParseError::Truncated)?;
            let closes = byte == 0 && index == len - 1 && destinations < index;
            if byte & SOURCE_BIT == 0 && !closes {
                if destinations < index {
                    return Err(ParseError::DestinationAfterSource { position: at + 1 });
                }
                destinations += 1;
            }
            *hop = byte & !SOURCE_BIT;
        }
        let route = Self::new(&hops[..destinations], &hops[destinations..len])?;
        Ok((route, &bytes[len - 2 + tail_at..]))
    }
}

impl RouteForm {
    /// Whether the third byte on the wire counts the route bytes that follow it.
    const fn has_count(self) -> bool {
        matches!(self, Self::Complex | Self::AmbiguousAnswer)
    }
}

/// Shows the sources, then the destinations: `47.20 > 77.2.87`.
impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (hops, lead) in [(self.sources(), ""), (self.destinations(), " > ")] {
            for (index, hop) in hops.iter().enumerate() {
                write!(f, "{}{hop}", if index == 0 { lead } else { "." })?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Route({self})")
    }
}
