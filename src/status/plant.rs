//! Looks over the polled nodes and variables, and says what is wrong with them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::time::sleep;
use tracing::warn;

use super::SharedStatistics;
use crate::base::throttle::Throttle;
use crate::variables::{Fault, NodeState, Readings, Reason};

/// The longest and the shortest time between two looks.
const ROUND: Duration = Duration::from_secs(1);
const SHORTEST_ROUND: Duration = Duration::from_millis(100);
/// After so many readings the services get their turn.
const BATCH: usize = 1024;
/// Of each kind of problem. One more sentence counts the rest.
const MOST_SENTENCES: usize = 20;

/// Keeps the plant's problems up to date. `readings` gives the table that is in force.
pub async fn watch_plant(
    readings: impl Fn() -> Arc<Readings>,
    node_news: Arc<Notify>,
    statistics: SharedStatistics,
) {
    let mut logged = BTreeSet::new();
    let mut lines = Throttle::new(50, Duration::from_secs(10));
    loop {
        let table = readings();
        let wrong_types = wrong_types(&table);
        for sentence in wrong_types.difference(&logged) {
            lines.admit().inspect(|more| warn!("{sentence}{more}"));
        }
        let mut problems = first_few(offline_nodes(&table), "nodes are offline");
        problems.extend(first_few(wrong_types.iter().cloned(), "nodes are of another type"));
        logged = wrong_types;
        problems.extend(bad_values(&table).await);
        drop(table);
        statistics.lock().set_problems("plant", problems);
        sleep(SHORTEST_ROUND).await;
        tokio::select! { () = sleep(ROUND - SHORTEST_ROUND) => {}, () = node_news.notified() => {} }
    }
}

/// The sentence for a node, given in words, that has gone offline.
pub(super) fn offline(node: &str) -> String {
    format!(
        "node {node} is offline: it does not respond; check its power, its cable and its address"
    )
}

/// The first of many sentences, and one that counts the rest.
pub fn first_few(mut sentences: impl Iterator<Item = String>, what: &str) -> Vec<String> {
    let mut few: Vec<_> = sentences.by_ref().take(MOST_SENTENCES).collect();
    if let more @ 1.. = sentences.count() {
        few.push(format!("{more} more {what}"));
    }
    few
}

fn offline_nodes(table: &Arc<Readings>) -> impl Iterator<Item = String> {
    let nodes = table.nodes().filter(|(_, node)| node.state == NodeState::Offline);
    nodes.map(|(route, _)| offline(&table.catalog().describe_node(&route)))
}

fn wrong_types(table: &Arc<Readings>) -> BTreeSet<String> {
    let catalog = table.catalog();
    let sentences = table.nodes().filter_map(|(route, record)| {
        let fault = record.identity.fault(catalog.node_at(&route)?.expected_device_number())?;
        let node = catalog.describe_node(&route);
        Some(format!("node {node} is not read or written by name: {fault}"))
    });
    sentences.collect()
}

/// The sentence for bad values that no node or port accounts for, if there are any.
async fn bad_values(table: &Arc<Readings>) -> Option<String> {
    let mut count = 0;
    let mut example = None;
    for (index, reading) in table.clone().polled(Instant::now).enumerate() {
        let is_own_fault =
            |reason| [Reason::Stale, Reason::DataError, Reason::Refused].contains(&reason);
        let fault = reading.fault.filter(|&fault| fault != Fault::ControllerPaused);
        if fault.is_some_and(|fault| is_own_fault(fault.reason())) {
            count += 1;
            example = example
                .or_else(|| Some(format!("{}: {}", reading.variable.name, reading.problem()?)));
        }
        if (index + 1) % BATCH == 0 {
            tokio::task::yield_now().await;
        }
    }
    example.map(|example| match count {
        1 => format!("a variable has no good value, {example}"),
        _ => format!("{count} variables have no good value, such as {example}"),
    })
}
