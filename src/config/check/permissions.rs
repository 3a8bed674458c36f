//! Permissions that name no node, are wider than meant, or let nothing be written.

use ipnet::IpNet;

use super::routes::leads_somewhere;
use crate::config::{Config, Diagnostic, Findings};
use crate::router::permission::Network;
use crate::router::{Grant, RoutingTable, Scope};
use crate::variables::Variable;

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

/// The `write` of each token and of `[mqtt]`, with its key.
fn scopes_of_services(config: &Config) -> Vec<(String, &Scope)> {
    let tokens = config.api.iter().flat_map(|api| &api.tokens).enumerate();
    let tokens = tokens.map(|(index, token)| (format!("api.tokens[{index}].write"), &token.write));
    let mqtt = config.mqtt.iter().map(|mqtt| ("mqtt.write".into(), &mqtt.write));
    tokens.chain(mqtt).filter_map(|(key, write)| Some((key, write.as_ref()?))).collect()
}

pub fn errors(config: &Config, table: &RoutingTable, findings: &mut Findings) {
    let mut scopes: Vec<_> =
        grants(config).into_iter().map(|(key, grant)| (key, &grant.permission.scope)).collect();
    for (index, serial) in config.serial.iter().enumerate() {
        scopes.extend(serial.write.as_ref().map(|scope| (format!("serial[{index}].write"), scope)));
    }
    for (index, quic) in config.quic.iter().enumerate() {
        for (at, peer) in quic.peers.iter().enumerate() {
            if peer.controller && peer.write.is_none() {
                let text = "a controller needs the permission to write too; add `write = true`";
                findings
                    .error(Diagnostic::new(format!("quic[{index}].peers[{at}].controller"), text));
            }
            let key = format!("quic[{index}].peers[{at}].write");
            scopes.extend(peer.write.as_ref().map(|scope| (key, scope)));
        }
    }
    scopes.extend(scopes_of_services(config));
    for (key, scope) in scopes {
        for node in scope.nodes.iter().flatten() {
            findings.take(leads_somewhere(node, table, format!("{key}.nodes")));
        }
    }
}

/// `ip a` prints a host's address with the length of its network, and that means all of it here.
pub fn hosts_with_a_prefix(config: &Config, findings: &mut Findings) {
    let mut look = |key: String, verb: &str, networks: Vec<IpNet>| {
        for (index, network) in networks.into_iter().enumerate() {
            let (host, whole) = (network.addr(), network.trunc());
            if host != whole.addr() {
                let hosts = match network {
                    IpNet::V4(network) if network.prefix_len() < 31 => {
                        format!("all {} hosts", (1_u64 << (32 - network.prefix_len())) - 2)
                    }
                    _ => "all hosts".into(),
                };
                let text = format!(
                    "{network} lets {hosts} of {whole} {verb}, not just {host}; write \"{host}\" \
                     for the one, or \"{whole}\" for all"
                );
                findings.error(Diagnostic::new(format!("{key}[{index}]"), text));
            }
        }
    };
    let plain = |networks: &[Network]| networks.iter().map(|network| network.0).collect();
    let ports = config.udp.iter().enumerate();
    let ports =
        ports.map(|(at, it)| (format!("udp[{at}]"), &it.allow, &it.allow_write, &it.urgent));
    let server = config.modbus_server.iter();
    let server = server.map(|it| ("modbus_server".into(), &it.allow, &it.allow_write, &it.urgent));
    for (table, allow, allow_write, urgent) in ports.chain(server) {
        look(format!("{table}.allow"), "read", plain(allow));
        look(format!("{table}.allow_write"), "write", allow_write.iter().map(|it| it.to).collect());
        look(format!("{table}.urgent"), "go first", plain(urgent));
    }
    config.api.iter().for_each(|api| look("api.allow".into(), "read", plain(&api.allow)));
}

pub fn warnings(config: &Config) -> Vec<Diagnostic> {
    let too_wide = grants(config).into_iter().filter_map(|(key, grant)| too_wide(grant, key));
    too_wide.chain(writing_nothing(config)).collect()
}

/// Permissions to write by name that reach no variable.
fn writing_nothing(config: &Config) -> Vec<Diagnostic> {
    let variables = config.catalog.variables().iter();
    let open: Vec<_> = variables.filter(|variable| variable.writable == Some(true)).collect();
    let mend = "give those that are meant `writable = true`, as a key or as a column";
    let mut warnings = Vec::new();
    for (key, scope) in scopes_of_services(config) {
        if !open.iter().any(|variable| reaches(scope, variable)) {
            let text =
                format!("this reaches no writable variable, so it can write nothing; {mend}");
            warnings.push(Diagnostic::new(key, text));
        }
    }
    if config.modbus_server.as_ref().is_some_and(|server| !server.allow_write.is_empty())
        && !open.iter().any(|variable| config.modbus_may_write(variable))
    {
        let text = format!(
            "this reaches no writable variable with a Modbus address, so it can write nothing; {mend}"
        );
        warnings.push(Diagnostic::new("modbus_server.allow_write", text));
    }
    warnings
}

/// Whether a permission names the variable's node and its number.
fn reaches(scope: &Scope, Variable { route, place, .. }: &Variable) -> bool {
    let number = place.swno.get();
    scope.nodes.as_ref().is_none_or(|nodes| nodes.contains(route))
        && scope.numbers.as_ref().is_none_or(|all| all.iter().any(|range| range.contains(&number)))
}

impl Config {
    /// Whether some host of the Modbus server's `allow_write` may write a variable.
    pub fn modbus_may_write(&self, variable: &Variable) -> bool {
        let mut grants = self.modbus_server.iter().flat_map(|server| &server.allow_write);
        variable.is_on_modbus()
            && variable.writable == Some(true)
            && grants.any(|grant| reaches(&grant.permission.scope, variable))
    }
}

fn too_wide(Grant { to, .. }: &Grant, key: String) -> Option<Diagnostic> {
    let least = if to.addr().is_ipv4() { 8 } else { 7 };
    let text = format!("{to} lets the whole world write to the plant; list the hosts that need to");
    (to.prefix_len() < least).then(|| Diagnostic::new(key, text))
}
