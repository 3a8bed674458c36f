//! The one table of latest readings, which every service reads and can subscribe to.
//!
//! The engine's thread writes it, and never waits for more than one variable: each has a lock of its
//! own. A reading can also go bad by itself, as it ages or as its node goes offline. Whoever looks at
//! it first then tells the subscribers.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use pnet_proto::wire::Value;
use tokio::sync::broadcast;

use super::polls::{PollPlan, Role};
use super::reading::Sample;
use super::{Catalog, Fault, NodeState, Reading, place};
use crate::router::{Completion, NodePath};

/// Changes that a subscriber may fall behind by, before it loses some.
const BACKLOG: usize = 16_384;

/// How a poll has ended.
#[derive(Clone, Copy, Debug)]
pub struct PollResult {
    /// Its place in the plan.
    pub poll: usize,
    pub began: Instant,
    pub completion: Completion,
}

/// A reading that differs from the one before, by more than its variable's `deadband`.
#[derive(Clone, Debug)]
pub struct Change {
    /// Its variable's place in the catalog that was in force.
    pub index: usize,
    /// Later changes have higher ones. See [`Readings::last_serial`].
    pub serial: u64,
    pub reading: Reading,
}

/// What is known of a polled node.
#[derive(Clone, Copy, Debug, Default)]
pub struct NodeRecord {
    pub state: NodeState,
    /// What it has said of itself, if it has been asked.
    pub device_number: Option<u16>,
    /// How often it has been away.
    outages: u32,
    /// When a write to it last ended.
    written_at: Option<Instant>,
}

/// What the last poll of a variable has brought.
#[derive(Debug)]
struct Latest {
    reading: Reading,
    /// When that poll began, and when its reply came.
    times: Option<(Instant, Instant)>,
    /// Its node's outages until then.
    outages: u32,
    /// The last number that subscribers were told, if the variable has a `deadband`.
    reported: Option<f64>,
}

/// A polled variable. The next table shares it, if the variable has the same name and source there.
#[derive(Debug)]
struct Entry {
    node: usize,
    latest: Arc<Mutex<Latest>>,
}

/// What all tables have in common, from one reload to the next.
#[derive(Debug, Default)]
struct Lasting {
    changes: OnceLock<broadcast::Sender<Change>>,
    serial: AtomicU64,
    /// When a broadcast last ended.
    broadcast_at: Mutex<Option<Instant>>,
}

/// The readings under one configuration. A variable is known by its place in the catalog.
#[derive(Debug, Default)]
pub struct Readings {
    catalog: Arc<Catalog>,
    plan: Arc<PollPlan>,
    timeout: Duration,
    entries: Vec<Option<Entry>>,
    nodes: Vec<Arc<Mutex<NodeRecord>>>,
    lasting: Arc<Lasting>,
    /// The engine has gone on to the next table, and tells this one of no more writes.
    is_retired: AtomicBool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Latest {
    /// Whether subscribers need to know of the reading, which was `before` until now.
    fn has_changed(&self, before: &Reading) -> bool {
        fn gist(sample: &Sample) -> (&[u8], bool) {
            (&sample.data, sample.earlier_error)
        }
        let now = &self.reading;
        if now.fault.map(|fault| fault.reason()) != before.fault.map(|fault| fault.reason()) {
            return true;
        }
        if now.fault.is_some() {
            return now.suspect.as_deref().map(gist) != before.suspect.as_deref().map(gist);
        }
        let [new, old] = [now, before].map(|reading| reading.last_good.as_ref().map(gist));
        let is_within_deadband = || {
            let distance = self.reported.zip(now.number()).map(|(a, b)| (a - b).abs());
            // The margin keeps 0.3 - 0.2 from passing for less than 0.1.
            distance.is_some_and(|distance| distance < now.variable.deadband * (1.0 - 1e-9))
        };
        let has_same_status = new.map(|(_, flag)| flag) == old.map(|(_, flag)| flag);
        new != old && !(has_same_status && self.reported.is_some() && is_within_deadband())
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
                let same = earlier.catalog.index_of(&variable.name);
                let same =
                    same.filter(|&at| earlier.catalog.variables()[at].has_source_of(variable));
                let kept = same.and_then(|at| Some(earlier.entries[at].as_ref()?.latest.clone()));
                let latest = kept.unwrap_or_else(|| {
                    let reading = Reading::missing(variable.clone(), Fault::NotReadYet);
                    Arc::new(Mutex::new(Latest {
                        reading,
                        times: None,
                        outages: 0,
                        reported: None,
                    }))
                });
                entries[member.variable] = Some(Entry { node: poll.node, latest });
            }
        }
        let nodes = plan.nodes.iter().map(|node| {
            earlier
                .plan
                .node_index(&node.route)
                .map(|at| earlier.nodes[at].clone())
                .unwrap_or_default()
        });
        Self {
            nodes: nodes.collect(),
            catalog,
            plan,
            timeout,
            entries,
            lasting: earlier.lasting.clone(),
            is_retired: false.into(),
        }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// Every change from now on, under this table and the following ones. Somebody has to look at
    /// the [`polled`](Self::polled) readings now and then, or those that go bad by themselves are missed.
    pub fn subscribe(&self) -> broadcast::Receiver<Change> {
        self.lasting.changes.get_or_init(|| broadcast::Sender::new(BACKLOG)).subscribe()
    }

    /// A reading that is taken after this call is at least as new as each change up to this serial.
    pub fn last_serial(&self) -> u64 {
        self.lasting.serial.load(Ordering::Acquire)
    }

    /// A poll has ended. `now` and `wall` are the two clocks at the present moment.
    pub fn record(&self, result: &PollResult, now: Instant, wall: SystemTime) {
        let poll = &self.plan.polls[result.poll];
        let reply = Fault::check(&result.completion);
        if poll.role == Role::Identity {
            let good = reply.ok().filter(|(status, _)| status.is_ok());
            let value =
                good.and_then(|(_, bytes)| Value::parse(place::DEVICE_NUMBER.kind, bytes).ok());
            let number = if let Some(Value::Word(number)) = value { Some(number) } else { None };
            return lock(&self.nodes[poll.node]).device_number = number;
        }
        let arrived = result.completion.replied_at.unwrap_or(now);
        let time = wall.checked_sub(now.saturating_duration_since(arrived)).unwrap_or(wall);
        let node = *lock(&self.nodes[poll.node]);
        for member in self.plan.members(poll) {
            let Some(mut latest) = self.latest(member.variable) else { continue };
            let before = latest.reading.clone();
            let own = member.start..member.start + before.variable.size();
            let own_reply = reply.map(|(status, bytes)| match poll.merged_size() {
                Some(_) => (status, bytes.get(own).unwrap_or_default()),
                None => (status, bytes),
            });
            latest.reading.update(own_reply, time);
            latest.times = Some((result.began, arrived));
            latest.outages = node.outages;
            if let Some(fault) = self.fault_by_itself(&latest, &node, now) {
                latest.reading.fail(fault);
            }
            if latest.has_changed(&before) {
                self.report(member.variable, &mut latest);
            }
        }
    }

    /// A polled node, by its place in the plan, has a new state.
    pub fn set_node_state(&self, index: usize, state: NodeState) -> NodeChange {
        let mut node = lock(&self.nodes[index]);
        let before = std::mem::replace(&mut node.state, state);
        if state != NodeState::Online {
            node.outages = node.outages.wrapping_add(1);
        }
        NodeChange { route: self.plan.nodes[index].route, before, after: state }
    }

    /// A write has ended that may have been carried out. It can change any value of its node.
    pub fn note_write(&self, node: &NodePath, now: Instant) {
        if node.is_broadcast() {
            *lock(&self.lasting.broadcast_at) = Some(now);
        } else if let Some(index) = self.plan.node_index(node) {
            lock(&self.nodes[index]).written_at = Some(now);
        }
    }

    /// The engine has gone on to the next table.
    pub fn retire(&self) {
        self.is_retired.store(true, Ordering::Release);
    }

    /// The state of a polled variable, with the keys that this table has for it.
    fn latest(&self, index: usize) -> Option<MutexGuard<'_, Latest>> {
        let mut latest = lock(&self.entries[index].as_ref()?.latest);
        let variable = &self.catalog.variables()[index];
        if !Arc::ptr_eq(&latest.reading.variable, variable) {
            latest.reading.variable = variable.clone();
            latest.reported = latest.reported.filter(|_| variable.deadband > 0.0);
        }
        Some(latest)
    }

    /// What has become wrong with a reading since its poll, if anything.
    fn fault_by_itself(&self, latest: &Latest, node: &NodeRecord, now: Instant) -> Option<Fault> {
        // By then the next poll has ended, if polling keeps up.
        let fresh_for = latest.reading.variable.poll.unwrap_or_default() * 2 + self.timeout;
        let is_old = latest.times.is_some_and(|(_, arrived)| now > arrived + fresh_for);
        let has_value = latest.reading.fault.is_none() || latest.reading.suspect.is_some();
        match node.state {
            NodeState::Offline => Some(Fault::NodeOffline),
            NodeState::PortDown => Some(Fault::PortDown),
            _ => (has_value && (is_old || latest.outages != node.outages)).then_some(Fault::Stale),
        }
    }

    fn report(&self, index: usize, latest: &mut Latest) {
        let reading = &latest.reading;
        latest.reported = (reading.variable.deadband > 0.0).then(|| reading.number()).flatten();
        let serial = self.lasting.serial.fetch_add(1, Ordering::AcqRel) + 1;
        if let Some(changes) = self.lasting.changes.get() {
            let _ = changes.send(Change { index, serial, reading: reading.clone() });
        }
    }

    /// Shows `see` a variable's reading, and whether a write to its node has ended since its poll began.
    pub fn look<T>(&self, index: usize, now: Instant, see: impl FnOnce(&Reading, bool) -> T) -> T {
        let (Some(entry), Some(mut latest)) = (&self.entries[index], self.latest(index)) else {
            let variable = self.catalog.variables()[index].clone();
            return see(&Reading::missing(variable, Fault::NotPolled), false);
        };
        let node = *lock(&self.nodes[entry.node]);
        if let Some(fault) = self.fault_by_itself(&latest, &node, now) {
            let before = latest.reading.fault.map(|before| before.reason());
            latest.reading.fail(fault);
            if before != Some(fault.reason()) {
                self.report(index, &mut latest);
            }
        }
        let written_at = node.written_at.max(*lock(&self.lasting.broadcast_at));
        let is_void = self.is_retired.load(Ordering::Acquire)
            || latest.times.is_some_and(|(began, _)| Some(began) <= written_at);
        see(&latest.reading, is_void)
    }

    pub fn reading(&self, index: usize, now: Instant) -> Reading {
        self.look(index, now, |reading, _| reading.clone())
    }

    /// The reading of each polled variable, in the order of the catalog, as of `clock()`.
    pub fn polled(self: Arc<Self>, clock: impl Fn() -> Instant) -> impl Iterator<Item = Reading> {
        (0..self.entries.len()).filter_map(move |index| {
            self.entries[index].as_ref()?;
            Some(self.reading(index, clock()))
        })
    }

    /// Each polled node, in the order of their routes.
    pub fn nodes(&self) -> impl Iterator<Item = (NodePath, NodeRecord)> {
        self.plan.nodes.iter().zip(&self.nodes).map(|(node, record)| (node.route, *lock(record)))
    }
}

/// A node's state before and after.
#[derive(Clone, Copy, Debug)]
pub struct NodeChange {
    pub route: NodePath,
    pub before: NodeState,
    pub after: NodeState,
}
