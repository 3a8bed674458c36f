//! Start, reload and stop.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::sleep;
use tracing::{error, info, warn};

use super::{Daemon, Polling};
use crate::config::{self, Config};
use crate::observe::meters;

/// How often to see whether the ports have finished.
const LAST_LOOKS: Duration = Duration::from_millis(5);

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
///
/// One thread routes. It is never what limits a bus, and more would only add hand-overs.
pub fn run(config: Config, file: Option<PathBuf>) -> Result<(), String> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().max_blocking_threads(16).build().map_err(cannot_start)?;
    // A task is woken without a look at the sockets, which the outermost future would cost.
    let result = runtime.block_on(runtime.spawn(live(config, file)));
    // A name lookup cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_background();
    result.map_err(|error| error.to_string())?
}

fn cannot_start(error: std::io::Error) -> String {
    format!("cannot start: {error}")
}

async fn live(config: Config, file: Option<PathBuf>) -> Result<(), String> {
    let mut signals = Signals::catch().map_err(cannot_start)?;
    let mut daemon = Daemon::start(config).await?;
    loop {
        daemon.service.ready();
        match (daemon.serve(signals.wants_reload()).await, &file) {
            (true, Some(file)) => daemon.reload(file).await,
            _ => break,
        }
    }
    tokio::select! { () = daemon.stop() => {}, () = signals.stop() => {} }
    drop(daemon);
    // Lets QUIC say goodbye.
    sleep(2 * LAST_LOOKS).await;
    Ok(())
}

impl Daemon {
    async fn reload(&mut self, file: &Path) {
        self.service.reloading();
        // A thread of its own, since slow name lookups can fill the runtime's pool.
        let (path, (done, reading)) = (file.to_owned(), tokio::sync::oneshot::channel());
        let _ = std::thread::Builder::new().spawn(move || _ = done.send(config::load(&path)));
        let result = match self.serve(reading).await.unwrap_or(Err("cannot start a thread".into()))
        {
            Ok(loaded) => {
                loaded.warnings.iter().for_each(|warning| warn!("{warning}"));
                self.configure(loaded.config).await
            }
            Err(error) => Err(error),
        };
        meters::reloaded(result.is_ok());
        self.reload_failed = result.is_err();
        match result {
            Ok(()) => info!("reloaded {}", file.display()),
            Err(error) => error!("reload failed, so the old settings stay in force: {error}"),
        }
    }

    async fn stop(&mut self) {
        info!("stopping: pending requests are settled first");
        self.service.stopping();
        self.polling = Polling::default();
        self.router.stop_accepting();
        while self.router.pending().any(|(_, count)| count > 0) {
            self.serve(sleep(LAST_LOOKS)).await;
        }
        self.ports.finish();
        let until = std::time::Instant::now() + self.config.gateway.timeout;
        while !self.ports.have_finished() && std::time::Instant::now() < until {
            self.serve(sleep(LAST_LOOKS)).await;
        }
    }
}
