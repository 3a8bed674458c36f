//! `check --variables`: what is read for each variable, and how that becomes its value.

use serde_json::{Value as Json, json};

use crate::base::modbus::Table;
use crate::base::text::hex;
use crate::base::value::{DataType, type_name};
use crate::cli::output::table;
use crate::config::Config;
use crate::variables::{Catalog, Variable};

pub fn as_table(config: &Config) -> String {
    let row = |variable: &Variable| {
        let poll = variable.poll.map(|poll| humantime::format_duration(poll).to_string());
        [
            variable.name.to_string(),
            variable.route.to_string(),
            reads(variable, &config.catalog),
            conversion(variable),
            poll.unwrap_or_default(),
        ]
    };
    let rows = config.catalog.variables().iter().map(|variable| row(variable));
    table(["NAME", "NODE", "READS", "AS", "POLL"], rows)
}

pub fn as_json(config: &Config) -> Json {
    let entry = |variable: &Variable| {
        json!({
            "name": variable.name, "route": variable.route.to_string(),
            "reads": reads(variable, &config.catalog), "as": conversion(variable),
        })
    };
    config.catalog.variables().iter().map(|variable| entry(variable)).collect()
}

/// Such as "input 72-73 (30073), function 04".
fn reads(variable: &Variable, catalog: &Catalog) -> String {
    let (place, size) = (variable.place, variable.size());
    let offset = place.offset.unwrap_or(0) as usize;
    let is_in_plc = place.fills_registers || catalog.plc_port(&variable.route).is_some();
    let Some((table, address)) = Table::of(place.swno).filter(|_| is_in_plc) else {
        let from = if offset > 0 { format!(" from offset {offset}") } else { String::new() };
        return format!("swno {}, {size} byte(s){from}", place.swno);
    };
    let element = |byte: usize| usize::from(address) + byte / table.width();
    let (first, last) = (element(offset), element(offset + size.saturating_sub(1)));
    let addresses = if first == last { first.to_string() } else { format!("{first}-{last}") };
    let function = match table {
        Table::Coil => 1,
        Table::Discrete => 2,
        Table::Holding => 3,
        Table::Input => 4,
    };
    let part = match (table.has_registers() && !place.fills_registers, offset % 2) {
        (false, _) => "",
        (true, 0) => ", from its first byte",
        (true, _) => ", from its second byte",
    };
    format!(
        "{} {addresses} ({}), function {function:02}{part}",
        table.name(),
        table.number(first, false)
    )
}

/// Such as "uint32, low word first, × 0.1 + 10 °C".
fn conversion(variable: &Variable) -> String {
    let Variable { place, order, scale, bias, .. } = *variable;
    let packing = variable.packing();
    let mut steps = vec![type_name(place.kind).to_owned()];
    steps.extend(place.length.map(|length| format!("length {length}")));
    if place.fills_registers && place.kind.size() > Some(2) {
        steps.push(format!("{} word first", if packing.swaps_words() { "low" } else { "high" }));
    }
    steps.extend(order.swaps_bytes.then(|| "bytes swapped".into()));
    if packing.is_in_low_byte() {
        steps.push(
            if place.kind == DataType::Boolean { "true unless 0" } else { "low byte" }.into(),
        );
    }
    steps.extend(variable.no_value.iter().map(|none| format!("no value at {}", hex(none))));
    steps.extend(variable.bit.map(|bit| format!("bit {bit}")));
    steps.extend((scale != 1.0).then(|| format!("× {scale}")));
    steps.extend(
        (bias != 0.0).then(|| format!("{} {}", if bias < 0.0 { '-' } else { '+' }, bias.abs())),
    );
    steps.extend(variable.unit.iter().map(|unit| format!("in {unit}")));
    steps.join(", ")
}
