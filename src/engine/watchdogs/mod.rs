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
use crate::variables::{Catalog, Watchdog};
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

/// A node's address behind each port that there is.
fn on_each_port(node: &NodePath, table: &RoutingTable) -> impl Iterator<Item = NodePath> {
    let address = node.first_hop().map_or(0, |address| address.get());
    table.ports.keys().map(move |port| NodePath::new(&[port.get(), address]))
}

impl Watchdogs {
    pub(super) fn configure(
        &mut self,
        settings: WatchdogSettings,
        table: &RoutingTable,
        now: Instant,
    ) {
        let mut moved = Vec::new();
        for node in Vec::from_iter(self.watches.keys().copied()) {
            let watch = &self.watches[&node];
            let is_its_place =
                |other: &NodePath| *other != node && table.device_at(other) == watch.device;
            let place = on_each_port(&node, table).find(is_its_place);
            moved.extend(place.zip(watch.guarded_time()).map(|it| (it, watch.controller.clone())));
            self.update(&node, |watch| {
                watch.device = table.device_at(&node);
                watch.configure(settings.of(&node, table));
            });
        }
        self.settings = Some(settings);
        for ((node, time), controller) in moved {
            if self.watch(&node, table, now) {
                self.update(&node, |watch| watch.resume(time, controller));
            }
        }
    }

    /// The nodes that the next process must not read before it has heard their controllers.
    pub fn controlled(&self) -> Vec<ControlledNode> {
        let nodes = self.watches.iter().filter_map(|(node, watch)| {
            Some(ControlledNode {
                route: node.to_string(),
                milliseconds: watch.guarded_time()?.as_millis() as u64,
                controller: watch.controller.clone(),
            })
        });
        nodes.collect()
    }

    pub(super) fn resume(&mut self, known: ControlledNode, table: &RoutingTable, now: Instant) {
        let Some(node) = NodePath::parse(&known.route) else { return };
        // If its port is no bus any more, any bus may be that one under another number.
        let is_on_a_bus = matches!(table.line_of(&node), Some(Medium::Bus { .. }));
        for node in on_each_port(&node, table).filter(|place| *place == node || !is_on_a_bus) {
            if !self.watches.contains_key(&node) && self.watch(&node, table, now) {
                let time = Duration::from_millis(known.milliseconds);
                self.update(&node, |watch| watch.resume(time, known.controller.clone()));
            }
        }
    }

    /// Begins to watch a node unless it is unguarded, and says whether it is watched.
    pub(super) fn watch(&mut self, node: &NodePath, table: &RoutingTable, now: Instant) -> bool {
        match self.settings.as_ref().map(|settings| settings.of(node, table)) {
            None | Some(Watchdog::Unguarded) => false,
            Some(setting) => {
                self.watches
                    .entry(*node)
                    .or_insert_with(|| Watch::new(table.device_at(node), setting, now));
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

    /// Whether a node that a controller has addressed has a watchdog, or has yet to say.
    pub(super) fn may_have_one(&self, node: &NodePath) -> bool {
        self.watches.get(node).is_some_and(Watch::may_have_time)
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

#[cfg(test)]
mod tests {
    use pnet_proto::wire::NodeAddress;

    use super::*;
    use crate::router::Client;

    fn settings(port: u8, more: &str) -> (WatchdogSettings, RoutingTable) {
        let text =
            format!("[[serial]]\nport = {port}\naddress = 5\nmasters = 8\ndevice = 'a'\n{more}");
        let config = crate::config::parse("test", &text).unwrap().config;
        (WatchdogSettings::new(&config.catalog), config.table())
    }

    /// A PLC has addressed node 1.57 for longer than the time that its `[[node]]` gives.
    fn controlled(start: Instant) -> Watchdogs {
        let (settings, table) =
            settings(1, "[[node]]\nname = 'n'\nroute = [1, 57]\nwatchdog = '2s'");
        let (mut watchdogs, node) = (Watchdogs::default(), NodePath::new(&[1, 57]));
        watchdogs.configure(settings, &table, start);
        assert!(watchdogs.watch(&node, &table, start));
        let plc = Client::Master(PortNumber::new(1).unwrap(), NodeAddress::from_route_byte(1));
        for at in (0..4).map(|second| start + Duration::from_secs(second)) {
            watchdogs.update(&node, |watch| watch.hear(plc, at, at));
        }
        watchdogs
    }

    #[test]
    fn a_module_stays_guarded_if_its_entry_goes_or_its_bus_gets_another_number() {
        let now = Instant::now();
        for port in [1, 3] {
            let (settings, table) = settings(port, "");
            let mut reloaded = controlled(now);
            reloaded.configure(settings.clone(), &table, now);
            let mut restarted = Watchdogs::default();
            restarted.configure(settings, &table, now);
            restarted.resume(controlled(now).controlled().remove(0), &table, now);
            for watchdogs in [reloaded, restarted] {
                assert!(watchdogs.reads_end(&NodePath::new(&[port, 57])).is_some(), "port {port}");
                assert_eq!(watchdogs.controlled().len(), 1);
            }
        }
    }

    #[test]
    fn a_controller_has_to_be_another_master_on_its_bus() {
        for listed in [5, 9, 57] {
            let bus = "[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndevice = 'a'";
            let refusal = crate::config::parse("test", &format!("{bus}\ncontrollers = [{listed}]"));
            assert!(refusal.unwrap_err().to_string().contains("no other master"));
        }
    }
}
