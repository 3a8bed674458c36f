//! A Modbus server whose address is taken or whose map overlaps, and doubtful Modbus settings.

use std::ops::Range;

use crate::base::socket::overlap;
use crate::config::{Config, Definition, Diagnostic, Findings};
use crate::port::modbus::{Parity, Transport};
use crate::service::modbus::Reads;
use crate::variables::Variable;

/// A variable's addresses in one of the server's tables, its name, and where it was given.
type Mapped<'a> = (Range<usize>, &'a str, &'a Definition);

fn mapped<'a>(
    config: &'a Config,
    definitions: &'a [Definition],
    addresses: fn(&Variable) -> Option<Range<usize>>,
) -> Vec<Mapped<'a>> {
    let variables = config.catalog.variables().iter().zip(definitions);
    let mapped =
        variables.filter_map(|(variable, at)| Some((addresses(variable)?, &*variable.name, at)));
    let mut mapped: Vec<_> = mapped.collect();
    mapped.sort_by_key(|(addresses, ..)| addresses.start);
    mapped
}

pub fn errors(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    if let (Some(server), Some(metrics)) = (&config.modbus_server, &config.metrics)
        && overlap(metrics.listen, server.listen)
    {
        let text = format!("[metrics] listens on {} too; give each its own", server.listen);
        findings.error(Diagnostic::new("modbus_server.listen", text));
    }
    for (index, client) in config.modbus_client.iter().enumerate() {
        if let Transport::Rtu(_) = client.transport
            && let Some(listed) = client.units.iter().find(|listed| listed.unit == 0)
        {
            let text = format!(
                "address {} stands for unit 0, which on a serial line is the broadcast address: \
                 every unit carries out a write to it, and none replies; give the unit's own number",
                listed.address
            );
            findings.error(Diagnostic::new(format!("modbus_client[{index}].units"), text));
        }
    }
    let registers = mapped(config, definitions, Variable::registers);
    let coils = mapped(config, definitions, Variable::coils);
    overlaps(&registers, "modbus_register", "the registers up to", findings);
    overlaps(&coils, "modbus_coil", "coil", findings);
    for (addresses, _, definition) in
        registers.iter().filter(|(addresses, ..)| addresses.end > 0x1_0000)
    {
        let count = addresses.len();
        let text =
            format!("its {count} registers run past the last one, 65535; choose a lower one");
        findings.error(Diagnostic::new(definition.spot("modbus_register"), text));
    }
    let base = config.modbus_server.as_ref().and_then(|server| server.quality_inputs);
    if let (Some(base), Some((first, ..)), Some((last, ..))) =
        (base, registers.first(), registers.last())
    {
        findings.take(quality_inputs(base + first.start..base + last.end, &coils));
    }
}

fn overlaps(table: &[Mapped<'_>], key: &str, what: &str, findings: &mut Findings) {
    for pair in table.windows(2) {
        let [(taken, holder, other), (addresses, _, definition)] = pair else { continue };
        if addresses.start < taken.end {
            let last = taken.end - 1;
            let reason = match taken.len() {
                1 => String::new(),
                count => format!(", since its type needs {count}"),
            };
            let text =
                format!("the variable \"{holder}\" takes {what} {last}{reason}; choose a free one");
            findings.error(Diagnostic::new(definition.spot(key), text).against(other.spot(key)));
        }
    }
}

fn quality_inputs(inputs: Range<usize>, coils: &[Mapped<'_>]) -> Result<(), Diagnostic> {
    let span = format!("the quality inputs are {} to {}", inputs.start, inputs.end - 1);
    let text = match coils.iter().find(|(coil, ..)| inputs.contains(&coil.start)) {
        _ if inputs.end > 0x1_0000 => {
            format!("{span}, past the last one, 65535; choose a lower number")
        }
        Some((coil, name, _)) => {
            format!(
                "{span}, and \"{name}\" has coil {}, which is an input too; move either",
                coil.start
            )
        }
        None => return Ok(()),
    };
    Err(Diagnostic::new("modbus_server.quality_inputs", text))
}

pub fn warnings(config: &Config, findings: &mut Findings) {
    for (index, client) in config.modbus_client.iter().enumerate() {
        if let Transport::Rtu(line) = &client.transport
            && (line.parity, line.stop_bits) == (Parity::None, 1)
        {
            let text = "with no parity, the Modbus serial line specification wants two stop bits; \
                        set `stop_bits = 2`, unless the units use one";
            findings.warn(Diagnostic::new(format!("modbus_client[{index}].stop_bits"), text));
        }
    }
    let Some(server) = &config.modbus_server else { return };
    let offered = config.catalog.variables().iter().filter(|variable| variable.is_on_modbus());
    if !config.catalog.variables().is_empty() && offered.clone().next().is_none() {
        let text = "no variable has a Modbus address, so there is nothing to read; give some a \
                    `modbus_register`, as a key or as a column of the spreadsheet";
        findings.warn(Diagnostic::new("modbus_server.listen", text));
    }
    let mut live = offered.filter(|variable| variable.poll.is_none() && !variable.read_has_effect);
    if server.reads == Reads::Polled
        && let Some(first) = live.next()
    {
        let text = format!(
            "{} of the server's variables, such as \"{}\", have no `poll`, so each read of them waits \
             for its node; give them one",
            1 + live.count(),
            first.name
        );
        findings.warn(Diagnostic::new("modbus_server.reads", text));
    }
}
