//! What can be wrong between keys that are each right by themselves.

use std::collections::HashSet;
use std::net::SocketAddr;

use pnet_proto::link::Bits;
use pnet_proto::wire::NodeAddress;

use super::{Config, Driver, Endpoint, Remark, modbus, variable};
use crate::port::quic::PrivateKey;
use crate::port::serial::adapter;
use crate::router::{Grant, NodePath, RoutingTable, Scope};

/// Fails with a remark on `key` unless the condition holds.
macro_rules! require {
    ($condition:expr, $key:expr, $($text:tt)+) => {
        if !$condition {
            return Err(Remark::new($key, format!($($text)+)));
        }
    };
}

pub(super) use require;

pub fn clashes(config: &Config) -> Result<(), Remark> {
    let table = config.table();
    require!(!table.ports.is_empty(), ".", "there is no port; add a [[serial]] or a [[udp]] table");
    let serial = config.serial.iter().enumerate().map(|(at, it)| ("serial", at, it.port));
    let udp = config.udp.iter().enumerate().map(|(at, it)| ("udp", at, it.port));
    let quic = config.quic.iter().enumerate().map(|(at, it)| ("quic", at, it.port));
    let plcs = config.modbus_client.iter().enumerate();
    let plcs = plcs.map(|(at, it)| ("modbus_client", at, it.port));
    let mut numbers = HashSet::new();
    for (kind, index, port) in serial.chain(udp).chain(quic).chain(plcs) {
        require!(
            numbers.insert(port),
            format!("{kind}[{index}].port"),
            "two ports have the number {port}; give each its own"
        );
    }
    serial_ports(config)?;
    network_ports(config, &table)?;
    aliases(config, &table)?;
    variable::clashes(config, &table)?;
    modbus::clashes(config, &table)
}

fn serial_ports(config: &Config) -> Result<(), Remark> {
    let mut devices = HashSet::new();
    for (index, serial) in config.serial.iter().enumerate() {
        let key = |name| format!("serial[{index}].{name}");
        let (address, masters) = (serial.address, serial.masters);
        require!(
            address.get() <= masters,
            key("address"),
            "{address} is above `masters` = {masters}, and would never get a turn; choose a free \
             address from 1 to {masters}"
        );
        let name = serial.device.to_string_lossy();
        require!(
            !name.is_empty() && !name.contains(char::is_control),
            key("device"),
            "this is no path; write one such as \"/dev/ttyS1\""
        );
        require!(
            devices.insert(&serial.device),
            key("device"),
            "two ports use {name}; give each its own device"
        );
        if serial.driver == Driver::Adapter {
            adapter::check_baud(serial.baud).map_err(|cause| Remark::new(key("baud"), cause))?;
        }
    }
    Ok(())
}

fn network_ports(config: &Config, table: &RoutingTable) -> Result<(), Remark> {
    let mut sockets = Vec::new();
    for (index, udp) in config.udp.iter().enumerate() {
        let key = format!("udp[{index}]");
        let peers = udp.peers.iter().map(|it| (it.address, Some(&it.endpoint)));
        network_port(&key, udp.address, udp.listen, peers, &mut sockets)?;
        for (at, grant) in udp.allow_write.iter().enumerate() {
            scope(&grant.scope, table, &format!("{key}.allow_write[{at}]"))?;
        }
    }
    for (index, quic) in config.quic.iter().enumerate() {
        let key = format!("quic[{index}]");
        let peers = quic.peers.iter().map(|it| (it.address, it.endpoint.as_ref()));
        network_port(&key, quic.address, quic.listen, peers, &mut sockets)?;
        let mut keys = HashSet::new();
        for (at, peer) in quic.peers.iter().enumerate() {
            require!(
                keys.insert(peer.public_key),
                format!("{key}.peers[{at}].public_key"),
                "two peers have this key, and could not be told apart; give each its own"
            );
            if let Some(write) = &peer.write {
                scope(write, table, &format!("{key}.peers[{at}].write"))?;
            }
        }
    }
    Ok(())
}

fn network_port<'a>(
    key: &str,
    address: NodeAddress,
    listen: SocketAddr,
    peers: impl Iterator<Item = (NodeAddress, Option<&'a Endpoint>)>,
    sockets: &mut Vec<SocketAddr>,
) -> Result<(), Remark> {
    require!(
        !sockets.iter().any(|&other| overlap(other, listen)),
        format!("{key}.listen"),
        "another port listens on {listen} too; give each its own"
    );
    sockets.push(listen);
    let mut addresses = HashSet::from([address]);
    for (at, (peer, endpoint)) in peers.enumerate() {
        require!(
            addresses.insert(peer),
            format!("{key}.peers[{at}].address"),
            "{peer} is the address of this gateway or of another peer; give each its own"
        );
        let endpoint = endpoint.and_then(|it| it.0.parse().ok());
        require!(
            endpoint.is_none_or(|to| crate::base::socket::reach(listen, to).is_some()),
            format!("{key}.peers[{at}].endpoint"),
            "it cannot be reached from {listen}; listen on \"[::]:{}\" for both IPv4 and IPv6",
            listen.port()
        );
    }
    Ok(())
}

pub(super) fn scope(scope: &Scope, table: &RoutingTable, key: &str) -> Result<(), Remark> {
    scope
        .nodes
        .iter()
        .flatten()
        .try_for_each(|node| leads_somewhere(node, table, &format!("{key}.nodes")))
}

pub(super) fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let covers =
        |a: SocketAddr, b: SocketAddr| a.ip().is_unspecified() && (a.is_ipv6() || b.is_ipv4());
    a.port() != 0 && a.port() == b.port() && (a.ip() == b.ip() || covers(a, b) || covers(b, a))
}

fn aliases(config: &Config, table: &RoutingTable) -> Result<(), Remark> {
    let mut taken = HashSet::new();
    for (index, alias) in config.route.iter().enumerate() {
        let key = |name| format!("route[{index}].{name}");
        let (port, address) = (alias.port, alias.address);
        let Some(rules) = table.ports.get(&port) else {
            return Err(Remark::new(key("port"), no_such_port(port.get(), table)));
        };
        require!(
            !rules.medium.has_registers(),
            key("port"),
            "no request arrives on a [[modbus_client]] port; name the port of the master that asks"
        );
        let is_peer = rules.medium.peers().is_some_and(|peers| peers.contains(&address));
        require!(
            address != rules.address && !is_peer && taken.insert((port, address)),
            key("address"),
            "on port {port}, {address} is the address of this gateway, a peer or another route; \
             choose a free one"
        );
        leads_somewhere(&alias.to, table, &key("to"))?;
    }
    Ok(())
}

pub(super) fn leads_somewhere(
    target: &NodePath,
    table: &RoutingTable,
    key: &str,
) -> Result<(), Remark> {
    let &[port, next, ..] = target.hops() else { return Ok(()) };
    let Some(rules) = target.port().and_then(|port| table.ports.get(&port)) else {
        return Err(Remark::new(key, no_such_port(port, table)));
    };
    require!(
        !rules.medium.has_registers() || target.hops().len() == 2 && !target.is_broadcast(),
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
        "port {port} has no peer {next}; add it to that port's `peers`"
    );
    require!(
        target.own_route(rules.address, 1).is_some(),
        key,
        "the route is too long for its answer to fit; cross fewer gateways"
    );
    Ok(())
}

fn no_such_port(port: u8, table: &RoutingTable) -> String {
    let known: Vec<_> = table.ports.keys().map(ToString::to_string).collect();
    format!("there is no port {port}; the ports are {}", known.join(", "))
}

pub(super) fn too_wide(Grant { to, .. }: &Grant, key: String) -> Option<Remark> {
    let least = if to.addr().is_ipv4() { 8 } else { 7 };
    let text = format!("{to} lets the whole world write to the plant; list the hosts that need to");
    (to.prefix_len() < least).then(|| Remark::new(key, text))
}

/// Settings that can be run, but are seldom meant.
pub fn doubts(config: &Config) -> Vec<Remark> {
    let mut remarks = variable::doubts(config);
    remarks.extend(modbus::doubts(config));
    for (index, serial) in config.serial.iter().enumerate().filter(|(_, it)| !it.listen_only) {
        let mut remark =
            |key, text| remarks.push(Remark::new(format!("serial[{index}].{key}"), text));
        if serial.masters > 1 && serial.spare_slots() == 0 && serial.driver != Driver::Adapter {
            remark(
                "spare_slots",
                "without spare slots the gateway will collide with other masters",
            );
        } else if serial.masters > 1
            && serial.spare_addresses().len() + 1 == usize::from(serial.masters)
        {
            remark(
                "masters",
                "the spare slots leave no address for another master; raise `masters` on the \
                 whole bus, or set it to 1 if the gateway is alone",
            );
        }
        if Bits::new(2 * 238).to_duration(serial.baud) > config.gateway.timeout {
            remark("baud", "at this rate a transaction hardly fits in `timeout`; raise that");
        }
    }
    for (index, udp) in config.udp.iter().enumerate() {
        for (at, grant) in udp.allow_write.iter().enumerate() {
            remarks.extend(too_wide(grant, format!("udp[{index}].allow_write[{at}]")));
        }
    }
    for (index, quic) in config.quic.iter().enumerate() {
        if let Err(cause) = PrivateKey::load(&quic.key) {
            remarks.push(Remark::new(format!("quic[{index}].key"), cause));
        }
    }
    remarks
}
