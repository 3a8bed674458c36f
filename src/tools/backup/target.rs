//! The node that `backup` or `restore` works on, and how its settings are read.

use std::fmt;
use std::path::Path;

use pnet_proto::wire::Status;
use serde_json::{Value as Json, json};

use super::coverage::Setting;
use crate::client::{Problem, Session};
use crate::router::RoutingTable;
use crate::variables::place::{DEVICE_NUMBER, SERIAL_NO};
use crate::variables::{Fault, Node, NodeType, Place};

/// A `[[node]]`, and the way to it.
pub struct Target<'a> {
    pub node: &'a Node,
    /// With the gateway's own address in front.
    pub(super) route: Vec<u8>,
    pub(super) table: &'a RoutingTable,
    pub(super) session: &'a mut Session,
}

/// What a module says about itself.
pub struct Nameplate {
    /// 0 if it has none.
    pub device_number: u16,
    /// Empty if it has none.
    pub serial_number: String,
}

/// Why a module's settings are not known.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("reading {name} failed: {}", problem.with_advice())]
    Failed { name: String, problem: Problem },
    #[error(transparent)]
    WrongDevice(Fault),
    #[error("it is a Modbus device, which has no service channel; use its maker's tool")]
    NoModule,
}

impl<'a> Target<'a> {
    /// `gateway` is the address of the gateway that has `node` and `table`.
    pub fn new(
        node: &'a Node,
        gateway: u8,
        table: &'a RoutingTable,
        session: &'a mut Session,
    ) -> Self {
        Self { node, route: [&[gateway], node.route.hops()].concat(), table, session }
    }

    pub(super) fn has_type(&self) -> bool {
        *self.node.node_type != NodeType::any()
    }

    /// Asks the module what it is, and refuses one that is not of the node's type.
    pub(super) fn identify(&mut self) -> Result<Nameplate, ReadError> {
        if self.table.has_registers(&self.node.route) {
            return Err(ReadError::NoModule);
        }
        let word = self.read_if_there("Service.DeviceID", &DEVICE_NUMBER)?;
        let found = word.map_or(0, |word| u16::from_be_bytes([word[0], word[1]]));
        let expected = self.node.expected_device_number();
        if let Some(wrong) = Fault::of_device(Some(found), expected) {
            return Err(ReadError::WrongDevice(wrong));
        }
        let serial = self.read_if_there("Service.PnetSerialNo", &SERIAL_NO)?;
        let serial = serial.unwrap_or_else(|| vec![0]);
        let serial_number = serial[1..=serial[0].into()].iter().copied().map(char::from).collect();
        Ok(Nameplate { device_number: found, serial_number })
    }

    /// A setting's present bytes. `None` if the module has no such register.
    pub(super) fn read(&mut self, setting: &Setting) -> Result<Option<Vec<u8>>, ReadError> {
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
impl fmt::Display for Target<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.node.name, self.node.route)
    }
}
