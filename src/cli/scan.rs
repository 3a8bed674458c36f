//! `scan`: finds the nodes on a net.

mod entries;
mod found;

use std::io::{self, IsTerminal};
use std::ops::RangeInclusive;

use serde_json::json;

use super::access::{fail, node_at};
use super::options::Options;
use super::output::{complain, progress_bar, table, warn};
use super::parse::parse_net;
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, parse_number};
use crate::client::{Problem, Session, block_on};
use crate::config::Config;
use crate::nodes::{self, Finding};
pub use entries::node as node_entry;
use found::COLUMNS;
pub use found::{FoundNode, doubts};

const HELP: &str = include_str!("help/scan.txt");

/// Find the nodes behind a gateway's port. It only reads
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Each gateway's address and the port to leave it by: 41.1, or 41.3.42.1
    #[arg(value_parser = parse_net)]
    net: Box<[u8]>,
    /// The addresses to ask: 50-60, or 57
    #[arg(default_value = "1-125", value_parser = parse_range)]
    addresses: RangeInclusive<u8>,
    /// Print an entry for each node, for the first gateway's configuration, in place of the table
    #[arg(long, conflicts_with = "json")]
    nodes: bool,
    #[command(flatten)]
    options: Options,
}

fn parse_range(text: &str) -> Result<RangeInclusive<u8>, value::ParseError> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let first = parse_number(first, 1..=125)?;
    Ok(first..=parse_number(last, first..=125)?)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let net = dotted(&args.net);
    let json = args.options.json;
    let settings = args.options.settle()?;
    let config = settings.config.as_ref();
    let mut findings = Vec::new();
    let broken = settings.connect().and_then(|mut session| {
        scan(&args.net, args.addresses.clone(), &mut session, config, &mut findings)
    });
    let broken = broken.err();
    if let Some(failure) = broken.as_ref().and_then(Failure::of_arguments) {
        return Err(failure);
    }
    let doubts = doubts(&findings);
    let findings = findings.into_iter().map(|finding| FoundNode::new(&args.net, finding));
    let mut nodes: Vec<_> = findings.collect();
    let warnings: Vec<_> = nodes.iter().filter_map(FoundNode::warning).chain(doubts).collect();
    nodes.retain(|node| !node.finding.presence.is_vacant());
    let node_faults = nodes.iter().filter_map(|node| {
        let problem = node.problem()?;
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

/// Scans behind a progress bar.
pub fn scan(
    net: &[u8],
    addresses: RangeInclusive<u8>,
    session: &mut Session,
    config: Option<&Config>,
    findings: &mut Vec<Finding>,
) -> Result<(), Problem> {
    let bar = progress_bar(addresses.len());
    let declared = |address| node_at(&[net, &[address]].concat(), config?);
    let show = |findings: &[Finding]| {
        let found = findings.iter().filter(|finding| finding.device.is_some()).count();
        let again = if bar.position() == findings.len() as u64 { ", asking again" } else { "" };
        bar.set_message(format!(", {found} found{again}"));
        bar.set_position(findings.len() as u64);
    };
    Ok(block_on(nodes::scan(session, net, addresses, declared, findings, show))?)
}

impl Args {
    /// Prints the table, or the entries that were asked for.
    fn print(&self, nodes: &[FoundNode], config: Option<&Config>) -> Result<(), Failure> {
        if self.nodes {
            let catalog = config.map(|config| &*config.catalog);
            return nodes.iter().try_for_each(|node| say(entries::node(node, catalog, None)));
        }
        say(table(COLUMNS, nodes.iter().map(FoundNode::row)))?;
        if io::stdout().is_terminal() && io::stderr().is_terminal() {
            let _ =
                complain("\nWith --nodes, scan prints these as entries for the gateway's file.");
        }
        Ok(())
    }
}
