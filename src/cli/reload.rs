//! `reload`: has a running gateway read its file again, and says whether that worked.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;

use super::{Failure, say};
use crate::daemon::{RELOAD_REQUEST, ReloadResult};

/// Longer than the gateway waits for its file.
const PATIENCE: Duration = Duration::from_secs(80);
const MAX_REPLY_BYTES: u64 = 1 << 20;

const HELP: &str = include_str!("help/reload.txt");

/// Have a running gateway read its file again, and wait for the result
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// What the gateway was given as --control-socket
    #[arg(long, value_name = "PATH", env = "PNET_CONTROL_SOCKET")]
    #[arg(default_value = "/run/pnet-gateway/control")]
    control_socket: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(Args { control_socket, json }: Args) -> Result<(), Failure> {
    let result = ask(&control_socket).unwrap_or_else(|error| {
        let advice = match error.kind() {
            io::ErrorKind::PermissionDenied => "run this as root, or as the gateway's user",
            _ => "check that it runs, with this --control-socket",
        };
        let path = control_socket.display();
        let error = Some(format!("no result from a gateway at {path}: {error}; {advice}"));
        ReloadResult { ok: false, error, warnings: Vec::new() }
    });
    let printed = if json { say(json!(result)) } else { Ok(()) };
    for warning in result.warnings.iter().filter(|_| !json) {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
    result.error.map_or(printed, |error| Err(Failure::Failed(error)))
}

fn ask(path: &Path) -> io::Result<ReloadResult> {
    let mut stream = UnixStream::connect(path)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(RELOAD_REQUEST)?;
    let mut reply = Vec::new();
    stream.take(MAX_REPLY_BYTES).read_to_end(&mut reply)?;
    serde_json::from_slice(&reply).map_err(|_| io::Error::other("it has stopped, or is no gateway"))
}
