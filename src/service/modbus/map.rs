//! The server's registers: which variables a request names, and what it does to them.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Status, Value, ValueType};
use tokio::time::timeout_at;
use tokio_modbus::ExceptionCode::{self, *};
use tracing::warn;

use crate::base::throttle::Throttle;
use crate::base::value::LoadBy;
use crate::engine::Handle;
use crate::port::modbus::words;
use crate::router::{
    Access, Certainty, Client, Completion, Destination, Limits, Listener, NodePath, Origin,
    Request, RoutingTable,
};
use crate::service::modbus::{ModbusServerSettings, WordOrder};
use crate::variables::{Readings, Store, ValueRefusal, Variable};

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

/// A variable that has registers.
struct Mapped {
    variable: Arc<Variable>,
    /// See [`RoutingTable::has_registers`].
    is_in_plc: bool,
    newest_write: NewestWrite,
}

/// Where a variable lies. Two names for one place are one variable.
fn place(variable: &Variable) -> (NodePath, u32, u32) {
    (variable.route, variable.place.swno.get(), variable.place.offset.unwrap_or(0))
}

/// The server's settings and variables, between two reloads.
pub struct Map {
    pub(super) settings: ModbusServerSettings,
    pub(super) access: Access,
    pub(super) limits: Limits,
    /// By first register.
    variables: BTreeMap<usize, Mapped>,
    load_by: LoadBy,
    engine: Handle,
    denials: Mutex<Throttle>,
}

impl Map {
    /// The order of writes carries over from the `earlier` map.
    pub fn new(
        settings: &ModbusServerSettings,
        readings: &Arc<Readings>,
        table: &RoutingTable,
        load_by: LoadBy,
        engine: &Handle,
        earlier: Option<&Self>,
    ) -> Self {
        let earlier = earlier.iter().flat_map(|map| map.variables.values());
        let mut writes: HashMap<_, _> =
            earlier.map(|mapped| (place(&mapped.variable), mapped.newest_write.clone())).collect();
        let map = |variable: &Arc<Variable>| {
            let first = variable.registers()?.start;
            let mapped = Mapped {
                variable: variable.clone(),
                is_in_plc: table.has_registers(&variable.route),
                newest_write: writes.entry(place(variable)).or_default().clone(),
            };
            Some((first, mapped))
        };
        Self {
            settings: settings.clone(),
            access: settings.access(),
            limits: table.limits,
            variables: readings.catalog().variables().iter().filter_map(map).collect(),
            load_by,
            engine: engine.clone(),
            denials: Mutex::new(Throttle::new(50, Duration::from_secs(2))),
        }
    }

    /// The variables that fill `wanted`, with their registers. The outer ones may stick out.
    fn cover(&self, wanted: Range<usize>) -> Result<Vec<(Range<usize>, &Mapped)>, ExceptionCode> {
        let mut found = Vec::new();
        let mut next = wanted.start;
        while next < wanted.end {
            let (_, mapped) =
                self.variables.range(..=next).next_back().ok_or(IllegalDataAddress)?;
            let registers =
                mapped.variable.registers().filter(|registers| registers.contains(&next));
            let registers = registers.ok_or(IllegalDataAddress)?;
            next = registers.end;
            found.push((registers, mapped));
        }
        Ok(found)
    }

    /// All of a request's variables share one deadline.
    fn deadline(&self, arrival: Arrival) -> Instant {
        arrival.arrived + self.limits.timeout
    }

    async fn call(&self, arrival: Arrival, variable: &Variable, body: Body) -> Completion {
        let request = Request {
            origin: Origin { listener: Listener::ModbusServer, client: Client::Host(arrival.host) },
            destination: Destination::Node(variable.route),
            body,
            arrived: arrival.arrived,
            deadline: self.deadline(arrival),
        };
        self.engine.call(request).await
    }

    pub(super) async fn read(
        &self,
        arrival: Arrival,
        wanted: Range<usize>,
    ) -> Result<Vec<u16>, ExceptionCode> {
        let mut values = Vec::new();
        for (registers, Mapped { variable, .. }) in self.cover(wanted.clone())? {
            let load = variable.place.load(self.load_by).ok_or(ServerDeviceFailure)?;
            let completion = self.call(arrival, variable, load).await;
            check(completion)?;
            let words =
                self.to_registers(variable, completion.body.info()).ok_or(ServerDeviceFailure)?;
            let inside = registers.zip(words).filter(|(register, _)| wanted.contains(register));
            values.extend(inside.map(|(_, word)| word));
        }
        Ok(values)
    }

    /// Checks every variable first, and then writes them one by one.
    pub(super) async fn write(
        &self,
        arrival: Arrival,
        first: usize,
        values: &[u16],
    ) -> Result<(), ExceptionCode> {
        let mut stores = Vec::new();
        for (registers, mapped) in self.cover(first..first + values.len())? {
            let start = registers.start.checked_sub(first);
            let whole = start.and_then(|start| values.get(start..start + registers.len()));
            let data = self.to_data(&mapped.variable, whole.ok_or(IllegalDataAddress)?);
            let Store { instruction, bytes } =
                mapped.variable.store(&data.ok_or(IllegalDataValue)?).map_err(|refusal| match refusal {
                    ValueRefusal::NotWritable => IllegalFunction,
                    _ => IllegalDataValue,
                })?;
            let store = mapped.variable.place.request(instruction, &bytes).ok_or(IllegalDataValue)?;
            self.check_permission(arrival.host, mapped, &store)?;
            stores.push((mapped, store));
        }
        for (done, (mapped, store)) in stores.into_iter().enumerate() {
            let completion = self.store(arrival, mapped, store).await;
            // Once a part is written, no exception may say that nothing was.
            if done > 0 && completion.certainty() == Certainty::NotDone {
                return Err(ServerDeviceFailure);
            }
            check(completion)?;
        }
        Ok(())
    }

    /// Writes one variable, unless a newer write has overtaken this one on another connection.
    async fn store(&self, arrival: Arrival, mapped: &Mapped, store: Body) -> Completion {
        let turn = timeout_at(self.deadline(arrival).into(), mapped.newest_write.lock()).await;
        match turn {
            Ok(mut newest) if *newest <= Some(arrival.order) => {
                *newest = Some(arrival.order);
                self.call(arrival, &mapped.variable, store).await
            }
            _ => Status::TOO_BUSY.into(),
        }
    }

    /// The router checks this too, but only once the variables before have been written.
    fn check_permission(
        &self,
        host: IpAddr,
        mapped: &Mapped,
        store: &Body,
    ) -> Result<(), ExceptionCode> {
        let Variable { name, route, .. } = &*mapped.variable;
        if self.access.permits_write(Client::Host(host), route, store, mapped.is_in_plc) {
            return Ok(());
        }
        if let Some(more) = self.denials.lock().ok().and_then(|mut denials| denials.admit()) {
            warn!(
                "[modbus_server]: {host} may not write {name}; to permit it, change `allow_write` \
                 of [modbus_server]{more}"
            );
        }
        Err(IllegalFunction)
    }

    fn to_registers(&self, variable: &Variable, data: &[u8]) -> Option<Vec<u16>> {
        let size = 2 * variable.registers()?.len();
        let data = variable.decode(data).ok()?;
        let mut bytes = match Value::parse(variable.kind(), &data).ok()? {
            Value::Boolean(value) => vec![0, value.into()],
            Value::Byte(value) | Value::Char(value) => vec![0, value],
            _ if data.len() > variable.size() => return None,
            _ => data.to_vec(),
        };
        bytes.resize(size, 0);
        Some(self.in_order(variable, words(&bytes)))
    }

    /// `None` if the registers hold no value of the variable's type.
    fn to_data(&self, variable: &Variable, registers: &[u16]) -> Option<Vec<u8>> {
        let words = self.in_order(variable, registers.to_vec());
        let bytes: Vec<_> = words.into_iter().flat_map(u16::to_be_bytes).collect();
        match (variable.kind(), &bytes[..]) {
            (ValueType::Boolean, &[0, value @ (0 | 1)])
            | (ValueType::Byte | ValueType::Char, &[0, value]) => Some(vec![value]),
            (ValueType::Boolean | ValueType::Byte | ValueType::Char, _) => None,
            (kind, _) => {
                let data = bytes.get(..variable.size())?;
                Value::parse(kind, data).is_ok().then(|| data.to_vec())
            }
        }
    }

    fn in_order(&self, variable: &Variable, mut words: Vec<u16>) -> Vec<u16> {
        if self.settings.word_order == WordOrder::LowFirst && variable.kind().size().is_some() {
            words.reverse();
        }
        words
    }
}

/// The exception for a request that has failed. Only "target did not respond" and "device failure"
/// leave open whether a write happened.
fn check(completion: Completion) -> Result<(), ExceptionCode> {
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
