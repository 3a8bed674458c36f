//! Follows the stream of changes, and queues what the history and the journal are to get.
//!
//! It never touches the disk, so a stalled one loses nothing until the queue is full.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use foldhash::HashMap;

use super::alarms::AlarmLog;
use super::clock::{Millis, SECOND, millis_of};
use super::entry::{Entry, Kind};
use super::queue::{CAPACITY, Item};
use super::state::{Label, NOT_POLLED, State};
use super::{Store, lock};
use crate::base::meters;
use crate::variables::{Fault, NodeChange, NodePath, NodeState, Reading, Readings};
use crate::variables::{Subscription, Update, Variable};

/// If it has not looked for longer, the gateway has stood still, and that time is a gap.
const LONGEST_PAUSE: Millis = 5 * SECOND;
/// So many variables are caught up with in one look.
const SLICE: usize = 1024;
/// With so many changes waiting, the store saves before its time.
const WORTH_SAVING: usize = CAPACITY / 10;

/// What the history last got of a variable.
struct Last {
    label: Arc<Label>,
    at: Millis,
    state: State,
}

/// What the recorder is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// It takes changes, and the present reading of each variable from this one on.
    CatchingUp(usize),
    Following,
    /// The queue is full.
    InGap,
}

/// Turns updates into items.
pub struct Recorder {
    store: Store,
    pub subscription: Subscription,
    phase: Phase,
    last: HashMap<Arc<str>, Last>,
    /// What each node was last known to be, in the journal's words.
    nodes: HashMap<NodePath, &'static str>,
    alarms: AlarmLog,
    /// The time of the last look.
    now: Millis,
    /// No variable's history begins before this: the last gap or reload.
    floor: Millis,
}

impl Recorder {
    pub fn new(store: Store, readings: &Readings) -> Self {
        let now = store.clock().latest;
        let (subscription, phase) = (readings.subscribe(), Phase::CatchingUp(0));
        Self {
            alarms: AlarmLog::new(store.clone()),
            store,
            subscription,
            phase,
            last: HashMap::default(),
            nodes: HashMap::default(),
            now,
            floor: now,
        }
    }

    /// Whether it has more to do at once.
    pub fn is_catching_up(&self) -> bool {
        matches!(self.phase, Phase::CatchingUp(_))
    }

    /// Takes `updates`, and those that wait. Call it at least once a second.
    pub fn look(&mut self, mut updates: Vec<Update>) {
        let readings = self.store.naming().readings.clone();
        let clock = self.store.clock();
        let (waiting, wants_all) = {
            let mut queue = lock(&self.store.0.queue);
            (queue.items.len(), std::mem::take(&mut queue.wants_all))
        };
        let mut items = Vec::new();
        if wants_all || clock.latest - self.now > LONGEST_PAUSE || waiting >= CAPACITY {
            self.begin_gap(&mut items);
        }
        self.now = clock.latest;
        if waiting >= CAPACITY {
            self.phase = Phase::InGap;
        } else if self.phase == Phase::InGap && waiting < CAPACITY / 2 {
            self.phase = Phase::CatchingUp(0);
        }
        let wanted = match self.phase {
            Phase::CatchingUp(next) if next >= readings.catalog().variables().len() => {
                self.phase = Phase::Following;
                0..0
            }
            Phase::CatchingUp(next) if waiting < CAPACITY / 2 => {
                self.phase = Phase::CatchingUp(next + SLICE);
                next..next + SLICE
            }
            _ => 0..0,
        };
        updates.extend(readings.catch_up(&mut self.subscription, wanted, Instant::now()));
        for update in updates {
            self.take(update, clock.correction, &mut items);
        }
        self.alarms.save();
        self.hand_over(items);
    }

    /// Takes a reading that comes from no stream, as of the store's clock.
    pub(super) fn replay(&mut self, reading: Reading) {
        self.now = self.store.clock().latest;
        let mut items = Vec::new();
        self.take(Update::Current(reading.into()), 0, &mut items);
        self.alarms.save();
        self.hand_over(items);
    }

    /// The gateway stops.
    pub fn finish(mut self) {
        self.look(Vec::new());
        self.hand_over(vec![Item::End(self.now)]);
    }

    fn hand_over(&self, items: Vec<Item>) {
        let mut queue = lock(&self.store.0.queue);
        let has_news = !items.is_empty();
        let has_gap = items.iter().any(|item| matches!(item, Item::End(_)));
        queue.gaps += u64::from(has_gap || self.phase == Phase::InGap);
        queue.serial = self.subscription.serial;
        queue.items.extend(items);
        queue.until = self.now;
        let is_worth_saving = queue.items.len() >= WORTH_SAVING;
        // A full queue means that the disk has stalled, and to wait for that would help nobody.
        let is_crowded = (CAPACITY / 4..CAPACITY).contains(&queue.items.len());
        drop(queue);
        let room = if is_crowded { 0 } else { Subscription::EASY_BACKLOG };
        self.store.0.welcome.store(self.subscription.serial + room, Relaxed);
        if has_news && is_worth_saving {
            self.store.hurry();
        }
    }

    fn take(&mut self, update: Update, correction: Millis, items: &mut Vec<Item>) {
        match &update {
            Update::Changed(change) => self.alarms.take(&change.reading),
            Update::Current(reading) => self.alarms.take(reading),
            _ => {}
        }
        match update {
            Update::Node(change) => self.note_node(change),
            Update::Changed(change) if self.phase == Phase::InGap => {
                let count = change.reading.variable.has_history().into();
                meters::store_dropped("readings", "queue_full").increment(count);
            }
            _ if self.phase == Phase::InGap => {}
            Update::Changed(change) => {
                let reading = &change.reading;
                let has_value = reading.fault.is_none() || reading.suspect.is_some();
                let given = reading.time().filter(|_| has_value).map(millis_of);
                // The clock may have been set since the node gave it.
                let is_recent = |at: &Millis| (self.now - LONGEST_PAUSE..self.now).contains(at);
                let at = given.map(|time| time - correction).filter(is_recent);
                self.record(reading, at.unwrap_or(self.now), items);
            }
            Update::Current(reading) => self.record(&reading, self.now, items),
            Update::Reloaded => {
                self.end_what_is_gone(items);
                self.phase = Phase::CatchingUp(0);
            }
            Update::Lost(count) => {
                meters::store_dropped("readings", "queue_full").increment(count);
                self.begin_gap(items);
            }
        }
    }

    fn record(&mut self, reading: &Reading, at: Millis, items: &mut Vec<Item>) {
        let Variable { name, unit, .. } = &*reading.variable;
        if !reading.variable.has_history() {
            return;
        }
        let state = State::of(reading);
        let last = match self.last.get_mut(&**name) {
            Some(last) if last.state == state => return,
            Some(last) => last,
            // The gap before says as much.
            None if reading.fault == Some(Fault::NotReadYet) => return,
            None => {
                let name = Arc::<str>::from(&**name);
                let label = Label { name: name.clone(), unit: unit.clone() }.into();
                let first = Last { label, at: self.floor, state: State::default() };
                self.last.entry(name).or_insert(first)
            }
        };
        // An alarm that comes by its delay or by a reload is newer than the value.
        let has_same_value = last.state.value == state.value && last.state.reason == state.reason;
        let is_of_alarm_alone = has_same_value && last.state.alarm != state.alarm;
        last.at = last.at.max(if is_of_alarm_alone { self.now } else { at });
        last.state = state.clone();
        items.push(Item::Change { label: last.label.clone(), at: last.at, state });
    }

    /// What is recorded after it begins with every variable's reading.
    fn begin_gap(&mut self, items: &mut Vec<Item>) {
        if self.phase != Phase::InGap {
            items.push(Item::End(self.now));
            self.last.clear();
            self.floor = self.now;
            self.phase = Phase::CatchingUp(0);
        }
    }

    /// Ends the history of each variable that a reload has taken away, or given another unit.
    fn end_what_is_gone(&mut self, items: &mut Vec<Item>) {
        let naming = self.store.naming();
        let catalog = naming.readings.catalog();
        self.alarms.end_what_is_gone(catalog);
        let state = State::missing(NOT_POLLED);
        let gone = self.last.extract_if(|name, last| {
            let variable = catalog.index_of(name).map(|index| &catalog.variables()[index]);
            !variable.is_some_and(|it| {
                it.has_history() && *it.name == **name && it.unit == last.label.unit
            })
        });
        for (_, Last { label, .. }) in gone {
            items.push(Item::Change { label, at: self.now, state: state.clone() });
        }
        self.floor = self.now;
    }

    fn note_node(&mut self, NodeChange { route, after, .. }: NodeChange) {
        let state = match after {
            NodeState::Online => "online",
            NodeState::Offline => "offline",
            // At a start each port is down for a moment.
            NodeState::PortDown if self.nodes.contains_key(&route) => "port_down",
            NodeState::PortDown | NodeState::Unknown => return,
        };
        let before = self.nodes.insert(route, state);
        if before.unwrap_or("online") == state {
            return;
        }
        let naming = self.store.naming();
        let node = naming.readings.catalog().node_at(&route);
        self.store.journal(Entry {
            name: Some(node.map_or(route.to_string(), |node| node.name.clone())),
            old_value: before.into(),
            value: state.into(),
            detail: Some(format!("at {route}")),
            ..Entry::new(Kind::Node)
        });
    }
}
