//! The running gateway: its start, its reloads and its stop.
//!
//! The main thread does those, and runs the services. The engine has a thread of its own.

mod brake;
mod control;
mod driver;
mod error;
mod life;
mod panic;
mod ports;
mod reload;
mod services;
mod setup;
mod systemd;
mod watchdogs;

use std::collections::BTreeMap;
use std::io;
use std::mem::take;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::runtime::{Builder, Runtime};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tracing::info;

use crate::base::capture::Capture;
use crate::base::clock::PauseWatch;
use crate::base::listen::{Move, Owner, Sockets};
use crate::base::meters;
use crate::base::sys::{self, Urgency};
use crate::config::Config;
use crate::engine::ControlledNode;
use crate::service::Surroundings;
use crate::status::SharedStatistics;
use crate::store::{Recording, Store};
pub use control::{RELOAD_REQUEST, ReloadResult};
use driver::{Driver, EngineThread};
pub use error::DaemonError;
pub use life::{defer_hang_ups, run};
use services::Services;
use setup::{Inheritance, PollingSettings, Setup};

/// How often to look whether the engine's thread has come to some point.
const LOOKS: Duration = Duration::from_millis(5);
/// Ports that can be opened at all are open by then, and "ready" should include them.
const OPENING_TIME: Duration = Duration::from_secs(1);
/// A store that takes longer to open must not keep the ports closed.
const STORE_OPENING_TIME: Duration = Duration::from_secs(2);

/// However short `timeout` is, a service has so long to take its leave.
const LEAST_TIME_TO_STOP: Duration = Duration::from_secs(2);

/// A runtime for one thread. Its pool, for what must wait, has threads of the given name.
/// There are enough for each HTTP connection to keep one waiting.
fn runtime(pool: &str) -> io::Result<Runtime> {
    let mut builder = Builder::new_current_thread();
    builder.on_thread_start(|| sys::set_urgency(Urgency::Background));
    builder.enable_all().max_blocking_threads(512).thread_name(pool).build()
}

/// All that lives on the main thread.
struct Daemon {
    engine: EngineThread,
    statistics: SharedStatistics,
    metrics: PrometheusHandle,
    polling: Arc<PollingSettings>,
    capture: Capture,
    sockets: Sockets,
    services: Services,
    pauses: Weak<PauseWatch>,
    store: Store,
    recording: Recording,
}

impl Daemon {
    async fn start(config: Config) -> Result<Self, DaemonError> {
        let metrics = meters::install()?;
        let statistics = SharedStatistics::new(Instant::now());
        let store = Store::new(config.store.clone());
        let engine = EngineThread::start(statistics.clone(), store.clone())?;
        let plant = engine.plant.get();
        let mut daemon = Self {
            recording: Recording::start(store.clone(), plant.readings(), statistics.clone())?,
            store,
            engine,
            statistics,
            metrics,
            polling: Arc::default(),
            capture: Capture::default(),
            sockets: Sockets::default(),
            services: Services::default(),
            pauses: Weak::new(),
        };
        // An address that cannot be had yet is waited for, like a device.
        let (setup, sockets) = daemon.prepare(config).await?;
        let _ = timeout(STORE_OPENING_TIME, daemon.store.tried_to_open()).await;
        for (name, side) in daemon.store.standing_alarms() {
            setup.engine.readings().resume_alarm(&name, side);
        }
        let controlled = watchdogs::remembered(&daemon.store);
        daemon.apply(setup, sockets, controlled).await;
        let has_tried_all = |driver: &mut Driver| driver.statistics.lock().health.has_tried_all();
        let _ = timeout(OPENING_TIME, daemon.wait_until(has_tried_all)).await;
        Ok(daemon)
    }

    /// Puts all of `config` in force, or none of it.
    async fn configure(&mut self, config: Config) -> Result<(), DaemonError> {
        let (setup, sockets) = self.prepare(config).await?;
        if let Some((owner, error)) = sockets.failure.clone() {
            return Err(DaemonError::Listen(owner, error));
        }
        self.apply(setup, sockets, Vec::new()).await;
        Ok(())
    }

    /// Does all that can fail, and changes nothing that is in force.
    async fn prepare(&self, config: Config) -> Result<(Setup, Move), DaemonError> {
        let inherited = Inheritance {
            lasting: self.engine.lasting.clone(),
            tap: self.capture.tap(),
            polling: self.polling.clone(),
            readings: self.engine.plant.get().readings().clone(),
        };
        let setup = spawn_blocking(move || Setup::new(&config, inherited)).await;
        let setup = setup.map_err(io::Error::other)?.map_err(DaemonError::Certificate)?;
        let sockets = self.sockets.prepare(setup.addresses.clone());
        Ok((setup, sockets))
    }

    /// `controlled` are the nodes whose watchdogs an earlier process has guarded.
    async fn apply(&mut self, setup: Setup, sockets: Move, controlled: Vec<ControlledNode>) {
        let Setup { engine, services, polling, capture, store, .. } = setup;
        self.store.configure(store);
        self.capture.configure(capture.as_ref());
        self.polling = polling;
        let mut ports = engine.ports.clone();
        // The new permissions are in force before any new address is served.
        let applying = self.engine.run(|driver| {
            let leftovers = engine.apply(driver);
            driver.engine.resume_watchdogs(controlled, Instant::now());
            leftovers
        });
        let leftovers = applying.await;
        self.sockets.commit(sockets);
        let mut bindings = BTreeMap::new();
        for (owner, binding) in self.sockets.bindings() {
            match owner {
                Owner::Port(_, number) => drop(ports.bindings.insert(number, binding)),
                Owner::Service(_) => drop(bindings.insert(owner, binding)),
            }
        }
        self.statistics.lock().health.services = bindings.clone().into_iter().collect();
        let tolerance = self.engine.plant.get().unnoticed_pause();
        let pauses = self.pauses.upgrade().unwrap_or_else(|| PauseWatch::start(tolerance).into());
        pauses.set_tolerance(tolerance);
        self.pauses = Arc::downgrade(&pauses);
        let surroundings = Surroundings {
            plant: self.engine.plant.clone(),
            statistics: self.statistics.clone(),
            store: self.store.clone(),
            metrics: self.metrics.clone(),
            tap: self.capture.tap(),
            pauses,
            bindings,
        };
        // Before the ports open, so that at a start no service misses a change.
        self.services.configure(services, &surroundings);
        let _ = spawn_blocking(|| {
            leftovers.dispose();
            sys::release_free_memory();
        })
        .await;
        self.engine
            .run(move |driver| driver.ports.open(&ports, driver.engine.router().table()))
            .await;
    }

    async fn wait_until(&self, is_so: fn(&mut Driver) -> bool) {
        while !self.engine.run(is_so).await {
            sleep(LOOKS).await;
        }
    }

    /// Completes what is pending, and waits until no reply can still be under way. The next process
    /// knows nothing of our requests, and would take such a reply for its own.
    async fn stop(&mut self) {
        let limits = self.engine.run(|driver| {
            driver.engine.stop(Instant::now());
            driver.engine.router().table().limits
        });
        let last_replies = limits.await.timeout;
        info!("stopping: pending requests are settled first");
        self.wait_until(|driver| driver.engine.is_idle()).await;
        let services =
            timeout(last_replies.max(LEAST_TIME_TO_STOP), take(&mut self.services).stop());
        let ports = timeout(last_replies, self.wait_until(|driver| driver.ports.finish()));
        let _ = tokio::join!(services, ports);
    }

    /// Closes the ports, and leaves their devices as they were found. Then it closes the store.
    async fn close(self) {
        // First, since it is no news to the history that the ports go down.
        let store_is_closed = self.recording.stop().await;
        let threads = self.engine.run(|driver| driver.ports.close()).await;
        let _ = spawn_blocking(|| threads.into_iter().for_each(|thread| _ = thread.join())).await;
        // Lets QUIC say goodbye.
        sleep(2 * LOOKS).await;
        store_is_closed.await;
    }
}
