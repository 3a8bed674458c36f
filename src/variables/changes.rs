//! The one stream of changes: of readings, of nodes, and of the configuration.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::sync::broadcast::{Receiver, Sender};

use super::{NodeState, Reading};
use crate::base::value::Number;
use crate::router::NodePath;

/// Updates that a subscriber may fall behind by, before it loses some.
const BACKLOG: usize = 16_384;

/// What a subscriber is told, in the order in which it happened.
#[derive(Clone, Debug)]
pub enum Update {
    Changed(Arc<Change>),
    /// A reading as it stands, which the subscriber has asked for.
    Current(Box<Reading>),
    Node(NodeChange),
    /// Any reading may be another now, without a change.
    Reloaded,
    /// So many updates are missing here, since the subscriber fell behind.
    Lost(u64),
}

/// A node's state before and after.
#[derive(Clone, Copy, Debug)]
pub struct NodeChange {
    pub route: NodePath,
    pub before: NodeState,
    pub after: NodeState,
}

/// A reading that differs from the one before.
#[derive(Debug)]
pub struct Change {
    pub reading: Reading,
    /// Its variable's place in the catalog that was in force.
    index: usize,
    /// Later changes have higher ones.
    pub serial: u64,
    /// Nothing but its value differs.
    pub is_only_of_value: bool,
    json: OnceLock<Box<[u8]>>,
}

impl Change {
    pub(super) fn new(reading: Reading, index: usize, serial: u64, is_only_of_value: bool) -> Self {
        Self { reading, index, serial, is_only_of_value, json: OnceLock::new() }
    }

    /// The reading in JSON, which is made once for all subscribers.
    pub fn json(&self) -> &[u8] {
        self.json.get_or_init(|| serde_json::to_vec(&self.reading).unwrap_or_default().into())
    }
}

/// The keeper's end. It takes no memory until somebody subscribes.
#[derive(Debug, Default)]
pub(super) struct ChangeSender(OnceLock<Sender<Update>>);

impl ChangeSender {
    pub fn subscribe(&self) -> Subscription {
        let updates = self.0.get_or_init(|| Sender::new(BACKLOG)).subscribe();
        Subscription { updates, told: HashMap::default(), serial: 0 }
    }

    pub fn send(&self, update: impl FnOnce() -> Update) {
        if let Some(sender) = self.0.get().filter(|sender| sender.receiver_count() > 0) {
            let _ = sender.send(update());
        }
    }
}

/// One subscriber's end. It leaves out what is within `deadband` of the last that it has given.
#[derive(Debug)]
pub struct Subscription {
    updates: Receiver<Update>,
    /// That number, for each good variable with a `deadband`, by its place in the catalog.
    told: HashMap<usize, Number>,
    /// That of the last change which it has given or left out.
    pub serial: u64,
}

impl Subscription {
    /// So many changes can wait for it with room to spare.
    pub const EASY_BACKLOG: u64 = BACKLOG as u64 / 4;

    /// How many updates wait.
    pub fn backlog(&self) -> usize {
        self.updates.len()
    }

    /// Drops all that wait. Every reading has to be asked for again.
    pub fn skip(&mut self) {
        self.updates = self.updates.resubscribe();
        self.told.clear();
    }

    /// Waits for an update, and gives all that there are. It may be dropped at any point.
    pub async fn wait(&mut self) -> Vec<Update> {
        loop {
            let first = match self.updates.recv().await {
                Ok(update) => update,
                Err(RecvError::Lagged(count)) => Update::Lost(count),
                Err(RecvError::Closed) => std::future::pending().await,
            };
            let mut updates = vec![first];
            self.receive(&mut updates);
            updates.retain(|update| self.is_news(update));
            if !updates.is_empty() {
                return updates;
            }
        }
    }

    /// All updates that wait, and then `current`: the readings of the variables `wanted`, each with
    /// its serial, which have been taken just now.
    pub(super) fn catch_up(
        &mut self,
        wanted: Range<usize>,
        mut current: Vec<(Reading, u64)>,
        is_retired: impl FnOnce() -> bool,
    ) -> Vec<Update> {
        let mut updates = Vec::new();
        self.receive(&mut updates);
        for update in &updates {
            // It may have come just after the look at its variable.
            if let Update::Changed(change) = update
                && wanted.contains(&change.index)
                && let (reading, serial) = &mut current[change.index - wanted.start]
                && change.serial > *serial
                && Arc::ptr_eq(&change.reading.variable, &reading.variable)
            {
                *reading = change.reading.clone();
            }
        }
        updates.retain(|update| self.is_news(update));
        // Those readings would be of a configuration that the subscriber has just been told is gone.
        if is_retired() {
            return updates;
        }
        for (index, (reading, _)) in wanted.zip(current) {
            self.note(index, &reading);
            updates.push(Update::Current(reading.into()));
        }
        updates
    }

    fn receive(&mut self, updates: &mut Vec<Update>) {
        for _ in 0..self.updates.len().min(BACKLOG + 1) {
            match self.updates.try_recv() {
                Ok(update) => updates.push(update),
                Err(TryRecvError::Lagged(count)) => updates.push(Update::Lost(count)),
                Err(_) => break,
            }
        }
    }

    fn is_news(&mut self, update: &Update) -> bool {
        if let Update::Changed(change) = update {
            self.serial = change.serial;
        }
        match update {
            Update::Changed(change) if self.is_within_deadband(change) => return false,
            Update::Changed(change) => self.note(change.index, &change.reading),
            Update::Reloaded | Update::Lost(_) => self.told.clear(),
            Update::Current(_) | Update::Node(_) => {}
        }
        true
    }

    fn is_within_deadband(&self, Change { reading, index, is_only_of_value, .. }: &Change) -> bool {
        let deadband = reading.variable.deadband;
        let is_near = |told: &Number| match (reading.exact_number(), *told) {
            (Some(Number::Whole(new)), Number::Whole(told)) => {
                Number::Whole((new - told).abs()) < Number::Real(deadband)
            }
            // The margin keeps 0.3 - 0.2 from passing for less than 0.1.
            (Some(new), told) => (new.to_f64() - told.to_f64()).abs() < deadband * (1.0 - 1e-9),
            (None, _) => false,
        };
        *is_only_of_value && self.told.get(index).is_some_and(is_near)
    }

    fn note(&mut self, index: usize, reading: &Reading) {
        if reading.variable.deadband > 0.0 {
            self.told.insert(index, reading.exact_number().unwrap_or(Number::Real(f64::NAN)));
        }
    }
}
