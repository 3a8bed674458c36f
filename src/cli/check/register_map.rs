//! The Modbus server's map as CSV, for a SCADA system to import, or for another gateway to load.

use crate::base::modbus::Table;
use crate::base::sheet::{Cell, csv_line};
use crate::base::text::hex;
use crate::base::value::{DataType, type_name};
use crate::cli::{Failure, say};
use crate::config::Config;
use crate::variables::Variable;

const HEADER: &str = "name,table,address,number,count,type,word_order,scale,bias,unit,writable,\
                      quality_input,quality_number,description,swap_bytes,length,length_byte,\
                      no_value,read_has_effect,duplicate";

/// Prints a line for each variable's registers, and then one for each coil.
pub fn print(config: &Config) -> Result<(), Failure> {
    let server = config.modbus_server.as_ref();
    let server =
        server.ok_or_else(|| Failure::usage("the file has no [modbus_server]; add one"))?;
    let mut rows = Vec::new();
    for (table, addresses) in [
        (Table::Holding, Variable::registers as fn(&Variable) -> _),
        (Table::Coil, Variable::coils),
    ] {
        let variables = config.catalog.variables().iter();
        let first = rows.len();
        rows.extend(variables.filter_map(|variable| Some((table, addresses(variable)?, variable))));
        rows[first..].sort_by_key(|(_, addresses, _)| addresses.start);
    }
    let quality = |variable: &Variable| Some(server.quality_inputs? + variable.registers()?.start);
    let needs_six_digits = rows
        .iter()
        .any(|(_, addresses, variable)| addresses.end > 9999 || quality(variable) >= Some(9999));
    let number = |table: Table, address| table.number(address, needs_six_digits);
    let if_so = |is_so: bool| Cell::Text(if is_so { "true" } else { "" });
    say(HEADER)?;
    for (table, addresses, variable) in rows {
        let kind = variable.kind();
        let word_order = if kind.size() > Some(2) { server.word_order.name() } else { "" };
        let swap_bytes =
            if table.has_registers() { server.swap_bytes.to_string() } else { String::new() };
        let mark =
            server.mark_in_a_map(variable).map(|mark| format!("0x{}", hex(&mark).replace(' ', "")));
        say(csv_line([
            Cell::Text(&variable.name),
            Cell::Text(table.name()),
            Cell::Number(&addresses.start.to_string()),
            Cell::Number(&number(table, addresses.start)),
            Cell::Number(&addresses.len().to_string()),
            Cell::Text(type_name(kind)),
            Cell::Text(word_order),
            Cell::Number(&variable.scale.to_string()),
            Cell::Number(&variable.bias.to_string()),
            Cell::Text(variable.unit.as_deref().unwrap_or_default()),
            Cell::Text(&config.modbus_may_write(variable).to_string()),
            Cell::Number(&quality(variable).map(|input| input.to_string()).unwrap_or_default()),
            Cell::Number(
                &quality(variable).map(|input| number(Table::Discrete, input)).unwrap_or_default(),
            ),
            Cell::Text(variable.description.as_deref().unwrap_or_default()),
            Cell::Text(&swap_bytes),
            Cell::Number(&variable.place.length.map(|it| it.to_string()).unwrap_or_default()),
            if_so(kind == DataType::String),
            Cell::Number(&mark.unwrap_or_default()),
            if_so(variable.read_has_effect),
            if_so(table == Table::Coil && variable.modbus_register.is_some()),
        ]))?;
    }
    Ok(())
}
