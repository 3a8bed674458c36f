//! The table of latest readings under one configuration.
//!
//! Anyone may look at it, from any thread, and that changes nothing. Only its
//! [`Keeper`](super::Keeper) writes it, and never waits for more than one variable: each has a lock
//! of its own.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::alarm_delay::AlarmDelay;
use super::changes::{ChangeSender, Subscription, Update};
use super::polls::{PollPlan, PolledNode};
use super::removed::RemovedNames;
use super::{Alarm, Catalog, Control, Data, Fault, NodeState, Reading, Variable};
use crate::router::NodePath;

/// What a node has said that it is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Identity {
    /// It has not been asked since it was last away.
    #[default]
    NotAsked,
    /// Its device number, unless that could not be read.
    Asked(Option<u16>),
}

/// What is known of a polled node.
#[derive(Clone, Copy, Debug, Default)]
pub struct NodeRecord {
    pub state: NodeState,
    pub identity: Identity,
    pub(super) control: Control,
    /// How often it has been away.
    pub outages: u32,
    /// When a write to it last ended.
    pub(super) written_at: Option<Instant>,
}

/// What the last poll of a variable has brought.
#[derive(Debug)]
pub(super) struct Latest {
    /// Its `variable` may be that of an earlier table.
    pub reading: Reading,
    /// When that poll began, and when its reply came.
    pub times: Option<(Instant, Instant)>,
    /// Its node's outages until then.
    pub outages: u32,
    /// Another master has written to its register since.
    pub is_overwritten: bool,
    /// That of the last change which subscribers were told.
    pub serial: u64,
    pub alarm_delay: AlarmDelay,
}

/// A polled variable. The next table shares it, if it has the same name, place and device there.
#[derive(Debug)]
pub(super) struct Entry {
    pub node: usize,
    pub latest: Arc<Mutex<Latest>>,
}

/// The readings under one configuration. A variable is known by its place in the catalog.
#[derive(Debug, Default)]
pub struct Readings {
    catalog: Arc<Catalog>,
    pub(super) plan: Arc<PollPlan>,
    timeout: Duration,
    pub(super) entries: Vec<Option<Entry>>,
    pub(super) nodes: Vec<Arc<Mutex<NodeRecord>>>,
    /// All tables have the same, from one reload to the next.
    pub(super) changes: Arc<ChangeSender>,
    pub removed: RemovedNames,
    /// The keeper has gone on to the next table, and tells this one of no more writes.
    pub(super) is_retired: AtomicBool,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Identity {
    /// The fault of a node that has said this, if it should have the `expected` device number.
    pub fn fault(self, expected: Option<u16>) -> Option<Fault> {
        let Self::Asked(found) = self else { return None };
        Fault::of_device(found, expected)
    }
}

impl Readings {
    /// What is polled as it was under `earlier` keeps its reading. `timeout` is the gateway's.
    pub fn new(
        catalog: Arc<Catalog>,
        plan: Arc<PollPlan>,
        timeout: Duration,
        earlier: &Self,
    ) -> Self {
        let mut entries = Vec::new();
        entries.resize_with(catalog.variables().len(), || None);
        for poll in plan.regular() {
            for member in plan.members(poll) {
                let variable = &catalog.variables()[member.variable];
                let latest = earlier.latest_of_same(variable, &plan.nodes[poll.node]);
                let latest = latest.unwrap_or_else(|| {
                    let reading = Reading::missing(variable.clone(), Fault::NotReadYet);
                    let (times, outages, is_overwritten, serial, alarm_delay) = Default::default();
                    Arc::new(Mutex::new(Latest {
                        reading,
                        times,
                        outages,
                        is_overwritten,
                        serial,
                        alarm_delay,
                    }))
                });
                entries[member.variable] = Some(Entry { node: poll.node, latest });
            }
        }
        let record_of = |node| Some(earlier.nodes[earlier.plan.index_of_same(node)?].clone());
        Self {
            nodes: plan.nodes.iter().map(|node| record_of(node).unwrap_or_default()).collect(),
            removed: earlier.removed.after_reload(&earlier.catalog, &catalog),
            catalog,
            plan,
            timeout,
            entries,
            changes: earlier.changes.clone(),
            is_retired: false.into(),
        }
    }

    /// What this table has for a variable of the next one, which is in `node` there.
    fn latest_of_same(&self, variable: &Variable, node: &PolledNode) -> Option<Arc<Mutex<Latest>>> {
        self.plan.index_of_same(node)?;
        let index = self.catalog.index_of(&variable.name)?;
        let entry = self.entries[index].as_ref()?;
        self.catalog.variables()[index].has_source_of(variable).then(|| entry.latest.clone())
    }

    /// Gives a variable the alarm that it had in the last run. Call it before the table is in force.
    pub fn resume_alarm(&self, name: &str, side: Alarm) {
        let Some(index) = self.catalog.index_of(name) else { return };
        if let Some(entry) = &self.entries[index]
            && self.catalog.variables()[index].alarm_limit(side).is_some()
        {
            lock(&entry.latest).reading.alarm = Some(side);
        }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// Every change from now on, under this table and the following ones.
    pub fn subscribe(&self) -> Subscription {
        self.changes.subscribe()
    }

    /// All updates that wait for a subscriber, and then the reading of each variable in `wanted`
    /// that there is. None of those is older than a change before it, or newer than one that follows.
    pub fn catch_up(
        &self,
        subscription: &mut Subscription,
        wanted: Range<usize>,
        now: Instant,
    ) -> Vec<Update> {
        let wanted = wanted.start..wanted.end.min(self.entries.len());
        let current = wanted.clone().map(|index| self.reading_and_serial(index, now)).collect();
        subscription.catch_up(wanted, current, || self.is_retired())
    }

    /// What has become wrong with a variable's reading since its poll, if anything.
    pub(super) fn fault_since_poll(
        &self,
        index: usize,
        latest: &Latest,
        now: Instant,
    ) -> Option<Fault> {
        let at = self.entries[index].as_ref()?.node;
        let node = *lock(&self.nodes[at]);
        self.fault_beside(index, latest, (at, node), now)
    }

    /// The same, given its node's place and record.
    fn fault_beside(
        &self,
        index: usize,
        latest: &Latest,
        (at, node): (usize, NodeRecord),
        now: Instant,
    ) -> Option<Fault> {
        // By then the next poll has ended, if polling keeps up.
        let fresh_for = self.catalog.variables()[index].poll? * 2 + self.timeout;
        let is_old = latest.times.is_some_and(|(_, arrived)| now > arrived + fresh_for);
        let has_value = latest.reading.fault.is_none() || latest.reading.suspect.is_some();
        let is_stale = has_value && (is_old || latest.outages != node.outages);
        match node.state {
            NodeState::Offline => Some(Fault::NodeOffline),
            NodeState::PortDown => Some(Fault::PortDown),
            _ if node.control == Control::Silent => Some(Fault::ControllerSilent),
            _ => {
                let stale = match node.control {
                    _ if self.plan.nodes[at].is_only_heard => Fault::NotHeard,
                    Control::Paused => Fault::ControllerPaused,
                    _ => Fault::Stale,
                };
                let wrong_device = node.identity.fault(self.plan.nodes[at].expected_number);
                wrong_device.or(is_stale.then_some(stale))
            }
        }
    }

    /// A variable's reading at `now`, and the serial of the last change that it has in it.
    pub(super) fn reading_and_serial(&self, index: usize, now: Instant) -> (Reading, u64) {
        let variable = self.catalog.variables()[index].clone();
        let Some(entry) = &self.entries[index] else {
            return (Reading::missing(variable, Fault::NotPolled), 0);
        };
        let latest = lock(&entry.latest);
        let Reading { fault, last_good, suspect, alarm, .. } = &latest.reading;
        let mut reading = Reading {
            variable,
            fault: *fault,
            last_good: last_good.clone(),
            suspect: suspect.clone(),
            alarm: *alarm,
        };
        if let Some(fault) = self.fault_since_poll(index, &latest, now) {
            reading.fail(fault);
        }
        (reading, latest.serial)
    }

    pub fn reading(&self, index: usize, now: Instant) -> Reading {
        self.reading_and_serial(index, now).0
    }

    /// A polled variable's raw value at `now`, or why it has none. `None` if it is good, but its node
    /// may have been written since its last poll began.
    pub fn value_since_last_write(
        &self,
        index: usize,
        now: Instant,
    ) -> Option<Result<Data, Fault>> {
        let Some(entry) = &self.entries[index] else { return Some(Err(Fault::NotPolled)) };
        let latest = lock(&entry.latest);
        let node = *lock(&self.nodes[entry.node]);
        let fault = self.fault_beside(index, &latest, (entry.node, node), now);
        if let Some(fault) = fault.or(latest.reading.fault) {
            return Some(Err(fault));
        }
        let began = latest.times.map(|(began, _)| began);
        let is_written = node.written_at.is_some() && began <= node.written_at;
        let is_present = !(is_written || latest.is_overwritten || self.is_retired());
        latest.reading.value().filter(|_| is_present).map(|data| Ok(Data::from_slice(data)))
    }

    fn is_retired(&self) -> bool {
        self.is_retired.load(Ordering::Acquire)
    }

    /// The reading of each polled variable, in the order of the catalog, as of `clock()`.
    pub fn polled(self: Arc<Self>, clock: impl Fn() -> Instant) -> impl Iterator<Item = Reading> {
        (0..self.entries.len()).filter_map(move |index| {
            self.entries[index].as_ref()?;
            Some(self.reading(index, clock()))
        })
    }

    /// Each polled node, in the order of their routes.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (NodePath, NodeRecord)> {
        self.plan.nodes.iter().zip(&self.nodes).map(|(node, record)| (node.route, *lock(record)))
    }

    /// `None` unless the node is polled.
    pub fn node(&self, route: &NodePath) -> Option<NodeRecord> {
        Some(*lock(&self.nodes[self.plan.node_index(route)?]))
    }
}
