//! The server's registers and coils: which variable has each, and the way to its node.

use std::collections::HashMap;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Status};
use tokio_modbus::ExceptionCode::{self, *};

use super::ModbusServerSettings;
use crate::base::throttle::Throttle;
use crate::base::value::LoadBy;
use crate::engine::Handle;
use crate::router::{
    Access, Certainty, Client, Completion, Destination, Limits, Listener, NodePath, Origin,
    Request, RoutingTable,
};
use crate::variables::{Readings, Variable};

/// Who has made a request, and when.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub host: IpAddr,
    /// The earliest that the request can have reached this machine.
    pub arrived: Instant,
    /// The best guess at when it did. It tells older from newer, on whatever connection.
    pub order: Instant,
}

/// The [`Arrival::order`] of the newest write to a variable. It is locked while one is under way.
type NewestWrite = Arc<tokio::sync::Mutex<Option<Instant>>>;

/// A variable at its registers, or at its coil.
pub(super) struct Mapped {
    pub addresses: Range<usize>,
    /// Its place in the catalog.
    pub index: usize,
    pub variable: Arc<Variable>,
    /// See [`RoutingTable::has_registers`].
    pub is_in_plc: bool,
    pub newest_write: NewestWrite,
}

/// The registers or the coils, in the order of their addresses.
pub(super) struct Table(Vec<Mapped>);

/// The server's settings and variables, between two reloads.
pub struct Map {
    pub(super) settings: ModbusServerSettings,
    pub(super) access: Access,
    pub(super) limits: Limits,
    pub(super) registers: Table,
    pub(super) coils: Table,
    pub(super) readings: Arc<Readings>,
    pub(super) load_by: LoadBy,
    pub(super) denials: Mutex<Throttle>,
    engine: Handle,
}

/// Where a variable lies. Two names for one place are one variable.
fn place(variable: &Variable) -> (NodePath, u32, u32) {
    (variable.route, variable.place.swno.get(), variable.place.offset.unwrap_or(0))
}

impl Table {
    /// The variables that have any of the `wanted` addresses. The outer ones may stick out.
    pub fn within(&self, wanted: &Range<usize>) -> &[Mapped] {
        if wanted.is_empty() {
            return &[];
        }
        let first = self.0.partition_point(|mapped| mapped.addresses.end <= wanted.start);
        let end = self.0.partition_point(|mapped| mapped.addresses.start < wanted.end);
        &self.0[first..end]
    }

    /// How many of the `wanted` addresses are mapped.
    pub fn count(&self, wanted: &Range<usize>) -> usize {
        self.within(wanted).iter().map(|mapped| mapped.part_of(wanted).len()).sum()
    }
}

impl Mapped {
    /// Those of its addresses that are `wanted`.
    pub fn part_of(&self, wanted: &Range<usize>) -> Range<usize> {
        self.addresses.start.max(wanted.start)..self.addresses.end.min(wanted.end)
    }
}

impl Map {
    /// The order of writes carries over from the `earlier` map.
    pub fn new(
        settings: &ModbusServerSettings,
        readings: &Arc<Readings>,
        routing: &RoutingTable,
        load_by: LoadBy,
        engine: &Handle,
        earlier: Option<&Self>,
    ) -> Self {
        let earlier = earlier.iter().flat_map(|map| map.registers.0.iter().chain(&map.coils.0));
        let mut writes: HashMap<_, _> =
            earlier.map(|mapped| (place(&mapped.variable), mapped.newest_write.clone())).collect();
        let mut table = |addresses: fn(&Variable) -> Option<Range<usize>>| {
            let variables = readings.catalog().variables().iter().enumerate();
            let mapped = variables.filter_map(|(index, variable)| {
                Some(Mapped {
                    addresses: addresses(variable)?,
                    index,
                    variable: variable.clone(),
                    is_in_plc: routing.has_registers(&variable.route),
                    newest_write: writes.entry(place(variable)).or_default().clone(),
                })
            });
            let mut mapped: Vec<_> = mapped.collect();
            mapped.sort_by_key(|mapped| mapped.addresses.start);
            Table(mapped)
        };
        Self {
            settings: settings.clone(),
            access: settings.access(),
            limits: routing.limits,
            registers: table(Variable::registers),
            coils: table(Variable::coils),
            readings: readings.clone(),
            load_by,
            denials: Mutex::new(Throttle::new(50, Duration::from_secs(2))),
            engine: engine.clone(),
        }
    }

    /// Whether there is any use for the functions on coils and discrete inputs.
    pub(super) fn has_bits(&self) -> bool {
        !self.coils.0.is_empty() || self.settings.quality_inputs.is_some()
    }

    /// All of a request's variables share one deadline.
    pub(super) fn deadline(&self, arrival: Arrival) -> Instant {
        arrival.arrived + self.limits.timeout
    }

    pub(super) async fn call(
        &self,
        arrival: Arrival,
        variable: &Variable,
        body: Body,
    ) -> Completion {
        let request = Request {
            origin: Origin { listener: Listener::ModbusServer, client: Client::Host(arrival.host) },
            destination: Destination::Node(variable.route),
            body,
            arrived: arrival.arrived,
            deadline: self.deadline(arrival),
        };
        self.engine.call(request).await
    }
}

/// The exception for a request that has failed. Only "target did not respond" and "device failure"
/// leave open whether a write happened.
pub(super) fn check(completion: Completion) -> Result<(), ExceptionCode> {
    Err(match (completion.certainty(), completion.status()) {
        (Certainty::Done, _) => return Ok(()),
        (Certainty::NotDone, Status::WRITE_PROTECTION | Status::INSTRUCTION_ERROR) => {
            IllegalFunction
        }
        (Certainty::NotDone, Status::SOFTWIRE_NUMBER_ERROR) => IllegalDataAddress,
        (Certainty::NotDone, Status::DATA_FORMAT_ERROR | Status::INFO_LENGTH_ERROR) => {
            IllegalDataValue
        }
        (Certainty::NotDone, Status::TOO_BUSY) => ServerDeviceBusy,
        (
            Certainty::NotDone,
            Status::NODE_ADDRESS_ERROR | Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC,
        ) => GatewayPathUnavailable,
        (
            _,
            Status::NO_RESPONSE
            | Status::TIME_OUT
            | Status::WAIT_TOO_LONG
            | Status::ERROR_DETECT_FAILURE
            | Status::OVERRUN_OR_FRAMING_ERROR,
        ) => GatewayTargetDevice,
        _ => ServerDeviceFailure,
    })
}
