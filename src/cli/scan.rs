//! `scan`: finds the nodes on a net.
//!
//! It loads only mandatory registers of the service channel, since any other number may be a
//! buffer. It asks one address at a time: a bus does no more, so further requests would only run
//! out their time in the gateway's queue, and use up the room that this machine has there.

mod entries;
mod found;

use std::io::{self, IsTerminal};
use std::ops::RangeInclusive;

use pnet_proto::wire::Status;
use serde_json::json;

use super::access::{fail, node_at};
use super::options::Options;
use super::output::{complain, progress_bar, table, warn};
use super::parse::parse_net;
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, parse_number};
use crate::client::{Problem, Session};
use crate::config::Config;
use crate::variables::Node;
use crate::variables::place::NUMBER_OF_SWNO;
pub use entries::node as node_entry;
use found::COLUMNS;
pub use found::FoundNode;

/// Find the nodes behind a gateway's port. It only reads
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway scan 41.1
  pnet-gateway scan 41.1 50-60 --nodes >> gateway.toml")]
pub struct Args {
    /// Each gateway's address and the port to leave it by: 41.1, or 41.3.42.1
    #[arg(value_parser = parse_net)]
    net: Box<[u8]>,
    /// The addresses to ask: 50-60, or 57
    #[arg(default_value = "1-125", value_parser = parse_range)]
    addresses: RangeInclusive<u8>,
    /// Print an entry for each node, for the first gateway's configuration, in place of the table
    #[arg(long, conflicts_with_all = ["json", "variables"])]
    nodes: bool,
    /// Print a variable for each channel's main value, likewise
    #[arg(long, conflicts_with = "json")]
    variables: bool,
    #[command(flatten)]
    options: Options,
}

fn parse_range(text: &str) -> Result<RangeInclusive<u8>, value::ParseError> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let first = parse_number(first, 1..=125)?;
    Ok(first..=parse_number(last, first..=125)?)
}

/// What a scan has found so far.
#[derive(Default)]
struct Findings<'a> {
    nodes: Vec<FoundNode<'a>>,
    /// Where the net is not as `--config` describes it.
    warnings: Vec<String>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let net = dotted(&args.net);
    let json = args.options.json;
    let settings = args.options.settle()?;
    let config = settings.config.as_ref();
    let mut findings = Findings::default();
    let session = settings.connect();
    let broken = session.and_then(|mut session| {
        scan(&args.net, args.addresses.clone(), &mut session, config, &mut findings)
    });
    let broken = broken.err();
    if let Some(failure) = broken.as_ref().and_then(Failure::of_arguments) {
        return Err(failure);
    }
    let Findings { nodes, warnings } = findings;
    let node_faults = nodes.iter().filter_map(|node| {
        let problem = node.problem.as_ref()?;
        Some(format!("reading {} failed: {}", dotted(&node.route), problem.with_advice()))
    });
    let broken = broken.map(|problem| format!("scanning {net} failed: {}", problem.with_advice()));
    let faults: Vec<_> = node_faults.chain(broken).collect();
    let list: Vec<_> = nodes.iter().map(FoundNode::to_json).collect();
    let report =
        json!({ "ok": faults.is_empty(), "net": net, "nodes": list, "warnings": warnings });
    let printed = match nodes.is_empty() {
        _ if json && faults.is_empty() => say(&report),
        true if faults.is_empty() => say(format_args!("# No node responds on {net}.")),
        false if !json => args.print(&nodes, config),
        _ => Ok(()),
    };
    warnings.iter().for_each(warn);
    if faults.is_empty() { printed } else { Err(fail(faults.join("\n"), json.then_some(report))) }
}

/// The nodes on a net, without gateways, for `init`.
pub fn nodes_on(net: &[u8], session: &mut Session) -> Result<Vec<FoundNode<'static>>, Problem> {
    let mut findings = Findings::default();
    scan(net, 1..=125, session, None, &mut findings)?;
    findings.nodes.retain(|node| !node.is_gateway());
    Ok(findings.nodes)
}

/// Adds to `findings`, which keeps what it has if the scan breaks off.
fn scan<'a>(
    net: &[u8],
    addresses: RangeInclusive<u8>,
    session: &mut Session,
    config: Option<&'a Config>,
    findings: &mut Findings<'a>,
) -> Result<(), Problem> {
    // A gateway that is gone would make its net look empty, and slowly.
    match session.read(&net[..net.len() - 1], &NUMBER_OF_SWNO) {
        Err(Problem::Status(Status::NO_RESPONSE | Status::TIME_OUT)) => {
            return Err(Problem::Status(Status::TIME_OUT));
        }
        Err(problem @ Problem::Client(_)) => return Err(problem),
        _ => {}
    }
    let bar = progress_bar(addresses.len());
    let mut any_routed = false;
    for address in bar.wrap_iter(addresses) {
        let route = [net, &[address]].concat();
        let declared = config.and_then(|config| node_at(&route, config));
        let mut node = FoundNode::ask(session, route, declared);
        if let Some(problem) = node.problem.take_if(|problem| problem.cuts_off_the_net()) {
            return Err(problem);
        }
        let status = node.problem.as_ref().and_then(Problem::status);
        let first_status = status.filter(|_| node.device_number().is_none());
        // That comes for an address that a UDP or QUIC port does not list, and on a wrong route.
        any_routed |= first_status != Some(Status::NODE_ADDRESS_ERROR);
        if matches!(first_status, Some(Status::NODE_ADDRESS_ERROR | Status::NO_RESPONSE)) {
            findings.warnings.extend(declared.map(is_missing));
        } else {
            findings.warnings.extend(node.mismatch());
            findings.nodes.push(node);
        }
        bar.set_message(format!(", {} found", findings.nodes.len()));
    }
    if any_routed { Ok(()) } else { Err(Problem::Status(Status::NODE_ADDRESS_ERROR)) }
}

impl Args {
    /// Prints the table, or the entries that were asked for.
    fn print(&self, nodes: &[FoundNode], config: Option<&Config>) -> Result<(), Failure> {
        if self.nodes {
            let catalog = config.map(|config| &*config.catalog);
            return nodes.iter().try_for_each(|node| say(entries::node(node, catalog, None)));
        }
        if self.variables {
            return nodes.iter().try_for_each(|node| say(entries::variables(node)));
        }
        say(table(COLUMNS.map(|(_, heading)| heading), nodes.iter().map(FoundNode::row)))?;
        if io::stdout().is_terminal() && io::stderr().is_terminal() {
            let _ =
                complain("\nWith --nodes, scan prints these as entries for the gateway's file.");
        }
        Ok(())
    }
}

/// The warning for a node of the file that was not found.
fn is_missing(Node { name, route, .. }: &Node) -> String {
    format!("{name} ({route}) does not respond; check its `route`, its power and its cable")
}
