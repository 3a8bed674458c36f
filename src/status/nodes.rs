//! Counts how each node's transactions end.
//!
//! Anyone can ask for any route. So a node gets series of its own only once it has given a good
//! reply or is in the configuration, and only while there is room.

use std::collections::BTreeMap;
use std::time::Instant;

use metrics::Counter;
use pnet_proto::wire::Status;

use super::snapshot::{self, Ending};
use crate::base::meters;
use crate::engine::Report;
use crate::router::{Completion, NodePath};

pub const MAX_NODES: usize = 256;

/// One node's counts, and how its last transaction ended.
#[derive(Debug)]
struct NodeRecord {
    counters: [Counter; Ending::ALL.len()],
    transactions: u64,
    failures: u64,
    last: Option<(Completion, Instant)>,
}

impl NodeRecord {
    fn new(name: &str) -> Self {
        let counters = Ending::ALL.map(|ending| meters::node_transactions(name, ending.name()));
        Self { counters, transactions: 0, failures: 0, last: None }
    }
}

/// None is ever forgotten, since a series cannot be taken back.
#[derive(Debug)]
pub struct Nodes {
    known: BTreeMap<NodePath, NodeRecord>,
    other: NodeRecord,
}

impl Nodes {
    pub fn new() -> Self {
        Self { known: BTreeMap::new(), other: NodeRecord::new("other") }
    }

    pub fn knows(&self, path: &NodePath) -> bool {
        self.known.contains_key(path)
    }

    pub fn admit(&mut self, path: NodePath) {
        if self.known.len() < MAX_NODES {
            self.known.entry(path).or_insert_with(|| NodeRecord::new(&path.to_string()));
        }
    }

    pub fn count(&mut self, &Report { request, completion, took }: &Report, ending: Ending) {
        if ending == Ending::Ok && !completion.is_ours() {
            self.admit(request.node);
        }
        let node = self.known.get_mut(&request.node).unwrap_or(&mut self.other);
        node.counters[ending as usize].increment(1);
        node.transactions += 1;
        node.failures += u64::from(ending != Ending::Ok);
        // A client's lack of permission says nothing about the node.
        if completion != Status::WRITE_PROTECTION.into() {
            node.last = Some((completion, request.arrived + took));
        }
    }

    pub fn status(&self, now: Instant) -> impl Iterator<Item = (NodePath, snapshot::NodeStatus)> {
        self.known.iter().map(move |(&path, node)| {
            let status = snapshot::NodeStatus {
                node: path.to_string(),
                transactions: node.transactions,
                failures: node.failures,
                last: node
                    .last
                    .map(|(completion, at)| snapshot::Outcome::new(&completion, now - at)),
            };
            (path, status)
        })
    }
}
