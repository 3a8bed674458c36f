//! Keeps the gateway's reads from hiding a dead controller. `docs/watchdog.md` has the rules.
//!
//! Any request feeds a module's watchdog. So once the controller of a node on one of our buses has
//! paused, nobody else may read that node until the controller returns or the outputs have fallen.

mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use pnet_proto::wire::PortNumber;
use serde::{Deserialize, Serialize};

use crate::router::{Medium, NodePath, RoutingTable};
use crate::variables::{Catalog, Control, Watchdog};
pub(super) use watch::Watch;
pub use watch::WatchdogState;

/// An engine that wakes so much too late may have missed a controller's requests.
const OVERSLEEP: Duration = Duration::from_millis(100);

/// The `watchdog` of each `[[node]]`.
#[derive(Clone, Debug, Default)]
pub struct WatchdogSettings(BTreeMap<NodePath, Watchdog>);

/// A watchdog's state before and after.
#[derive(Debug)]
pub struct WatchdogChange {
    pub node: NodePath,
    pub before: WatchdogState,
    pub after: WatchdogState,
}

/// What outlasts a restart. Its JSON is part of the store's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ControlledNode {
    route: String,
    milliseconds: u64,
    controller: String,
}

/// The watchdog of each node that a controller has addressed: at most 125 on each bus.
#[derive(Debug, Default)]
pub struct Watchdogs {
    /// Nothing is watched until there are some.
    settings: Option<WatchdogSettings>,
    watches: BTreeMap<NodePath, Watch>,
    /// On any other port, silence says nothing.
    open_ports: BTreeSet<PortNumber>,
    /// No watch changes by itself before this.
    wake: Option<Instant>,
    pub(super) changes: Vec<WatchdogChange>,
}

impl WatchdogSettings {
    pub fn new(catalog: &Catalog) -> Self {
        Self(catalog.nodes().iter().map(|node| (node.route, node.watchdog)).collect())
    }

    /// Whether a node's watchdog is guarded, and where its time comes from.
    fn of(&self, node: &NodePath, table: &RoutingTable) -> Watchdog {
        match table.line_of(node) {
            Some(Medium::Bus { .. }) if !node.is_broadcast() => {
                self.0.get(node).copied().unwrap_or_default()
            }
            _ => Watchdog::Unguarded,
        }
    }
}

impl Watchdogs {
    pub(super) fn configure(&mut self, settings: WatchdogSettings, table: &RoutingTable) {
        for node in Vec::from_iter(self.watches.keys().copied()) {
            self.update(&node, |watch| watch.configure(settings.of(&node, table)));
        }
        self.settings = Some(settings);
    }

    /// The nodes that the next process must not read before it has heard their controllers.
    pub fn controlled(&self) -> Vec<ControlledNode> {
        let nodes = self.watches.iter().filter_map(|(node, watch)| {
            let WatchdogState { control, time, .. } = watch.state();
            Some(ControlledNode {
                route: node.to_string(),
                milliseconds: time.filter(|_| control != Control::Free)?.as_millis() as u64,
                controller: watch.controller.clone(),
            })
        });
        nodes.collect()
    }

    pub(super) fn resume(&mut self, known: ControlledNode, table: &RoutingTable, now: Instant) {
        let Some(node) = NodePath::parse(&known.route) else { return };
        if !self.watches.contains_key(&node) && self.watch(&node, table, now) {
            let time = Duration::from_millis(known.milliseconds);
            self.update(&node, |watch| watch.resume(time, known.controller));
        }
    }

    /// Begins to watch a node unless it is unguarded, and says whether it is watched.
    pub(super) fn watch(&mut self, node: &NodePath, table: &RoutingTable, now: Instant) -> bool {
        match self.settings.as_ref().map(|settings| settings.of(node, table)) {
            None | Some(Watchdog::Unguarded) => false,
            Some(setting) => {
                self.watches.entry(*node).or_insert_with(|| Watch::new(setting, now));
                true
            }
        }
    }

    /// Does something to a node's watch, if it has one, and takes note of what that has changed.
    pub(super) fn update<T>(
        &mut self,
        node: &NodePath,
        change: impl FnOnce(&mut Watch) -> T,
    ) -> Option<T> {
        let watch = self.watches.get_mut(node)?;
        let before = watch.state();
        let result = change(watch);
        watch.settle();
        let after = watch.state();
        if node.port().is_some_and(|port| self.open_ports.contains(&port)) {
            self.wake = self.wake.into_iter().chain(watch.next_change().map(|(at, _)| at)).min();
        }
        if before != after {
            self.changes.push(WatchdogChange { node: *node, before, after });
        }
        Some(result)
    }

    /// See [`Watch::reads_end`].
    pub(super) fn reads_end(&self, node: &NodePath) -> Option<Instant> {
        self.watches.get(node)?.reads_end()
    }

    pub(super) fn set_up(&mut self, port: PortNumber, is_up: bool, now: Instant) {
        match is_up {
            true => self.open_ports.insert(port),
            false => self.open_ports.remove(&port),
        };
        self.doubt_silence(port, now);
    }

    /// Until `now`, some of what was said on a bus has not been heard.
    pub(super) fn doubt_silence(&mut self, port: PortNumber, now: Instant) {
        for node in self.nodes_on(port) {
            self.update(&node, |watch| watch.doubt_silence(now));
        }
    }

    pub(super) fn next_wake(&self) -> Option<Instant> {
        self.wake
    }

    pub(super) fn advance(&mut self, now: Instant) {
        let Some(wake) = self.wake.take_if(|wake| *wake <= now) else { return };
        for port in self.open_ports.clone() {
            for node in self.nodes_on(port) {
                self.update(&node, |watch| {
                    if now > wake + OVERSLEEP {
                        watch.doubt_silence(now);
                    }
                    watch.advance(now);
                });
            }
        }
    }

    fn nodes_on(&self, port: PortNumber) -> Vec<NodePath> {
        self.watches.keys().filter(|node| node.port() == Some(port)).copied().collect()
    }
}
