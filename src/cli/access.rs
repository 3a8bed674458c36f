//! What `read` and `write` share: the arguments that name a variable, and how outcomes are told.

mod names;

use pnet_proto::wire::{NodeAddress, Status};
use serde_json::{Value as Json, json};

use super::options::{Options, Settings};
use super::parse::{ArgumentError, parse_route};
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, ByteOrder, DataType, ParseError, parse_number};
use crate::client::{LOCK_TRIES, Problem};
use crate::config::Config;
use crate::router::NodePath;
use crate::tools::explain::status_json;
use crate::variables::{NameError, Named, Node, Place, Variable};
use names::{after_route, no_variable};

// The options that say how a variable is laid out. A doc comment would become help text.
#[derive(Debug, clap::Args)]
pub struct Naming {
    /// boolean, byte, int8, char, word, integer, uint32, long-integer, uint64, int64, real,
    /// long-real, string, text or bytes; a name brings its own
    #[arg(long = "type", value_name = "TYPE", value_parser = value::parse_type)]
    kind: Option<DataType>,
    /// Where to start within the variable, in bytes; needs --type
    #[arg(long, value_name = "BYTES", requires = "kind")]
    #[arg(value_parser = |text: &str| parse_number(text, 0..=u32::MAX))]
    offset: Option<u32>,
    /// The number of bytes, or the characters that a string or a text has room for
    #[arg(long, value_parser = |text: &str| parse_number(text, 1..=u16::MAX))]
    length: Option<u16>,
    #[command(flatten)]
    pub options: Options,
}

/// A variable, and the way to it.
pub struct Access {
    pub route: Box<[u8]>,
    /// Its own `route` is not used.
    pub variable: Variable,
    /// A record's members. Otherwise empty.
    pub fields: Vec<Variable>,
    name: Option<String>,
    /// The bytes from `--offset` to the end of what the name means, if that is known.
    pub room: Option<usize>,
    /// The device number without which the name means nothing.
    pub expected_device: Option<u16>,
    pub settings: Settings,
    pub json: bool,
}

/// Why the arguments name no variable.
#[derive(Debug, thiserror::Error)]
enum NamingError {
    #[error("ROUTE: {0}")]
    Route(ArgumentError),
    #[error(
        "{0:?} is no route such as 41.1.57. A [[variable]]'s name takes none, and needs --config \
         before its file"
    )]
    NameForRoute(String),
    #[error(transparent)]
    RouteInFile(ArgumentError),
    #[error(transparent)]
    Number(#[from] ParseError),
    #[error("a softwire number needs --type")]
    NoType,
    #[error("--length is only for the types string, text and bytes")]
    FixedLength,
    #[error("a text needs --length, the characters that it has room for")]
    NoLength,
    #[error("{0} has a bit or a scale, so it takes no --type or --offset; leave them out")]
    FixedType(String),
    #[error(
        "{name} is {}, so its bytes would mean another value as {}; {mend}",
        value::a_type(*own), value::a_type(*given)
    )]
    OtherType { name: String, own: DataType, given: DataType, mend: &'static str },
    #[error("the file has no [[udp]] port, by which commands reach the gateway; add one")]
    NoUdpPort,
    #[error("{0} needs a ROUTE before it, such as 41.1.57")]
    NoRoute(String),
    #[error(
        "an argument is missing: give ROUTE and SWNO, or a [[variable]]'s name with --config FILE"
    )]
    MissingArgument,
    #[error(transparent)]
    NotInFile(NameError),
    #[error("{name:?} is neither a softwire number nor a known name; {}", hint(nearest))]
    UnknownRegister { name: String, nearest: Option<String> },
}

/// Suggests the nearest name, if there is one.
fn hint(nearest: &Option<String>) -> String {
    match nearest {
        Some(nearest) => format!("did you mean {nearest}?"),
        None => "write 0x80, 8.AnalogIn, or a [[variable]]'s name with --config FILE".into(),
    }
}

impl Naming {
    /// `what` is a softwire number or a name. Only a name in the file can do without a route.
    pub fn resolve(
        &self,
        settings: Settings,
        route: Option<&str>,
        what: &str,
    ) -> Result<Access, Failure> {
        let config = settings.config.as_ref();
        let is_number = is_a_number(what);
        let name = (!is_number || route.is_none()).then(|| what.to_owned());
        let (route, named) = match (route, config) {
            (Some(route), _) => {
                let route = parse_route(route).map_err(|error| {
                    match route.starts_with(char::is_alphabetic) {
                        true => NamingError::NameForRoute(route.into()),
                        false => NamingError::Route(error),
                    }
                });
                let route = route.map_err(Failure::usage)?;
                let named = if is_number {
                    self.by_number(what, config.and_then(|config| node_at(&route, config)))
                } else {
                    after_route(&route, what, config)
                };
                (route, named.map_err(Failure::usage)?)
            }
            (None, Some(config)) => {
                let named = config.catalog.find(what);
                let named =
                    named.map_err(|error| Failure::usage(no_variable(what, Some(error))))?;
                (route_to(&named.variable.route, config)?, named)
            }
            (None, None) => return Err(Failure::usage(no_variable(what, None))),
        };
        let plc_port = config.and_then(|config| config.catalog.plc_port(&path_in(&route, config)?));
        let is_in_plc = named.variable.place.fills_registers || plc_port.is_some();
        let size = named.variable.place.size().filter(|_| name.is_some());
        let room = size.map(|size| size.saturating_sub(self.offset.unwrap_or(0) as usize));
        let Named { mut variable, fields } = self.adjust(named).map_err(Failure::usage)?;
        if is_in_plc && variable.place.kind != DataType::Bytes {
            let of_its_port = plc_port.filter(|_| name.is_none()).map(|port| port.order);
            variable.lay_out_in_plc(of_its_port.unwrap_or(variable.order));
        }
        let module = config.filter(|_| name.is_some()).and_then(|config| module_at(&route, config));
        let expected_device = module.and_then(Node::expected_device_number);
        Ok(Access {
            route,
            variable,
            fields,
            name,
            room,
            expected_device,
            settings,
            json: self.options.json,
        })
    }

    /// `node` is the one that the file has at the route.
    fn by_number(&self, text: &str, node: Option<&Node>) -> Result<Named, NamingError> {
        let number = parse_number(text, 0..=u32::MAX)?;
        let place = Place::new(number, self.kind.ok_or(NamingError::NoType)?);
        let channel = u16::try_from(number >> 4).ok();
        let register = node.zip(channel).and_then(|(node, channel)| {
            node.node_type.channel(channel)?.register((number & 0xF) as u8)
        });
        if let Some(own) = register.and_then(|register| register.kind) {
            self.check_type(text, own, "give that type or bytes, or correct the node's `type`")?;
        }
        Ok(Named::value(Variable::new(text, NodePath::new(&[]), place)))
    }

    /// Refuses a `--type` that is not a value's own. A record's bytes have no one type, and to ask
    /// for bytes, or for a part by `--offset`, is no slip.
    fn check_type(&self, name: &str, own: DataType, mend: &'static str) -> Result<(), NamingError> {
        let given = self.kind.unwrap_or(own);
        let is_part = self.offset.is_some() || [own, given].contains(&DataType::Bytes);
        if given == own || is_part {
            return Ok(());
        }
        Err(NamingError::OtherType { name: name.into(), own, given, mend })
    }

    /// Lets the options overrule what a name says.
    fn adjust(&self, mut named: Named) -> Result<Named, NamingError> {
        if let Some(kind) = self.kind {
            named = Named::value(self.retype(named.variable, kind)?);
        }
        let place = &mut named.variable.place;
        if self.length.is_some() && (place.kind.size().is_some() || !named.fields.is_empty()) {
            return Err(NamingError::FixedLength);
        }
        place.length = self.length.or(place.length);
        match (place.kind, place.length) {
            (DataType::Text, None) => Err(NamingError::NoLength),
            _ => Ok(named),
        }
    }

    /// Applies `--type` and `--offset`.
    fn retype(&self, variable: Variable, kind: DataType) -> Result<Variable, NamingError> {
        if has_own_rules(&variable) {
            return Err(NamingError::FixedType(variable.name.into()));
        }
        if kind == variable.place.kind && self.offset.is_none() {
            return Ok(variable);
        }
        self.check_type(&variable.name, variable.place.kind, "leave --type out, or give bytes")?;
        let offsets = [variable.place.offset, self.offset].into_iter().flatten();
        let offset = offsets.reduce(u32::saturating_add);
        Ok(Variable {
            place: Place { offset, kind, length: None, fills_registers: false, ..variable.place },
            order: if kind.size().is_some() { variable.order } else { ByteOrder::default() },
            no_value: Box::default(),
            bit_names: None,
            unit: None,
            ..variable
        })
    }
}

/// Whether what follows a route is a softwire number, and no name.
pub fn is_a_number(text: &str) -> bool {
    parse_number(text, i64::MIN..=i64::MAX).is_ok()
}

/// Whether access to its raw bytes would get round its bit or its scale.
pub fn has_own_rules(variable: &Variable) -> bool {
    variable.bit.is_some() || variable.is_scaled()
}

/// The address of the file's first UDP port, with which the routes of commands start.
pub fn gateway_of(config: &Config) -> Result<u8, Failure> {
    let udp = config.udp.first().ok_or_else(|| Failure::usage(NamingError::NoUdpPort))?;
    Ok(udp.address.get())
}

/// The whole route to a node of the file.
pub fn route_to(route: &NodePath, config: &Config) -> Result<Box<[u8]>, Failure> {
    let whole = parse_route(&format!("{}.{route}", gateway_of(config)?));
    whole.map_err(|error| Failure::usage(NamingError::RouteInFile(error)))
}

/// The reverse: the way on from the file's gateway, if a whole route starts there.
pub fn path_in(route: &[u8], config: &Config) -> Option<NodePath> {
    let (&gateway, hops) = route.split_first()?;
    config.udp.iter().any(|udp| udp.address.get() == gateway).then(|| NodePath::new(hops))
}

/// The file's node at the end of a whole route.
pub fn node_at<'a>(route: &[u8], config: &'a Config) -> Option<&'a Node> {
    config.catalog.node_at(&path_in(route, config)?)
}

/// The same, unless it is a Modbus device, which has no service channel.
pub fn module_at<'a>(route: &[u8], config: &'a Config) -> Option<&'a Node> {
    let is_on_modbus =
        |node: &&Node| config.modbus_client.iter().any(|port| Some(port.port) == node.route.port());
    node_at(route, config).filter(|node| !is_on_modbus(node))
}

impl Access {
    pub fn is_broadcast(&self) -> bool {
        self.route.last() == Some(&NodeAddress::BROADCAST.get())
    }

    /// The fields that every JSON outcome starts with.
    pub fn report(&self, status: Option<Status>, ok: bool) -> Json {
        let Place { swno, offset, .. } = self.variable.place;
        let kind = value::type_name(self.variable.kind());
        json!({
            "ok": ok,
            "route": dotted(&self.route),
            "name": self.name,
            "swno": swno.get(),
            "offset": offset,
            "type": if self.fields.is_empty() { kind } else { "record" },
            "bit": self.variable.bit,
            "unit": self.variable.unit.as_deref(),
            "status": status.map(status_json),
        })
    }

    /// Such as "0x80 of 41.1.57".
    pub fn subject(&self) -> String {
        let name = self.name.clone().unwrap_or_else(|| self.variable.place.swno.to_string());
        format!("{name} of {}", dotted(&self.route))
    }
}

/// The line that follows an error, if a node's WriteEnable could not be cleared.
pub fn left_unlocked(node: impl std::fmt::Display, problem: &Problem) -> String {
    format!(
        "\nWARNING: {node} MAY STILL BE UNLOCKED. Clearing WriteEnable failed {LOCK_TRIES} times: \
         {problem}. Write false to its Service.WriteEnable, or reset it"
    )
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
