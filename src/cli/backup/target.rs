//! The node that `backup` or `restore` works on, and how its settings are read.

use std::fmt;
use std::path::Path;

use pnet_proto::wire::Status;
use serde_json::{Value as Json, json};

use super::coverage::Setting;
use crate::base::text::nearest;
use crate::cli::Failure;
use crate::cli::access::{fail, route_to};
use crate::cli::options::Options;
use crate::client::{Problem, Session};
use crate::variables::place::{DEVICE_NUMBER, SERIAL_NO};
use crate::variables::{Node, Place};

/// A `[[node]]`, and the way to it.
pub struct Target {
    pub node: Node,
    /// With the gateway's own address in front.
    pub route: Box<[u8]>,
    pub session: Session,
}

/// What a module says about itself.
pub struct Identity {
    pub device_number: u16,
    /// Empty if it has none.
    pub serial_number: String,
}

/// Why the arguments name no node.
#[derive(Debug, thiserror::Error)]
enum NodeError {
    #[error("a node's name needs the file that has its [[node]]; give --config FILE")]
    NoFile,
    #[error(
        "the file has no [[node]] named {name:?}; {}",
        nearest.as_ref().map_or("add one, with its `route` and `type`".into(), |nearest| {
            format!("did you mean {nearest}?")
        })
    )]
    Unknown { name: String, nearest: Option<String> },
}

/// Why a module's settings are not known.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("reading {name} failed: {}", problem.with_advice())]
    Failed { name: String, problem: Problem },
    #[error(
        "the module has the device number {found}, but the type {type_name} has {expected}; check \
         the module, and the node's `route` and `type`"
    )]
    OtherDevice { found: u16, expected: u16, type_name: String },
}

impl Target {
    /// Looks the node up in `--config`, and opens a socket. Nothing is sent yet.
    pub fn open(options: &Options, name: &str) -> Result<Self, Failure> {
        let settings = options.settle()?;
        let config = settings.config.as_ref().ok_or_else(|| Failure::usage(NodeError::NoFile))?;
        let node = config.catalog.node(name).cloned().ok_or_else(|| {
            let names = config.catalog.nodes().iter().map(|node| node.name.clone());
            Failure::usage(NodeError::Unknown { name: name.into(), nearest: nearest(name, names) })
        })?;
        let route = route_to(&node.route, config)?;
        let session = settings.connect().map_err(|problem| {
            let report = options.json.then(|| json!({ "ok": false, "node": node.name }));
            Failure::of_arguments(&problem).unwrap_or_else(|| fail(problem.with_advice(), report))
        })?;
        Ok(Self { node, route, session })
    }

    /// Asks the module what it is, and refuses one that is not of the node's type.
    pub fn identify(&mut self) -> Result<Identity, ReadError> {
        let failed = |problem| ReadError::Failed { name: "Service.DeviceID".into(), problem };
        let word = self.session.read(&self.route, &DEVICE_NUMBER).map_err(failed)?;
        let found = u16::from_be_bytes([word[0], word[1]]);
        if let Some(expected) =
            self.node.expected_device_number().filter(|&expected| expected != found)
        {
            let type_name = self.node.node_type.name.clone();
            return Err(ReadError::OtherDevice { found, expected, type_name });
        }
        let serial = self.read_if_there("Service.PnetSerialNo", &SERIAL_NO)?;
        let serial = serial.unwrap_or_else(|| vec![0]);
        let serial_number = serial[1..=serial[0].into()].iter().copied().map(char::from).collect();
        Ok(Identity { device_number: found, serial_number })
    }

    /// A setting's present bytes. `None` if the module has no such register.
    pub fn read(&mut self, setting: &Setting) -> Result<Option<Vec<u8>>, ReadError> {
        let name = setting.name();
        let Some(reading) = self.read_if_there(&name, &setting.place)? else { return Ok(None) };
        let value = setting.value_in(&reading).ok_or_else(|| {
            let fault = format!("{} byte(s) came, which do not suit its type", reading.len());
            ReadError::Failed { name, problem: Problem::Data(fault) }
        })?;
        Ok(Some(value.to_vec()))
    }

    fn read_if_there(&mut self, name: &str, place: &Place) -> Result<Option<Vec<u8>>, ReadError> {
        match self.session.read(&self.route, place) {
            Ok(reading) => Ok(Some(reading)),
            Err(problem) if problem.status() == Some(Status::SOFTWIRE_NUMBER_ERROR) => Ok(None),
            Err(problem) => Err(ReadError::Failed { name: name.into(), problem }),
        }
    }

    /// The fields that the JSON of both commands starts with.
    pub fn report(&self, file: &Path, ok: bool) -> Json {
        json!({
            "ok": ok,
            "node": self.node.name,
            "route": self.node.route.to_string(),
            "type": self.node.node_type.name,
            "file": file.to_string_lossy(),
        })
    }
}

/// Such as `tank1 (1.57)`.
impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.node.name, self.node.route)
    }
}
