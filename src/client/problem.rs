//! Why a command could not read or write a value, and what to do about it.

use pnet_proto::wire::{Progress, RequestError, Status};

use super::udp::Error;
use crate::nodes::ScanError;
use crate::router::Certainty;
use crate::variables::Fault;

/// Why an access failed.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error(transparent)]
    Client(#[from] Error),
    #[error(transparent)]
    Request(#[from] RequestError),
    #[error("the status is {0}")]
    Status(Status),
    /// The node's data is not a value of the type asked for.
    #[error("{0}")]
    Data(String),
    #[error(transparent)]
    WrongDevice(Fault),
    #[error("a signal stopped it")]
    Interrupted,
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Failed(status, _) => Self::Status(status),
            Fault::WrongDevice { .. } => Self::WrongDevice(fault),
            other => Self::Data(other.to_string()),
        }
    }
}

impl From<ScanError<Error>> for Problem {
    fn from(error: ScanError<Error>) -> Self {
        match error {
            ScanError::Asker(error) => Self::Client(error),
            ScanError::Status(status) => Self::Status(status),
        }
    }
}

impl Problem {
    /// The error status, if one came back.
    pub fn status(&self) -> Option<Status> {
        if let Self::Status(status) = self { Some(*status) } else { None }
    }

    /// Such as "the status is 00 (no response); check the node's address".
    pub fn with_advice(&self) -> String {
        format!("{self}; {}", self.advice())
    }

    /// Whether the gateway or its port is gone, so that no other node can be reached either.
    pub fn cuts_off_the_net(&self) -> bool {
        matches!(self, Self::Client(_) | Self::Status(Status::PORT_NOT_MASTER))
    }

    /// Whether a write that ended so may have been carried out all the same.
    pub fn may_have_happened(&self) -> bool {
        match self {
            Self::Client(error) => error.may_have_happened(),
            Self::Status(status) => Certainty::of(*status) != Certainty::NotDone,
            Self::Data(_) => true,
            Self::Request(_) | Self::WrongDevice(_) | Self::Interrupted => false,
        }
    }

    /// What to check or do, as the end of a sentence.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::Client(Error::Silence { .. }) => {
                "check --gateway, and that the gateway's `allow` lists this machine"
            }
            Self::Client(Error::NoAnswer { .. } | Error::StillWaiting { .. }) => {
                "set --timeout above the gateway's own `timeout` to learn the cause"
            }
            Self::Client(_) => "check --gateway, and that the gateway is running",
            Self::Status(status) => status_advice(*status),
            Self::Request(_) => "check --offset",
            Self::WrongDevice(_) => "`scan` shows what is at each address",
            Self::Interrupted => "run the command again",
            Self::Data(_) => "check --type, --length and --load-by against the node's manual",
        }
    }
}

fn status_advice(status: Status) -> &'static str {
    match status {
        Status::NO_RESPONSE => "check the node's address, its power and its cable",
        Status::TIME_OUT => "check the gateways and links along the route",
        Status::TOO_BUSY => {
            "try again later. A module is not read while its controller is silent: \
             `pnet-gateway status` then says so"
        }
        Status::WAIT_TOO_LONG | Status::BUFFER_FULL_OR_EMPTY => "try again later",
        Status::DATA_FORMAT_ERROR | Status::INFO_LENGTH_ERROR => {
            "check --type, --offset, --length and --load-by against the node's manual"
        }
        Status::SOFTWIRE_NUMBER_ERROR => {
            "the node has no such register, so look the channel and the register up in its manual"
        }
        Status::NODE_ADDRESS_ERROR => {
            "check the route: gateway address, port, then node. `pnet-gateway check FILE` shows \
             each gateway's ports and peers"
        }
        Status::WRITE_PROTECTION => {
            "see that each gateway on the route lets its sender write (`allow_write`) and that no \
             variable's `writable = false`, `min` or `max` forbids it: the one that refuses logs \
             why. Or use `write --unlock` if the register is protected. A read that changes the \
             node (`read_has_effect`) counts as a write"
        }
        Status::INSTRUCTION_ERROR => "check that the node offers this instruction for the variable",
        Status::ERROR_DETECT_FAILURE
        | Status::OVERRUN_OR_FRAMING_ERROR
        | Status::NET_SHORT_CIRCUIT
        | Status::HANDSHAKE_ERROR => "check the cable, and that no two nodes share an address",
        Status::PORT_NOT_MASTER => {
            "see the gateway's log for why its outgoing port is down, or its link to that peer. A \
             port with `listen_only` sends nothing"
        }
        Status::OUT_OF_SYNC => "check the cable, and that all masters agree on `masters`",
        _ if status.progress() == Some(Progress::Busy) => "try again later",
        _ => "read the node's error flags (register 0xF of the channel)",
    }
}
