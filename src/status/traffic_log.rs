//! Counts and logs what the router reports.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use foldhash::HashMap;
use metrics::{Counter, Histogram};
use pnet_proto::wire::{PortNumber, Status};
use tracing::{debug, info, warn};

use super::plant::offline;
use super::writes::describe;
use crate::base::meters;
use crate::base::throttle::Throttle;
use crate::engine::Report;
use crate::router::{DropReason, Origin, ResolvedRequest};
use crate::variables::{Catalog, NodeChange, NodeState};

const DROP_REASONS: [(DropReason, &str); 6] = [
    (DropReason::NotAllowed, "not_allowed"),
    (DropReason::Duplicate, "duplicate"),
    (DropReason::Unmatched, "unmatched"),
    (DropReason::Ambiguous, "ambiguous"),
    (DropReason::Late, "late"),
    (DropReason::Overdue, "overdue"),
];

/// Counts every transaction and every dropped telegram, and logs what an operator should know.
#[derive(Debug)]
pub struct TrafficLog {
    ports: BTreeSet<PortNumber>,
    outcomes: HashMap<(Option<PortNumber>, Status), (Counter, Histogram)>,
    drops: HashMap<(PortNumber, DropReason), Counter>,
    strangers: Throttle,
    exceptions: Throttle,
    /// Enough for every node of a few buses to go and to return.
    nodes: Throttle,
}

impl TrafficLog {
    pub fn new() -> Self {
        Self {
            ports: BTreeSet::new(),
            outcomes: HashMap::default(),
            drops: HashMap::default(),
            strangers: Throttle::default(),
            exceptions: Throttle::new(20, Duration::from_secs(20)),
            nodes: Throttle::new(500, Duration::from_secs(2)),
        }
    }

    pub fn add_port(&mut self, port: PortNumber) {
        self.ports.insert(port);
        let _ = meters::transaction_duration(Some(port));
        // A series that appears with its first count shows no increase.
        for outcome in ["ok", Status::TOO_BUSY.name()] {
            meters::transactions(Some(port), outcome).increment(0);
        }
        let drops =
            DROP_REASONS.map(|(reason, name)| ((port, reason), meters::dropped(port, name)));
        self.drops.extend(drops);
    }

    pub fn finished(&mut self, Report { request, completion, took }: &Report) {
        let status = completion.status();
        let port = request.node.port().filter(|port| self.ports.contains(port));
        let (count, duration) = self.outcomes.entry((port, status)).or_insert_with(|| {
            (meters::transactions(port, status.name()), meters::transaction_duration(port))
        });
        count.increment(1);
        duration.record(*took);

        // A write has its own record.
        let ResolvedRequest { origin: Origin { listener, client }, node, body, .. } = request;
        if body.control().writes() {
            return;
        }
        let line = || format!("{listener}: {client}: {}", describe(node, body, completion));
        match completion.exception.and_then(|_| self.exceptions.admit()) {
            Some(more) => warn!("{}{more}", line()),
            None => debug!("{}", line()),
        }
    }

    /// Logs that a node has gone offline, or has returned. A port that is down has its own line.
    pub fn node_changed(&mut self, change: NodeChange, catalog: &Catalog) {
        let has_returned = change.before == NodeState::Offline && change.after == NodeState::Online;
        if (has_returned || change.after == NodeState::Offline)
            && let Some(more) = self.nodes.admit()
        {
            let node = catalog.describe_node(&change.route);
            match has_returned {
                true => info!("node {node} is online again{more}"),
                false => warn!("{}{more}", offline(&node)),
            }
        }
    }

    pub fn dropped(&mut self, port: PortNumber, reason: DropReason, from: Option<SocketAddr>) {
        self.drops.get(&(port, reason)).inspect(|count| count.increment(1));
        if let (DropReason::NotAllowed, Some(from)) = (reason, from)
            && let Some(more) = self.strangers.admit()
        {
            warn!("port {port}: ignoring {}; to let it in, add it to `allow`{more}", from.ip());
        }
    }
}
