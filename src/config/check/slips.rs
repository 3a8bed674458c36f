//! Values that do no harm, but are more likely a slip than meant.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use crate::config::Config;
use crate::config::error::{Diagnostic, Findings};
use crate::config::plant::Definition;
use crate::variables::Variable;

const USUAL_RATES: [u32; 15] = [
    300, 600, 1200, 2400, 4800, 9600, 14_400, 19_200, 38_400, 57_600, 76_800, 115_200, 230_400,
    460_800, 921_600,
];

pub fn warnings(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    hosts_that_cannot_come(config, findings);
    let buses = config.serial.iter().enumerate();
    let buses = buses.map(|(index, port)| (format!("serial[{index}].baud"), Some(port.baud)));
    let lines = config.modbus_client.iter().enumerate();
    let lines =
        lines.map(|(index, port)| (format!("modbus_client[{index}].baud"), port.transport.baud()));
    for (key, baud) in buses.chain(lines) {
        let nearest =
            baud.and_then(|baud| USUAL_RATES.into_iter().min_by_key(|it| it.abs_diff(baud)));
        if let Some((baud, nearest)) = baud.zip(nearest).filter(|(baud, nearest)| baud != nearest) {
            let text = format!("{baud} bit/s is an unusual rate; did you mean {nearest}?");
            findings.warn(Diagnostic::new(key, text));
        }
    }
    hidden_spaces(config, definitions, findings);
    copies(config, definitions, findings);
    old_notation(config, definitions, findings);
}

fn hidden_spaces(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    for (variable, definition) in config.catalog.variables().iter().zip(definitions) {
        let plain = variable.name.split_whitespace().collect::<Vec<_>>().join(" ");
        if plain != *variable.name {
            let text = format!(
                "{:?} has a space that cannot be seen, so it is another name than {plain:?}; remove it",
                variable.name
            );
            findings.warn(Diagnostic::new(definition.spot("name"), text));
        }
    }
}

/// A row or a table that was copied, and whose node or register was then not changed.
fn copies(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    let mut names = HashMap::new();
    for (variable, definition) in config.catalog.variables().iter().zip(definitions) {
        if matches!(definition, Definition::Node(_)) {
            continue;
        }
        let Variable { route, place, bit, scale, bias, .. } = &**variable;
        let value = (route, place, bit, scale.to_bits(), bias.to_bits());
        if let Some(other) = names.insert(value, &variable.name) {
            let text = format!(
                "this is the same value as {other:?}; if it is a copy, change its node or its register"
            );
            findings.warn(Diagnostic::new(definition.spot("name"), text));
        }
    }
}

/// In Modbus's old notation, 40001 is the first holding register.
fn old_notation(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    let variables = || config.catalog.variables().iter().map(|it| &**it).zip(definitions);
    let mut look = |key, firsts: &[u32], number: &dyn Fn(&Variable) -> Option<u32>| {
        let numbers = || variables().filter_map(|(variable, at)| Some((number(variable)?, at)));
        for &first in firsts {
            // A map that has grown this far from below is no slip.
            let near =
                numbers().filter(|(number, _)| (first - 1000..first + 9999).contains(number));
            let lowest = near.min_by_key(|(number, _)| *number);
            if let Some((number, definition)) = lowest.filter(|(number, _)| *number >= first) {
                let text = format!(
                    "{number} looks like the old Modbus notation, which starts at {first}; this \
                     counts from 0, so write {} if that is meant",
                    number - first
                );
                findings.warn(Diagnostic::new(definition.spot(key), text));
            }
        }
    };
    look("modbus_register", &[30_001, 40_001], &|variable| variable.modbus_register.map(u32::from));
    look("modbus_coil", &[10_001], &|variable| variable.modbus_coil.map(u32::from));
}

fn hosts_that_cannot_come(config: &Config, findings: &mut Findings) {
    let mut look = |table: &str, listen: SocketAddr, allowed: Vec<IpNet>| {
        let is_local = |address: IpAddr| address.to_canonical().is_loopback();
        let remote = allowed.iter().find(|it| !is_local(it.addr()) && !it.contains(&listen.ip()));
        if let Some(remote) = remote.filter(|_| is_local(listen.ip())) {
            let text = format!(
                "only this machine reaches this address, so {remote} cannot; write \"0.0.0.0:{}\"",
                listen.port()
            );
            findings.warn(Diagnostic::new(format!("{table}.listen"), text));
        }
    };
    if let Some(server) = &config.modbus_server {
        let writers = server.allow_write.iter().map(|grant| grant.to);
        let all = server.allow.iter().map(|network| network.0).chain(writers);
        look("modbus_server", server.listen, all.collect());
    }
    if let Some(api) = &config.api {
        look("api", api.listen, api.allow.iter().map(|network| network.0).collect());
    }
}
