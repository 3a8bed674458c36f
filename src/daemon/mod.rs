//! The running gateway: its start, its reloads and its stop.
//!
//! The main thread does those, and runs the services. The engine has a thread of its own.

mod control;
mod driver;
mod error;
mod life;
mod panic;
mod ports;
mod reload;
mod setup;
mod systemd;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tracing::info;

use crate::base::capture::Capture;
use crate::base::listen::{Binding, Move, Owner, Sockets};
use crate::base::meters;
use crate::base::sys::{self, Urgency};
use crate::config::Config;
use crate::service::Plant;
use crate::service::http::{self, ApiSetup, HttpService};
use crate::service::modbus::{Map, ModbusService};
use crate::service::mqtt::{MqttService, MqttSetup};
use crate::service::writes::Writer;
use crate::status::SharedStatistics;
use crate::variables::Readings;
pub use control::{RELOAD_REQUEST, ReloadResult};
use driver::{Driver, EngineThread};
pub use error::DaemonError;
pub use life::{defer_hang_ups, run};
use setup::{Inheritance, PollingSettings, Setup};

/// How often to look whether the engine's thread has come to some point.
const LOOKS: Duration = Duration::from_millis(5);
/// Ports that can be opened at all are open by then, and "ready" should include them.
const OPENING_TIME: Duration = Duration::from_secs(1);

/// A runtime for one thread. Its pool, for what must wait, has threads of the given name.
fn runtime(pool: &str) -> io::Result<Runtime> {
    let mut builder = Builder::new_current_thread();
    builder.on_thread_start(|| sys::set_urgency(Urgency::Background));
    builder.enable_all().max_blocking_threads(16).thread_name(pool).build()
}

/// All that lives on the main thread.
struct Daemon {
    engine: EngineThread,
    statistics: SharedStatistics,
    metrics: PrometheusHandle,
    readings: watch::Sender<Arc<Readings>>,
    polling: Arc<PollingSettings>,
    capture: Capture,
    sockets: Sockets,
    /// `None` only until the first configuration is in force.
    plant: Option<watch::Sender<Arc<Plant>>>,
    writer: Writer,
    http: Option<HttpService>,
    modbus: Option<ModbusService>,
    mqtt: Option<MqttService>,
}

impl Daemon {
    async fn start(config: Config) -> Result<Self, DaemonError> {
        let metrics = meters::install()?;
        let statistics = SharedStatistics::new(Instant::now());
        let mut daemon = Self {
            engine: EngineThread::start(statistics.clone())?,
            statistics,
            metrics,
            readings: watch::Sender::default(),
            polling: Arc::default(),
            capture: Capture::default(),
            sockets: Sockets::default(),
            plant: None,
            writer: Writer::start(),
            http: None,
            modbus: None,
            mqtt: None,
        };
        // An address that cannot be had yet is waited for, like a device.
        let (setup, sockets) = daemon.prepare(config).await?;
        daemon.apply(setup, sockets).await;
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
        self.apply(setup, sockets).await;
        Ok(())
    }

    /// Does all that can fail, and changes nothing that is in force.
    async fn prepare(&self, config: Config) -> Result<(Setup, Move), DaemonError> {
        let inherited = Inheritance {
            engine: self.engine.handle.clone(),
            tap: self.capture.tap(),
            polling: self.polling.clone(),
            readings: self.readings.borrow().clone(),
            modbus: self.modbus.as_ref().map(ModbusService::map),
        };
        let setup = spawn_blocking(move || Setup::new(&config, inherited)).await;
        let setup = setup.map_err(io::Error::other)?.map_err(DaemonError::Certificate)?;
        let sockets = self.sockets.prepare(setup.addresses.clone());
        Ok((setup, sockets))
    }

    async fn apply(&mut self, setup: Setup, sockets: Move) {
        let Setup { engine, plant, api, mqtt, modbus, polling, capture, addresses } = setup;
        self.capture.configure(capture.as_ref());
        self.polling = polling;
        if let Some((_, readings)) = &engine.polling {
            self.readings.send_replace(readings.clone());
        }
        let mut ports = engine.ports.clone();
        // Before the first poll, so that no change is missed.
        self.run_mqtt(mqtt);
        // The new permissions are in force before any new address is served.
        let leftovers = self.engine.run(|driver| engine.apply(driver)).await;
        let has_http = [http::METRICS, http::API].iter().any(|it| addresses.contains_key(it));
        self.publish(plant, has_http, api);
        self.sockets.commit(sockets);
        let mut services = Vec::new();
        for (owner, binding) in self.sockets.bindings() {
            match owner {
                Owner::Port(_, number) => drop(ports.bindings.insert(number, binding)),
                Owner::Service(_) => services.push((owner, binding)),
            }
        }
        self.run_services(&services, modbus);
        self.statistics.lock().health.services = services;
        let _ = spawn_blocking(|| {
            leftovers.dispose();
            sys::release_free_memory();
        })
        .await;
        self.engine
            .run(move |driver| driver.ports.open(&ports, driver.engine.router().table()))
            .await;
    }

    /// Gives the new plant and the new rules to the services that go by names.
    fn publish(&mut self, plant: Arc<Plant>, has_http: bool, api: Option<ApiSetup>) {
        let plants = self.plant.get_or_insert_with(|| watch::Sender::new(plant.clone()));
        plants.send_replace(plant);
        let start = || {
            let (statistics, metrics) = (self.statistics.clone(), self.metrics.clone());
            HttpService::new(statistics, metrics, plants.subscribe(), self.writer.clone())
        };
        let running = self.http.take();
        self.http = has_http.then(|| running.unwrap_or_else(start));
        if let Some(http) = &self.http {
            http.set_api(api);
        }
    }

    /// Starts the services that are new, and ends those that are gone.
    fn run_services(&mut self, bindings: &[(Owner, Binding)], modbus: Option<Map>) {
        let binding = |wanted| {
            bindings.iter().find(|(owner, _)| *owner == wanted).map(|(_, binding)| binding.clone())
        };
        match (modbus.zip(binding(ModbusService::OWNER)), &self.modbus) {
            (Some((map, _)), Some(server)) => server.set_map(map),
            (Some((map, binding)), None) => {
                self.modbus = Some(ModbusService::start(binding, map, self.capture.tap()))
            }
            (None, _) => self.modbus = None,
        }
        if let Some(http) = &mut self.http {
            http.listen(binding);
        }
    }

    fn run_mqtt(&mut self, setup: Option<MqttSetup>) {
        match (setup, &self.mqtt) {
            (Some(setup), Some(client)) => client.configure(setup),
            (setup, _) => {
                let start =
                    |setup| MqttService::start(setup, self.writer.clone(), self.statistics.clone());
                self.mqtt = setup.map(start);
            }
        }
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
        let mqtt = self.mqtt.take().map(|client| tokio::spawn(client.finish()));
        let replies_are_out = async {
            if let Some(server) = &self.modbus {
                server.finish().await;
            }
            if let Some(http) = &self.http {
                http.finish().await;
            }
            self.wait_until(|driver| driver.ports.finish()).await;
        };
        let _ = timeout(last_replies, replies_are_out).await;
        if let Some(finishing) = mqtt {
            let _ = finishing.await;
        }
    }

    /// Closes the ports, and leaves their devices as they were found.
    async fn close(self) {
        let threads = self.engine.run(|driver| driver.ports.close()).await;
        let _ = spawn_blocking(|| threads.into_iter().for_each(|thread| _ = thread.join())).await;
        // Lets QUIC say goodbye.
        sleep(2 * LOOKS).await;
    }
}
