//! `check`: reads a configuration, and shows what it comes to.

mod modbus;
mod register_map;
mod service_files;
mod variables;

use serde_json::{Value, json};

use super::output::warn;
use super::{Failure, say};
use crate::base::text::printable;
use crate::config::{self, Config, Loaded};
use crate::port::quic::{PrivateKey, QuicSettings};
use crate::port::serial::SerialSettings;
use crate::port::udp::UdpSettings;
use crate::router::{Grant, Scope};

const HELP: &str = include_str!("help/check.txt");

/// Check a configuration file, and show its ports, routes and permissions. Needs no device
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    #[command(flatten)]
    config: super::options::ConfigFile,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Print the Modbus server's registers and coils as CSV, for a SCADA system to import
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Show what is read for each variable, and how that becomes its value
    #[arg(long, conflicts_with = "csv")]
    variables: bool,
}

/// One port or route, for people and for programs.
struct Entry {
    lines: Vec<String>,
    json: Value,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Loaded { config, mut warnings } = config::load(&args.config.path()).map_err(|error| {
        if args.json {
            let _ = say(json!({ "ok": false, "error": error.to_string() }));
        }
        Failure::usage(error)
    })?;
    let obstacles = service_files::warnings(&args.config.path(), &config);
    let but =
        if obstacles.is_empty() { "" } else { ", but the service cannot use all that it names" };
    warnings.extend(obstacles);
    if args.csv {
        warnings.iter().for_each(warn);
        return register_map::print(&config);
    }
    if args.variables {
        warnings.iter().for_each(warn);
        return if args.json {
            say(variables::as_json(&config))
        } else {
            say(variables::as_table(&config))
        };
    }
    let mut ports: Vec<_> = config
        .serial
        .iter()
        .map(serial)
        .chain(config.udp.iter().map(udp))
        .chain(config.quic.iter().map(quic))
        .chain(config.modbus_client.iter().map(modbus::client))
        .collect();
    ports.sort_by_key(|port| port.json["port"].as_u64());
    let routes = routes(&config);
    let server = modbus::server(&config);
    let metrics = config.metrics.as_ref().map(|metrics| metrics.listen);
    let mqtt = config.mqtt.as_ref().zip(config.mqtt_prefix());
    let variables = config.catalog.variables();
    let polled = variables.iter().filter(|variable| variable.poll.is_some()).count();
    if args.json {
        let nodes = config.catalog.nodes().iter().map(|node| {
            json!({ "name": node.name, "route": node.route.to_string(), "type": node.node_type.name })
        });
        let [ports, routes] =
            [ports, routes].map(|all| Value::from_iter(all.into_iter().map(|entry| entry.json)));
        return say(json!({
            "ok": true, "ports": ports, "routes": routes, "metrics": metrics, "warnings": warnings,
            "modbus_server": server.map(|server| server.json), "nodes": Value::from_iter(nodes),
            "variables": variables.len(), "polled": polled,
            "mqtt": mqtt.as_ref().map(|(mqtt, prefix)| json!({
                "broker": mqtt.broker.to_string(), "prefix": prefix, "client_id": mqtt.client_id(prefix),
            })),
            "api": config.api.as_ref().map(|api| api.url()),
        }));
    }
    ports
        .iter()
        .chain(&routes)
        .chain(&server)
        .try_for_each(|entry| say(entry.lines.join("\n  ")))?;
    for node in config.catalog.nodes() {
        say(format_args!("node {}: {} at {}", node.name, node.node_type.name, node.route))?;
    }
    if !variables.is_empty() {
        say(format_args!("variables: {}, of which {polled} are polled", variables.len()))?;
    }
    let table = config.table();
    let in_modules = variables.iter().filter(|variable| !table.has_registers(&variable.route));
    let unchecked = in_modules.filter(|it| config.catalog.node_at(&it.route).is_none()).count();
    if unchecked > 0 {
        say(format_args!(
            "  types not checked: {unchecked}, in nodes that have no [[node]]; `scan --nodes` writes those"
        ))?;
    }
    if let Some(capture) = &config.capture {
        say(format_args!("capture: {}", printable(&capture.file.to_string_lossy())))?;
    }
    metrics.map_or(Ok(()), |address| say(format_args!("metrics: http://{address}/metrics")))?;
    if let Some(api) = &config.api {
        let tokens = api.tokens.iter().map(|token| match token.write {
            Some(_) => format!("{} (writes)", token.name),
            None => token.name.clone(),
        });
        let readers = list(api.allow.iter().map(|network| network.0), "nobody");
        say(format_args!("api: {}\n  read with no token: {readers}", api.url()))?;
        say(format_args!("  tokens: {}", list(tokens, "none")))?;
    }
    if let Some((mqtt, prefix)) = &mqtt {
        let commands = if mqtt.write.is_some() { "on" } else { "off" };
        say(format_args!("mqtt: {}, topics {prefix}/#, commands {commands}", mqtt.broker))?;
        say(format_args!("  client id: {}", mqtt.client_id(prefix)))?;
    }
    warnings.iter().for_each(warn);
    say(format_args!("{} is valid{but}", args.config.path().display()))
}

/// The items with commas between them, or `none` if there are none.
fn list(items: impl IntoIterator<Item = impl ToString>, none: &str) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { none.into() } else { items.join(", ") }
}

fn serial(serial: &SerialSettings) -> Entry {
    let SerialSettings { port, address, masters, baud, listen_only, .. } = serial;
    let device = serial.device.display();
    let driver = serial.driver.to_string();
    let spare: Vec<_> = serial.spare_addresses().iter().map(|address| address.get()).collect();
    let role = match masters {
        _ if *listen_only => "only listens".into(),
        1 => "address 1, the sole master".into(),
        _ => format!(
            "address {address} of {masters} masters; spare slots, which no master may use: {}",
            list(&spare, "none")
        ),
    };
    let mut lines =
        vec![format!("port {port}: bus on {device}, {driver} driver, {baud} bit/s"), role];
    let controllers: Option<Vec<_>> = serial
        .controllers
        .as_ref()
        .map(|listed| listed.iter().map(|master| master.0.get()).collect());
    if *masters > 1 && !listen_only {
        lines.push(format!("its masters {}", rights(serial.write.as_ref())));
        let listed =
            controllers.as_ref().map_or("all masters".into(), |listed| list(listed, "none"));
        lines.push(format!("controllers, which no variable's marks hold: {listed}"));
    }
    Entry {
        lines,
        json: json!({
            "port": port.get(), "kind": "serial", "address": address.get(), "masters": masters,
            "device": device.to_string(), "driver": driver, "baud": baud, "spare_slots": spare,
            "listen_only": listen_only, "write": serial.write.is_some(), "controllers": controllers,
        }),
    }
}

fn udp(udp: &UdpSettings) -> Entry {
    let UdpSettings { port, address, listen, peers, .. } = udp;
    let readers: Vec<_> = udp.allow.iter().map(|net| net.0.to_string()).collect();
    let writers: Vec<_> = udp.allow_write.iter().map(grant).collect();
    let mut lines = vec![
        format!("port {port}: UDP on {listen}, address {address}"),
        format!("may read, beside peers and writers: {}", list(&readers, "nobody")),
        format!("may write: {}", list(&writers, "nobody")),
    ];
    lines.extend(peers.iter().map(|peer| format!("peer {} at {}", peer.address, peer.endpoint.0)));
    let peers = peers
        .iter()
        .map(|peer| json!({ "address": peer.address.get(), "endpoint": peer.endpoint.0 }));
    let json = json!({
        "port": port.get(), "kind": "udp", "address": address.get(), "listen": listen,
        "allow": readers, "allow_write": writers, "peers": Value::from_iter(peers),
    });
    Entry { lines, json }
}

fn quic(QuicSettings { port, address, listen, key, peers, .. }: &QuicSettings) -> Entry {
    let public_key = PrivateKey::load(key).ok().map(|key| key.public.to_string());
    let mut lines = vec![format!("port {port}: QUIC on {listen}, address {address}")];
    lines.extend(public_key.iter().map(|key| format!("its public key: {key}")));
    let mut all = Vec::new();
    for peer in peers {
        let endpoint = peer.endpoint.as_ref().map(|endpoint| &endpoint.0);
        let place = endpoint.map_or("dials in".into(), |endpoint| format!("at {endpoint}"));
        let role = if peer.controller { " as a controller" } else { "" };
        lines.push(format!(
            "peer {} {place}, and {}{role}",
            peer.address,
            rights(peer.write.as_ref())
        ));
        all.push(json!({
            "address": peer.address.get(), "endpoint": endpoint,
            "public_key": peer.public_key.to_string(), "write": peer.write.is_some(),
            "controller": peer.controller,
        }));
    }
    let json = json!({
        "port": port.get(), "kind": "quic", "address": address.get(), "listen": listen,
        "public_key": public_key, "peers": all,
    });
    Entry { lines, json }
}

/// What a key `write` comes to.
fn rights(write: Option<&Scope>) -> String {
    write.map_or("may only read".into(), |write| format!("may write{}", scope(write)))
}

/// Who may write, and what.
fn grant(grant: &Grant) -> String {
    let role = if grant.permission.is_controller { " as a controller" } else { "" };
    format!("{}{role}{}", grant.to, scope(&grant.permission.scope))
}

/// A permission's limits in brackets, or nothing if it has none.
fn scope(Scope { nodes, numbers, offsets, max_bytes }: &Scope) -> String {
    let range = |range: &std::ops::RangeInclusive<u32>| match (range.start(), range.end()) {
        (first, last) if first == last => format!("{first:#04X}"),
        (first, last) => format!("{first:#04X}-{last:#04X}"),
    };
    let limits = [
        nodes.as_ref().map(|nodes| format!("only at {}", list(nodes, "no node"))),
        numbers.as_ref().map(|all| format!("only {}", list(all.iter().map(range), "no variable"))),
        (*offsets && numbers.is_some()).then(|| "at any offset".into()),
        max_bytes.map(|most| format!("at most {most} bytes")),
    ];
    let limits: Vec<_> = limits.into_iter().flatten().collect();
    if limits.is_empty() { String::new() } else { format!(" ({})", limits.join("; ")) }
}

fn routes(config: &Config) -> Vec<Entry> {
    let entry = |port: u8, address: u8, to: &crate::router::NodePath| Entry {
        lines: vec![format!("route: on port {port}, address {address} stands for {to}")],
        json: json!({ "port": port, "address": address, "to": to.hops() }),
    };
    config
        .route
        .iter()
        .map(|route| entry(route.port.get(), route.address.get(), &route.to))
        .collect()
}
