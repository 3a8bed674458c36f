//! Tells the operator and the store what becomes of the modules' watchdogs.

use std::collections::BTreeMap;
use std::time::Duration;

use humantime::format_duration;
use tracing::{info, warn};

use crate::base::meters;
use crate::base::throttle::Throttle;
use crate::engine::{ControlledNode, WatchdogChange, WatchdogState, Watchdogs};
use crate::router::NodePath;
use crate::status::{SharedStatistics, first_few};
use crate::store::{Entry, Kind, Store};
use crate::variables::{Catalog, Control};

/// The store's note of the nodes that are controlled.
const NOTE: &str = "controlled_nodes";

/// The nodes that were controlled when the last process ended.
pub fn remembered(store: &Store) -> Vec<ControlledNode> {
    store.note(NOTE).unwrap_or_default()
}

/// It lives on the engine's thread, and never waits.
pub struct WatchdogLog {
    store: Store,
    statistics: SharedStatistics,
    problems: BTreeMap<NodePath, String>,
    /// Enough for every node of a few buses to lose its controller.
    lines: Throttle,
}

impl WatchdogLog {
    pub fn new(store: Store, statistics: SharedStatistics) -> Self {
        let lines = Throttle::new(500, Duration::from_secs(2));
        Self { store, statistics, problems: BTreeMap::new(), lines }
    }

    pub fn record(&mut self, change: &WatchdogChange, all: &Watchdogs, catalog: &Catalog) {
        let WatchdogChange { node, before, after } = change;
        let remembered =
            |state: &WatchdogState| state.time.filter(|_| state.control != Control::Free);
        if remembered(before) != remembered(after) {
            self.store.set_note(NOTE, &all.controlled());
            self.store.hurry();
        }
        let problem = problem(&catalog.describe_node(node), after);
        if problem.as_ref() == self.problems.get(node) {
            return;
        }
        match problem {
            Some(problem) => {
                self.lines.admit().inspect(|more| warn!("{problem}{more}"));
                self.problems.insert(*node, problem);
            }
            None => _ = self.problems.remove(node),
        }
        let sentences = first_few(self.problems.values().cloned(), "nodes' watchdogs need a look");
        self.statistics.lock().set_problems("watchdogs", sentences);
        match (&before.lost_controller, &after.lost_controller) {
            (None, Some(controller)) => self.tell(node, controller, true, catalog),
            (Some(controller), Some(_)) if before.feeder.is_none() && after.feeder.is_some() => {
                self.tell(node, controller, true, catalog);
            }
            (Some(controller), None) => self.tell(node, controller, false, catalog),
            _ => {}
        }
    }

    /// Has the metric and the journal say that a controller is silent, or is no longer missed.
    fn tell(&mut self, node: &NodePath, controller: &str, is_silent: bool, catalog: &Catalog) {
        meters::controller_silent(&node.to_string(), controller).set(u8::from(is_silent));
        let detail = self.problems.get(node).filter(|_| is_silent).cloned().unwrap_or_else(|| {
            let node = catalog.describe_node(node);
            let sentence = format!("node {node} no longer misses its controller, {controller}");
            self.lines.admit().inspect(|more| info!("{sentence}{more}"));
            sentence
        });
        self.store.journal(Entry {
            name: Some(catalog.node_at(node).map_or(node.to_string(), |node| node.name.clone())),
            who: Some(controller.into()),
            value: if is_silent { "silent" } else { "cleared" }.into(),
            detail: Some(detail),
            ..Entry::new(Kind::Controller)
        });
    }
}

/// The sentence for a node, given in words, that needs an operator.
fn problem(node: &str, state: &WatchdogState) -> Option<String> {
    if let Some(preset) = &state.implausible_preset {
        return Some(format!(
            "node {node} has {preset} in Service.WDPreset, which is no time from 0.1 to 600 s, so \
             its watchdog is not guarded; give its [[node]] the time, as `watchdog = \"2s\"`, or \
             `watchdog = false`"
        ));
    }
    let (controller, time) = (state.lost_controller.as_ref()?, format_duration(state.time?));
    let feeding = state.feeder.as_ref().map(|feeder| {
        format!(", and the writes of {feeder} keep the watchdog fed, so its outputs stay on")
    });
    Some(format!(
        "the controller of node {node}, {controller}, has been silent for longer than the node's \
         watchdog allows ({time}){}; check that controller or, if it is gone for good, reload",
        feeding.unwrap_or_default()
    ))
}
