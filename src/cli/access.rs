//! What `read` and `write` share: the arguments that name a variable, and how outcomes are told.

use std::time::Duration;

use pnet_proto::wire::{
    Body, NodeAddress, Progress, Request, Route, SoftwireNumber, Status, ValueType,
};
use serde_json::{Value as Json, json};

use super::{Failure, say};
use crate::client::{self, Client};
use crate::explain::{dotted, status_json};
use crate::value::{self, LoadBy, parse_number};

/// A variable, and the way to it.
#[derive(Debug, clap::Args)]
pub struct Access {
    /// Each gateway's address and the port to leave it by, then the node: 41.1.57
    #[arg(value_parser = parse_route)]
    pub route: Box<[u8]>,
    /// The softwire number, channel × 16 + register: 128 or 0x80
    #[arg(value_parser = |text: &str| parse_number(text, 0..=u32::MAX).map(SoftwireNumber::new))]
    pub swno: SoftwireNumber,
    /// boolean, byte, char, word, integer, long-integer, real, long-real, string or bytes
    #[arg(long = "type", value_name = "TYPE", value_parser = value::parse_type)]
    pub kind: ValueType,
    /// The gateway's UDP endpoint; the port may be left out
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:34378")]
    gateway: String,
    /// Where to start within the variable, in bytes
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| parse_number(text, 0..=u32::MAX))]
    pub offset: Option<u32>,
    /// What the last byte of a LOAD holds; a write sends no LOAD
    #[arg(long, value_enum, default_value_t)]
    pub load_by: LoadBy,
    /// How long to wait for each outcome; keep it above the gateway's own timeout [default: 3s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Our own node address
    #[arg(long, value_name = "ADDRESS", default_value = "1", value_parser = parse_address)]
    source: NodeAddress,
    /// Print the outcome as a JSON object, even if it is a failure
    #[arg(long)]
    pub json: bool,
}

/// Why an access failed.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error(transparent)]
    Client(#[from] client::Error),
    #[error("the status is {0}")]
    Status(Status),
    /// The node's data is not a value of the type asked for.
    #[error("{0}")]
    Data(String),
}

impl Access {
    pub fn connect(&self) -> Result<Client, Problem> {
        let timeout = self.timeout.unwrap_or(client::DEFAULT_TIMEOUT);
        Ok(Client::connect(&self.gateway, self.source, timeout)?)
    }

    /// The body of `request`, at the offset given.
    pub fn body(&self, request: Request) -> Result<Body, Failure> {
        request.at(self.offset).to_body().map_err(|error| Failure::Usage(error.to_string()))
    }

    /// Runs a transaction, for which any status but "ok" is a problem.
    pub fn transact(&self, client: &mut Client, request: Body) -> Result<Body, Problem> {
        let reply = client.transact(&self.route, request)?;
        if reply.status().is_ok() { Ok(reply) } else { Err(Problem::Status(reply.status())) }
    }

    /// The fields that every JSON outcome starts with.
    pub fn report(&self, status: Option<Status>, ok: bool) -> Json {
        json!({
            "ok": ok,
            "route": dotted(&self.route),
            "swno": self.swno.get(),
            "offset": self.offset,
            "type": value::type_name(self.kind),
            "status": status.map(status_json),
        })
    }

    /// Puts a problem into a sentence, and prints it as JSON if that was asked for.
    pub fn fail(&self, problem: &Problem, writing: bool) -> Failure {
        if let Problem::Client(error @ client::Error::Endpoint(_)) = problem {
            return Failure::Usage(format!("--gateway {error}"));
        }
        let (verb, effect) = match (writing, problem.may_have_happened()) {
            (false, _) => ("reading", ""),
            (true, false) => ("writing", ", so nothing was written"),
            (true, true) => ("writing", ", so the write may have happened (read the value back)"),
        };
        let (swno, route, advice) = (self.swno, dotted(&self.route), problem.advice());
        let sentence = format!("{verb} {swno} of {route} failed: {problem}{effect}; {advice}");
        if self.json {
            let status = if let Problem::Status(status) = problem { Some(*status) } else { None };
            let mut report = self.report(status, false);
            report["error"] = sentence.as_str().into();
            if writing {
                report["may_have_happened"] = problem.may_have_happened().into();
            }
            // A failed write must not end with status 0 because nobody read its report.
            if let (Err(failure), false) = (say(report), writing) {
                return failure;
            }
        }
        Failure::Failed(sentence)
    }
}

impl Problem {
    /// Only a refusal proves that a write did not happen, so an unknown status counts as doubt.
    fn may_have_happened(&self) -> bool {
        const REFUSALS: [Status; 10] = [
            Status::TOO_BUSY,
            Status::BUFFER_FULL_OR_EMPTY,
            Status::DATA_FORMAT_ERROR,
            Status::SOFTWIRE_NUMBER_ERROR,
            Status::NODE_ADDRESS_ERROR,
            Status::WRITE_PROTECTION,
            Status::INFO_LENGTH_ERROR,
            Status::INSTRUCTION_ERROR,
            Status::PORT_NOT_MASTER,
            Status::OUT_OF_SYNC,
        ];
        match self {
            Self::Client(error) => error.may_have_happened(),
            Self::Status(status) => !REFUSALS.contains(status),
            Self::Data(_) => true,
        }
    }

    fn advice(&self) -> &'static str {
        match self {
            Self::Client(client::Error::Silence { .. }) => {
                "check --gateway, and that the gateway's `allow` lists this machine"
            }
            Self::Client(client::Error::NoAnswer { .. } | client::Error::StillWaiting { .. }) => {
                "set --timeout above the gateway's own `timeout` to learn the cause"
            }
            Self::Client(_) => "check --gateway, and that the gateway is running",
            Self::Status(status) => status_advice(*status),
            Self::Data(_) => "check --type, --length and --load-by against the node's manual",
        }
    }
}

fn status_advice(status: Status) -> &'static str {
    match status {
        Status::NO_RESPONSE => "check the node's address, its power and its cable",
        Status::TIME_OUT => "check the gateways and links along the route",
        Status::TOO_BUSY | Status::WAIT_TOO_LONG | Status::BUFFER_FULL_OR_EMPTY => {
            "try again later"
        }
        Status::DATA_FORMAT_ERROR | Status::INFO_LENGTH_ERROR => {
            "check --type, --offset, --length and --load-by against the node's manual"
        }
        Status::SOFTWIRE_NUMBER_ERROR => "look the softwire number up in the node's manual",
        Status::NODE_ADDRESS_ERROR => "check the route: gateway address, port, then node",
        Status::WRITE_PROTECTION => {
            "add this machine to the gateway's `allow_write`, or set the node's WriteEnable (0x0D) \
             if the register is protected"
        }
        Status::INSTRUCTION_ERROR => "check that the node offers this instruction for the variable",
        Status::ERROR_DETECT_FAILURE
        | Status::OVERRUN_OR_FRAMING_ERROR
        | Status::NET_SHORT_CIRCUIT
        | Status::HANDSHAKE_ERROR => "check the cable, and that no two nodes share an address",
        Status::PORT_NOT_MASTER => "see the gateway's log for why its outgoing port is down",
        Status::OUT_OF_SYNC => "check the cable, and that all masters agree on `masters`",
        _ if status.progress() == Some(Progress::Busy) => "try again later",
        _ => "read the node's error flags (register 0xF of the channel)",
    }
}

fn parse_address(text: &str) -> Result<NodeAddress, String> {
    parse_number(text, 1..=125).map(NodeAddress::from_route_byte)
}

fn parse_route(text: &str) -> Result<Box<[u8]>, String> {
    let last = text.matches('.').count();
    // Only a gateway confirms a broadcast, so 126 cannot stand alone.
    let highest = |index| if index == last && index > 0 { 126 } else { 125 };
    let hops =
        text.split('.').enumerate().map(|(index, hop)| parse_number(hop, 1..=highest(index)));
    let hops: Box<[u8]> = hops.collect::<Result<_, _>>()?;
    // Any source and task number take the same room.
    if last > 0 && Route::new(&hops, &[1, 1]).ok().and_then(|route| route.answer()).is_none() {
        return Err("a route can cross at most nine gateways".into());
    }
    Ok(hops)
}

/// Reads a duration with its unit, or a bare number of seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    let usable = Duration::from_millis(1)..=Duration::from_secs(24 * 60 * 60);
    duration
        .filter(|duration| usable.contains(duration))
        .ok_or_else(|| "give a time from 1ms to 24h, such as 500ms or 2s".into())
}
