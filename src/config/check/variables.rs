//! Nodes and variables that cannot be reached, or that clash with each other.

use std::collections::HashMap;

use super::require;
use super::routes::leads_somewhere;
use crate::base::value::LoadBy;
use crate::config::error::Spot;
use crate::config::{Config, Definition, Diagnostic, Findings};
use crate::router::{NodePath, RoutingTable};
use crate::variables::{Alarm, Variable};

pub fn errors(
    config: &Config,
    definitions: &[Definition],
    table: &RoutingTable,
    findings: &mut Findings,
) {
    for (index, node) in config.node.iter().enumerate() {
        findings.take(is_a_node(&node.route, table, format!("node[{index}].route").into()));
    }
    let mut numbers = HashMap::new();
    for (variable, definition) in config.catalog.variables().iter().zip(definitions) {
        findings.take(check(variable, definition, config, table));
        if let Some(other) = variable.own_swno.and_then(|number| numbers.insert(number, definition))
        {
            let text = "two variables have this number; give each its own";
            findings.error(
                Diagnostic::new(definition.spot("own_swno"), text).against(other.spot("own_swno")),
            );
        }
    }
}

fn is_a_node(route: &NodePath, table: &RoutingTable, key: Spot) -> Result<(), Diagnostic> {
    leads_somewhere(route, table, key.clone())?;
    require!(!route.is_broadcast(), key, "nobody answers 126; name a node");
    Ok(())
}

fn check(
    variable: &Variable,
    definition: &Definition,
    config: &Config,
    table: &RoutingTable,
) -> Result<(), Diagnostic> {
    let Variable { name, route, place, .. } = variable;
    if config.catalog.node_at(route).is_none() {
        let key = if let Definition::Row { .. } = definition { "node" } else { "route" };
        is_a_node(route, table, definition.spot(key))?;
    }
    require!(
        place.kind.size().is_some()
            || config.gateway.load_by == LoadBy::Length
            || !table.has_registers(route),
        definition.spot("type"),
        "with `load_by` = \"type\" a PLC cannot be told this variable's length; use \"length\""
    );
    let is_read_unasked = variable.poll.is_some() || variable.max_age.is_some();
    require!(
        !is_read_unasked || !variable.has_effect_under(&table.marks),
        definition.spot("poll"),
        "another variable says that reading this register has an effect; give this one \
         `read_has_effect` too, and neither `poll` nor `max_age`"
    );
    require!(
        variable.alarm_limits.is_none() || variable.poll.is_some(),
        definition.spot(if variable.alarm_limit(Alarm::Low).is_some() {
            "alarm_low"
        } else {
            "alarm_high"
        }),
        "nothing would raise this alarm, since the variable is not polled; give it a `poll`"
    );
    let after_project = name.split_once(':').filter(|(project, _)| {
        config.gateway.name.as_ref().is_some_and(|own| own.to_lowercase() == project.to_lowercase())
    });
    require!(
        after_project.is_none(),
        definition.spot("name"),
        "any name can be given with the project before it, so this one would be ambiguous; remove that"
    );
    Ok(())
}
