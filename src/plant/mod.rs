//! The one way to the plant for every service: readings, their changes, reads, scans and writes.
//!
//! It speaks of variables and their values. Below it there are only telegrams.

mod asker;
mod caller;
mod command;
mod identity;
pub mod ledger;
mod once;
mod read;
mod refusal;
mod serial_numbers;
#[cfg(test)]
mod tests;
mod write;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pnet_proto::wire::Body;
use tokio::sync::watch;

use crate::base::value::LoadBy;
use crate::engine::Handle;
pub use crate::router::Device;
use crate::router::{ByName, Completion, Destination, NodePath, Request, RoutingTable};
use crate::status::WriteLog;
use crate::store::Store;
use crate::variables::{
    Catalog, Data, Fault, NodeRecord, Reading, Readings, Subscription, Update, Variable,
};
pub use caller::Caller;
pub use command::{Command, LONGEST_ID, Time, WriteResult};
use identity::IdentityCheck;
use ledger::{Ledger, Moment};
use once::Promise;
#[cfg(test)]
pub use once::explain;
pub use refusal::{Code, Refusal};
pub use serial_numbers::watch_serial_numbers;
pub use write::{NewValue, Write};

/// Gives the plant that is in force. The engine's thread replaces it as it takes new settings.
#[derive(Clone)]
pub struct CurrentPlant(pub watch::Receiver<Arc<Plant>>);

/// What every plant of a process has in common.
pub struct Lasting {
    engine: Handle,
    log: WriteLog,
    ledger: Mutex<Ledger<Promise>>,
    /// Without one, ids are kept only in memory.
    store: Option<Store>,
    clock: fn() -> Moment,
}

/// The plant under one configuration. Whatever is asked of it after a reload still reaches the
/// device that a name meant in it, or is not sent.
pub struct Plant {
    /// The gateway's name.
    pub name: Option<String>,
    readings: Arc<Readings>,
    table: RoutingTable,
    load_by: LoadBy,
    identities: HashMap<NodePath, IdentityCheck>,
    lasting: Arc<Lasting>,
}

/// A variable of one [`Plant`].
#[derive(Clone, Copy, Debug)]
pub struct VariableId(usize);

impl VariableId {
    /// Its place among the [`variables`](Plant::variables).
    pub fn index(self) -> usize {
        self.0
    }
}

impl CurrentPlant {
    pub fn get(&self) -> Arc<Plant> {
        self.0.borrow().clone()
    }
}

impl Lasting {
    /// `clock` gives the monotonic clock and the wall clock.
    pub fn new(
        engine: Handle,
        log: WriteLog,
        store: Option<Store>,
        clock: fn() -> Moment,
    ) -> Arc<Self> {
        Arc::new(Self { engine, log, ledger: Ledger::new(clock()).into(), store, clock })
    }
}

impl Plant {
    /// `table` is the one that the engine gets with it.
    pub fn new(
        name: Option<String>,
        readings: Arc<Readings>,
        table: RoutingTable,
        load_by: LoadBy,
        lasting: Arc<Lasting>,
    ) -> Self {
        let identities = IdentityCheck::for_each_typed_module(readings.catalog(), &table);
        Self { name, readings, table, load_by, identities, lasting }
    }

    /// That of a gateway which has no configuration yet.
    pub fn empty(lasting: Arc<Lasting>) -> Self {
        Self::new(None, Arc::default(), RoutingTable::default(), LoadBy::default(), lasting)
    }

    /// For the daemon, which makes the next plant's readings from these.
    pub fn readings(&self) -> &Arc<Readings> {
        &self.readings
    }

    /// The names of its nodes and variables.
    pub fn catalog(&self) -> &Catalog {
        self.readings.catalog()
    }

    /// In the order of the configuration.
    pub fn variables(&self) -> impl ExactSizeIterator<Item = (VariableId, &Arc<Variable>)> {
        let variables = self.catalog().variables().iter().enumerate();
        variables.map(|(index, variable)| (VariableId(index), variable))
    }

    pub fn variable(&self, id: VariableId) -> &Arc<Variable> {
        &self.catalog().variables()[id.0]
    }

    pub fn find(&self, name: &str) -> Option<(VariableId, &Arc<Variable>)> {
        let index = self.catalog().index_of(name)?;
        Some((VariableId(index), &self.catalog().variables()[index]))
    }

    /// The first device on the way to a node. If a reload changes it, the node is another one.
    pub fn device_at(&self, node: &NodePath) -> Device {
        self.table.device_at(node)
    }

    /// The time that a request has, from when it reached this machine.
    pub fn timeout(&self) -> Duration {
        self.table.limits.timeout
    }

    /// The longest that a service may stand still without noticing.
    pub fn unnoticed_pause(&self) -> Duration {
        self.table.limits.unnoticed_pause()
    }

    /// A variable's latest reading. No bus is touched.
    pub fn reading(&self, id: VariableId) -> Reading {
        self.readings.reading(id.0, self.now())
    }

    /// See [`Readings::value_since_last_write`].
    pub fn value_since_last_write(
        &self,
        id: VariableId,
        now: Instant,
    ) -> Option<Result<Data, Fault>> {
        self.readings.value_since_last_write(id.0, now)
    }

    /// The reading of each polled variable, each taken as the iterator gets to it.
    pub fn polled(&self) -> impl Iterator<Item = Reading> + use<> {
        let clock = self.lasting.clock;
        self.readings.clone().polled(move || clock().0)
    }

    /// Each polled node, in the order of their routes.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (NodePath, NodeRecord)> {
        self.readings.nodes()
    }

    /// `None` unless the node is polled.
    pub fn node(&self, route: &NodePath) -> Option<NodeRecord> {
        self.readings.node(route)
    }

    /// Every change from now on, in this plant and the following ones.
    pub fn subscribe(&self) -> Subscription {
        self.readings.subscribe()
    }

    /// What waits for a subscriber, and then the readings of so many of the
    /// [`variables`](Self::variables). See [`Readings::catch_up`].
    pub fn catch_up(&self, subscription: &mut Subscription, wanted: Range<usize>) -> Vec<Update> {
        self.readings.catch_up(subscription, wanted, self.now())
    }

    /// The names that reloads have taken away.
    pub fn removed(&self) -> &crate::variables::RemovedNames {
        &self.readings.removed
    }

    pub fn now(&self) -> Instant {
        (self.lasting.clock)().0
    }

    /// What any request of a caller for a node brings along.
    fn by_name(&self, caller: &Caller, node: &NodePath) -> ByName {
        let Caller { token, who, .. } = caller.clone();
        ByName { device: self.device_at(node), token, who, ..ByName::default() }
    }

    /// One transaction, for a request that reached this machine at `arrived`.
    async fn call(
        &self,
        caller: &Caller,
        by_name: ByName,
        (node, body): (NodePath, Body),
        arrived: Instant,
    ) -> Completion {
        let request = Request {
            origin: caller.origin,
            destination: Destination::Node(node),
            body,
            arrived,
            deadline: arrived + self.timeout(),
            by_name: Some(by_name.into()),
        };
        self.lasting.engine.call(request).await
    }
}
