//! A Modbus server whose address is taken, or whose registers overlap.

use crate::base::socket::overlap;
use crate::config::{Config, Definition, Diagnostic, Findings};

pub fn errors(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    if let (Some(server), Some(metrics)) = (&config.modbus_server, &config.metrics)
        && overlap(metrics.listen, server.listen)
    {
        let text = format!("[metrics] listens on {} too; give each its own", server.listen);
        findings.error(Diagnostic::new("modbus_server.listen", text));
    }
    let variables = config.catalog.variables();
    let mapped = variables.iter().zip(definitions);
    let mapped = mapped.filter_map(|(variable, at)| Some((variable.registers()?, &variable.name, at)));
    let mut mapped: Vec<_> = mapped.collect();
    mapped.sort_by_key(|(registers, ..)| registers.start);
    let spot = |definition: &Definition| definition.spot("modbus_register");
    for pair in mapped.windows(2) {
        let [(taken, holder, other), (registers, _, definition)] = pair else { continue };
        if registers.start < taken.end {
            let last = taken.end - 1;
            let text = format!("the variable \"{holder}\" takes the registers up to {last}; choose a free one");
            findings.error(Diagnostic::new(spot(definition), text).against(spot(other)));
        }
    }
    for (registers, _, definition) in mapped.iter().filter(|(registers, ..)| registers.end > 0x1_0000) {
        let count = registers.len();
        let text = format!("its {count} registers run past the last one, 65535; choose a lower one");
        findings.error(Diagnostic::new(spot(definition), text));
    }
}
