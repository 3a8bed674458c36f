//! The daemon from its start to its stop, and what it does every second.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use nix::sys::signal::{SIGHUP, SigSet};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::warn;

use super::control::ControlSocket;
use super::driver::EngineThread;
use super::systemd::SystemdNotifier;
use super::{Daemon, DaemonError, panic};
use crate::config::Config;
use crate::plant::watch_serial_numbers;
use crate::status::{SharedStatistics, watch_plant};

const TICK: Duration = Duration::from_secs(1);

/// The signals that end the daemon.
struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    fn catch() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    /// Waits for a signal that ends the daemon.
    async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}

/// Keeps a SIGHUP waiting until the daemon can reload, where it would otherwise end the process.
/// Call it before any thread is started.
pub fn defer_hang_ups() {
    let _ = SigSet::from(SIGHUP).thread_block();
}

/// Runs a gateway until SIGTERM or Ctrl-C. SIGHUP reloads `file`, and without one it stops too.
/// So does a request at the `control` socket, which also gets the result.
pub fn run(
    config: Config,
    file: Option<PathBuf>,
    control: Option<PathBuf>,
) -> Result<(), DaemonError> {
    panic::end_the_process_on_any();
    let runtime = super::runtime("service-pool")?;
    let result = runtime.block_on(live(config, file, control));
    // What still runs in the pool cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_background();
    result
}

async fn live(
    config: Config,
    file: Option<PathBuf>,
    control: Option<PathBuf>,
) -> Result<(), DaemonError> {
    let mut signals = Signals::catch()?;
    let hang_up = signal(SignalKind::hangup())?;
    let _ = SigSet::from(SIGHUP).thread_unblock();
    let control = control.and_then(|path| {
        let bound = ControlSocket::bind(&path);
        let name = path.display();
        bound
            .inspect_err(|error| {
                warn!("cannot make the control socket {name}: {error}; only SIGHUP will reload")
            })
            .ok()
    });
    let mut daemon = Daemon::start(config).await?;
    #[cfg(debug_assertions)]
    panic::cause_one_if_asked(&daemon.engine.runtime);
    let _clock = AbortOnDropHandle::new(tokio::spawn(daemon.engine.lasting.clone().watch_clock()));
    let plant = daemon.engine.plant.clone();
    let serial_numbers = watch_serial_numbers(plant.clone(), daemon.store.clone());
    let _serial_numbers = AbortOnDropHandle::new(tokio::spawn(serial_numbers));
    let watching = watch_plant(
        move || plant.get().readings().clone(),
        daemon.engine.node_news.clone(),
        daemon.statistics.clone(),
    );
    let _watching = AbortOnDropHandle::new(tokio::spawn(watching));
    let systemd = Arc::new(SystemdNotifier::new());
    let ticker = Ticker {
        engine: daemon.engine.clone(),
        statistics: daemon.statistics.clone(),
        metrics: daemon.metrics.clone(),
        systemd: systemd.clone(),
    };
    ticker.tick().await;
    let _ticking = AbortOnDropHandle::new(tokio::spawn(ticker.run()));
    tokio::select! {
        () = daemon.reload_when_asked(file, hang_up, control, &systemd) => {}
        () = signals.stop() => {}
    }
    systemd.stopping();
    tokio::select! { () = daemon.stop() => {}, () = signals.stop() => {} }
    daemon.close().await;
    Ok(())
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
            statistics.problems(Instant::now())
        };
        problems.truncate(3);
        self.systemd.set_status(match problems.is_empty() {
            true => "every port is up".into(),
            false => problems.join("; "),
        });
    }
}
