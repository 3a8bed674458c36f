//! From a file to checked settings.

mod check;
mod environment;
mod file;
mod modbus;
mod permission;
mod scalar;
mod source;
#[cfg(test)]
mod tests;
mod variable;

use std::path::Path;

pub use file::{
    Capture, Config, Direction, Driver, Gateway, Peer, Quic, QuicPeer, Serial, Udp, default_baud,
};
pub use modbus::{ModbusClient, ModbusServer, Parity, Rtu, Transport, WordOrder};
pub use permission::host_access;
pub use scalar::{Endpoint, Size, duration, ranged, text};
pub use source::Source;
#[cfg(fuzzing)]
pub use source::decode;
pub use variable::Variable;

/// Finding the line of each takes a pass over the whole file.
const MAX_WARNINGS: usize = 20;

/// Something wrong with, or doubtful about, one key.
#[derive(Debug)]
pub struct Remark {
    /// Such as `serial[0].address`.
    key: String,
    text: String,
}

impl Remark {
    pub fn new(key: impl Into<String>, text: impl Into<String>) -> Self {
        Self { key: key.into(), text: text.into() }
    }
}

/// Settings that can be run, with what a user should know about them.
#[derive(Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<String>,
}

/// Reads and checks a file, and the environment over it. The error names the file, the line and the key.
pub fn load(path: &Path) -> Result<Loaded, String> {
    interpret(&Source::read(path)?.under(environment::variables()))
}

/// The same for a text that is not in a file.
pub fn parse(name: &str, text: &str) -> Result<Loaded, String> {
    interpret(&Source::new(name, text))
}

fn interpret(source: &Source) -> Result<Loaded, String> {
    let mut config: Config = source.deserialize()?;
    for quic in &mut config.quic {
        quic.own_public_key =
            crate::port::quic::PrivateKey::load(&quic.key).ok().map(|key| key.public);
    }
    check::clashes(&config).map_err(|remark| source.place(&remark))?;
    let doubts = check::doubts(&config);
    let mut warnings: Vec<_> =
        doubts.iter().take(MAX_WARNINGS).map(|it| source.place(it)).collect();
    if doubts.len() > MAX_WARNINGS {
        warnings.push(format!("{} more warnings are not shown", doubts.len() - MAX_WARNINGS));
    }
    Ok(Loaded { config, warnings })
}
