//! Routes that lead nowhere, and `[[route]]` addresses that are taken.

use std::collections::HashSet;

use pnet_proto::wire::NodeAddress;

use super::require;
use crate::config::error::Spot;
use crate::config::{Config, Diagnostic, Findings};
use crate::router::{Alias, NodePath, RoutingTable};

pub fn errors(config: &Config, table: &RoutingTable, findings: &mut Findings) {
    let mut taken = HashSet::new();
    for (index, alias) in config.route.iter().enumerate() {
        let is_first = taken.insert((alias.port, alias.address));
        findings.take(check_alias(index, alias, is_first, table));
    }
}

fn check_alias(
    index: usize,
    alias: &Alias,
    is_first: bool,
    table: &RoutingTable,
) -> Result<(), Diagnostic> {
    let key = |name| format!("route[{index}].{name}");
    let Alias { port, address, .. } = *alias;
    let Some(rules) = table.ports.get(&port) else {
        return Err(Diagnostic::new(key("port"), no_such_port(port.get(), table)));
    };
    require!(
        !rules.medium.has_registers(),
        key("port"),
        "no request arrives on a [[modbus_client]] port; name the port of the master that asks"
    );
    let is_peer = rules.medium.peers().is_some_and(|peers| peers.contains(&address));
    require!(
        address != rules.address && !is_peer && is_first,
        key("address"),
        "on port {port}, {address} is the address of this gateway, a peer or another route; choose \
         a free one"
    );
    leads_somewhere(&alias.to, table, key("to"))
}

/// Checks that a route starts at a port, and can be followed from there.
pub fn leads_somewhere(
    path: &NodePath,
    table: &RoutingTable,
    key: impl Into<Spot>,
) -> Result<(), Diagnostic> {
    let &[port, next, ..] = path.hops() else { return Ok(()) };
    let Some(rules) = path.port().and_then(|port| table.ports.get(&port)) else {
        return Err(Diagnostic::new(key, no_such_port(port, table)));
    };
    require!(
        !rules.medium.has_registers() || path.hops().len() == 2 && !path.is_broadcast(),
        key,
        "port {port} leads to Modbus units; write [{port}, UNIT], with a unit from 1 to 125"
    );
    let next = NodeAddress::from_route_byte(next);
    require!(
        next != rules.address && !rules.aliases.contains_key(&next),
        key,
        "on port {port}, {next} is this gateway itself; name the node that is meant"
    );
    require!(
        rules.medium.peers().is_none_or(|peers| peers.contains(&next))
            || next == NodeAddress::BROADCAST,
        key,
        "port {port} has no peer {next}; add it to that port's `peers`, or name another port"
    );
    require!(
        path.own_route(rules.address, 1).is_some(),
        key,
        "the route is too long for its answer to fit; cross fewer gateways"
    );
    Ok(())
}

fn no_such_port(port: u8, table: &RoutingTable) -> String {
    let known: Vec<_> = table.ports.keys().map(ToString::to_string).collect();
    format!("there is no port {port}; the ports are {}", known.join(", "))
}
