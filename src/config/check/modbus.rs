//! A Modbus server whose address is taken, or whose registers overlap.

use super::require;
use crate::base::socket::overlap;
use crate::config::{Config, Diagnostic};
use crate::variables::Variable;

pub fn errors(config: &Config) -> Result<(), Diagnostic> {
    if let (Some(server), Some(metrics)) = (&config.modbus_server, &config.metrics) {
        require!(
            !overlap(metrics.listen, server.listen),
            "modbus_server.listen",
            "[metrics] listens on {} too; give each its own",
            server.listen
        );
    }
    register_map(&config.variable)
}

fn register_map(variables: &[Variable]) -> Result<(), Diagnostic> {
    let mapped =
        variables.iter().enumerate().filter_map(|(at, variable)| Some((variable.registers()?, at)));
    let mut mapped: Vec<_> = mapped.collect();
    mapped.sort_by_key(|(registers, _)| registers.start);
    let mut free = 0;
    let mut holder = "";
    for (registers, index) in mapped {
        let key = format!("variable[{index}].modbus_register");
        require!(
            registers.start >= free,
            key,
            "the variable \"{holder}\" takes the registers up to {}; choose a free one",
            free - 1
        );
        require!(
            registers.end <= 0x1_0000,
            key,
            "its {} registers run past the last one, 65535; choose a lower one",
            registers.len()
        );
        free = registers.end;
        holder = &variables[index].name;
    }
    Ok(())
}
