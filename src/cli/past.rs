//! What `history` and `journal` have in common: finding the store, the period, and the output.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value as Json;

use super::output::say_unescaped;
use super::{Failure, say};
use crate::base::service_user::{SERVICE_FILE, SERVICE_STATE};
use crate::config;
use crate::store::{Export, Moment, Period, Reader, StoreError};
use crate::variables::Catalog;

/// The rows that are in memory at a time.
pub const PAGE: usize = 10_000;

// A doc comment would become help text.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The gateway's configuration, which tells where its store is
    #[arg(short, long, value_name = "FILE", default_value = SERVICE_FILE)]
    config: PathBuf,
    /// Read this store instead: its directory, or a copy of its file
    #[arg(long, value_name = "PATH", conflicts_with = "config")]
    store: Option<PathBuf>,
    /// The start: as 2027-03-01T22:00:00+01:00, or how long ago, as 8h
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    from: Option<Moment>,
    /// The end, in the same way [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    to: Option<Moment>,
    /// Print a sheet
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    /// Print what the API gives, all on one page
    #[arg(long)]
    pub json: bool,
}

/// A store that is open to be read.
pub struct Opened {
    reader: Reader,
    place: PathBuf,
    /// Empty if there is no configuration.
    pub catalog: Arc<Catalog>,
}

impl Options {
    pub fn period(&self) -> Result<Period, Failure> {
        let period = Period { from: self.from, to: self.to };
        period.check().map(|()| period).map_err(Failure::usage)
    }

    /// Of the catalog, only the variables with these `names` may be there.
    pub fn open(&self, names: &[&str]) -> Result<Opened, Failure> {
        let (place, catalog) = match &self.store {
            Some(place) => (place.clone(), Arc::default()),
            None => {
                let config = config::load_only(&self.config, names).map_err(Failure::usage)?;
                // systemd tells only the service itself where that is.
                let is_of_service =
                    config.store.is_beside_the_file && is_service_file(&self.config);
                (
                    if is_of_service { SERVICE_STATE.into() } else { config.store.directory },
                    config.catalog,
                )
            }
        };
        let reader = Reader::open(&place).map_err(|error| failure(&place, error))?;
        Ok(Opened { reader, place, catalog })
    }
}

fn is_service_file(file: &Path) -> bool {
    let real = |file: &Path| file.canonicalize().ok();
    real(file).is_some_and(|file| Some(file) == real(Path::new(SERVICE_FILE)))
}

fn failure(place: &Path, error: StoreError) -> Failure {
    let cause = match error {
        StoreError::Denied(cause) => {
            format!("{cause}; run this as the gateway's user, or with sudo")
        }
        other => other.to_string(),
    };
    Failure::Failed(format!("cannot read the store in {}: {cause}", place.display()))
}

impl Opened {
    pub fn ask<T>(
        &mut self,
        question: impl FnOnce(&mut Reader) -> Result<T, StoreError>,
    ) -> Result<T, Failure> {
        question(&mut self.reader).map_err(|error| failure(&self.place, error))
    }

    pub fn print_sheet(&mut self, mut export: Export) -> Result<(), Failure> {
        while let Some(piece) = self.ask(|reader| export.next_piece(reader))? {
            match piece.strip_suffix('\n') {
                Some(lines) if io::stdout().is_terminal() => say(lines)?,
                // A file is to have a node's text as it was.
                Some(lines) => say_unescaped(lines)?,
                None => {}
            }
        }
        Ok(())
    }
}

/// Prints a JSON object with one long list in it, a page at a time.
pub struct JsonList {
    is_empty: bool,
}

impl JsonList {
    pub fn begin(key: &str) -> Result<Self, Failure> {
        say(format_args!("{{\"{key}\": [")).map(|()| Self { is_empty: true })
    }

    pub fn extend(&mut self, items: &[impl Serialize]) -> Result<(), Failure> {
        if items.is_empty() {
            return Ok(());
        }
        let lines: Vec<_> = items.iter().flat_map(serde_json::to_string).collect();
        let lead = if std::mem::take(&mut self.is_empty) { "" } else { "," };
        say(format_args!("{lead}{}", lines.join(",\n")))
    }

    /// `more` has further fields, each with a comma before it.
    pub fn end(self, more: &str) -> Result<(), Failure> {
        say(format_args!("], \"next\": null{more}}}"))
    }
}

/// A value with its unit, for a table.
pub fn in_words(value: &Json, unit: Option<&str>) -> String {
    match (value, unit) {
        (Json::Null, _) => String::new(),
        (Json::String(text), _) => text.clone(),
        (_, Some(unit)) => format!("{value} {unit}"),
        (_, None) => value.to_string(),
    }
}

/// A time for a table, with a mark if it is uncertain.
pub fn marked(time: String, is_certain: bool) -> String {
    if is_certain { time } else { time + " (uncertain)" }
}
