//! Why a start or a reload fails.

use std::io;
use std::net::SocketAddr;

use metrics_exporter_prometheus::BuildError;

use crate::config::LoadError;

/// Why the daemon cannot start, or cannot put a configuration in force.
#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    /// The system has no thread, signal or descriptor for it.
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
    #[error("cannot keep metrics: {0}")]
    Metrics(#[from] BuildError),
    #[error(transparent)]
    File(#[from] LoadError),
    #[error("cannot listen on {address}: {cause}; change `listen` under {table}, or restart")]
    Listen { table: &'static str, address: SocketAddr, cause: io::Error },
}
