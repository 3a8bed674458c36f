//! Polling that repeats old values, or that a bus cannot carry.

use std::cell::LazyCell;
use std::collections::HashMap;

use crate::config::{Config, Definition, Diagnostic, Findings};
use crate::port::serial::SerialSettings;
use crate::router::RoutingTable;
use crate::variables::{PollPlan, Variable};

/// A poll is served from what `max_age` has kept, whichever variable of that place has the key.
pub fn errors(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    let variables = || config.catalog.variables().iter().zip(definitions);
    if variables().all(|(variable, _)| variable.max_age.is_none()) {
        return;
    }
    let bytes = |it: &Variable| (it.route, it.place.swno, it.place.offset.unwrap_or(0), it.size());
    let mut shortest_polls = HashMap::new();
    for (variable, _) in variables() {
        let Some(poll) = variable.poll else { continue };
        let shortest = shortest_polls.entry(bytes(variable)).or_insert((poll, &variable.name));
        *shortest = (poll, &variable.name).min(*shortest);
    }
    for (variable, definition) in variables() {
        if let Some(max_age) = variable.max_age
            && let Some(&(poll, name)) = shortest_polls.get(&bytes(variable))
            && max_age > poll
        {
            let text = format!(
                "it is longer than the `poll` of {name:?}, so an old value would pass for new; \
                 shorten it to {} or less",
                humantime::format_duration(poll)
            );
            findings.error(Diagnostic::new(definition.spot("max_age"), text));
        }
    }
}

pub fn warnings(
    config: &Config,
    definitions: &[Definition],
    table: &RoutingTable,
    findings: &mut Findings,
) {
    let variables = config.catalog.variables().iter().zip(definitions);
    let polled = || variables.clone().filter(|(variable, _)| variable.poll.is_some());
    let plan = LazyCell::new(|| PollPlan::new(&config.catalog, table, config.gateway.load_by));
    for serial in config.serial.iter().filter(|serial| !serial.listen_only) {
        let on_bus = polled().filter(|(variable, _)| variable.route.port() == Some(serial.port));
        let on_bus: Vec<_> = on_bus.map(|(_, definition)| definition).collect();
        let Some((first, mut text)) = on_bus.first().zip(overload(serial, &plan, config)) else {
            continue;
        };
        let of_nodes = on_bus.iter().filter(|at| matches!(at, Definition::Node(_))).count();
        if (1..on_bus.len()).contains(&of_nodes) {
            text += &format!(
                ". {of_nodes} of its {} polled variables come from `poll` under [[node]], which \
                 you can remove",
                on_bus.len()
            );
        }
        findings.warn(Diagnostic::new(first.spot("poll"), text));
    }
}

/// The warning for a bus that cannot carry its polls.
fn overload(serial: &SerialSettings, plan: &PollPlan, config: &Config) -> Option<String> {
    // Both for one second.
    let mut bits = 0.0;
    let mut loads = 0.0;
    for poll in plan.regular() {
        let route = plan.nodes[poll.node].route;
        if route.port() != Some(serial.port) {
            continue;
        }
        let first = &config.catalog.variables()[plan.members(poll).first()?.variable];
        let size = poll.merged_size().unwrap_or(first.size());
        let hops = route.hops().len();
        // A routed LOAD takes a longer request, an acknowledge, and an answer in another turn.
        let (routed_characters, turns) = if hops > 2 { (2 * hops + 7, 2) } else { (0, 1) };
        let characters = 3 + poll.load().as_bytes().len() + 5 + size + routed_characters;
        let unused_turns = usize::from(serial.masters).saturating_sub(turns);
        let each = 11 * characters + 11 + 40 * turns + 10 * unused_turns;
        bits += each as f64 / poll.interval.as_secs_f64();
        loads += 1.0 / poll.interval.as_secs_f64();
    }
    let share = bits / f64::from(serial.baud);
    (share > 1.0).then(|| {
        format!(
            "polling needs {:.0} % of port {}: {loads:.0} LOADs a second, where the bus carries at \
             most {:.0}; poll less often",
            share * 100.0,
            serial.port,
            loads / share
        )
    })
}
