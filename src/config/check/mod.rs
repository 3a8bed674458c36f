//! What can be wrong between keys that are each right by themselves.

mod modbus;
mod permissions;
mod ports;
mod routes;
mod variables;

use super::{Config, Diagnostic};

/// Fails with a diagnostic for `key` unless the condition holds.
macro_rules! require {
    ($condition:expr, $key:expr, $($text:tt)+) => {
        if !$condition {
            return Err(Diagnostic::new($key, format!($($text)+)));
        }
    };
}

use require;

/// The first reason why the settings cannot be run, if there is one.
pub fn errors(config: &Config) -> Result<(), Diagnostic> {
    let table = config.table();
    ports::errors(config)?;
    permissions::errors(config, &table)?;
    routes::errors(config, &table)?;
    variables::errors(config, &table)?;
    modbus::errors(config)
}

/// Settings that can be run, but are seldom meant.
pub fn warnings(config: &Config) -> Vec<Diagnostic> {
    let all = [variables::warnings, ports::warnings, permissions::warnings];
    all.into_iter().flat_map(|warnings| warnings(config)).collect()
}
