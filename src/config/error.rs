//! What can be wrong with a file, and where.

use std::fmt;
use std::io;
use std::sync::Arc;

use crate::base::service_user::unreadable;
use crate::base::text::printable;
use crate::service::http::NewToken;

/// The most that a kind of file may hold, and what to do about one that holds more.
#[derive(Clone, Copy, Debug)]
pub struct SizeLimit {
    pub mebibytes: u64,
    pub mend: &'static str,
}

/// More mistakes than this are not shown.
const MOST_ERRORS: usize = 1000;
const MOST_WARNINGS: usize = 20;

/// The place that a user has to change.
#[derive(Clone, Debug)]
pub enum Spot {
    /// A key of the file that is being read, such as `serial[0].address`. The whole file is `.`.
    Key(String),
    /// A key or a column on a line of some file. `key` may be `.` here too.
    Line { file: Arc<str>, line: usize, key: String },
    /// A variable of the environment.
    Environment(String),
}

/// Something wrong with, or doubtful about, one place.
#[derive(Debug)]
pub struct Diagnostic {
    pub(super) spot: Spot,
    pub(super) text: String,
    /// The place with which it clashes.
    pub(super) other: Option<Box<Spot>>,
    /// Lines of TOML that mend it.
    to_paste: Vec<String>,
}

/// Diagnostics of one kind, as many as are worth showing.
#[derive(Debug, Default)]
pub struct Diagnostics {
    pub(super) shown: Vec<Diagnostic>,
    pub(super) left_out: usize,
}

/// What a configuration is read for.
#[derive(Clone, Copy, Debug, Default)]
pub enum Purpose {
    /// A start or a command. A command may run as another user than the gateway, and elsewhere.
    #[default]
    Any,
    /// To take the place of settings that work.
    Reload,
}

/// All that has been found in a configuration.
#[derive(Debug, Default)]
pub struct Findings {
    pub purpose: Purpose,
    /// Why it cannot be run.
    pub errors: Diagnostics,
    /// What is seldom meant, but does no harm. Whatever could give a wrong value, a lost one, an
    /// unwanted write or a leak is an error.
    pub warnings: Diagnostics,
}

/// Why a file cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("{}", unreadable(file, cause))]
    Unreadable { file: String, cause: io::Error },
    #[error("{file} is larger than {} MiB; {}", limit.mebibytes, limit.mend)]
    TooLarge { file: String, limit: SizeLimit },
    /// One line for each mistake.
    #[error("{}", .0.lines("mistakes").join("\n"))]
    Invalid(Diagnostics),
}

impl<T: Into<String>> From<T> for Spot {
    fn from(key: T) -> Self {
        Self::Key(key.into())
    }
}

impl Diagnostic {
    pub fn new(spot: impl Into<Spot>, text: impl Into<String>) -> Self {
        Self { spot: spot.into(), text: text.into(), other: None, to_paste: Vec::new() }
    }

    /// The same, followed by lines that can be pasted into the file.
    pub fn with_lines(self, to_paste: Vec<String>) -> Self {
        Self { to_paste, ..self }
    }

    /// The same, as a clash with another place.
    pub fn against(self, other: impl Into<Spot>) -> Self {
        Self { other: Some(Box::new(other.into())), ..self }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match &self.spot {
            Spot::Line { file, line, key } if key == "." => format!("{file}:{line}"),
            Spot::Line { file, line, key } => format!("{file}:{line}: {key}"),
            Spot::Key(name) | Spot::Environment(name) => name.clone(),
        };
        let other = match self.other.as_deref() {
            Some(Spot::Line { file, line, .. }) => format!(" (the other is at {file}:{line})"),
            Some(Spot::Key(name) | Spot::Environment(name)) => format!(" (the other is {name})"),
            None => String::new(),
        };
        f.write_str(&printable(&NewToken::hide_in(&format!("{place}: {}{other}", self.text))))?;
        self.to_paste.iter().try_for_each(|line| write!(f, "\n{}", printable(line)))
    }
}

impl Diagnostics {
    fn add(&mut self, diagnostic: Diagnostic, most: usize) {
        match self.shown.len() < most {
            true => self.shown.push(diagnostic),
            false => self.left_out += 1,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.shown.is_empty()
    }

    /// Whether there are so many that it is not worth counting more.
    pub fn is_hopeless(&self) -> bool {
        self.left_out >= MOST_ERRORS
    }

    /// A line for each, and one that counts those left out as so many more of `what`.
    pub fn lines(&self, what: &str) -> Vec<String> {
        let or_more = if self.is_hopeless() { "at least " } else { "" };
        let more = (self.left_out > 0)
            .then(|| format!("{or_more}{} more {what} are not shown", self.left_out));
        self.shown.iter().map(ToString::to_string).chain(more).collect()
    }
}

impl FromIterator<Diagnostic> for Diagnostics {
    fn from_iter<I: IntoIterator<Item = Diagnostic>>(all: I) -> Self {
        let mut errors = Self::default();
        all.into_iter().for_each(|diagnostic| errors.add(diagnostic, MOST_ERRORS));
        errors
    }
}

impl Findings {
    pub fn error(&mut self, diagnostic: Diagnostic) {
        self.errors.add(diagnostic, MOST_ERRORS);
    }

    pub fn warn(&mut self, diagnostic: Diagnostic) {
        self.warnings.add(diagnostic, MOST_WARNINGS);
    }

    /// A key or a password that this process cannot use. A reload would end a link that works.
    pub fn unusable_secret(&mut self, spot: impl Into<Spot>, cause: &str) {
        match self.purpose {
            Purpose::Any => self.warn(Diagnostic::new(spot, cause)),
            Purpose::Reload => self.error(Diagnostic::new(spot, cause)),
        }
    }

    /// The value, unless there is an error to take note of.
    pub fn take<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|diagnostic| self.error(diagnostic)).ok()
    }

    /// The same for a file, which the key at `spot` names.
    pub fn take_file<T>(
        &mut self,
        result: Result<T, LoadError>,
        spot: impl Into<Spot>,
    ) -> Option<T> {
        match result {
            Ok(value) => return Some(value),
            Err(LoadError::Invalid(errors)) => {
                errors.shown.into_iter().for_each(|diagnostic| self.error(diagnostic));
                self.errors.left_out += errors.left_out;
            }
            Err(other) => self.error(Diagnostic::new(spot, other.to_string())),
        }
        None
    }
}
