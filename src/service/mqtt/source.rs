//! Fills the outbox from the plant: its changes, and again and again how it stands.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use super::outbox::{Item, Outbox};
use super::topic;
use crate::router::NodePath;
use crate::variables::{Change, Readings, Variable};

pub struct Source {
    pub outbox: Outbox,
    readings: Arc<Readings>,
    changes: Receiver<Change>,
    /// What the outbox has been told of each node.
    nodes: BTreeMap<NodePath, bool>,
    /// When this round of refreshing began, and the first variable that it has not had yet.
    round: (Instant, usize),
    /// A variable's last change may be among the lost ones.
    owes_all: bool,
}

/// Whether a variable of this very spelling is published.
fn is_published(readings: &Readings, Variable { name, .. }: &Variable) -> bool {
    let own = readings.catalog().index_of(name).map(|at| &readings.catalog().variables()[at]);
    own.is_some_and(|own| own.name == *name && own.poll.is_some())
}

impl Source {
    pub fn new(readings: Arc<Readings>) -> Self {
        Self {
            outbox: Outbox::default(),
            changes: readings.subscribe(),
            readings,
            nodes: BTreeMap::new(),
            round: (Instant::now(), 0),
            owes_all: false,
        }
    }

    /// Waits for a change, and takes all that there are. It may be dropped at any point.
    pub async fn wait_for_changes(&mut self) {
        match self.changes.recv().await {
            Ok(change) => self.keep(change),
            Err(RecvError::Lagged(count)) => self.outbox.lost += count,
            Err(RecvError::Closed) => std::future::pending().await,
        }
        self.take_changes();
    }

    fn take_changes(&mut self) {
        for _ in 0..self.changes.len() {
            match self.changes.try_recv() {
                Ok(change) => self.keep(change),
                Err(TryRecvError::Lagged(count)) => self.outbox.lost += count,
                Err(_) => break,
            }
        }
    }

    fn keep(&mut self, Change { index, reading, .. }: Change) {
        let own = self.readings.catalog().variables().get(index);
        // One that comes after its name was removed would fill the topic again.
        if own.is_some_and(|own| Arc::ptr_eq(own, &reading.variable))
            || is_published(&self.readings, &reading.variable)
        {
            self.outbox.push(Item::Change(reading));
        }
    }

    /// The changes that have been lost since the last call.
    pub fn take_lost(&mut self) -> u64 {
        self.owes_all |= self.outbox.lost > 0;
        std::mem::take(&mut self.outbox.lost)
    }

    /// Goes on with the readings of a new configuration. False if they are the same.
    pub fn follow(&mut self, readings: &Arc<Readings>) -> bool {
        if Arc::ptr_eq(&self.readings, readings) {
            return false;
        }
        let before = std::mem::replace(&mut self.readings, readings.clone());
        let polled = before.catalog().variables().iter().filter(|variable| variable.poll.is_some());
        let gone = polled.filter(|variable| !is_published(readings, variable));
        let nodes: BTreeMap<_, _> = readings.nodes().collect();
        let gone_nodes = before.nodes().filter(|(route, _)| !nodes.contains_key(route));
        let topics = gone.map(|variable| topic::of_value(&variable.name));
        for topic in topics.chain(gone_nodes.map(|(route, _)| topic::of_node(route))) {
            self.outbox.push(Item::Cleared(topic));
        }
        true
    }

    /// Every reading, every node, and then `online`.
    pub fn tell_all(&mut self, now: Instant) {
        self.outbox.forget_state();
        self.round.1 = 0;
        self.tell_readings_before(usize::MAX);
        self.end_round(now);
        self.owes_all = false;
    }

    /// Tells of the nodes that have changed, and refreshes the readings whose turn it is. They are
    /// spread over `refresh`, so that no change has to wait behind all of them.
    pub fn tick(&mut self, refresh: Duration, now: Instant) {
        let count = self.readings.catalog().variables().len();
        if self.owes_all && self.outbox.is_empty() {
            return self.tell_all(now);
        }
        // A broker that has not taken the last round is not given the next.
        if self.outbox.others() > count + 4 * self.nodes.len() + 16 {
            return;
        }
        let share = now.saturating_duration_since(self.round.0).div_duration_f64(refresh);
        self.tell_readings_before((share * count as f64) as usize);
        if share >= 1.0 { self.end_round(now) } else { self.tell_nodes() }
    }

    fn tell_readings_before(&mut self, end: usize) {
        // Or an older change would follow the reading.
        self.take_changes();
        let variables = self.readings.catalog().variables();
        let end = end.min(variables.len()).max(self.round.1);
        for index in (self.round.1..end).filter(|&index| variables[index].poll.is_some()) {
            self.outbox.push(Item::Current(self.readings.reading(index, Instant::now())));
        }
        self.round.1 = end;
    }

    fn end_round(&mut self, now: Instant) {
        self.nodes.clear();
        self.tell_nodes();
        self.outbox.push(Item::Status(true));
        self.round = (now, 0);
    }

    fn tell_nodes(&mut self) {
        for (route, record) in self.readings.nodes() {
            if let Some(is_online) = record.state.is_online()
                && self.nodes.insert(route, is_online) != Some(is_online)
            {
                self.outbox.push(Item::Node(route, is_online));
            }
        }
    }
}
