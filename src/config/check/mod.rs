//! What can be wrong between keys that are each right by themselves.

mod api;
mod modbus;
mod mqtt;
mod permissions;
mod polling;
mod ports;
mod registers;
mod routes;
mod slips;
mod variables;

use super::Config;
use super::error::Findings;
use super::plant::Definition;

/// Fails with a diagnostic for `key` unless the condition holds.
macro_rules! require {
    ($condition:expr, $key:expr, $($text:tt)+) => {
        if !$condition {
            return Err(Diagnostic::new($key, format!($($text)+)));
        }
    };
}

use require;

/// Adds all that is wrong or doubtful. `definitions` says where each variable was given.
pub fn all(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    let table = config.table();
    // Without its ports, every route would be wrong too.
    if ports::errors(config, findings) {
        permissions::errors(config, &table, findings);
        routes::errors(config, &table, findings);
        variables::errors(config, definitions, &table, findings);
    }
    permissions::hosts_with_a_prefix(config, findings);
    registers::all(config, definitions, findings);
    polling::errors(config, definitions, findings);
    modbus::errors(config, definitions, findings);
    api::all(config, findings);
    mqtt::all(config, findings);
    if findings.errors.is_empty() {
        polling::warnings(config, definitions, &table, findings);
        modbus::warnings(config, findings);
        slips::warnings(config, definitions, findings);
        let others = ports::warnings(config).into_iter().chain(permissions::warnings(config));
        others.for_each(|warning| findings.warn(warning));
    }
}
