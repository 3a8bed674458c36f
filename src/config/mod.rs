//! From a file to checked settings.

mod check;
mod file;
mod permission;
mod scalar;
mod source;
#[cfg(test)]
mod tests;

use std::path::Path;

pub use file::{Config, Direction, Driver, Quic, QuicPeer, Serial, Udp};
pub use scalar::Endpoint;
use source::Source;

/// Something wrong with, or doubtful about, one key.
#[derive(Debug)]
struct Remark {
    /// Such as `serial[0].address`.
    key: String,
    text: String,
}

impl Remark {
    fn new(key: impl Into<String>, text: impl Into<String>) -> Self {
        Self { key: key.into(), text: text.into() }
    }
}

/// Settings that can be run, with what a user should know about them.
#[derive(Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<String>,
}

/// Reads and checks a file. The error names the file, the line and the key.
pub fn load(path: &Path) -> Result<Loaded, String> {
    interpret(&Source::read(path)?)
}

/// The same for a text that is not in a file.
pub fn parse(name: &str, text: &str) -> Result<Loaded, String> {
    interpret(&Source::new(name, text))
}

fn interpret(source: &Source) -> Result<Loaded, String> {
    let config = source.deserialize()?;
    check::clashes(&config).map_err(|remark| source.place(&remark))?;
    let warnings = check::doubts(&config).iter().map(|remark| source.place(remark)).collect();
    Ok(Loaded { config, warnings })
}
