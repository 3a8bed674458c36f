//! Counts and logs what the router reports.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use foldhash::HashMap;
use metrics::{Counter, Histogram};
use pnet_proto::wire::{Body, PortNumber, Request, Status};
use tracing::{debug, info, warn};

use super::plant::offline;
use crate::base::meters;
use crate::base::throttle::Throttle;
use crate::engine::Report;
use crate::router::{Client, Completion, DropReason, Origin, ResolvedRequest};
use crate::variables::{Catalog, NodeChange, NodeState};

const DROP_REASONS: [(DropReason, &str); 6] = [
    (DropReason::NotAllowed, "not_allowed"),
    (DropReason::Duplicate, "duplicate"),
    (DropReason::Unmatched, "unmatched"),
    (DropReason::Ambiguous, "ambiguous"),
    (DropReason::Late, "late"),
    (DropReason::Overdue, "overdue"),
];

/// Counts every transaction, and logs each write with who made it and how it ended.
#[derive(Debug)]
pub struct AuditLog {
    ports: BTreeSet<PortNumber>,
    outcomes: HashMap<(Option<PortNumber>, Status), (Counter, Histogram)>,
    drops: HashMap<(PortNumber, DropReason), Counter>,
    strangers: Throttle,
    denials: Throttle,
    refused_writes: Throttle,
    exceptions: Throttle,
    /// More than three buses can carry.
    writes: Throttle,
    /// Enough for every node of a few buses to go and to return.
    nodes: Throttle,
}

impl AuditLog {
    pub fn new() -> Self {
        Self {
            ports: BTreeSet::new(),
            outcomes: HashMap::default(),
            drops: HashMap::default(),
            strangers: Throttle::default(),
            denials: Throttle::new(50, Duration::from_secs(2)),
            refused_writes: Throttle::new(50, Duration::from_secs(2)),
            exceptions: Throttle::new(20, Duration::from_secs(20)),
            writes: Throttle::new(5000, Duration::from_millis(1)),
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

        let ResolvedRequest { origin: Origin { listener, client }, node, body, .. } = request;
        let line = || {
            let cause =
                completion.exception.map(|name| format!(", for {name}")).unwrap_or_default();
            format!("{listener}: {client}: {} at {node}: {status}{cause}", describe(body))
        };
        let from_network = !matches!(client, Client::Master(..));
        if *completion == Completion::from(Status::WRITE_PROTECTION) {
            if let Some(more) = self.denials.admit() {
                let key = if let Client::Peer(..) = client {
                    "that peer's `write`"
                } else {
                    "`allow_write`"
                };
                warn!("{}; to permit it, change {key} of {listener}{more}", line());
            }
        } else if from_network
            && !listener.writes_by_name()
            && (body.control().writes() || node.is_broadcast())
        {
            // A flood of writes that never left must not crowd out those that did.
            let throttle =
                if completion.is_refusal() { &mut self.refused_writes } else { &mut self.writes };
            if let Some(more) = throttle.admit() {
                info!("{}{more}", line());
            }
        } else if let Some(more) = completion.exception.and_then(|_| self.exceptions.admit()) {
            warn!("{}{more}", line());
        } else {
            debug!("{}", line());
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

/// Such as `STORE 0x87 [42 AB 00 00]`.
fn describe(body: &Body) -> String {
    let Ok(Request { instruction, absolute, number, offset, data, .. }) = Request::parse(body)
    else {
        return format!("request [{}]", crate::base::text::hex(body.as_bytes()));
    };
    let absolute = if absolute { "address " } else { "" };
    let offset = offset.map(|offset| format!(" offset {offset}")).unwrap_or_default();
    format!("{instruction} {absolute}{number}{offset} [{}]", crate::base::text::hex(data))
}
