//! Permissions to write that name no node, or are too wide.

use super::routes::leads_somewhere;
use crate::config::{Config, Diagnostic, Findings};
use crate::router::{Grant, RoutingTable};

/// Every entry of an `allow_write`, with its key.
fn grants(config: &Config) -> Vec<(String, &Grant)> {
    let ports = config.udp.iter().enumerate();
    let ports = ports.map(|(index, udp)| (format!("udp[{index}]"), &udp.allow_write));
    let server = config.modbus_server.iter();
    let server = server.map(|server| ("modbus_server".into(), &server.allow_write));
    let mut grants = Vec::new();
    for (table, list) in ports.chain(server) {
        for (index, grant) in list.iter().enumerate() {
            grants.push((format!("{table}.allow_write[{index}]"), grant));
        }
    }
    grants
}

pub fn errors(config: &Config, table: &RoutingTable, findings: &mut Findings) {
    let mut scopes: Vec<_> =
        grants(config).into_iter().map(|(key, grant)| (key, &grant.scope)).collect();
    for (index, quic) in config.quic.iter().enumerate() {
        for (at, peer) in quic.peers.iter().enumerate() {
            let key = format!("quic[{index}].peers[{at}].write");
            scopes.extend(peer.write.as_ref().map(|scope| (key, scope)));
        }
    }
    for (index, token) in config.api.iter().flat_map(|api| &api.tokens).enumerate() {
        scopes.extend(
            token.write.as_ref().map(|scope| (format!("api.tokens[{index}].write"), scope)),
        );
    }
    let mqtt = config.mqtt.as_ref().and_then(|mqtt| mqtt.write.as_ref());
    scopes.extend(mqtt.map(|scope| ("mqtt.write".into(), scope)));
    for (key, scope) in scopes {
        for node in scope.nodes.iter().flatten() {
            findings.take(leads_somewhere(node, table, format!("{key}.nodes")));
        }
    }
}

pub fn warnings(config: &Config) -> Vec<Diagnostic> {
    grants(config).into_iter().filter_map(|(key, grant)| too_wide(grant, key)).collect()
}

fn too_wide(Grant { to, .. }: &Grant, key: String) -> Option<Diagnostic> {
    let least = if to.addr().is_ipv4() { 8 } else { 7 };
    let text = format!("{to} lets the whole world write to the plant; list the hosts that need to");
    (to.prefix_len() < least).then(|| Diagnostic::new(key, text))
}
