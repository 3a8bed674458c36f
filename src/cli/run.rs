//! `run`: the daemon.

use std::path::PathBuf;

use tracing::{Level, warn};

use super::Failure;
use crate::base::log;
use crate::daemon::DaemonError;
use crate::{config, daemon};

const HELP: &str = include_str!("help/run.txt");

/// Run the gateway until SIGTERM or Ctrl-C. SIGHUP reloads the file
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    #[command(flatten)]
    config: super::options::ConfigFile,
    /// The least that is logged: error, warn, info or debug (every transaction)
    #[arg(long, value_name = "LEVEL", default_value = "info", env = "PNET_LOG_LEVEL")]
    log_level: Level,
    /// How log lines are written
    #[arg(long, value_name = "FORMAT", default_value = "text", env = "PNET_LOG_FORMAT")]
    log_format: log::Format,
    /// Make a socket here, by which `pnet-gateway reload` reaches this gateway
    #[arg(long, value_name = "PATH", env = "PNET_CONTROL_SOCKET")]
    control_socket: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    daemon::defer_hang_ups();
    crate::base::sys::release_large_blocks_at_once();
    let loaded = config::load(&args.config.path()).map_err(Failure::usage)?;
    let _log = log::start(args.log_level, args.log_format);
    loaded.warnings.iter().for_each(|warning| warn!("{warning}"));
    daemon::run(loaded.config, Some(args.config.path()), args.control_socket).map_err(|error| {
        match error {
            DaemonError::Certificate(_) => Failure::usage(error),
            _ => Failure::failed(error),
        }
    })
}
