//! Ports that share a number, a device or an address, and buses that will not work well.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::path::Path;

use pnet_proto::link::Bits;
use pnet_proto::wire::NodeAddress;

use super::require;
use crate::base::scalar::Endpoint;
use crate::base::socket::{overlap, reach};
use crate::config::{Config, Diagnostic, Findings};
use crate::port::quic::PrivateKey;
use crate::port::serial::{Driver, Master, SerialSettings, adapter};

/// Says whether there are ports, each with a number of its own.
pub fn errors(config: &Config, findings: &mut Findings) -> bool {
    let ports = config.keyed_ports();
    if ports.is_empty() {
        findings
            .error(Diagnostic::new(".", "there is no port; add a [[serial]] or a [[udp]] table"));
    }
    let mut numbers = HashMap::new();
    let mut devices = HashSet::new();
    for (key, port) in &ports {
        let number = port.number();
        if let Some(other) = numbers.insert(number, key) {
            let text = format!("two ports have the number {number}; give each its own");
            findings.error(
                Diagnostic::new(format!("{key}.port"), text).against(format!("{other}.port")),
            );
        }
        if let Some(path) = port.device() {
            findings.take(device(format!("{key}.device"), path, &mut devices));
        }
    }
    for (index, serial) in config.serial.iter().enumerate() {
        findings.take(serial_port(index, serial));
    }
    network_ports(config, findings);
    !ports.is_empty() && numbers.len() == ports.len()
}

/// `taken` has the devices of the ports before it.
fn device<'a>(
    key: String,
    path: &'a Path,
    taken: &mut HashSet<&'a Path>,
) -> Result<(), Diagnostic> {
    let name = path.to_string_lossy();
    require!(
        !name.is_empty() && !name.contains(char::is_control),
        key,
        "this is no path; write one such as \"/dev/ttyS1\""
    );
    require!(taken.insert(path), key, "two ports use {name}; give each its own device");
    Ok(())
}

fn serial_port(index: usize, serial: &SerialSettings) -> Result<(), Diagnostic> {
    let key = |name| format!("serial[{index}].{name}");
    let SerialSettings { address, masters, .. } = *serial;
    require!(
        address.get() <= masters,
        key("address"),
        "{address} is above `masters` = {masters}, and would never get a turn; choose a free \
         address from 1 to {masters}"
    );
    require!(
        serial.force || !lacks_spare_slots(serial),
        key("spare_slots"),
        "without spare slots the gateway collides with other masters; remove this key, set \
         `masters = 1` if the gateway is alone, or add `force = true` to take the collisions"
    );
    // On a shared bus, a slip here would leave the real controller's modules without their guard.
    for Master(listed) in serial.controllers.iter().flatten().filter(|_| masters > 1) {
        require!(
            listed.get() <= masters && (*listed != address || serial.listen_only),
            key("controllers"),
            "{listed} is no other master on this bus; list each PLC's own address, from 1 to {masters}"
        );
    }
    if serial.driver == Driver::Adapter {
        adapter::check_baud(serial.baud)
            .map_err(|cause| Diagnostic::new(key("baud"), cause.to_string()))?;
    }
    Ok(())
}

/// Only an adapter sees in time that the master before it has started.
fn lacks_spare_slots(serial: &SerialSettings) -> bool {
    let takes_turns = serial.masters > 1 && !serial.listen_only;
    takes_turns && serial.spare_slots() == 0 && serial.driver != Driver::Adapter
}

fn network_ports(config: &Config, findings: &mut Findings) {
    let mut sockets = Vec::new();
    for (index, udp) in config.udp.iter().enumerate() {
        let key = format!("udp[{index}]");
        let peers = udp.peers.iter().map(|peer| (peer.address, Some(&peer.endpoint)));
        findings.take(network_port(&key, udp.address, udp.listen, peers, &mut sockets));
    }
    for (index, quic) in config.quic.iter().enumerate() {
        let key = format!("quic[{index}]");
        let peers = quic.peers.iter().map(|peer| (peer.address, peer.endpoint.as_ref()));
        findings.take(network_port(&key, quic.address, quic.listen, peers, &mut sockets));
        if let Err(cause) = PrivateKey::load(&quic.key) {
            findings.unusable_secret(format!("{key}.key"), &cause.to_string());
        }
        let mut keys = HashSet::new();
        for (at, _) in
            quic.peers.iter().enumerate().filter(|(_, peer)| !keys.insert(peer.public_key))
        {
            let text = "two peers have this key, and could not be told apart; give each its own";
            findings.error(Diagnostic::new(format!("{key}.peers[{at}].public_key"), text));
        }
    }
}

/// Checks one port's address and peers. `sockets` has the addresses of the ports before it.
fn network_port<'a>(
    key: &str,
    address: NodeAddress,
    listen: SocketAddr,
    peers: impl Iterator<Item = (NodeAddress, Option<&'a Endpoint>)>,
    sockets: &mut Vec<SocketAddr>,
) -> Result<(), Diagnostic> {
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
        let endpoint = endpoint.and_then(|endpoint| endpoint.0.parse().ok());
        require!(
            endpoint.is_none_or(|to| reach(listen, to).is_some()),
            format!("{key}.peers[{at}].endpoint"),
            "it cannot be reached from {listen}; listen on \"[::]:{}\" for both IPv4 and IPv6",
            listen.port()
        );
    }
    Ok(())
}

pub fn warnings(config: &Config) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for (index, serial) in
        config.serial.iter().enumerate().filter(|(_, serial)| !serial.listen_only)
    {
        let mut warn =
            |key, text| warnings.push(Diagnostic::new(format!("serial[{index}].{key}"), text));
        if lacks_spare_slots(serial) {
            warn("spare_slots", "without spare slots the gateway will collide with other masters");
        } else if serial.masters > 1
            && serial.spare_addresses().len() + 1 == usize::from(serial.masters)
        {
            warn(
                "masters",
                "the spare slots leave no address for another master; raise `masters` on the \
                 whole bus, or set it to 1 if the gateway is alone",
            );
        }
        if Bits::new(2 * 238).to_duration(serial.baud) > config.gateway.timeout {
            warn("baud", "at this rate a transaction hardly fits in `timeout`; raise that");
        }
    }
    warnings
}
