//! What makes the daemon reload and stop, and what it does every second.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::oneshot;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::{error, info, warn};

use super::driver::EngineThread;
use super::systemd::SystemdNotifier;
use super::{Daemon, DaemonError, panic};
use crate::base::meters;
use crate::config::{self, Config};
use crate::status::SharedStatistics;

const TICK: Duration = Duration::from_secs(1);

/// The signals that the daemon heeds.
struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hang_up: Signal,
}

impl Signals {
    fn catch() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hang_up: signal(SignalKind::hangup())?,
        })
    }

    async fn stop(&mut self) {
        while self.wants_reload().await {}
    }

    /// Waits for any signal.
    async fn wants_reload(&mut self) -> bool {
        tokio::select! {
            _ = self.terminate.recv() => false,
            _ = self.interrupt.recv() => false,
            _ = self.hang_up.recv() => true,
        }
    }
}

/// Runs a gateway until SIGTERM or Ctrl-C. SIGHUP reloads `file`, and without one it stops too.
pub fn run(config: Config, file: Option<PathBuf>) -> Result<(), DaemonError> {
    panic::end_the_process_on_any();
    let runtime = super::runtime("service-pool")?;
    let result = runtime.block_on(live(config, file));
    // What still runs in the pool cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_background();
    result
}

async fn live(config: Config, file: Option<PathBuf>) -> Result<(), DaemonError> {
    let mut signals = Signals::catch()?;
    let mut daemon = Daemon::start(config).await?;
    #[cfg(debug_assertions)]
    panic::cause_one_if_asked(&daemon.engine.runtime);
    let systemd = Arc::new(SystemdNotifier::new());
    let ticker = Ticker {
        engine: daemon.engine.clone(),
        statistics: daemon.statistics.clone(),
        metrics: daemon.metrics.clone(),
        systemd: systemd.clone(),
    };
    ticker.tick().await;
    let _ticking = AbortOnDropHandle::new(tokio::spawn(ticker.run()));
    loop {
        systemd.ready();
        let (true, Some(file)) = (signals.wants_reload().await, &file) else { break };
        systemd.reloading();
        daemon.reload(file).await;
    }
    systemd.stopping();
    tokio::select! { () = daemon.stop() => {}, () = signals.stop() => {} }
    daemon.close().await;
    Ok(())
}

impl Daemon {
    async fn reload(&mut self, file: &Path) {
        // A thread of its own, since a file that hangs would keep a place in the pool for good.
        let path = file.to_owned();
        let (done, reading) = oneshot::channel();
        let _ = std::thread::Builder::new().spawn(move || _ = done.send(config::load(&path)));
        let result = async {
            let loaded = reading.await.map_err(std::io::Error::other)??;
            loaded.warnings.iter().for_each(|warning| warn!("{warning}"));
            self.configure(loaded.config).await
        };
        let result = result.await;
        meters::reloaded(result.is_ok());
        self.statistics.lock().reload_failed = result.is_err();
        match result {
            Ok(()) => info!("reloaded {}", file.display()),
            Err(error) => error!("reload failed, so the old settings stay in force: {error}"),
        }
    }
}

/// Keeps the statistics and systemd up to date.
struct Ticker {
    engine: EngineThread,
    statistics: SharedStatistics,
    metrics: PrometheusHandle,
    systemd: Arc<SystemdNotifier>,
}

impl Ticker {
    async fn run(self) {
        loop {
            sleep(TICK.min(self.systemd.feeding_time())).await;
            self.tick().await;
        }
    }

    /// It feeds the watchdog only if this thread, the engine's and every bus's are running.
    async fn tick(&self) {
        self.metrics.run_upkeep();
        let errand = self.engine.run(|driver| {
            (Vec::from_iter(driver.engine.router().pending()), driver.ports.have_all_progressed())
        });
        let (pending, have_progressed) = errand.await;
        if have_progressed {
            self.systemd.feed_watchdog();
        }
        let mut problems = {
            let mut statistics = self.statistics.lock();
            statistics.tick(pending.into_iter(), Instant::now());
            statistics.problems()
        };
        problems.truncate(3);
        self.systemd.set_status(match problems.is_empty() {
            true => "every port is up".into(),
            false => problems.join("; "),
        });
    }
}
