//! A name for a value in some node, and what the gateway does with it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::{Alarm, AlarmLimits, Place};
use crate::base::modbus::Table;
use crate::base::value::{ByteOrder, Data, DataType, Number, Packing, WordOrder};
use crate::router::NodePath;

/// The names of a whole number's bits, by their numbers from 0.
pub type BitNames = BTreeMap<u8, String>;

/// A variable as it is in force, whether a table, a spreadsheet's row or a node type has given it.
/// `docs/variables.md` explains the keys.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub name: Box<str>,
    pub route: NodePath,
    pub place: Place,
    /// The value is this bit of the whole number at `place`.
    pub bit: Option<u8>,
    /// The value is flags, which have these names.
    pub bit_names: Option<Arc<BitNames>>,
    pub order: ByteOrder,
    /// The raw values by which its device says that it has none, each high byte first.
    pub no_value: Box<[Data]>,
    pub scale: f64,
    pub bias: f64,
    pub unit: Option<Arc<str>>,
    pub description: Option<Box<str>>,
    pub writable: Option<bool>,
    pub limits: Option<Box<WriteLimits>>,
    pub read_has_effect: bool,
    pub poll: Option<Duration>,
    pub deadband: f64,
    pub alarm_limits: Option<Box<AlarmLimits>>,
    pub max_age: Option<Duration>,
    pub urgent: bool,
    pub history: bool,
    pub modbus_register: Option<u16>,
    pub modbus_coil: Option<u16>,
    pub own_swno: Option<u16>,
}

/// A variable's `min` and `max`, of which there is at least one.
#[derive(Clone, Debug, PartialEq)]
pub struct WriteLimits {
    min: Option<Number>,
    max: Option<Number>,
}

impl WriteLimits {
    /// They are boxed, since few of a large plant's variables have any.
    pub fn new(min: Option<Number>, max: Option<Number>) -> Option<Box<Self>> {
        min.or(max).map(|_| Self { min, max }.into())
    }
}

impl Variable {
    /// A variable with every other key left out.
    pub fn new(name: &str, route: NodePath, place: Place) -> Self {
        Self {
            name: name.into(),
            route,
            place,
            bit: None,
            bit_names: None,
            order: ByteOrder::default(),
            no_value: Box::default(),
            scale: 1.0,
            bias: 0.0,
            unit: None,
            description: None,
            writable: None,
            limits: None,
            read_has_effect: false,
            poll: None,
            deadband: 0.0,
            alarm_limits: None,
            max_age: None,
            urgent: false,
            history: true,
            modbus_register: None,
            modbus_coil: None,
            own_swno: None,
        }
    }

    /// The type of its value. For a bit, that is not the type of its place.
    pub fn kind(&self) -> DataType {
        if self.bit.is_some() { DataType::Boolean } else { self.place.kind }
    }

    /// The bytes that it takes in its node, or 0 if that is not known.
    pub fn size(&self) -> usize {
        self.place.size().unwrap_or(0)
    }

    /// How its node has the value at `place`.
    pub fn packing(&self) -> Packing {
        let Place { kind, fills_registers, .. } = self.place;
        Packing { kind, order: self.order, fills_registers }
    }

    /// Has it lie as values do in a PLC: in a table of registers it fills them, in this `order`.
    /// But an `offset` can pick single bytes, which are taken as they are.
    pub fn lay_out_in_plc(&mut self, order: ByteOrder) {
        let Place { swno, offset, kind, .. } = self.place;
        let is_in_registers = Table::of(swno).is_some_and(|(table, _)| table.has_registers());
        let is_aligned =
            offset.is_none_or(|offset| offset % 2 == 0 && self.place.unpadded_size() != Some(1));
        self.place.fills_registers = is_in_registers && is_aligned;
        self.order = ByteOrder {
            words: if kind.size() > Some(2) { order.words } else { WordOrder::HighFirst },
            swaps_bytes: order.swaps_bytes && self.place.fills_registers,
        };
    }

    pub fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.bias != 0.0
    }

    /// Whether the Modbus server offers it, as a register or as a coil.
    pub fn is_on_modbus(&self) -> bool {
        self.modbus_register.or(self.modbus_coil).is_some()
    }

    /// Whether the store keeps its changes.
    pub fn has_history(&self) -> bool {
        self.poll.is_some() && self.history
    }

    pub fn alarm_limit(&self, side: Alarm) -> Option<f64> {
        let limits = self.alarm_limits.as_ref()?;
        if side == Alarm::Low { limits.low } else { limits.high }
    }

    /// The alarm limit that a number is beyond, whatever the delay and the deadband.
    pub fn limit_passed_by(&self, number: f64) -> Option<Alarm> {
        let is_passed = |&side: &Alarm| {
            self.alarm_limit(side).is_some_and(|limit| side.excess(number, limit) > 0.0)
        };
        Alarm::SIDES.into_iter().find(is_passed)
    }

    pub fn min(&self) -> Option<Number> {
        self.limits.as_ref()?.min
    }

    pub fn max(&self) -> Option<Number> {
        self.limits.as_ref()?.max
    }

    /// Whether the two get the same value from the same place.
    pub fn has_source_of(&self, other: &Self) -> bool {
        let place = |variable: &Self| Place {
            offset: variable.place.offset.filter(|&offset| offset > 0),
            ..variable.place
        };
        self.route == other.route
            && place(self) == place(other)
            && self.bit == other.bit
            && self.order == other.order
            && self.no_value == other.no_value
    }

    /// The holding registers that it takes in the Modbus server.
    pub fn registers(&self) -> Option<Range<usize>> {
        let first = usize::from(self.modbus_register?);
        let count = if self.bit.is_some() { 1 } else { self.size().div_ceil(2) };
        Some(first..first + count)
    }

    /// The one coil that it takes there.
    pub fn coils(&self) -> Option<Range<usize>> {
        self.modbus_coil.map(usize::from).map(|coil| coil..coil + 1)
    }
}
