//! What `read` and `write` share: the arguments that name a variable, and how outcomes are told.

use pnet_proto::wire::{NodeAddress, Status, ValueType};
use serde_json::{Value as Json, json};

use super::options::{Options, Settings};
use super::parse::{ArgumentError, parse_route};
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, ParseError, parse_number};
use crate::config::Config;
use crate::tools::explain::status_json;
use crate::variables::Variable;
use crate::variables::registers::{self, Place};

// The options that say how a variable is laid out. A doc comment would become help text.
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

/// Why the arguments name no variable.
#[derive(Debug, thiserror::Error)]
enum NamingError {
    #[error("ROUTE: {0}")]
    Route(ArgumentError),
    #[error(transparent)]
    RouteInFile(ArgumentError),
    #[error(transparent)]
    Number(#[from] ParseError),
    #[error("a softwire number needs --type")]
    NoType,
    #[error("--length is only for the types string and bytes")]
    FixedLength,
    #[error("the file has no [[udp]] port; give a ROUTE before the name")]
    NoUdpPort,
    #[error("{0} needs a ROUTE before it, such as 41.1.57")]
    NoRoute(String),
    #[error(
        "an argument is missing: give ROUTE and SWNO, or a [[variable]]'s name with --config FILE"
    )]
    MissingArgument,
    #[error("the file has no [[variable]] named {name:?}; {}", hint(nearest, "check --config"))]
    UnknownVariable { name: String, nearest: Option<String> },
    #[error(
        "{name:?} is neither a softwire number nor a known name; {}",
        hint(nearest, "write 0x80, 8.AnalogIn, or a [[variable]]'s name with --config FILE")
    )]
    UnknownRegister { name: String, nearest: Option<String> },
}

/// Suggests the nearest name, if there is one.
fn hint(nearest: &Option<String>, otherwise: &str) -> String {
    nearest.as_ref().map_or(otherwise.into(), |nearest| format!("did you mean {nearest}?"))
}

impl Naming {
    /// `what` is a softwire number or a name. Only a `[[variable]]` can do without a route.
    pub fn resolve(&self, route: Option<&str>, what: &str) -> Result<Access, Failure> {
        let settings = self.options.settle()?;
        let config = settings.config.as_ref();
        let is_number = !what.contains('.') && parse_number(what, i64::MIN..=i64::MAX).is_ok();
        let name = (!is_number || route.is_none()).then(|| what.to_owned());
        let folded = name.as_deref().map(str::to_lowercase);
        let variable =
            variables(config).find(|variable| Some(variable.name.to_lowercase()) == folded);
        let route = match (route, variable) {
            (Some(route), _) => parse_route(route).map_err(NamingError::Route),
            (None, Some(variable)) => route_to(variable, config),
            (None, None) => Err(no_variable(what, config)),
        };
        let route = route.map_err(Failure::usage)?;
        let place = match variable {
            Some(variable) => {
                let length = variable.length.map(usize::from);
                Ok(Place {
                    offset: variable.offset,
                    length,
                    ..Place::new(variable.swno, variable.kind)
                })
            }
            None if is_number => parse_number(what, 0..=u32::MAX)
                .map_err(NamingError::Number)
                .and_then(|number| Ok(Place::new(number, self.kind.ok_or(NamingError::NoType)?))),
            None => registers::find(what).ok_or_else(|| no_register(what, config)),
        };
        let place = place.and_then(|place| self.adjust(place)).map_err(Failure::usage)?;
        Ok(Access { route, place, name, settings, json: self.options.json })
    }

    /// Lets the options overrule what a name says.
    fn adjust(&self, mut place: Place) -> Result<Place, NamingError> {
        if let Some(kind) = self.kind {
            let length = place.length.filter(|_| kind == place.kind && self.offset.is_none());
            let offset = [place.offset, self.offset].into_iter().flatten();
            let offset = offset.reduce(u32::saturating_add);
            place = Place { offset, length, ..Place::new(place.swno.get(), kind) };
        }
        if self.length.is_some() && (place.kind.size().is_some() || !place.fields.is_empty()) {
            return Err(NamingError::FixedLength);
        }
        Ok(Place { length: self.length.or(place.length), ..place })
    }
}

fn variables(config: Option<&Config>) -> impl Iterator<Item = &Variable> {
    config.into_iter().flat_map(|config| &config.variable)
}

/// The route to a configured variable, by way of the file's first UDP port.
fn route_to(variable: &Variable, config: Option<&Config>) -> Result<Box<[u8]>, NamingError> {
    let udp = config.and_then(|config| config.udp.first());
    let udp = udp.ok_or(NamingError::NoUdpPort)?;
    parse_route(&format!("{}.{}", udp.address, variable.route)).map_err(NamingError::RouteInFile)
}

/// The likely mistake, when a name without a route is not in the file.
fn no_variable(name: &str, config: Option<&Config>) -> NamingError {
    if registers::find(name).is_some() {
        return NamingError::NoRoute(name.into());
    }
    if config.is_none() || parse_route(name).is_ok() {
        return NamingError::MissingArgument;
    }
    let names = variables(config).map(|variable| variable.name.clone());
    NamingError::UnknownVariable { name: name.into(), nearest: registers::nearest(name, names) }
}

/// The error for a name that is neither a standard register's nor in the file.
fn no_register(name: &str, config: Option<&Config>) -> NamingError {
    let configured = variables(config).map(|variable| variable.name.clone());
    let nearest = registers::nearest(name, registers::names_near(name).chain(configured));
    NamingError::UnknownRegister { name: name.into(), nearest }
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
