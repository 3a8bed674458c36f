//! From a variable's keys to the place that they mean.

use pnet_proto::wire::MAX_DATA;

use super::modbus::{self, ModbusFault};
use crate::base::modbus::Table;
use crate::base::value::{DataType, Number, a_type};
use crate::variables::node_type::channel_number;
use crate::variables::{
    Alarm, AlarmLimits, Catalog, NameError, Named, Place, Variable, VariableSettings, WriteLimits,
    parse_index,
};

/// Why a variable's keys do not go together.
#[derive(Debug, thiserror::Error)]
pub enum KeyFault {
    #[error("the key `{0}` is missing; add it")]
    Missing(&'static str),
    #[error("`{0}` and `{1}` both say where the value is; remove one")]
    Twice(&'static str, &'static str),
    #[error(transparent)]
    At(NameError),
    #[error("{0:?} is no channel; write its number, or a name that its [[node]] gives it")]
    Channel(String),
    #[error(
        "{0:?} is no register; write a number from 0 to 15, or a name that its node's type has"
    )]
    Register(String),
    #[error("this is a record; add one of its fields to the name, such as .{0}")]
    Record(String),
    #[error("its register is {}; remove `type`", a_type(*.0))]
    OtherType(DataType),
    #[error(
        "the types text, string and bytes need `length`, and no other type takes it; a number of registers is `count`"
    )]
    Length,
    #[error("{} has no bit {bit}; bits count from 0, in a whole number", a_type(*kind))]
    NoSuchBit { kind: DataType, bit: u8 },
    #[error("`{0}` is for numbers, and this is {kind}; remove it", kind = a_type(*.1))]
    NoNumber(&'static str, DataType),
    #[error("{1}")]
    Value(&'static str, &'static str),
    #[error("the variable is longer than the 56 bytes of one transfer; split it by `offset`")]
    TooLong(&'static str),
    #[error("reading this variable has an effect, so it is only read when asked; remove `{0}`")]
    HasEffect(&'static str),
    #[error("this name already means another register; choose another, or use it for `at` too")]
    MeansOther,
    #[error("{} cannot hold {number}; give the raw value, before any `scale`", a_type(*kind))]
    NoValue { kind: DataType, number: Number },
    #[error(transparent)]
    Modbus(#[from] ModbusFault),
}

impl KeyFault {
    /// The key to which the message belongs.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Missing(_) => ".",
            Self::At(_) | Self::Record(_) => "at",
            Self::Channel(_) => "channel",
            Self::Register(_) => "register",
            Self::OtherType(_) => "type",
            Self::Length => "length",
            Self::NoSuchBit { .. } => "bit",
            Self::MeansOther => "name",
            Self::NoValue { .. } => "no_value",
            Self::Modbus(fault) => fault.key,
            Self::Twice(_, key)
            | Self::NoNumber(key, _)
            | Self::Value(key, _)
            | Self::TooLong(key)
            | Self::HasEffect(key) => key,
        }
    }
}

/// The variable that the keys describe, among the nodes of `catalog`.
pub fn resolve(keys: VariableSettings, catalog: &Catalog) -> Result<Variable, KeyFault> {
    let base = locate(&keys, catalog)?;
    let bit = keys.bit.or(base.bit);
    let offset = [base.place.offset, keys.offset].into_iter().flatten().reduce(|a, b| a + b);
    let is_converted = keys.scale.is_some() || keys.bias.is_some() || bit.is_some();
    let mut variable = Variable {
        name: keys.name.as_str().into(),
        place: Place { offset, length: keys.length.or(base.place.length), ..base.place },
        bit,
        bit_names: base.bit_names.filter(|_| !is_converted),
        scale: keys.scale.unwrap_or(1.0),
        bias: keys.bias.unwrap_or(0.0),
        unit: keys.unit.clone().or(base.unit.filter(|_| !is_converted)),
        description: keys.description.clone().or(base.description),
        writable: keys.writable.or(base.writable),
        limits: WriteLimits::new(keys.min, keys.max),
        read_has_effect: keys.read_has_effect || base.read_has_effect,
        poll: keys.poll,
        deadband: keys.deadband.unwrap_or(0.0),
        alarm_limits: keys.alarm_low.or(keys.alarm_high).map(|_| {
            let delay = keys.alarm_delay.unwrap_or_default();
            AlarmLimits { low: keys.alarm_low, high: keys.alarm_high, delay }.into()
        }),
        max_age: keys.max_age,
        urgent: keys.urgent,
        history: keys.history,
        modbus_register: keys.modbus_register,
        modbus_coil: keys.modbus_coil,
        own_swno: keys.own_swno,
        ..base
    };
    if base.writable == Some(false) && variable.writable == Some(true) {
        return Err(KeyFault::Value("writable", "its register is read-only; remove `writable`"));
    }
    modbus::lay_out(&mut variable, &keys, catalog)?;
    check(&variable)?;
    let mut no_value = Vec::new();
    for &number in &keys.no_value {
        match variable.patterns_of(number) {
            none if none.is_empty() => {
                return Err(KeyFault::NoValue { kind: variable.place.kind, number });
            }
            patterns => no_value.extend(patterns),
        }
    }
    variable.no_value = no_value.into();
    let is_other = |named: Named| {
        // The length of a string or of bytes is the variable's to give.
        let place = Place { length: variable.place.length, ..named.variable.place };
        !Variable {
            place,
            order: variable.order,
            no_value: variable.no_value.clone(),
            ..named.variable
        }
        .has_source_of(&variable)
    };
    match catalog.register(&variable.name).is_some_and(is_other) {
        true => Err(KeyFault::MeansOther),
        false => Ok(variable),
    }
}

/// The register that the keys name, with all that its node's type says of it.
fn locate(keys: &VariableSettings, catalog: &Catalog) -> Result<Variable, KeyFault> {
    let by_number = [
        ("swno", keys.swno.is_some()),
        ("channel", keys.channel.is_some()),
        ("register", keys.register.is_some()),
    ];
    let by_modbus = [("number", keys.number.is_some()), ("address", keys.address.is_some())];
    if let Some(at) = &keys.at {
        let others = [("route", keys.route.is_some())].into_iter().chain(by_number);
        let mut others = others.chain(by_modbus);
        if let Some((other, _)) = others.find(|&(_, is_given)| is_given) {
            return Err(KeyFault::Twice("at", other));
        }
        let named = catalog.register(at).ok_or_else(|| KeyFault::At(catalog.explain(at, false)))?;
        return typed(named, keys);
    }
    let route = keys.route.ok_or(KeyFault::Missing("route"))?;
    if let Some(swno) = modbus::softwire_number(keys, &route, catalog)? {
        if let Some((other, _)) = by_number.into_iter().find(|&(_, is_given)| is_given) {
            return Err(KeyFault::Twice(
                if keys.number.is_some() { "number" } else { "address" },
                other,
            ));
        }
        let place = Place::new(swno, DataType::Boolean);
        let is_a_bit = Table::of(place.swno).is_some_and(|(table, _)| !table.has_registers());
        let kind = keys.kind.or(is_a_bit.then_some(place.kind)).ok_or(KeyFault::Missing("type"))?;
        return Ok(Variable::new("", route, Place { kind, ..place }));
    }
    let node = catalog.node_at(&route);
    let swno = match (keys.swno, &keys.channel, &keys.register) {
        (Some(swno), None, None) => swno,
        (Some(_), Some(_), _) => return Err(KeyFault::Twice("swno", "channel")),
        (Some(_), ..) => return Err(KeyFault::Twice("swno", "register")),
        (None, None, None) if catalog.plc_port(&route).is_some() => {
            return Err(KeyFault::Missing("number"));
        }
        (None, None, None) => return Err(KeyFault::Missing("swno")),
        (None, None, _) => return Err(KeyFault::Missing("channel")),
        (None, _, None) => return Err(KeyFault::Missing("register")),
        (None, Some(channel), Some(register)) => {
            let number = node.map_or(channel_number(channel), |node| node.channel_number(channel));
            let number = number.ok_or_else(|| KeyFault::Channel(channel.clone()))?;
            let Some(index) = parse_index(register).filter(|&index| index < 16) else {
                let named = node.and_then(|node| node.find(&format!("{number}.{register}")));
                return typed(named.ok_or_else(|| KeyFault::Register(register.clone()))?, keys);
            };
            u32::from(number << 4 | index)
        }
    };
    let named = catalog.module_at(&route).and_then(|node| node.register_at(swno));
    match (keys.kind, named) {
        (None, Some(named)) => typed(named, keys),
        (None, None) => Err(KeyFault::Missing("type")),
        (Some(kind), None) => Ok(Variable::new("", route, Place::new(swno, kind))),
        (Some(kind), Some(Named { variable: register, .. })) => Ok(Variable {
            read_has_effect: register.read_has_effect,
            writable: register.writable.filter(|_| catalog.known_node_at(&route).is_some()),
            ..Variable::new("", route, Place::new(swno, kind))
        }),
    }
}

/// A named register's value. `type` may repeat its type, or say what unknown bytes hold.
fn typed(
    Named { mut variable, fields }: Named,
    keys: &VariableSettings,
) -> Result<Variable, KeyFault> {
    let is_bit = |kind| kind == DataType::Boolean && keys.bit.is_some();
    match (keys.kind, fields.first()) {
        (Some(kind), _) if variable.place.kind == DataType::Bytes => {
            let length = variable.place.length.filter(|_| kind == DataType::Bytes);
            variable.place = Place { kind, length, ..variable.place };
        }
        (None, Some(field)) => return Err(KeyFault::Record(field.name.to_string())),
        (Some(kind), _)
            if ![variable.kind(), variable.place.kind].contains(&kind) && !is_bit(kind) =>
        {
            return Err(KeyFault::OtherType(variable.kind()));
        }
        _ => {}
    }
    Ok(variable)
}

/// The rules between the keys of one variable.
fn check(variable: &Variable) -> Result<(), KeyFault> {
    let Place { kind, length, offset, .. } = variable.place;
    if kind.size().is_some() == length.is_some() {
        return Err(KeyFault::Length);
    }
    if let Some(bit) = variable.bit.filter(|&bit| bit >= kind.bit_count()) {
        return Err(KeyFault::NoSuchBit { kind, bit });
    }
    let first_set = |keys: &[(&'static str, bool)]| keys.iter().find(|key| key.1).map(|key| key.0);
    let [alarm_low, alarm_high] = Alarm::SIDES.map(|side| variable.alarm_limit(side));
    let for_numbers = first_set(&[
        ("scale", variable.scale != 1.0),
        ("bias", variable.bias != 0.0),
        ("min", variable.min().is_some()),
        ("max", variable.max().is_some()),
        ("deadband", variable.deadband != 0.0),
        ("alarm_low", alarm_low.is_some()),
        ("alarm_high", alarm_high.is_some()),
    ]);
    if let Some(key) = for_numbers.filter(|_| !variable.kind().is_number()) {
        return Err(KeyFault::NoNumber(key, variable.kind()));
    }
    let is_upside_down = variable.min().zip(variable.max()).is_some_and(|(min, max)| min > max);
    for (key, is_wrong, text) in [
        (
            "scale",
            variable.scale == 0.0,
            "with 0 every value would be the same; leave it out for 1",
        ),
        ("min", is_upside_down, "it is above `max`; swap them"),
        (
            "alarm_low",
            alarm_low.zip(alarm_high).is_some_and(|(low, high)| low > high),
            "it is above `alarm_high`; swap them",
        ),
        ("deadband", variable.deadband < 0.0, "it is the size of a change; make it positive"),
        ("offset", offset > Some(0xFFFF), "with its field's own it is above 65535; lower it"),
        (
            "modbus_coil",
            variable.modbus_coil.is_some() && variable.kind() != DataType::Boolean,
            "a coil is a boolean; give this variable a `bit`, or use `modbus_register`",
        ),
        (
            "own_swno",
            variable.bit.is_some() && variable.own_swno.is_some(),
            "a bit cannot be offered by itself; offer its whole number as another variable",
        ),
    ] {
        if is_wrong {
            return Err(KeyFault::Value(key, text));
        }
    }
    let unasked =
        first_set(&[("poll", variable.poll.is_some()), ("max_age", variable.max_age.is_some())]);
    let in_one_piece = unasked.or(variable.modbus_register.map(|_| "modbus_register"));
    match (unasked, in_one_piece) {
        (Some(key), _) if variable.read_has_effect => Err(KeyFault::HasEffect(key)),
        (_, Some(key)) if variable.size() > MAX_DATA => Err(KeyFault::TooLong(key)),
        _ => Ok(()),
    }
}
