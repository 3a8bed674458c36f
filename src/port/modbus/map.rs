//! The server's registers: which variables a request names, and what it does to them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use pnet_proto::wire::{Body, Instruction, Status, Value, ValueType};
use tokio::time::{Instant, timeout_at};
use tokio_modbus::ExceptionCode::{self, *};
use tracing::warn;

use super::translate::words;
use crate::config::{Config, ModbusServer, Variable, WordOrder};
use crate::observe::Throttle;
use crate::port::Caller;
use crate::router::{Client, Table};
use crate::value::LoadBy;

pub struct Map {
    pub settings: ModbusServer,
    pub table: Table,
    /// By first register.
    variables: BTreeMap<usize, Variable>,
    load_by: LoadBy,
    caller: Caller,
    denials: Mutex<Throttle>,
}

impl Map {
    pub fn new(settings: &ModbusServer, config: &Config, caller: &Caller) -> Self {
        let mapped = |it: &Variable| Some((it.registers()?.start, it.clone()));
        Self {
            settings: settings.clone(),
            table: config.table(),
            variables: config.variable.iter().filter_map(mapped).collect(),
            load_by: config.gateway.load_by,
            caller: caller.clone(),
            denials: Mutex::new(Throttle::new(50, Duration::from_secs(2))),
        }
    }

    /// The variables that fill `wanted`, with their registers. The outer ones may stick out.
    fn cover(&self, wanted: Range<usize>) -> Result<Vec<(Range<usize>, &Variable)>, ExceptionCode> {
        let (mut found, mut next) = (Vec::new(), wanted.start);
        while next < wanted.end {
            let (_, variable) =
                self.variables.range(..=next).next_back().ok_or(IllegalDataAddress)?;
            let registers = variable.registers().filter(|it| it.contains(&next));
            let registers = registers.ok_or(IllegalDataAddress)?;
            next = registers.end;
            found.push((registers, variable));
        }
        Ok(found)
    }

    pub async fn read(
        &self,
        host: IpAddr,
        wanted: Range<usize>,
        deadline: Instant,
    ) -> Result<Vec<u16>, ExceptionCode> {
        let mut values = Vec::new();
        for (registers, variable) in self.cover(wanted.clone())? {
            let load = variable.load(self.load_by).ok_or(ServerDeviceFailure)?;
            let call = self.caller.call(Client::Host(host), variable.route, load);
            let result = timeout_at(deadline, call).await.map_err(|_| GatewayTargetDevice)?;
            if !result.status().is_ok() {
                return Err(exception(result.status()));
            }
            let words = self.to_registers(variable, result.info()).ok_or(ServerDeviceFailure)?;
            values.extend(registers.zip(words).filter(|it| wanted.contains(&it.0)).map(|it| it.1));
        }
        Ok(values)
    }

    pub async fn write(
        &self,
        host: IpAddr,
        first: usize,
        values: &[u16],
        deadline: Instant,
    ) -> Result<(), ExceptionCode> {
        let mut stores = Vec::new();
        for (registers, variable) in self.cover(first..first + values.len())? {
            let start = registers.start.checked_sub(first);
            let whole = start.and_then(|start| values.get(start..start + registers.len()));
            let data = self.to_data(variable, whole.ok_or(IllegalDataAddress)?);
            let store = data.and_then(|data| variable.request(Instruction::Store, &data));
            let store = store.ok_or(IllegalDataValue)?;
            self.check_permission(host, variable, &store)?;
            stores.push((variable.route, store));
        }
        for (done, (target, store)) in stores.into_iter().enumerate() {
            let status = if Instant::now() < deadline {
                self.caller.call(Client::Host(host), target, store).await.status()
            } else {
                Status::TOO_BUSY
            };
            if !status.is_ok() {
                // Once a part is written, no exception may say that nothing was.
                let code = exception(status);
                let is_true = done == 0 || code == GatewayTargetDevice;
                return Err(if is_true { code } else { ServerDeviceFailure });
            }
        }
        Ok(())
    }

    fn check_permission(
        &self,
        host: IpAddr,
        variable: &Variable,
        store: &Body,
    ) -> Result<(), ExceptionCode> {
        let (Variable { name, route, .. }, table) = (variable, &self.table);
        if table.callers.permits(Client::Host(host), route, store, table.has_registers(route)) {
            return Ok(());
        }
        if let Some(more) = self.denials.lock().ok().and_then(|mut it| it.admit()) {
            warn!(
                "[modbus_server]: {host} may not write {name}; to permit it, change `allow_write` \
                 of [modbus_server]{more}"
            );
        }
        Err(IllegalFunction)
    }

    fn to_registers(&self, variable: &Variable, data: &[u8]) -> Option<Vec<u16>> {
        let size = variable.size();
        let mut bytes = match Value::parse(variable.kind, data).ok()? {
            Value::Boolean(value) => vec![0, value.into()],
            Value::Byte(value) | Value::Char(value) => vec![0, value],
            Value::String(text) if text.len() < size => [&[text.len() as u8], text].concat(),
            Value::String(_) => return None,
            _ => data.get(..size)?.to_vec(),
        };
        bytes.resize(size.next_multiple_of(2), 0);
        Some(self.in_order(variable, words(&bytes)))
    }

    /// `None` if the registers hold no value of the variable's type.
    fn to_data(&self, variable: &Variable, registers: &[u16]) -> Option<Vec<u8>> {
        let words = self.in_order(variable, registers.to_vec());
        let bytes: Vec<_> = words.into_iter().flat_map(u16::to_be_bytes).collect();
        match (variable.kind, &bytes[..]) {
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
        if self.settings.word_order == WordOrder::LowFirst && variable.kind.size().is_some() {
            words.reverse();
        }
        words
    }
}

/// Only "target did not respond" and "device failure" leave open whether a write happened.
fn exception(status: Status) -> ExceptionCode {
    match status {
        Status::WRITE_PROTECTION | Status::INSTRUCTION_ERROR => IllegalFunction,
        Status::SOFTWIRE_NUMBER_ERROR => IllegalDataAddress,
        Status::DATA_FORMAT_ERROR | Status::INFO_LENGTH_ERROR => IllegalDataValue,
        Status::TOO_BUSY => ServerDeviceBusy,
        Status::NODE_ADDRESS_ERROR | Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC => {
            GatewayPathUnavailable
        }
        Status::NO_RESPONSE
        | Status::TIME_OUT
        | Status::WAIT_TOO_LONG
        | Status::ERROR_DETECT_FAILURE
        | Status::OVERRUN_OR_FRAMING_ERROR => GatewayTargetDevice,
        _ => ServerDeviceFailure,
    }
}
