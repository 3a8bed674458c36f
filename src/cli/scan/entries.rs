//! A found node as entries for the first gateway's file. Each text can be appended to that file.

use super::found::{COLUMNS, FoundNode};
use crate::base::text::dotted;
use crate::variables::Catalog;

/// Such as `node-1-57`.
fn name_of(node: &FoundNode) -> String {
    format!("node-{}", dotted(&node.route[1..]).replace('.', "-"))
}

/// An empty line, and a comment with what the node says of itself.
fn heading(node: &FoundNode) -> String {
    let columns = COLUMNS.iter().zip(node.row()).take(7).skip(1);
    let about: Vec<_> = columns.map(|(title, text)| format!("{title} {text}")).collect();
    format!("\n# {}: {}\n", dotted(&node.route), about.join(", "))
}

/// A `[[node]]`, or a comment on why there is none. `catalog` has the names that are taken.
/// With `poll_seconds`, a node of a known type is polled that often.
pub fn node(node: &FoundNode, catalog: Option<&Catalog>, poll_seconds: Option<usize>) -> String {
    let heading = heading(node);
    if let Some(name) = &node.finding.name {
        return format!("{heading}# Left out: the file has it already, as {name}.");
    }
    if node.finding.device.is_none() {
        return format!("{heading}# Left out: it did not give its DeviceID.");
    }
    if node.finding.is_gateway() {
        return format!("{heading}# Left out: it is this gateway, or another.");
    }
    let mut name = name_of(node);
    while catalog.is_some_and(|catalog| catalog.node(&name).is_some()) {
        name += "-new";
    }
    let route = dotted(&node.route[1..]);
    let node_type = match node.finding.built_in_type() {
        Some(known) => format!("type = \"{}\"", known.name),
        None => {
            "# No built-in type fits. Describe its channels in a file, and name that as `type`."
                .into()
        }
    };
    let poll = match poll_seconds.filter(|_| node.finding.built_in_type().is_some()) {
        Some(seconds) => format!("# Its main values are read this often.\npoll = \"{seconds}s\""),
        None => "# poll = \"1s\"".into(),
    };
    format!("{heading}[[node]]\nname = \"{name}\"\nroute = \"{route}\"\n{node_type}\n{poll}")
}
