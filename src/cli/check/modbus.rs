//! What `check` shows of the Modbus server and the ports that lead to PLCs.

use serde_json::{Value, json};

use super::{Entry, grant, list};
use crate::config::Config;
use crate::port::modbus::{ModbusClientSettings, RtuSettings, Transport};
use crate::variables::Variable;

pub fn client(ModbusClientSettings { port, transport, .. }: &ModbusClientSettings) -> Entry {
    match transport {
        Transport::Tcp(endpoint) => Entry {
            lines: vec![format!("port {port}: Modbus TCP to {}", endpoint.0)],
            json: json!({ "port": port.get(), "kind": "modbus_client", "endpoint": endpoint.0 }),
        },
        Transport::Rtu(RtuSettings { device, baud, parity, stop_bits, .. }) => {
            let device = device.to_string_lossy();
            let parity = format!("{parity:?}").to_lowercase();
            Entry {
                lines: vec![format!(
                    "port {port}: Modbus RTU on {device}, {baud} bit/s, parity {parity}, stop \
                     bits {stop_bits}"
                )],
                json: json!({
                    "port": port.get(), "kind": "modbus_client", "device": device, "baud": baud,
                    "parity": parity, "stop_bits": stop_bits,
                }),
            }
        }
    }
}

pub fn server(config: &Config) -> Option<Entry> {
    let server = config.modbus_server.as_ref()?;
    let readers: Vec<_> = server.allow.iter().map(|net| net.0.to_string()).collect();
    let writers: Vec<_> = server.allow_write.iter().map(grant).collect();
    let order = server.word_order.name();
    let mut lines = vec![
        format!("Modbus server on {}, {}", server.listen, order.replace('-', " word ")),
        format!("may read, beside writers: {}", list(&readers, "nobody")),
        format!("may write: {}", list(&writers, "nobody")),
    ];
    let mapped = config
        .catalog
        .variables()
        .iter()
        .filter_map(|variable| Some((variable.registers()?, variable)));
    let mut mapped: Vec<_> = mapped.collect();
    mapped.sort_by_key(|(registers, _)| registers.start);
    let shown = |variable: &Variable| match config.modbus_may_write(variable) {
        true => format!("{} (writable)", variable.name),
        false => variable.name.to_string(),
    };
    lines.extend(mapped.iter().map(|(at, variable)| match at.len() {
        1 => format!("register {}: {}", at.start, shown(variable)),
        _ => format!("registers {}-{}: {}", at.start, at.end - 1, shown(variable)),
    }));
    let coils = config.catalog.variables().iter();
    let mut coils: Vec<_> =
        coils.filter_map(|variable| Some((variable.modbus_coil?, variable))).collect();
    coils.sort_by_key(|&(coil, _)| coil);
    lines.extend(coils.iter().map(|(coil, variable)| format!("coil {coil}: {}", shown(variable))));
    lines.extend(server.quality_inputs.map(|base| format!("quality inputs: {base} + register")));
    let mut others = config.catalog.variables().iter().filter(|variable| !variable.is_on_modbus());
    if let Some(first) = others.next() {
        lines.push(format!("without an address: {}, such as {}", 1 + others.count(), first.name));
    }
    if !writers.is_empty() {
        let offered = config.catalog.variables().iter().filter(|variable| variable.is_on_modbus());
        let open = offered.clone().filter(|variable| config.modbus_may_write(variable)).count();
        lines.push(format!(
            "writable: {open} of these {} variables; each needs `writable = true`",
            offered.count()
        ));
    }
    let coils = coils.iter().map(|(coil, variable)| json!({ "name": variable.name, "coil": coil }));
    let registers = mapped.iter().map(
        |(at, variable)| json!({ "name": variable.name, "first": at.start, "count": at.len() }),
    );
    let json = json!({
        "listen": server.listen, "allow": readers, "allow_write": writers,
        "word_order": order, "registers": Value::from_iter(registers),
        "coils": Value::from_iter(coils), "quality_inputs": server.quality_inputs,
    });
    Some(Entry { lines, json })
}
