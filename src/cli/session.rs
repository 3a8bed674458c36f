//! A command's talk with a gateway: its options, and values moved in as many pieces as they need.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use pnet_proto::wire::{Body, MAX_DATA, NodeAddress, Request, Status, Value, ValueType};

use super::Failure;
use super::access::{Problem, parse_address, parse_duration};
use crate::client::{self, Client};
use crate::config::{self, Config};
use crate::registers::Place;
use crate::value::LoadBy;

#[derive(Debug, clap::Args)]
pub struct Options {
    /// The gateway's configuration, for its variables and the defaults of the next three options
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The gateway's UDP endpoint; the port may be left out [default: 127.0.0.1:34378]
    #[arg(long, value_name = "HOST:PORT")]
    gateway: Option<String>,
    /// What the last byte of a LOAD holds [default: length]
    #[arg(long, value_enum)]
    load_by: Option<LoadBy>,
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

/// The options, with the gaps filled from the file and the defaults.
pub struct Settings {
    pub config: Option<Config>,
    pub load_by: LoadBy,
    gateway: String,
    timeout: Duration,
    source: NodeAddress,
}

impl Options {
    pub fn settle(&self) -> Result<Settings, Failure> {
        let loaded = self.config.as_deref().map(config::load).transpose();
        let config = loaded.map_err(Failure::Usage)?.map(|it| it.config);
        let gateway = match (&self.gateway, &config) {
            (Some(gateway), _) => gateway.clone(),
            (None, Some(config)) => endpoint(config).map(|it| it.to_string()).ok_or_else(|| {
                let fault =
                    "the file has no [[udp]] port, or the first has no fixed UDP port number";
                Failure::Usage(format!("{fault}; give --gateway"))
            })?,
            (None, None) => format!("127.0.0.1:{}", client::DEFAULT_PORT),
        };
        let file = config.as_ref().map(|it| &it.gateway);
        let load_by = self.load_by.or(file.map(|it| it.load_by)).unwrap_or_default();
        let timeout = self.timeout.or(file.map(|it| it.timeout + Duration::from_secs(1)));
        let timeout = timeout.unwrap_or(client::DEFAULT_TIMEOUT);
        Ok(Settings { config, load_by, gateway, timeout, source: self.source })
    }
}

/// Where the first UDP port is reached from the gateway's own machine.
fn endpoint(config: &Config) -> Option<SocketAddr> {
    let mut endpoint = config.udp.first().map(|it| it.listen).filter(|it| it.port() != 0)?;
    if endpoint.ip().is_unspecified() {
        endpoint.set_ip(match endpoint {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    Some(endpoint)
}

impl Settings {
    pub fn connect(&self) -> Result<Session, Problem> {
        let client = Client::connect(&self.gateway, self.source, self.timeout)?;
        Ok(Session { client, load_by: self.load_by, status: None })
    }
}

pub struct Session {
    client: Client,
    load_by: LoadBy,
    /// That of the last reply.
    pub status: Option<Status>,
}

/// A value's bytes, which are known to suit its type.
pub struct Reading {
    kind: ValueType,
    pub data: Vec<u8>,
}

impl Reading {
    pub fn value(&self) -> Value<'_> {
        Value::parse(self.kind, &self.data).unwrap_or(Value::Bytes(&self.data))
    }
}

impl Session {
    /// Runs a transaction, for which any status but "ok" is a problem.
    pub fn transact(&mut self, route: &[u8], request: Request) -> Result<Body, Problem> {
        let reply = self.client.transact(route, request.to_body()?)?;
        self.status = Some(reply.status());
        if reply.status().is_ok() { Ok(reply) } else { Err(Problem::Status(reply.status())) }
    }

    pub fn read(&mut self, route: &[u8], place: &Place) -> Result<Reading, Problem> {
        let data = match (place.kind, place.length) {
            (ValueType::String, room) => self.string(route, place, room)?,
            (ValueType::Bytes, Some(length)) => self.pieces(route, place, length)?,
            (kind, _) => self.piece(route, place, 0, kind.size().map_or(MAX_DATA, usize::from))?,
        };
        Value::parse(place.kind, &data).map_err(|error| Problem::Data(error.to_string()))?;
        Ok(Reading { kind: place.kind, data })
    }

    /// Field by field, since nodes differ in how much room they give a record's string.
    pub fn read_fields(&mut self, route: &[u8], record: &Place) -> Result<Vec<Reading>, Problem> {
        record.fields.iter().map(|field| self.read(route, &record.field(field))).collect()
    }

    fn string(
        &mut self,
        route: &[u8],
        place: &Place,
        room: Option<usize>,
    ) -> Result<Vec<u8>, Problem> {
        let start = self.piece(route, place, 0, 1 + room.unwrap_or(0))?;
        let characters = start.first().copied().map_or(0, usize::from);
        match room {
            Some(room) if characters > room => Err(Problem::Data(format!(
                "the string has {characters} characters, but room for only {room}"
            ))),
            _ if characters < start.len() => Ok(start),
            _ => self.pieces(route, place, 1 + characters),
        }
    }

    fn pieces(&mut self, route: &[u8], place: &Place, size: usize) -> Result<Vec<u8>, Problem> {
        let mut data = Vec::new();
        while data.len() < size {
            let (done, wanted) = (data.len(), MAX_DATA.min(size - data.len()));
            let piece = self.piece(route, place, done, wanted)?;
            // Asked by type, the node decides how much it gives.
            if piece.is_empty() || (self.load_by == LoadBy::Length && piece.len() != wanted) {
                let fault = format!("{} byte(s) came where {wanted} were wanted", piece.len());
                return Err(Problem::Data(fault));
            }
            data.extend(piece);
        }
        data.truncate(size);
        Ok(data)
    }

    fn piece(
        &mut self,
        route: &[u8],
        place: &Place,
        distance: usize,
        size: usize,
    ) -> Result<Vec<u8>, Problem> {
        let wanted = self.load_by.wanted(place.kind, size.min(MAX_DATA) as u8);
        let request = Request::load(place.swno, &wanted).at(place.offset_at(distance));
        Ok(self.transact(route, request)?.info().to_vec())
    }
}
