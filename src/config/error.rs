//! What can be wrong with a file, and where.

use std::fmt;
use std::io;

use crate::base::text::printable;

/// Something wrong with, or doubtful about, one key.
#[derive(Debug)]
pub struct Diagnostic {
    /// Such as `serial[0].address`. The whole file is `.`.
    pub(super) key: String,
    pub(super) text: String,
}

impl Diagnostic {
    pub fn new(key: impl Into<String>, text: impl Into<String>) -> Self {
        Self { key: key.into(), text: text.into() }
    }
}

/// A [`Diagnostic`], with the place that the user has to change.
#[derive(Debug)]
pub enum Located {
    InFile { file: String, line: usize, diagnostic: Diagnostic },
    InEnvironment { variable: String, text: String },
}

impl fmt::Display for Located {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&match self {
            Self::InFile { file, line, diagnostic: Diagnostic { key, text } } => match &**key {
                "." => format!("{file}:{line}: {text}"),
                _ => format!("{file}:{line}: {key}: {text}"),
            },
            Self::InEnvironment { variable, text } => format!("{variable}: {text}"),
        }))
    }
}

/// Why a file cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("cannot read {file}: {cause}; check the path")]
    Unreadable { file: String, cause: io::Error },
    #[error("{file} is larger than 4 MiB; is it the right file?")]
    TooLarge { file: String },
    #[error("{0}")]
    Invalid(Located),
}
