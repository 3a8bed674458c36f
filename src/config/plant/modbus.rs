//! The keys of a variable in a PLC or a meter: its address, and how it lies in its registers.
//!
//! Manuals count in several ways. Whatever could mean two places is refused, with both offered.

use std::collections::HashSet;

use pnet_proto::wire::{MAX_DATA, SoftwireNumber};

use super::{Builder, Definition};
use crate::base::modbus::Table;
use crate::base::value::{ByteOrder, Data, DataType, a_type};
use crate::config::error::Diagnostic;
use crate::router::{Layout, NodePath};
use crate::variables::{Catalog, Variable, VariableSettings};

/// The softwire numbers that are more likely to be numbers as manuals print them.
const LIKE_A_MANUALS: std::ops::RangeInclusive<u32> = 30_001..=49_999;

/// What is wrong with one of those keys.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub struct ModbusFault {
    pub key: &'static str,
    text: String,
}

fn refuse<T>(key: &'static str, text: impl Into<String>) -> Result<T, ModbusFault> {
    Err(ModbusFault { key, text: text.into() })
}

/// How `digits` would be given as a manual's number, if they are one.
fn as_a_number(digits: &str) -> Option<String> {
    let (table, address) = Table::parse_number(digits)?;
    let table = table.name();
    Some(format!("`number = \"{digits}\"`, which is address {address} of the {table} table"))
}

/// For a `swno` that is written with `digits`, and is likely to be meant otherwise.
pub fn doubt_of_swno(digits: &str, swno: u32) -> ModbusFault {
    let literally = Table::of(SoftwireNumber::new(swno)).map(|(table, address)| {
        format!("`table = \"{}\"` with `address = {address}`", table.name())
    });
    let text = match (as_a_number(digits), literally) {
        (Some(number), Some(literally)) => {
            format!("{digits} could mean two places; in its place write {number}, or {literally}")
        }
        (number, literally) => format!(
            "{digits} is {} a Modbus device's tables; in its place write {}, or `table` with \
             `address`, the number on the wire",
            if literally.is_some() { "a doubtful place in" } else { "outside" },
            number.as_deref().unwrap_or("`number` as its manual prints it"),
        ),
    };
    ModbusFault { key: "swno", text }
}

/// The softwire number that `table`, `address` and `number` come to. `None` if there are none.
pub fn softwire_number(
    keys: &VariableSettings,
    route: &NodePath,
    catalog: &Catalog,
) -> Result<Option<u32>, ModbusFault> {
    let is_doubtful = |&swno: &u32| {
        LIKE_A_MANUALS.contains(&swno) || Table::of(SoftwireNumber::new(swno)).is_none()
    };
    if let Some(swno) = keys.swno.filter(is_doubtful).filter(|_| catalog.plc_port(route).is_some())
    {
        return Err(doubt_of_swno(&swno.to_string(), swno));
    }
    let (table, address) = match (&keys.number, keys.table, keys.address) {
        (Some(digits), table, address) => by_number(digits, table, address)?,
        (None, None, None) => return Ok(None),
        (None, Some(_), None) => return refuse("table", "it needs an `address`; add that"),
        (None, None, Some(address)) => {
            let wire = "add `table` (\"holding\", \"input\", \"coil\" or \"discrete\"), if it is \
                        the number on the wire";
            let number = as_a_number(&address.to_string());
            let number =
                number.as_deref().unwrap_or("`number`, as the manual prints it: \"40001\"");
            return refuse(
                "address",
                format!("{address} has no table; {wire}, or else write {number}"),
            );
        }
        (None, Some(table), Some(address)) => match u16::try_from(address) {
            Ok(address) => (table, address),
            Err(_) => {
                return refuse(
                    "address",
                    "it is above 65535; if a manual prints it so, it is a `number`",
                );
            }
        },
    };
    Ok(Some(table.softwire_number(address)))
}

/// `table` and `address` may stand beside `number`, if they agree with it.
fn by_number(
    digits: &str,
    table: Option<Table>,
    address: Option<u32>,
) -> Result<(Table, u16), ModbusFault> {
    match Table::respell_number(digits) {
        Some((number, Some(bit))) => {
            let text = format!(
                "write \"{number}\" here, and `type = \"word\"` with `bit = {bit}`, if the manual \
                 counts bits from 0"
            );
            return refuse("number", text);
        }
        Some((number, None)) if number != digits => {
            return refuse("number", format!("write it without the x, as \"{number}\""));
        }
        _ => {}
    }
    // A spreadsheet drops the zeros with which a coil's number starts.
    let digits = if table == Some(Table::Coil) { format!("{digits:0>6}") } else { digits.into() };
    let Some((own_table, own_address)) = Table::parse_number(&digits) else {
        let text = "write five or six digits: 0 for a coil, 1 for a discrete input, 3 for an input \
                    register or 4 for a holding register, and then its number from 1, as in \
                    \"00001\" or \"40001\"; or give `table` and `address`";
        return refuse("number", text);
    };
    if table.is_some_and(|it| it != own_table)
        || address.is_some_and(|it| it != u32::from(own_address))
    {
        let text = format!(
            "it means address {own_address} of the {} table, but `table` or `address` says \
             otherwise; correct one, or remove it",
            own_table.name()
        );
        return refuse("number", text);
    }
    Ok((own_table, own_address))
}

/// Has a variable lie in its PLC as its keys and its port say. One in a module is left as it is.
pub fn lay_out(
    variable: &mut Variable,
    keys: &VariableSettings,
    catalog: &Catalog,
) -> Result<(), ModbusFault> {
    let port = catalog.plc_port(&variable.route);
    let plc_keys = [
        ("number", keys.number.is_some()),
        ("table", keys.table.is_some()),
        ("count", keys.count.is_some()),
        ("word_order", keys.word_order.is_some()),
        ("swap_bytes", keys.swap_bytes.is_some()),
    ];
    match plc_keys.into_iter().find(|&(_, is_given)| is_given) {
        _ if port.is_some() => {}
        None => return Ok(()),
        // Only its keys can say that a node beyond another gateway is a PLC.
        Some(_) if variable.route.is_beyond_a_gateway() => {}
        Some((key, _)) => {
            let text = "this is for Modbus devices, and the route leads to no [[modbus_client]]; \
                        correct the route, or remove this";
            return refuse(key, text);
        }
    }
    let Some((table, _)) = Table::of(variable.place.swno) else { return Ok(()) };
    if keys.writable == Some(true) && matches!(table, Table::Input | Table::Discrete) {
        let text = format!(
            "the {} table is read-only; remove `writable`, or correct the address",
            table.name()
        );
        return refuse("writable", text);
    }
    let port = port.copied().unwrap_or_default();
    let order = ByteOrder {
        words: keys.word_order.unwrap_or(port.order.words),
        swaps_bytes: keys.swap_bytes.unwrap_or(port.order.swaps_bytes),
    };
    let place = &mut variable.place;
    if let Some(count) = keys.count.filter(|_| place.size().is_none()) {
        place.length =
            Some(count * table.width() as u16 - u16::from(place.kind == DataType::String))
                .filter(|&length| length > 0);
    }
    variable.lay_out_in_plc(order);
    check_type(variable, keys, table)?;
    let span = Layout::Continuous.span(variable.place.swno, variable.place.offset, variable.size());
    let width = table.width() as u64;
    let count = span.end.div_ceil(width) - span.start / width;
    let too_many = port.max_registers.filter(|&most| table.has_registers() && count > most.into());
    if keys.count.is_some_and(|given| u64::from(given) != count) {
        let kind = a_type(variable.place.kind);
        refuse("count", format!("{kind} takes {count}; correct this, or its `type`"))
    } else if span.end > 0x1_0000 * width {
        refuse("type", "it runs past the last address, 65535; correct its address, or this")
    } else if let Some(most) = too_many {
        let text = format!("it takes {count} registers, and its port has `max_registers = {most}`");
        refuse("type", format!("{text}; raise that, or read it in parts"))
    } else if order.swaps_bytes && span.start % 2 == 1 && variable.size() > 1 && width == 2 {
        refuse(
            "offset",
            "it starts within a register, so `swap_bytes` cannot hold; give it `swap_bytes = false`",
        )
    } else {
        Ok(())
    }
}

/// Refuses the types that would give another value than their names suggest.
fn check_type(
    variable: &Variable,
    keys: &VariableSettings,
    table: Table,
) -> Result<(), ModbusFault> {
    let kind = variable.place.kind;
    if let Some(bit) = variable.bit.filter(|_| variable.packing().is_in_low_byte()) {
        let high = if bit < 8 {
            format!(", or with `bit = {}` for that bit of its high byte", bit + 8)
        } else {
            String::new()
        };
        let text =
            format!("a register has 16 bits; write `type = \"word\"` with `bit = {bit}`{high}");
        return refuse("bit", text);
    }
    if keys.kind == Some(DataType::String) && !keys.length_byte {
        let text = "a string starts with its length, which PLCs and meters seldom send; write \
                    \"text\" for characters padded with zeros, or else add `length_byte = true`";
        return refuse("type", text);
    }
    if !table.has_registers() && kind.size() > Some(1) {
        let text = format!(
            "the {} table has single bits; write \"boolean\", or correct the address",
            table.name()
        );
        return refuse("type", text);
    }
    Ok(())
}

/// A byte of a PLC: its route, its table, and its place in that.
type Byte = (NodePath, u32, u64);

fn byte_of(variable: &Variable, distance: usize) -> Byte {
    let span = Layout::Continuous.span(variable.place.swno, variable.place.offset, 0);
    (variable.route, span.area.1, span.start + distance as u64)
}

/// A variable's bytes in its PLC, with 1 in each of its own and 0 in one that only fills a register.
fn ones_of(variable: &Variable) -> Data {
    let own = variable.place.unpadded_size().unwrap_or(0);
    variable.packing().pack(&Data::from_elem(1, own), variable.size())
}

/// How far into a variable the byte lies that only fills its last register.
fn padding_of(variable: &Variable) -> Option<usize> {
    variable.place.unpadded_size().filter(|&own| own < variable.size())?;
    ones_of(variable).iter().position(|&byte| byte == 0)
}

/// The bytes in which a variable has any bits.
fn own_bytes(variable: &Variable) -> impl Iterator<Item = Byte> {
    let mask = variable.bit.map_or_else(|| ones_of(variable), |bit| variable.bit_mask(bit));
    let own = mask.into_iter().enumerate().filter(|&(_, bits)| bits != 0);
    own.map(|(distance, _)| byte_of(variable, distance))
}

impl Builder<'_> {
    /// A write fills all of a variable's registers. It must not where another variable has those
    /// bits. An 8-bit value then keeps to its own byte, as if its `offset` said so.
    pub fn spare_shared_registers(&mut self) {
        let variables = self.catalog.variables();
        let padded = variables.iter().enumerate();
        let padded: Vec<_> =
            padded.filter_map(|(index, it)| Some((index, padding_of(it)?))).collect();
        if padded.is_empty() {
            return;
        }
        let paddings: HashSet<_> =
            padded.iter().map(|&(index, at)| byte_of(&variables[index], at)).collect();
        let taken: HashSet<_> = variables
            .iter()
            .filter(|it| it.size() <= MAX_DATA)
            .flat_map(|it| own_bytes(it))
            .filter(|byte| paddings.contains(byte))
            .collect();
        for (index, padding) in padded {
            if !taken.contains(&byte_of(&self.catalog.variables()[index], padding)) {
                continue;
            }
            let variable = self.catalog.variable_mut(index);
            let has_wide_mark = variable.no_value.iter().any(|none| none.len() > 1);
            if variable.place.kind.bit_count() == 8
                && variable.kind() != DataType::Boolean
                && !has_wide_mark
            {
                variable.place.offset = Some(1 - padding as u32);
                variable.lay_out_in_plc(ByteOrder::default());
            } else if variable.writable == Some(true) {
                self.findings.error(shares_a_register(&self.definitions[index]));
            }
        }
    }
}

fn shares_a_register(definition: &Definition) -> Diagnostic {
    let text = "a write fills its whole register, of which another variable has a part; give this \
                one an `offset` or a `bit` of its own, or remove `writable`";
    Diagnostic::new(definition.spot("writable"), text)
}
