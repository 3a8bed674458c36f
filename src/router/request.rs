//! A request as the router takes it, and the one completion that follows.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use pnet_proto::wire::{Body, NodeAddress, PortNumber, Route, Status};

use super::{Device, NodePath};
use crate::base::value::Packing;

/// Names a request from its submission to its completion. Later requests have higher ones.
pub type RequestId = pnet_proto::link::JobId;

/// The SHA-256 of the text of one of the API's tokens.
pub type TokenHash = [u8; 32];

/// Something to be asked of a node.
#[derive(Clone, Debug)]
pub struct Request {
    pub origin: Origin,
    pub destination: Destination,
    pub body: Body,
    /// When it reached this machine. If that is not known exactly, the earliest that it can have.
    pub arrived: Instant,
    /// It is never started after this. The router shortens it to `timeout` after the arrival.
    pub deadline: Instant,
    /// `None` for a telegram, and for a poll.
    pub by_name: Option<Arc<ByName>>,
}

/// What a request brings along that a service has made from a name.
#[derive(Debug, Default)]
pub struct ByName {
    /// What its route led to, under the configuration in which the name was looked up. If a reload
    /// has put another device there, the request is not sent.
    pub device: Device,
    /// The token that its caller has shown.
    pub token: Option<TokenHash>,
    /// The name says that this read changes something, which the marks may not know.
    pub read_has_effect: bool,
    /// For the record of a write: its caller in words, the name, and the value in its unit.
    pub who: String,
    pub name: Box<str>,
    pub value: serde_json::Value,
}

/// Who asks. It decides the permission, the priority, the fair share and the log line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub listener: Listener,
    pub client: Client,
}

impl Origin {
    /// The gateway's own polling, which may only read.
    pub const POLLING: Self = Self { listener: Listener::Polling, client: Client::Poller };
}

/// A way into the gateway. Each has permissions of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Listener {
    Port(PortNumber),
    ModbusServer,
    Polling,
    Api,
    Mqtt,
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Port(port) => write!(f, "port {port}"),
            Self::ModbusServer => f.write_str("[modbus_server]"),
            Self::Api => f.write_str("[api]"),
            Self::Mqtt => f.write_str("[mqtt]"),
            Self::Polling => f.write_str("[[variable]]"),
        }
    }
}

/// Whoever takes turns with others at an outgoing port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Client {
    Host(IpAddr),
    /// A master on the bus behind a port.
    Master(PortNumber, NodeAddress),
    /// A gateway that has proved who it is.
    Peer(PortNumber, NodeAddress),
    Poller,
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(host) => host.fmt(f),
            Self::Poller => f.write_str("polling"),
            Self::Master(port, master) => write!(f, "master {master} on port {port}"),
            Self::Peer(port, peer) => write!(f, "peer {peer} on port {port}"),
        }
    }
}

/// The lowest goes first at an outgoing port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priority {
    Urgent,
    Normal,
    Polling,
}

/// Where a request is going.
#[derive(Clone, Copy, Debug)]
pub enum Destination {
    /// The request starts at this gateway.
    Node(NodePath),
    /// The request came to a port, in a telegram with this route.
    Route(Route),
}

/// What a request comes to, once `[[route]]` and `own_swno` have been looked up.
#[derive(Clone, Copy, Debug)]
pub struct ResolvedRequest {
    pub origin: Origin,
    pub node: NodePath,
    pub body: Body,
    pub arrived: Instant,
    /// If it is for an `own_swno`.
    pub unpacking: Option<Unpacking>,
}

/// From the bytes that a node has to those that were asked for.
#[derive(Clone, Copy, Debug)]
pub struct Unpacking {
    pub packing: Packing,
    /// The bytes at the end that only fill a register.
    pub padding: u8,
}

impl ResolvedRequest {
    /// The reply as the requester is to get it.
    pub fn translate_reply(&self, reply: Body) -> Body {
        let unpacking = self.unpacking.filter(|_| !reply.status().is_error());
        let Some(Unpacking { packing, padding }) = unpacking else { return reply };
        let mut data = packing.unpack(reply.info());
        data.truncate(data.len().saturating_sub(padding.into()));
        if data[..] == *reply.info() {
            reply
        } else {
            Body::new(reply.status(), &data).unwrap_or(reply)
        }
    }
}

/// Whether a request was carried out: `done`, `not_done`, or `unknown` if it may have been.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, serde::Serialize, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[schema(as = Outcome)]
pub enum Certainty {
    Done,
    NotDone,
    /// It may have been, or may still be by a gateway further on.
    Unknown,
}

impl Certainty {
    /// The only place that says whether a write happened. `docs/guarantees.md` has it as a table.
    ///
    /// The status alone decides, since nothing else crosses a bus. The router sees to it that a
    /// request which may have been carried out never ends with one of the refusals.
    pub fn of(status: Status) -> Self {
        match status {
            _ if status.is_ok() => Self::Done,
            _ if is_about_a_variable(status) => Self::NotDone,
            Status::TOO_BUSY
            | Status::NODE_ADDRESS_ERROR
            | Status::WRITE_PROTECTION
            | Status::INSTRUCTION_ERROR
            | Status::PORT_NOT_MASTER
            | Status::OUT_OF_SYNC => Self::NotDone,
            _ => Self::Unknown,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::NotDone => "not_done",
            Self::Unknown => "unknown",
        }
    }
}

/// Whether this is an error that only the owner of a variable gives, and no gateway on the way.
pub(super) fn is_about_a_variable(status: Status) -> bool {
    matches!(
        status,
        Status::BUFFER_FULL_OR_EMPTY
            | Status::DATA_FORMAT_ERROR
            | Status::SOFTWIRE_NUMBER_ERROR
            | Status::INFO_LENGTH_ERROR
    )
}

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Completion {
    pub body: Body,
    /// When the reply reached this machine. `None` if the gateway made the status up.
    pub replied_at: Option<Instant>,
    /// What a PLC has said, where the status only stands for that.
    pub exception: Option<Exception>,
    /// It was not sent, since it would have fed the watchdog of a node whose controller is silent.
    pub is_withheld: bool,
}

/// A Modbus exception, by its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception(pub u8);

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self.0 {
            0x01 => "illegal function",
            0x02 => "illegal data address",
            0x03 => "illegal data value",
            0x04 => "server device failure",
            0x05 => "acknowledge",
            0x06 => "server device busy",
            0x07 => "negative acknowledge",
            0x08 => "memory parity error",
            0x0A => "gateway path unavailable",
            0x0B => "gateway target device failed to respond",
            _ => "no standard meaning",
        };
        write!(f, "Modbus exception {:02X} ({name})", self.0)
    }
}

impl Completion {
    /// A reply from the node, or from a gateway further on.
    pub fn reply(body: Body, arrived: Instant) -> Self {
        Self { body, replied_at: Some(arrived), exception: None, is_withheld: false }
    }

    pub fn status(&self) -> Status {
        self.body.status()
    }

    pub fn certainty(&self) -> Certainty {
        Certainty::of(self.status())
    }

    /// Whether this gateway made the status up, for want of a reply.
    pub fn is_ours(&self) -> bool {
        self.replied_at.is_none()
    }

    /// How it has ended, for people.
    pub fn in_words(&self) -> String {
        let status = self.status();
        if let Some(exception) = self.exception {
            return format!("the reply was {exception}, passed on as {:02X}", status.0);
        }
        let words = match (status, self.is_ours()) {
            _ if status.is_ok() => return "ok".into(),
            _ if self.is_withheld => "not sent: the node's controller is silent",
            (Status::NO_RESPONSE, _) => "the node did not respond",
            (Status::TIME_OUT, _) => "no answer came in time",
            (Status::ERROR_DETECT_FAILURE | Status::OVERRUN_OR_FRAMING_ERROR, _) => {
                "the response was garbled"
            }
            (Status::WAIT_TOO_LONG, _) => "the node kept saying \"wait\"",
            (Status::SOFTWIRE_NUMBER_ERROR, _) => "the node has no such variable",
            (Status::TOO_BUSY, true) => "not sent: the port was too busy, or a reload came first",
            (Status::NODE_ADDRESS_ERROR, true) => "not sent: the route leads nowhere",
            (Status::WRITE_PROTECTION, true) => "not sent: this client may not write there",
            (Status::INSTRUCTION_ERROR, true) => "not sent: there is no such instruction",
            (Status::PORT_NOT_MASTER, true) => "not sent: the port or the peer cannot be used",
            (Status::OUT_OF_SYNC, true) => "not sent: the gateway is out of step with the bus",
            _ => return format!("the reply was \"{}\" ({:02X})", status.name(), status.0),
        };
        format!("{words} ({:02X})", status.0)
    }

    /// Whether this gateway turned the request away, so that it never left.
    pub fn is_refusal(&self) -> bool {
        self.is_ours() && self.certainty() == Certainty::NotDone
    }
}

/// A status of the gateway's own.
impl From<Status> for Completion {
    fn from(status: Status) -> Self {
        Self { body: status.into(), replied_at: None, exception: None, is_withheld: false }
    }
}
