//! What `read` and `write` share: the arguments that name a variable, and how outcomes are told.

use std::time::Duration;

use pnet_proto::wire::{NodeAddress, Progress, RequestError, Route, Status, ValueType};
use serde_json::{Value as Json, json};

use super::session::{Options, Settings};
use super::{Failure, say};
use crate::client;
use crate::config::{Config, Variable};
use crate::explain::{dotted, status_json};
use crate::registers::{self, Place};
use crate::router::Certainty;
use crate::value::{self, parse_number};

#[derive(Debug, clap::Args)]
pub struct Naming {
    /// boolean, byte, char, word, integer, long-integer, real, long-real, string or bytes; a name
    /// brings its own
    #[arg(long = "type", value_name = "TYPE", value_parser = value::parse_type)]
    kind: Option<ValueType>,
    /// Where to start within the variable, in bytes; needs --type
    #[arg(long, value_name = "BYTES", requires = "kind")]
    #[arg(value_parser = |text: &str| parse_number(text, 0..=u32::MAX))]
    offset: Option<u32>,
    /// The number of bytes, or the characters that a string has room for
    #[arg(long, value_parser = |text: &str| parse_number(text, 1..=0xFFFF_usize))]
    length: Option<usize>,
    #[command(flatten)]
    options: Options,
}

/// A variable, and the way to it.
pub struct Access {
    pub route: Box<[u8]>,
    pub place: Place,
    name: Option<String>,
    pub settings: Settings,
    pub json: bool,
}

impl Naming {
    /// `what` is a softwire number or a name. Only a `[[variable]]` can do without a route.
    pub fn resolve(&self, route: Option<&str>, what: &str) -> Result<Access, Failure> {
        let settings = self.options.settle()?;
        let config = settings.config.as_ref();
        let is_number = !what.contains('.') && parse_number(what, i64::MIN..=i64::MAX).is_ok();
        let name = (!is_number || route.is_none()).then(|| what.to_owned());
        let folded = name.as_deref().map(str::to_lowercase);
        let variable = variables(config).find(|it| Some(it.name.to_lowercase()) == folded);
        let route = match (route, variable) {
            (Some(route), _) => parse_route(route).map_err(|error| format!("ROUTE: {error}")),
            (None, Some(variable)) => route_to(variable, config),
            (None, None) => Err(no_variable(what, config)),
        };
        let route = route.map_err(Failure::Usage)?;
        let place = match variable {
            Some(it) => {
                let length = it.length.map(usize::from);
                Ok(Place { offset: it.offset, length, ..Place::new(it.swno, it.kind) })
            }
            None if is_number => parse_number(what, 0..=u32::MAX).and_then(|number| {
                Ok(Place::new(number, self.kind.ok_or("a softwire number needs --type")?))
            }),
            None => registers::find(what).ok_or_else(|| no_register(what, config)),
        };
        let place = place.and_then(|place| self.adjust(place)).map_err(Failure::Usage)?;
        Ok(Access { route, place, name, settings, json: self.options.json })
    }

    /// Lets the options overrule what a name says.
    fn adjust(&self, mut place: Place) -> Result<Place, String> {
        if let Some(kind) = self.kind {
            let length = place.length.filter(|_| kind == place.kind && self.offset.is_none());
            let offset = [place.offset, self.offset].into_iter().flatten();
            let offset = offset.reduce(u32::saturating_add);
            place = Place { offset, length, ..Place::new(place.swno.get(), kind) };
        }
        if self.length.is_some() && (place.kind.size().is_some() || !place.fields.is_empty()) {
            return Err("--length is only for the types string and bytes".into());
        }
        Ok(Place { length: self.length.or(place.length), ..place })
    }
}

fn variables(config: Option<&Config>) -> impl Iterator<Item = &Variable> {
    config.into_iter().flat_map(|it| &it.variable)
}

fn route_to(variable: &Variable, config: Option<&Config>) -> Result<Box<[u8]>, String> {
    let udp = config.and_then(|it| it.udp.first());
    let udp = udp.ok_or("the file has no [[udp]] port; give a ROUTE before the name")?;
    parse_route(&format!("{}.{}", udp.address, variable.route))
}

fn no_variable(name: &str, config: Option<&Config>) -> String {
    if registers::find(name).is_some() {
        return format!("{name} needs a ROUTE before it, such as 41.1.57");
    }
    if config.is_none() || parse_route(name).is_ok() {
        return "an argument is missing: give ROUTE and SWNO, or a [[variable]]'s name with \
                --config FILE"
            .into();
    }
    let nearest = registers::nearest(name, variables(config).map(|it| it.name.clone()));
    let hint = nearest.map_or("check --config".into(), |it| format!("did you mean {it}?"));
    format!("the file has no [[variable]] named {name:?}; {hint}")
}

fn no_register(name: &str, config: Option<&Config>) -> String {
    let names = registers::names_near(name).chain(variables(config).map(|it| it.name.clone()));
    let hint = match registers::nearest(name, names) {
        Some(nearest) => format!("did you mean {nearest}?"),
        None => "write 0x80, 8.AnalogIn, or a [[variable]]'s name with --config FILE".into(),
    };
    format!("{name:?} is neither a softwire number nor a known name; {hint}")
}

impl Access {
    pub fn is_broadcast(&self) -> bool {
        self.route.last() == Some(&NodeAddress::BROADCAST.get())
    }

    /// The fields that every JSON outcome starts with.
    pub fn report(&self, status: Option<Status>, ok: bool) -> Json {
        let Place { swno, offset, kind, fields, .. } = self.place;
        json!({
            "ok": ok,
            "route": dotted(&self.route),
            "name": self.name,
            "swno": swno.get(),
            "offset": offset,
            "type": if fields.is_empty() { value::type_name(kind) } else { "record" },
            "status": status.map(status_json),
        })
    }

    /// Such as "0x80 of 41.1.57".
    pub fn subject(&self) -> String {
        let name = self.name.clone().unwrap_or_else(|| self.place.swno.to_string());
        format!("{name} of {}", dotted(&self.route))
    }
}

/// Fails with `sentence`, and first prints it in `report`, if there is one.
pub fn fail(sentence: String, report: Option<Json>) -> Failure {
    if let Some(mut report) = report {
        report["error"] = sentence.as_str().into();
        // A failure must not end with status 0 because nobody read its report.
        let _ = say(report);
    }
    Failure::Failed(sentence)
}

/// Why an access failed.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error(transparent)]
    Client(#[from] client::Error),
    #[error(transparent)]
    Request(#[from] RequestError),
    #[error("the status is {0}")]
    Status(Status),
    /// The node's data is not a value of the type asked for.
    #[error("{0}")]
    Data(String),
    #[error("a signal stopped it")]
    Interrupted,
}

impl Problem {
    pub fn status(&self) -> Option<Status> {
        if let Self::Status(status) = self { Some(*status) } else { None }
    }

    /// The failure, if the command line is to blame.
    pub fn usage(&self) -> Option<Failure> {
        let Self::Client(error @ client::Error::Endpoint(_)) = self else { return None };
        Some(Failure::Usage(format!("--gateway {error}")))
    }

    /// Such as "the status is 00 (no response); check the node's address".
    pub fn with_advice(&self) -> String {
        format!("{self}; {}", self.advice())
    }

    /// Whether a write that ended so may have been carried out all the same.
    pub fn may_have_happened(&self) -> bool {
        match self {
            Self::Client(error) => error.may_have_happened(),
            Self::Status(status) => Certainty::of(*status) != Certainty::NotDone,
            Self::Data(_) => true,
            Self::Request(_) | Self::Interrupted => false,
        }
    }

    pub fn advice(&self) -> &'static str {
        match self {
            Self::Client(client::Error::Silence { .. }) => {
                "check --gateway, and that the gateway's `allow` lists this machine"
            }
            Self::Client(client::Error::NoAnswer { .. } | client::Error::StillWaiting { .. }) => {
                "set --timeout above the gateway's own `timeout` to learn the cause"
            }
            Self::Client(_) => "check --gateway, and that the gateway is running",
            Self::Status(status) => status_advice(*status),
            Self::Request(_) => "check --offset",
            Self::Interrupted => "run the command again",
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
            "see that each gateway on the route lets its sender write (`allow_write`), or use \
             `write --unlock` if the register is protected"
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

pub fn parse_address(text: &str) -> Result<NodeAddress, String> {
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

/// Reads the way to a net: a route without its node.
pub fn parse_net(text: &str) -> Result<Box<[u8]>, String> {
    match parse_route(&format!("{text}.1"))?.split_last() {
        Some((_, net)) if net.len().is_multiple_of(2) => Ok(net.into()),
        _ => Err("give each gateway's address and its port, and no node: 41.1".into()),
    }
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
