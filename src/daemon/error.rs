//! Why a start or a reload fails.

use std::io;
use std::sync::Arc;

use metrics_exporter_prometheus::BuildError;

use crate::base::listen::{ListenError, Owner};
use crate::config::LoadError;

/// Why the daemon cannot start, or cannot put a configuration in force.
#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error("[api]: {0}")]
    Certificate(crate::base::tls::SecretError),
    /// The system has no thread, signal or descriptor for it.
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
    #[error("cannot keep metrics: {0}")]
    Metrics(#[from] BuildError),
    #[error(transparent)]
    File(#[from] LoadError),
    #[error("{file} could not be read within 30 s; check the disk or the server that it is on")]
    FileHangs { file: String },
    #[error("{0}: {1}")]
    Listen(Owner, Arc<ListenError>),
}
