//! Reads the file again when asked, and tells whoever asked how that went.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;
use tracing::{error, info, warn};

use super::control::{ControlSocket, ReloadResult};
use super::systemd::SystemdNotifier;
use super::{Daemon, DaemonError};
use crate::base::meters;
use crate::config::{self, Loaded};
use crate::router::Certainty;
use crate::store::{Entry, Kind};

/// How long a file may take, on a network file system whose server is gone, say.
const READING_TIME: Duration = Duration::from_secs(30);
/// Of a bad file's mistakes. `check` and `reload` print more.
const MOST_LOGGED: usize = 100;
/// A thread that hangs on a file cannot be ended. So many of them may be left behind.
static READERS: Semaphore = Semaphore::const_new(4);

/// Reads the file on a thread of its own, since one that hangs would keep a place in the pool.
async fn load(file: &Path) -> Result<Loaded, DaemonError> {
    let reading = async {
        let place = READERS.acquire().await;
        let path = file.to_owned();
        let (done, result) = oneshot::channel();
        std::thread::Builder::new().spawn(move || {
            let _ = done.send(config::reload(&path));
            drop(place);
        })?;
        Ok(result.await.map_err(std::io::Error::other)??)
    };
    let hangs = DaemonError::FileHangs { file: file.display().to_string() };
    timeout(READING_TIME, reading).await.unwrap_or(Err(hangs))
}

impl Daemon {
    /// Reloads at each SIGHUP or request. With no file, the first of those ends this instead.
    ///
    /// It may be dropped at any point, for a stop.
    pub(super) async fn reload_when_asked(
        &mut self,
        file: Option<PathBuf>,
        mut hang_up: Signal,
        control: Option<ControlSocket>,
        systemd: &SystemdNotifier,
    ) {
        let accept = || async { Some(control.as_ref()?.accept().await) };
        // A SIGHUP must not cut off a client that is half-way through its request.
        let mut accepting = Box::pin(accept());
        loop {
            systemd.ready();
            let client = tokio::select! {
                _ = hang_up.recv() => None,
                client = &mut accepting, if control.is_some() => {
                    accepting.set(accept());
                    client
                }
            };
            let Some(file) = &file else { return };
            systemd.reloading();
            let result = self.reload(file).await;
            if let Some(client) = client {
                client.tell(&result).await;
            }
        }
    }

    async fn reload(&mut self, file: &Path) -> ReloadResult {
        let mut warnings = Vec::new();
        let result = match load(file).await {
            Ok(loaded) => {
                warnings = loaded.warnings;
                warnings.iter().for_each(|warning| warn!("{warning}"));
                self.configure(loaded.config).await
            }
            Err(error) => Err(error),
        };
        let ok = result.is_ok();
        meters::reloaded(ok);
        self.statistics.lock().reload_failed = !ok;
        let error = result
            .err()
            .map(|error| format!("reload failed, so the old settings stay in force: {error}"));
        self.store.journal(Entry {
            outcome: Some(if ok { Certainty::Done } else { Certainty::NotDone }.name().into()),
            // The cause stays in the log, since it may quote the file.
            detail: Some(file.display().to_string()),
            ..Entry::new(Kind::Reload)
        });
        match &error {
            None => info!("reloaded {}", file.display()),
            Some(text) => text.lines().take(MOST_LOGGED).for_each(|line| error!("{line}")),
        }
        ReloadResult { ok, error, warnings }
    }
}
