//! Variables whose keys do not go together, and polling that a bus cannot carry.

use std::collections::HashSet;

use pnet_proto::wire::MAX_DATA;

use super::require;
use super::routes::leads_somewhere;
use crate::base::value::LoadBy;
use crate::config::{Config, Diagnostic};
use crate::router::RoutingTable;

pub fn errors(config: &Config, table: &RoutingTable) -> Result<(), Diagnostic> {
    let mut names = HashSet::new();
    let mut numbers = HashSet::new();
    for (index, variable) in config.variable.iter().enumerate() {
        let key = |name| format!("variable[{index}].{name}");
        require!(
            names.insert(variable.name.to_lowercase()),
            key("name"),
            "two variables have this name, in one letter case or another; give each its own"
        );
        leads_somewhere(&variable.route, table, &key("route"))?;
        require!(!variable.route.is_broadcast(), key("route"), "nobody answers 126; name a node");
        require!(
            variable.kind.size().is_some() != variable.length.is_some(),
            key("length"),
            "the types string and bytes need `length`, and no other type takes it"
        );
        require!(
            variable.poll.is_none() || variable.kind.size().is_some(),
            key("poll"),
            "a metric holds a number, so a string or bytes cannot be polled"
        );
        let in_one_piece = [
            ("modbus_register", variable.modbus_register.is_some()),
            ("max_age", variable.max_age.is_some()),
        ];
        for (name, is_set) in in_one_piece {
            require!(
                variable.size() <= MAX_DATA || !is_set,
                key(name),
                "the variable is longer than the 56 bytes of one transfer; split it by `offset`"
            );
        }
        require!(
            variable.kind.size().is_some()
                || config.gateway.load_by == LoadBy::Length
                || !table.has_registers(&variable.route),
            key("type"),
            "with `load_by` = \"type\" a PLC cannot be told this variable's length; use \"length\""
        );
        require!(
            variable.own_swno.is_none_or(|number| numbers.insert(number)),
            key("own_swno"),
            "two variables have this number; give each its own"
        );
    }
    Ok(())
}

/// Polling that would repeat old values, or that a bus cannot carry.
pub fn warnings(config: &Config) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for (index, variable) in config.variable.iter().enumerate() {
        if variable.poll.is_some() && variable.max_age > variable.poll {
            let text =
                "it is longer than `poll`, so an old value would be exported as new; shorten it";
            warnings.push(Diagnostic::new(format!("variable[{index}].max_age"), text));
        }
    }
    for serial in &config.serial {
        let polled = config
            .variable
            .iter()
            .enumerate()
            .filter(|(_, variable)| variable.route.port() == Some(serial.port));
        let mut first = None;
        // Both for one second.
        let mut bits = 0.0;
        let mut loads = 0.0;
        for (index, variable) in polled {
            let Some((interval, load)) = variable.poll.zip(variable.load(LoadBy::Length)) else {
                continue;
            };
            let hops = variable.route.hops().len();
            // A routed LOAD takes a longer request, an acknowledge, and an answer in another turn.
            let (routed_characters, turns) = if hops > 2 { (2 * hops + 7, 2) } else { (0, 1) };
            let characters = 3 + load.as_bytes().len() + 5 + variable.size() + routed_characters;
            let each = 11 * characters
                + 11
                + 40 * turns
                + 10 * usize::from(serial.masters).saturating_sub(turns);
            first.get_or_insert(index);
            bits += each as f64 / interval.as_secs_f64();
            loads += 1.0 / interval.as_secs_f64();
        }
        let share = bits / f64::from(serial.baud);
        if let Some(index) = first.filter(|_| share > 1.0) {
            let text = format!(
                "polling needs {:.0} % of port {}: {loads:.0} LOADs a second, where the bus carries \
                 at most {:.0}; poll less often",
                share * 100.0,
                serial.port,
                loads / share
            );
            warnings.push(Diagnostic::new(format!("variable[{index}].poll"), text));
        }
    }
    warnings
}
