//! The running ports, by number.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;

use pnet_proto::wire::PortNumber;

use crate::base::capture::Tap;
use crate::base::clock::PauseWatch;
use crate::base::listen::Binding;
use crate::base::value::LoadBy;
use crate::engine::Handle;
use crate::port::{Port, PortContext, PortSettings};
use crate::router::RoutingTable;

/// What the configuration says of the ports.
#[derive(Clone)]
pub struct PortsSettings {
    pub ports: Vec<Arc<dyn PortSettings>>,
    pub load_by: LoadBy,
    pub tap: Tap,
    /// The sockets of those that listen.
    pub bindings: BTreeMap<PortNumber, Binding>,
}

/// They live on the engine's thread.
pub struct Ports {
    pub running: BTreeMap<PortNumber, Box<dyn Port>>,
    engine: Handle,
    pause_watch: RefCell<Weak<PauseWatch>>,
    /// Those that have gone round their loops since all of them last had.
    progressed: BTreeSet<PortNumber>,
}

impl Ports {
    pub fn new(engine: Handle) -> Self {
        Self {
            running: BTreeMap::new(),
            engine,
            pause_watch: RefCell::default(),
            progressed: BTreeSet::new(),
        }
    }

    /// Keeps each port that can go on under the new settings, and closes the rest. Gives the
    /// threads that are ending. Join them before [`open`](Self::open), since one port may take
    /// over another's device.
    pub fn close_changed(
        &mut self,
        settings: &PortsSettings,
        table: &RoutingTable,
    ) -> Vec<JoinHandle<()>> {
        if let Some(watch) = self.pause_watch.borrow().upgrade() {
            watch.set_tolerance(table.limits.unnoticed_pause());
        }
        let mut old = std::mem::take(&mut self.running);
        for new in &settings.ports {
            let number = new.number();
            let Some(port) = old.get_mut(&number) else { continue };
            let goes_on = self
                .with_context(number, settings, table, |context| port.reconfigure(&**new, context));
            if goes_on == Some(true) {
                self.running.extend(old.remove_entry(&number));
            }
        }
        old.into_values().filter_map(Port::close).collect()
    }

    /// Opens each port that is not running.
    pub fn open(&mut self, settings: &PortsSettings, table: &RoutingTable) {
        for new in &settings.ports {
            let number = new.number();
            if !self.running.contains_key(&number) {
                let port = self.with_context(number, settings, table, |context| new.open(context));
                self.running.extend(port.map(|port| (number, port)));
            }
        }
    }

    fn with_context<T>(
        &self,
        number: PortNumber,
        settings: &PortsSettings,
        table: &RoutingTable,
        action: impl FnOnce(PortContext<'_>) -> T,
    ) -> Option<T> {
        let pause_watch = || {
            let running = self.pause_watch.borrow().upgrade();
            let watch =
                running.unwrap_or_else(|| PauseWatch::start(table.limits.unnoticed_pause()).into());
            self.pause_watch.replace(Arc::downgrade(&watch));
            watch
        };
        Some(action(PortContext {
            rules: table.ports.get(&number)?,
            limits: table.limits,
            load_by: settings.load_by,
            engine: &self.engine,
            tap: &settings.tap.of_port(number),
            binding: settings.bindings.get(&number),
            pause_watch: &pause_watch,
        }))
    }

    /// Whether every port has gone round its loop since this last said so.
    pub fn have_all_progressed(&mut self) -> bool {
        for (&number, port) in &mut self.running {
            if port.has_progressed() {
                self.progressed.insert(number);
            }
        }
        let have_all = self.running.keys().all(|number| self.progressed.contains(number));
        if have_all {
            self.progressed.clear();
        }
        have_all
    }

    /// Tells every port that the gateway is stopping, and says whether their last replies are out.
    pub fn finish(&mut self) -> bool {
        let unfinished = self.running.values_mut().map(|port| port.finish()).filter(|done| !done);
        unfinished.count() == 0
    }

    /// Closes every port, and gives the threads that are ending.
    pub fn close(&mut self) -> Vec<JoinHandle<()>> {
        std::mem::take(&mut self.running).into_values().filter_map(Port::close).collect()
    }
}
