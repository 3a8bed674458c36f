//! The Modbus server's map as CSV, for a SCADA system to import.

use crate::base::value::{WordOrder, type_name};
use crate::cli::output::{Cell, csv_line};
use crate::cli::{Failure, say};
use crate::config::Config;
use crate::variables::Variable;

const HEADER: &str = "name,table,address,number,count,type,word_order,scale,bias,unit,writable,\
                      quality_input,quality_number,description";

/// One of Modbus's tables: its name, and the digit with which its numbers start.
type Table = (&'static str, u8);
const HOLDING: Table = ("holding", 4);
const COILS: Table = ("coil", 0);
const INPUTS: Table = ("input", 1);

/// Prints a line for each variable's registers, and then one for each coil.
pub fn print(config: &Config) -> Result<(), Failure> {
    let server = config.modbus_server.as_ref();
    let server =
        server.ok_or_else(|| Failure::usage("the file has no [modbus_server]; add one"))?;
    let mut rows = Vec::new();
    for (table, addresses) in
        [(HOLDING, Variable::registers as fn(&Variable) -> _), (COILS, Variable::coils)]
    {
        let variables = config.catalog.variables().iter();
        let first = rows.len();
        rows.extend(variables.filter_map(|variable| Some((table, addresses(variable)?, variable))));
        rows[first..].sort_by_key(|(_, addresses, _)| addresses.start);
    }
    let quality = |variable: &Variable| Some(server.quality_inputs? + variable.registers()?.start);
    let needs_six_digits = rows
        .iter()
        .any(|(_, addresses, variable)| addresses.end > 9999 || quality(variable) >= Some(9999));
    let width = if needs_six_digits { 5 } else { 4 };
    let number = |(_, digit): Table, address: usize| format!("{digit}{:0width$}", address + 1);
    say(HEADER)?;
    for (table, addresses, variable) in rows {
        let word_order = match server.word_order {
            _ if variable.kind().size() <= Some(2) => "",
            WordOrder::HighFirst => "high-first",
            WordOrder::LowFirst => "low-first",
        };
        say(csv_line([
            Cell::Text(&variable.name),
            Cell::Text(table.0),
            Cell::Number(&addresses.start.to_string()),
            Cell::Number(&number(table, addresses.start)),
            Cell::Number(&addresses.len().to_string()),
            Cell::Text(type_name(variable.kind())),
            Cell::Text(word_order),
            Cell::Number(&variable.scale.to_string()),
            Cell::Number(&variable.bias.to_string()),
            Cell::Text(variable.unit.as_deref().unwrap_or_default()),
            Cell::Text(&config.modbus_may_write(variable).to_string()),
            Cell::Number(&quality(variable).map(|input| input.to_string()).unwrap_or_default()),
            Cell::Number(&quality(variable).map(|input| number(INPUTS, input)).unwrap_or_default()),
            Cell::Text(variable.description.as_deref().unwrap_or_default()),
        ]))?;
    }
    Ok(())
}
