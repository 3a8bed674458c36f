//! `status`: what a running gateway's page shows, in a terminal.

use std::time::Duration;

use serde::Deserialize;

use super::output::{self, on_one_line};
use super::{Failure, say};
use crate::base::text::printable;
use crate::client::http_get;
use crate::status::snapshot::{
    NodeStatus, PeerStatus, PortStatus, Snapshot, StoreStatus, Transaction, VariableStatus,
};

/// After more nodes and variables than this, the problems have scrolled away, and are said again.
const ROWS_ON_A_SCREEN: usize = 20;

const HELP: &str = include_str!("help/status.txt");

/// Show a running gateway's ports, peers, nodes and latest transactions
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The gateway's `listen` under [metrics], or the address of its page
    #[allow(rustdoc::broken_intra_doc_links, reason = "this is help text")]
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:9378", value_parser = super::parse::parse_http)]
    http: String,
    /// The gateway's configuration, which tells that
    #[arg(short, long, value_name = "FILE", conflicts_with = "http")]
    config: Option<std::path::PathBuf>,
    /// Print what /status.json holds
    #[arg(long)]
    json: bool,
}

pub fn run(Args { mut http, config, json }: Args) -> Result<(), Failure> {
    if let Some(file) = config {
        let config = crate::config::load_only(&file, &[]).map_err(Failure::usage)?;
        let none = "the file has no [metrics] with a fixed port; add that, or give --http";
        http = super::options::page_of(&config).ok_or_else(|| Failure::usage(none))?.to_string();
    }
    let reply = http_get(&http, "/status.json").map_err(|error| {
        let hint = "check that it runs (`systemctl status pnet-gateway`), and that --http matches its `listen` under [metrics]";
        Failure::Failed(format!("cannot reach a gateway at {http}: {error}; {hint}"))
    })?;
    let no_status = || {
        Failure::Failed(format!(
            "{http} sent no status; check that it is a gateway of this version"
        ))
    };
    let body = reply.ok_or_else(no_status)?;
    let Status { gateway: status, variables } =
        serde_json::from_slice(&body).map_err(|_| no_status())?;
    if json { say(String::from_utf8_lossy(&body)) } else { show(&status, &variables) }?;
    match status.ports.iter().find(|port| !port.up) {
        Some(port) => Err(Failure::Failed(format!("port {} is down", port.port))),
        None => Ok(()),
    }
}

#[derive(Deserialize)]
struct Status {
    #[serde(flatten)]
    gateway: Snapshot,
    variables: Vec<VariableStatus>,
}

fn show(status: &Snapshot, variables: &[VariableStatus]) -> Result<(), Failure> {
    let version = printable(&status.version);
    let uptime = span(status.uptime_seconds);
    say(format_args!("pnet-gateway {version}, running for {uptime}"))?;
    say(store(&status.store))?;
    let problems = status.problems.iter().map(|text| format!("problem: {}", on_one_line(text)));
    let problems = problems.collect::<Vec<_>>().join("\n");
    if !problems.is_empty() {
        say(&problems)?;
    }
    let ports = ["PORT", "STATE", "AT", "ADDRESS", "TRANSACTIONS", "FAILED", "PENDING", "RESPONSE"];
    table(ports, status.ports.iter().map(port))?;
    let buses = ["BUS", "LOAD", "TOKEN ROUND", "LONGEST", "MISSED TURNS", "BAD FRAMES"];
    table(buses, status.ports.iter().filter_map(bus))?;
    table(["PEER", "STATE", "AT"], status.peers.iter().map(peer))?;
    table(["NODE", "TRANSACTIONS", "FAILED", "LAST"], status.nodes.iter().map(node))?;
    table(["VARIABLE", "VALUE"], variables.iter().map(variable))?;
    for (title, list) in [("LATEST", &status.transactions), ("ERRORS", &status.errors)] {
        table([title, "CLIENT", "REQUEST", "TOOK", "OUTCOME"], list.iter().map(transaction))?;
    }
    if !problems.is_empty() && status.nodes.len() + variables.len() > ROWS_ON_A_SCREEN {
        say(format_args!("\n{problems}"))?;
    }
    Ok(())
}

fn store(store: &StoreStatus) -> String {
    let StoreStatus { days, summary_days, .. } = store;
    let [bytes, most, daily] =
        [store.bytes, store.max_bytes, store.written_bytes_per_day].map(bytesize::ByteSize);
    match store.up {
        true => format!(
            "store: {days:.1} days in detail, {summary_days:.1} in summaries; {bytes} of {most}; \
             it writes {daily} a day"
        ),
        false => "store: not being written".into(),
    }
}

fn port(port: &PortStatus) -> [String; 8] {
    [
        port.port.to_string(),
        state(Some(port.up)),
        format!("{} {}", port.kind, port.place),
        port.address.to_string(),
        port.transactions.to_string(),
        port.failures.to_string(),
        port.pending.to_string(),
        milliseconds(port.response_seconds),
    ]
}

fn bus(port: &PortStatus) -> Option<[String; 6]> {
    let bus = port.bus.as_ref()?;
    Some([
        port.port.to_string(),
        bus.load.map_or("-".into(), |load| format!("{:.0} %", load * 100.0)),
        milliseconds(bus.round_seconds),
        milliseconds(bus.longest_round_seconds),
        bus.missed_turns.to_string(),
        bus.bad_frames.to_string(),
    ])
}

fn peer(peer: &PeerStatus) -> [String; 3] {
    let endpoint = peer.endpoint.clone().unwrap_or("it calls us".into());
    [format!("{}.{}", peer.port, peer.address), state(peer.up), endpoint]
}

fn node(node: &NodeStatus) -> [String; 4] {
    let last =
        node.last.as_ref().map(|last| format!("{}, {} ago", last.text, span(last.age_seconds)));
    let last = last.unwrap_or("not asked yet".into());
    [node.node.clone(), node.transactions.to_string(), node.failures.to_string(), last]
}

fn variable(variable: &VariableStatus) -> [String; 2] {
    let value = match (&variable.value, &variable.unit) {
        (Some(value), Some(unit)) => format!("{value} {unit}"),
        (Some(value), None) => value.clone(),
        (None, _) => variable.problem.clone().unwrap_or_default(),
    };
    [variable.name.clone(), value]
}

fn transaction(transaction: &Transaction) -> [String; 5] {
    let times = if transaction.count > 1 {
        format!(", {} times", transaction.count)
    } else {
        String::new()
    };
    [
        format!("{} ago", span(transaction.outcome.age_seconds)),
        transaction.client.clone(),
        format!("{} at {}", transaction.request, transaction.node),
        milliseconds(Some(transaction.took_seconds)),
        format!("{}{times}", transaction.outcome.text),
    ]
}

fn state(up: Option<bool>) -> String {
    up.map_or("not asked yet", |up| if up { "up" } else { "down" }).into()
}

fn milliseconds(seconds: Option<f64>) -> String {
    seconds.map_or("-".into(), |seconds| format!("{:.1} ms", seconds * 1e3))
}

/// Seconds in words, such as "2m 5s".
fn span(seconds: u64) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::from_secs(seconds))
}

/// Prints nothing if there are no rows.
fn table<const N: usize>(
    head: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<(), Failure> {
    let rows: Vec<_> = rows.map(|row| row.map(|cell| printable(&cell))).collect();
    if rows.is_empty() {
        return Ok(());
    }
    say(format_args!("\n{}", output::table(head, rows)))
}
