//! Fills the outbox from the plant: its changes, and again and again how it stands.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::outbox::{Item, Outbox};
use super::topic;
use crate::plant::{CurrentPlant, Plant};
use crate::variables::{NodeChange, NodeState, Subscription, Update, Variable};

pub struct Source {
    pub outbox: Outbox,
    current: CurrentPlant,
    /// The one whose topics the broker has.
    plant: Arc<Plant>,
    subscription: Subscription,
    /// When this round of refreshing began, and the first variable that it has not had yet.
    round: (Instant, usize),
    /// A variable's last change may be among the lost ones.
    has_gap: bool,
    /// Not every reading has been told since the last reload.
    has_new_plant: bool,
}

/// Whether a variable of this very spelling is published.
fn is_published(plant: &Plant, Variable { name, .. }: &Variable) -> bool {
    plant.find(name).is_some_and(|(_, own)| own.name == *name && own.poll.is_some())
}

impl Source {
    pub fn new(current: CurrentPlant) -> Self {
        let plant = current.get();
        Self {
            outbox: Outbox::default(),
            subscription: plant.subscribe(),
            current,
            plant,
            round: (Instant::now(), 0),
            has_gap: false,
            has_new_plant: false,
        }
    }

    /// Waits for an update, and takes all that there are. It may be dropped at any point.
    pub async fn wait_for_updates(&mut self) {
        let updates = self.subscription.wait().await;
        self.take(updates);
    }

    fn take(&mut self, updates: Vec<Update>) {
        for update in updates {
            match update {
                // One that comes after its name was removed would fill the topic again.
                Update::Changed(change) if self.is_still_there(&change.reading.variable) => {
                    self.outbox.push(Item::Change(change.reading.clone()));
                }
                Update::Current(reading) if reading.variable.poll.is_some() => {
                    self.outbox.push(Item::Current(reading));
                }
                Update::Node(NodeChange { route, before, after }) => {
                    let is_online = after == NodeState::Online;
                    if before.is_online() != Some(is_online) {
                        self.outbox.push(Item::Node(route, is_online));
                    }
                }
                Update::Reloaded => self.follow_reload(),
                Update::Lost(count) => {
                    self.outbox.lost += count;
                    // A reload may be among them.
                    self.follow_reload();
                }
                Update::Changed(_) | Update::Current(_) => {}
            }
        }
    }

    /// Only just after a reload can a change be of another plant than the one that is followed.
    fn is_still_there(&self, variable: &Variable) -> bool {
        !self.has_new_plant || is_published(&self.plant, variable)
    }

    /// Clears the topics of all that the plant in force no longer has.
    fn follow_reload(&mut self) {
        let before = std::mem::replace(&mut self.plant, self.current.get());
        if Arc::ptr_eq(&before, &self.plant) {
            return;
        }
        self.has_new_plant = true;
        let polled = before.variables().map(|(_, it)| it).filter(|it| it.poll.is_some());
        let gone = polled.filter(|variable| !is_published(&self.plant, variable));
        let nodes: BTreeSet<_> = self.plant.nodes().map(|(route, _)| route).collect();
        let gone_nodes = before.nodes().filter(|(route, _)| !nodes.contains(route));
        let topics = gone.map(|variable| topic::of_value(&variable.name));
        for topic in topics.chain(gone_nodes.map(|(route, _)| topic::of_node(route))) {
            self.outbox.push(Item::Cleared(topic));
        }
    }

    /// Whether [`tell_all`](Self::tell_all) is due, for a reload.
    pub fn owes_new_plant(&self) -> bool {
        self.has_new_plant
    }

    /// The changes that have been lost since the last call.
    pub fn take_lost(&mut self) -> u64 {
        self.has_gap |= self.outbox.lost > 0;
        std::mem::take(&mut self.outbox.lost)
    }

    /// Every reading, every node, and then `online`.
    pub fn tell_all(&mut self, now: Instant) {
        self.outbox.forget_state();
        let told = self.plant.clone();
        self.round.1 = 0;
        self.tell_readings_before(usize::MAX);
        self.end_round(now);
        self.has_gap = false;
        self.has_new_plant = !Arc::ptr_eq(&told, &self.plant);
    }

    /// Refreshes the readings whose turn it is. They are spread over `refresh`, so that no change
    /// has to wait behind all of them.
    pub fn tick(&mut self, refresh: Duration, now: Instant) {
        if self.has_new_plant || (self.has_gap && self.outbox.is_empty()) {
            return self.tell_all(now);
        }
        let count = self.plant.variables().len();
        // A broker that has not taken the last round is not given the next.
        if self.outbox.others() > count + 4 * self.plant.nodes().len() + 16 {
            return;
        }
        let share = now.saturating_duration_since(self.round.0).div_duration_f64(refresh);
        self.tell_readings_before((share * count as f64) as usize);
        if share >= 1.0 {
            self.end_round(now);
        }
    }

    fn tell_readings_before(&mut self, end: usize) {
        let end = end.min(self.plant.variables().len()).max(self.round.1);
        let updates = self.plant.catch_up(&mut self.subscription, self.round.1..end);
        self.round.1 = end;
        self.take(updates);
    }

    fn end_round(&mut self, now: Instant) {
        for (route, record) in self.plant.nodes() {
            if let Some(is_online) = record.state.is_online() {
                self.outbox.push(Item::Node(route, is_online));
            }
        }
        self.outbox.push(Item::Status(true));
        self.round = (now, 0);
    }
}
