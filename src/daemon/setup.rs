//! From a configuration to what each part of the daemon runs on.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use super::driver::Driver;
use super::ports::PortsSettings;
use super::services::{self, ServiceSetups};
use crate::base::capture::{CaptureSettings, Tap};
use crate::base::listen::Owner;
use crate::base::tls::SecretError;
use crate::config::Config;
use crate::engine::WatchdogSettings;
use crate::plant::{Lasting, Plant};
use crate::router::{GatewaySettings, Limits, RoutingTable};
use crate::status::StatisticsSettings;
use crate::store::{Naming, StoreSettings};
use crate::variables::{Catalog, PollPlan, Readings, Schedule};

/// All that polling depends on. While that stays the same, a reload does not disturb it.
#[derive(Default, PartialEq)]
pub struct PollingSettings {
    catalog: Arc<Catalog>,
    plan: Arc<PollPlan>,
    limits: Limits,
}

/// What a new [`Setup`] takes over from the one in force.
pub struct Inheritance {
    pub lasting: Arc<Lasting>,
    pub tap: Tap,
    pub polling: Arc<PollingSettings>,
    pub readings: Arc<Readings>,
}

/// A configuration, made ready to be put in force. Making it takes a while with many variables.
pub struct Setup {
    pub engine: EngineSetup,
    pub services: ServiceSetups,
    pub polling: Arc<PollingSettings>,
    /// Where each port and service listens.
    pub addresses: BTreeMap<Owner, SocketAddr>,
    pub capture: Option<CaptureSettings>,
    pub store: StoreSettings,
}

/// The part that goes to the engine's thread.
pub struct EngineSetup {
    pub ports: PortsSettings,
    table: RoutingTable,
    watchdogs: WatchdogSettings,
    plant: Arc<Plant>,
    statistics: StatisticsSettings,
    naming: Arc<Naming>,
    /// `None` if polling goes on as it is.
    polling: Option<(Schedule, Arc<Readings>)>,
}

/// What the engine's thread no longer needs. Getting rid of it takes too long for that thread.
pub struct Leftovers {
    threads: Vec<JoinHandle<()>>,
    _table: RoutingTable,
    _plant: Arc<Plant>,
    _naming: Arc<Naming>,
    _polling: Option<(Schedule, Arc<Readings>)>,
}

impl Setup {
    pub fn new(config: &Config, inherited: Inheritance) -> Result<Self, SecretError> {
        let GatewaySettings { load_by, port_queue, .. } = config.gateway;
        let table = config.table();
        let ports = config.ports();
        let mut polling = Arc::new(PollingSettings {
            catalog: config.catalog.clone(),
            plan: PollPlan::new(&config.catalog, &table, load_by).into(),
            limits: table.limits,
        });
        let restart = (polling != inherited.polling).then(|| polling.start(&inherited.readings));
        if restart.is_none() {
            polling = inherited.polling;
        }
        let readings = restart.as_ref().map_or(&inherited.readings, |(_, readings)| readings);
        let naming = Naming::new(readings.clone(), &table).into();
        let name = config.gateway.name.clone();
        let plant = Plant::new(name, readings.clone(), table.clone(), load_by, inherited.lasting);
        let plant = Arc::new(plant);
        let services = ServiceSetups::new(config, &plant)?;
        let descriptions = ports.iter().map(|port| (port.number(), port.describe())).collect();
        let aliased = config.route.iter().map(|alias| alias.to);
        let named = config.catalog.nodes().iter().map(|node| node.route);
        let variables = config.catalog.variables().iter();
        let nodes = aliased.chain(named).chain(variables.map(|variable| variable.route));
        let engine = EngineSetup {
            ports: PortsSettings { ports, load_by, tap: inherited.tap, bindings: BTreeMap::new() },
            table,
            watchdogs: WatchdogSettings::new(&config.catalog),
            plant,
            statistics: StatisticsSettings::new(descriptions, nodes, port_queue),
            naming,
            polling: restart,
        };
        Ok(Self {
            engine,
            services,
            polling,
            addresses: addresses(config),
            capture: config.capture.clone(),
            store: config.store.clone(),
        })
    }
}

fn addresses(config: &Config) -> BTreeMap<Owner, SocketAddr> {
    let mut addresses = BTreeMap::new();
    for port in config.ports() {
        let owner = Owner::Port(port.describe().kind, port.number());
        addresses.extend(port.listen().map(|address| (owner, address)));
    }
    addresses.extend(services::addresses(config));
    addresses
}

impl PollingSettings {
    fn start(&self, earlier: &Readings) -> (Schedule, Arc<Readings>) {
        let Self { catalog, plan, limits } = self;
        let readings = Readings::new(catalog.clone(), plan.clone(), limits.timeout, earlier);
        (Schedule::new(plan.clone(), *limits, Instant::now()), Arc::new(readings))
    }
}

impl EngineSetup {
    pub fn readings(&self) -> &Readings {
        self.plant.readings()
    }

    /// Puts it in force, for the engine and the services at one moment. The ports that have to be opened are down until that is done.
    pub fn apply(mut self, driver: &mut Driver) -> Leftovers {
        let now = Instant::now();
        self.table.succeed(driver.engine.router().table());
        let threads = driver.ports.close_changed(&self.ports, &self.table);
        let numbers = self.table.ports.keys().copied();
        let opened: Vec<_> =
            numbers.filter(|number| !driver.ports.running.contains_key(number)).collect();
        let old_table = driver.engine.configure(self.table, &opened, now);
        driver.engine.guard_watchdogs(self.watchdogs, self.ports.load_by, now);
        driver.carry_out();
        opened.iter().for_each(|&port| driver.traffic_log.add_port(port));
        driver.statistics.lock().configure(self.statistics, &opened, now);
        // Whoever hears of the reload from the readings then finds the new plant.
        let old_plant = driver.plant.send_replace(self.plant);
        let old_naming = driver.store.follow(self.naming);
        let old_polling = self.polling.map(|(schedule, readings)| {
            (driver.engine.set_schedule(schedule, now), driver.keeper.replace(readings, now))
        });
        Leftovers {
            threads,
            _table: old_table,
            _plant: old_plant,
            _naming: old_naming,
            _polling: old_polling,
        }
    }
}

impl Leftovers {
    /// Returns once the devices of the closed ports are free.
    pub fn dispose(self) {
        self.threads.into_iter().for_each(|thread| _ = thread.join());
    }
}
