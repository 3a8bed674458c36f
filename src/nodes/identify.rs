//! Finds out what is at one address.
//!
//! It loads only mandatory registers of the service channel, since any other number may be a buffer.

use std::sync::Arc;

use pnet_proto::wire::Status;
use serde::Serialize;
use utoipa::ToSchema;

use super::read::read_place;
use super::{Ask, Patient};
use crate::variables::place::{
    DEVICE_NUMBER, MANUFACTURER, MANUFACTURER_NO, NUMBER_OF_SWNO, PAST_ERRORS, PRESENT_ERRORS,
    PROGRAM_VERSION, SERIAL_NO,
};
use crate::variables::{Fault, Node, NodeType, Place};

/// What has come of asking an address for its device number: `found`; `silent`; `no_such_peer` if
/// the route leads nowhere; `garbled`, as when two nodes share the address; `port_down`;
/// `timed_out`; or `refused` if something is there, and has given an error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    /// A node has given it.
    Found,
    /// Nothing responds there.
    #[default]
    Silent,
    /// A UDP or QUIC port does not list the address, or the route leads nowhere.
    NoSuchPeer,
    /// The response was damaged, as when two nodes share the address.
    Garbled,
    /// The port is down or only listens, or its link to this one peer is down.
    PortDown,
    /// The request waited in vain for its turn, or for its answer.
    TimedOut,
    /// Something is there, and has given an error in its place.
    Refused,
}

/// What is known of an address. Whatever could not be read is null.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct Finding {
    /// The address that was asked.
    pub address: u8,
    /// Whether a node is there.
    pub presence: Presence,
    /// The device number.
    pub device: Option<u16>,
    /// Its program's version.
    pub version: Option<u16>,
    /// Its maker's number.
    pub manufacturer_number: Option<u16>,
    /// Its maker's name.
    pub manufacturer: Option<String>,
    /// As on its label.
    pub serial_number: Option<String>,
    /// The highest channel number.
    pub channels: Option<u16>,
    /// The flags of the errors that it has had.
    pub past_errors: Option<u8>,
    /// The flags of the errors that it has.
    pub present_errors: Option<u8>,
    /// That of the `[[node]]` at this address.
    pub name: Option<String>,
    /// The type of that `[[node]]`, or else the built-in type that has this device number.
    #[serde(rename = "type")]
    pub type_name: Option<String>,
    /// The device number that the `[[node]]` should have.
    pub expected_device: Option<u16>,
    /// Null unless both numbers are known. A device number of 0 says nothing.
    pub is_of_declared_type: Option<bool>,
    /// The status that has ended the questions early, if one has.
    pub status: Option<u8>,
    /// The same for people, or what was wrong with a node's bytes.
    #[serde(skip)]
    pub fault: Option<Fault>,
    /// A reply from here was damaged or lost, at this asking or, in a scan, at an earlier one.
    #[serde(skip)]
    pub has_faltered: bool,
}

impl Presence {
    fn after(fault: Fault) -> Self {
        match fault {
            Fault::Failed(Status::NO_RESPONSE, _) => Self::Silent,
            Fault::Failed(Status::NODE_ADDRESS_ERROR, _) => Self::NoSuchPeer,
            Fault::Failed(Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC, _) => Self::PortDown,
            Fault::Failed(Status::TIME_OUT | Status::TOO_BUSY, _) | Fault::ControllerSilent => {
                Self::TimedOut
            }
            Fault::Failed(
                Status::ERROR_DETECT_FAILURE
                | Status::OVERRUN_OR_FRAMING_ERROR
                | Status::NET_SHORT_CIRCUIT
                | Status::HANDSHAKE_ERROR,
                _,
            ) => Self::Garbled,
            _ => Self::Refused,
        }
    }

    /// Whether the address is free, as far as one can tell.
    pub fn is_vacant(self) -> bool {
        matches!(self, Self::Silent | Self::NoSuchPeer)
    }
}

impl Finding {
    /// Whether a node has answered every question.
    pub fn is_complete(&self) -> bool {
        self.fault.is_none()
    }

    /// Whether it is a gateway like this one.
    pub fn is_gateway(&self) -> bool {
        self.manufacturer.as_deref() == Some(env!("CARGO_PKG_NAME"))
    }

    /// The built-in type that its DeviceID names.
    pub fn built_in_type(&self) -> Option<&'static Arc<NodeType>> {
        // The simulator gives 0 as its maker, and Proces-Data is 1.
        self.manufacturer_number.filter(|&maker| maker <= 1)?;
        NodeType::built_in().iter().find(|known| known.device_number == self.device)
    }

    fn compare_with(&mut self, declared: Option<&Node>) {
        let declared_type = declared.map(|node| &node.node_type);
        let declared_type = declared_type.filter(|declared| ***declared != NodeType::any());
        self.type_name = declared_type.or(self.built_in_type()).map(|known| known.name.clone());
        self.name = declared.map(|node| node.name.clone());
        self.expected_device = declared.and_then(Node::expected_device_number);
        let numbers = self.device.filter(|&found| found != 0).zip(self.expected_device);
        self.is_of_declared_type = numbers.map(|(found, expected)| found == expected);
    }
}

/// Asks the node at `route` about itself, until a question fails. An address that stays silent
/// costs one request. `declared` is the `[[node]]` with that route.
pub async fn identify<A: Ask>(
    asker: &mut A,
    route: &[u8],
    declared: Option<&Node>,
) -> Result<Finding, A::Error> {
    /// A register, and where its value goes.
    type Question = (Place, fn(&mut Finding, &[u8]));
    const QUESTIONS: [Question; 8] = [
        (DEVICE_NUMBER, |it, data| it.device = Some(whole_number(data))),
        (PROGRAM_VERSION, |it, data| it.version = Some(whole_number(data))),
        (MANUFACTURER_NO, |it, data| it.manufacturer_number = Some(whole_number(data))),
        (MANUFACTURER, |it, data| it.manufacturer = Some(text(data))),
        (SERIAL_NO, |it, data| it.serial_number = Some(text(data))),
        (NUMBER_OF_SWNO, |it, data| it.channels = Some(whole_number(data) >> 4)),
        (PAST_ERRORS, |it, data| it.past_errors = data.first().copied()),
        (PRESENT_ERRORS, |it, data| it.present_errors = data.first().copied()),
    ];
    let address = route.last().copied().unwrap_or_default();
    let mut finding = Finding { address, ..Finding::default() };
    for (place, note) in QUESTIONS {
        let part = read_place(&mut Patient(asker), route, place).await?;
        // A module that reports a data error is there all the same.
        let Some(data) = part.given() else {
            finding.fault = part.reading.fault;
            break;
        };
        note(&mut finding, data);
    }
    finding.presence = match (finding.device, finding.fault) {
        (None, Some(fault)) => Presence::after(fault),
        _ => Presence::Found,
    };
    if let Some(Fault::Failed(status, _)) = finding.fault {
        finding.status = Some(status.0);
    }
    finding.has_faltered = match finding.fault.map(Presence::after) {
        Some(Presence::Garbled | Presence::TimedOut) => true,
        Some(Presence::Silent) => finding.device.is_some(),
        _ => false,
    };
    finding.compare_with(declared);
    Ok(finding)
}

/// `None` if the node does not tell.
pub async fn serial_number<A: Ask>(
    asker: &mut A,
    route: &[u8],
) -> Result<Option<String>, A::Error> {
    Ok(read_place(&mut Patient(asker), route, SERIAL_NO).await?.given().map(text))
}

fn whole_number(data: &[u8]) -> u16 {
    data.iter().fold(0, |number, &byte| number << 8 | u16::from(byte))
}

/// A string's Latin-1 characters, which follow its length byte.
fn text(data: &[u8]) -> String {
    data.iter().skip(1).copied().map(char::from).collect()
}
