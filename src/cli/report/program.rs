//! Runs another command of this program, so that a device which hangs cannot hang the report.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(30);

/// What the command printed, on standard output and standard error together, whatever its exit
/// status. It is killed if it takes too long.
pub fn output_of(arguments: &[&OsStr]) -> io::Result<String> {
    let (mut reader, writer) = io::pipe()?;
    let mut child = Command::new(std::env::current_exe()?)
        .args(arguments)
        .stdin(Stdio::null())
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .spawn()?;
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        let mut output = String::new();
        sender.send(reader.read_to_string(&mut output).map(|_| output))
    });
    let Ok(output) = receiver.recv_timeout(PATIENCE) else {
        // A process that is stuck in a driver may outlast even this, so nobody waits for it.
        child.kill()?;
        return Err(io::Error::other(format!("it did not end within {PATIENCE:?}")));
    };
    child.wait()?;
    output
}
