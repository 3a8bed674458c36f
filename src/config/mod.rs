//! From a file to checked settings.
//!
//! Each module owns the settings of its own table. This one joins them in [`Config`], reads that
//! from its [`source`]s, and [`check`]s what can be wrong between the tables.

mod check;
mod environment;
mod error;
mod root;
mod source;
#[cfg(test)]
mod tests;

use std::path::Path;

use crate::port::quic::PrivateKey;
pub use error::{Diagnostic, LoadError};
pub use root::Config;
pub use source::Source;

/// Finding the line of each takes a pass over the whole file.
const MAX_WARNINGS: usize = 20;

/// Settings that can be run, with what a user should know about them.
#[derive(Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<String>,
}

/// Reads and checks a file, and the environment over it.
pub fn load(path: &Path) -> Result<Loaded, LoadError> {
    interpret(&Source::read(path)?.under(environment::variables()))
}

/// The same for a text that is not in a file.
pub fn parse(name: &str, text: &str) -> Result<Loaded, LoadError> {
    interpret(&Source::new(name, text))
}

fn interpret(source: &Source) -> Result<Loaded, LoadError> {
    let mut config: Config = source.deserialize()?;
    for quic in &mut config.quic {
        quic.own_public_key = PrivateKey::load(&quic.key).ok().map(|key| key.public);
    }
    check::errors(&config).map_err(|diagnostic| source.error(diagnostic))?;
    let mut found = check::warnings(&config).into_iter();
    let shown = found.by_ref().take(MAX_WARNINGS);
    let mut warnings: Vec<_> = shown.map(|warning| source.locate(warning).to_string()).collect();
    if found.len() > 0 {
        warnings.push(format!("{} more warnings are not shown", found.len()));
    }
    Ok(Loaded { config, warnings })
}
