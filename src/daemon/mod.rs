//! The running gateway: its start, its reloads and its stop.
//!
//! The main thread does those, and runs the services. The engine has a thread of its own.

mod driver;
mod error;
mod life;
mod panic;
mod ports;
mod setup;
mod systemd;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use tracing::info;

use crate::base::capture::Capture;
use crate::base::meters;
use crate::base::socket::bind_tcp;
use crate::config::Config;
use crate::service::http::{self, HttpState};
use crate::service::modbus::ModbusService;
use crate::status::SharedStatistics;
use crate::variables::Readings;
use driver::{Driver, EngineThread};
use error::DaemonError;
pub use life::run;
use setup::{Inheritance, PollingSettings, Setup};

/// How often to look whether the engine's thread has come to some point.
const LOOKS: Duration = Duration::from_millis(5);
/// Ports that can be opened at all are open by then, and "ready" should include them.
const OPENING_TIME: Duration = Duration::from_secs(1);

/// A runtime for one thread. Its pool, for what must wait, has threads of the given name.
fn runtime(pool: &str) -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().max_blocking_threads(16).thread_name(pool).build()
}

/// All that lives on the main thread.
struct Daemon {
    engine: EngineThread,
    statistics: SharedStatistics,
    metrics: PrometheusHandle,
    readings: watch::Sender<Arc<Readings>>,
    polling: Arc<PollingSettings>,
    capture: Capture,
    http: Option<(SocketAddr, AbortOnDropHandle<()>)>,
    modbus: Option<ModbusService>,
}

/// Opens a listener at `wanted`, unless that is where it is already.
async fn bind(
    table: &'static str,
    wanted: Option<SocketAddr>,
    current: Option<SocketAddr>,
) -> Result<Option<TcpListener>, DaemonError> {
    let Some(address) = wanted.filter(|_| wanted != current) else { return Ok(None) };
    bind_tcp(address).await.map(Some).map_err(|cause| DaemonError::Listen { table, address, cause })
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
            http: None,
            modbus: None,
        };
        daemon.configure(config).await?;
        let has_tried_all = |driver: &mut Driver| driver.statistics.lock().health.has_tried_all();
        let _ = timeout(OPENING_TIME, daemon.wait_until(has_tried_all)).await;
        Ok(daemon)
    }

    /// Puts all of `config` in force, or none of it.
    async fn configure(&mut self, config: Config) -> Result<(), DaemonError> {
        let modbus_address = config.modbus_server.as_ref().map(|server| server.listen);
        let current = self.modbus.as_ref().map(|server| server.address);
        let modbus_listener = bind("[modbus_server]", modbus_address, current).await?;
        let http_address = config.metrics.as_ref().map(|metrics| metrics.listen);
        let current = self.http.as_ref().map(|(address, _)| *address);
        let http_listener = bind("[metrics]", http_address, current).await?;

        self.capture.configure(config.capture.as_ref());
        let inherited = Inheritance {
            engine: self.engine.handle.clone(),
            tap: self.capture.tap(),
            polling: self.polling.clone(),
            modbus: self.modbus.as_ref().map(ModbusService::map),
        };
        let setup = spawn_blocking(move || Setup::new(&config, inherited)).await;
        let Setup { engine, modbus, polling } = setup.map_err(io::Error::other)?;
        self.polling = polling;
        if let Some((_, readings)) = &engine.polling {
            self.readings.send_replace(readings.clone());
        }
        let ports = engine.ports.clone();
        let leftovers = self.engine.run(|driver| engine.apply(driver)).await;
        match (modbus, modbus_listener, &self.modbus) {
            (Some(map), Some(listener), _) => {
                self.modbus = Some(ModbusService::start(listener, map))
            }
            (Some(map), None, Some(server)) => server.set_map(map),
            _ => self.modbus = None,
        }
        match (http_address, http_listener) {
            (Some(address), Some(listener)) => self.serve_http(address, listener),
            (Some(_), None) => {}
            (None, _) => self.http = None,
        }
        let _ = spawn_blocking(|| leftovers.dispose()).await;
        self.engine
            .run(move |driver| driver.ports.open(&ports, driver.engine.router().table()))
            .await;
        Ok(())
    }

    fn serve_http(&mut self, address: SocketAddr, listener: TcpListener) {
        info!("metrics are at http://{}/metrics", listener.local_addr().unwrap_or(address));
        let state = HttpState {
            statistics: self.statistics.clone(),
            metrics: self.metrics.clone(),
            readings: self.readings.subscribe(),
        };
        let task = tokio::spawn(http::serve(listener, Arc::new(state)));
        self.http = Some((address, AbortOnDropHandle::new(task)));
    }

    async fn wait_until(&self, is_so: fn(&mut Driver) -> bool) {
        while !self.engine.run(is_so).await {
            sleep(LOOKS).await;
        }
    }

    /// Completes what is pending, and waits until no reply can still be under way. The next process
    /// knows nothing of our requests, and would take such a reply for its own.
    async fn stop(&self) {
        info!("stopping: pending requests are settled first");
        let limits = self.engine.run(|driver| {
            driver.engine.stop(Instant::now());
            driver.engine.router().table().limits
        });
        let last_replies = limits.await.timeout;
        self.wait_until(|driver| driver.engine.is_idle()).await;
        let replies_are_out = async {
            if let Some(server) = &self.modbus {
                server.finish().await;
            }
            self.wait_until(|driver| driver.ports.finish()).await;
        };
        let _ = timeout(last_replies, replies_are_out).await;
    }

    /// Closes the ports, and leaves their devices as they were found.
    async fn close(self) {
        let threads = self.engine.run(|driver| driver.ports.close()).await;
        let _ = spawn_blocking(|| threads.into_iter().for_each(|thread| _ = thread.join())).await;
        // Lets QUIC say goodbye.
        sleep(2 * LOOKS).await;
    }
}
