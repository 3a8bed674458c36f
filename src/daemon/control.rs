//! The control socket, by which `pnet-gateway reload` asks for a reload and learns its result.
//!
//! A client sends the line `reload`, and gets one [`ReloadResult`] as JSON.

use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::{sleep, timeout};

/// What a client sends.
pub const RELOAD_REQUEST: &[u8] = b"reload\n";
/// How long a client may take to send that, or to take the result.
const PATIENCE: Duration = Duration::from_secs(2);

/// How a reload has ended.
#[derive(Debug, Serialize, Deserialize)]
pub struct ReloadResult {
    pub ok: bool,
    /// Why the old settings stay in force.
    pub error: Option<String>,
    pub warnings: Vec<String>,
}

/// A socket that only its owner and root can reach. Dropping it removes its file.
pub struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
}

/// A client that waits for the result of a reload.
pub struct ReloadClient(UnixStream);

impl ControlSocket {
    /// Takes the place of a socket that a killed process has left, but of nothing else.
    pub fn bind(path: &Path) -> io::Result<Self> {
        let is_socket = path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket());
        let connected = std::os::unix::net::UnixStream::connect(path);
        if is_socket
            && connected.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
        {
            std::fs::remove_file(path)?;
        }
        let socket = Self { listener: UnixListener::bind(path)?, path: path.into() };
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o600))?;
        Ok(socket)
    }

    /// The next client that has asked for a reload.
    pub async fn accept(&self) -> ReloadClient {
        loop {
            let Ok((mut stream, _)) = self.listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let mut request = [0; RELOAD_REQUEST.len()];
            let _ = timeout(PATIENCE, stream.read_exact(&mut request)).await;
            if request == RELOAD_REQUEST {
                return ReloadClient(stream);
            }
        }
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

impl ReloadClient {
    /// A client that has gone is not told.
    pub async fn tell(mut self, result: &ReloadResult) {
        let text = serde_json::to_vec(result).unwrap_or_default();
        let _ = timeout(PATIENCE, self.0.write_all(&text)).await;
    }
}
