//! The text of a file in TOML, and where in it each key stands.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use super::environment::{Override, overrides};
use super::error::{Diagnostic, Diagnostics, LoadError, SizeLimit, Spot};
use super::strict::{self, MOST_MISTAKES, Mistake};
use super::wording::{explain_syntax, wrong_kind_of_file};
use crate::base::text::decode;

/// The parser can need well over a hundred times a text's size.
const TOML_LIMIT: SizeLimit = SizeLimit {
    mebibytes: 2,
    mend: "if it is the right file, move its variables to a spreadsheet under [[variable_file]]",
};

/// Each `[`, `{` and `.` can begin a list or a table, for which the parser takes half a kilobyte.
const MOST_NESTINGS: usize = 400_000;

/// A longer text gets only its first syntax error. The parser would keep them all, and each byte
/// can be one.
const MAX_SIZE_FOR_ALL_ERRORS: usize = 256 << 10;

/// A TOML file, and the environment over it.
pub struct Source {
    name: Arc<str>,
    text: String,
    overrides: Vec<Override>,
}

/// Reads a whole file, if it is within `limit`.
pub fn read_file(path: &Path, limit: SizeLimit) -> Result<Vec<u8>, LoadError> {
    let most = limit.mebibytes << 20;
    let file = path.display().to_string();
    let mut bytes = Vec::new();
    match File::open(path).and_then(|opened| opened.take(most + 1).read_to_end(&mut bytes)) {
        Err(cause) => Err(LoadError::Unreadable { file, cause }),
        Ok(size) if size as u64 > most => Err(LoadError::TooLarge { file, limit }),
        Ok(_) => Ok(bytes),
    }
}

impl Source {
    /// A text that messages call `name`.
    pub fn new(name: &str, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), overrides: Vec::new() }
    }

    /// Reads a file in UTF-8, or in UTF-16 with a byte order mark.
    pub fn read(path: &Path) -> Result<Self, LoadError> {
        let empty = Self::new(&path.display().to_string(), "");
        match decode(&read_file(path, TOML_LIMIT)?, None) {
            Ok(text) if text.matches(['[', '{', '.']).count() > MOST_NESTINGS => {
                let cause = format!("it has over {MOST_NESTINGS} brackets and dots");
                Err(empty.not_toml([(1, format!("{cause}; {}", TOML_LIMIT.mend))]))
            }
            Ok(text) => Ok(Self { text, ..empty }),
            Err(fault) => {
                Err(empty.not_toml([(fault.line, format!("{fault}; save the file as UTF-8"))]))
            }
        }
    }

    /// The file as it is written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The same file, with the variables of an environment over it.
    pub fn under(self, environment: HashMap<String, String>) -> Self {
        Self { overrides: overrides(environment), ..self }
    }

    /// Reads the settings strictly, or gives their mistakes. The file has to be right by itself too.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, LoadError> {
        let mut value = toml::from_str(&self.text).map_err(|first| self.syntax_errors(first))?;
        let alone = strict::read(&value);
        if alone.is_err() || self.overrides.is_empty() {
            drop(value);
            return alone.map_err(|mistakes| self.invalid(mistakes, &[]));
        }
        for variable in &self.overrides {
            value = variable.lay_over(&value).ok_or_else(|| {
                let text = format!("{} has no such place; tables are counted from 0", self.name);
                self.error(Diagnostic::new(Spot::Environment(variable.name.clone()), text))
            })?;
        }
        strict::read(&value).map_err(|mistakes| self.invalid(mistakes, &self.overrides))
    }

    fn invalid(&self, mistakes: Vec<Mistake>, overrides: &[Override]) -> LoadError {
        let diagnostics = mistakes.into_iter().map(|it| Diagnostic::new(it.key, it.text));
        LoadError::Invalid(self.locate_with(diagnostics.collect(), overrides))
    }

    /// The first error on each line. The parser's later ones often follow from that.
    fn syntax_errors(&self, first: toml::de::Error) -> LoadError {
        let starts = line_starts(&self.text);
        let mut lines = BTreeMap::new();
        let is_short = self.text.len() <= MAX_SIZE_FOR_ALL_ERRORS;
        let all = is_short.then(|| DeTable::parse_recoverable(&self.text).1);
        for error in all.into_iter().flatten().chain([first]) {
            let offset = error.span().map_or(0, |span| span.start);
            lines.entry(line_at(&starts, offset)).or_insert(error);
        }
        self.not_toml(lines.into_iter().take(MOST_MISTAKES).map(|(line, error)| {
            let text = self.text[starts[line - 1]..].lines().next().unwrap_or_default();
            (line, explain_syntax(error.message(), text))
        }))
    }

    /// The error with these lines and their faults, unless the file is of another kind altogether.
    fn not_toml(&self, faults: impl IntoIterator<Item = (usize, String)>) -> LoadError {
        let faults = match wrong_kind_of_file(&self.name) {
            Some(text) => vec![(1, text.into())],
            None => Vec::from_iter(faults),
        };
        let diagnostic = |(line, text)| Diagnostic::new(self.spot(line, "."), text);
        LoadError::Invalid(faults.into_iter().map(diagnostic).collect())
    }

    /// The error for something that is wrong with a key.
    pub fn error(&self, diagnostic: Diagnostic) -> LoadError {
        LoadError::Invalid(self.locate([diagnostic].into_iter().collect()))
    }

    /// For each key, finds the variable of the environment that has set it, or else its line.
    pub fn locate(&self, diagnostics: Diagnostics) -> Diagnostics {
        self.locate_with(diagnostics, &self.overrides)
    }

    fn locate_with(&self, mut diagnostics: Diagnostics, overrides: &[Override]) -> Diagnostics {
        if diagnostics.is_empty() {
            return diagnostics;
        }
        let root = DeValue::Table(DeTable::parse_recoverable(&self.text).0.into_inner());
        let starts = line_starts(&self.text);
        for Diagnostic { spot, other, .. } in &mut diagnostics.shown {
            for spot in [spot].into_iter().chain(other.as_deref_mut()) {
                let Spot::Key(key) = spot else { continue };
                *spot = match overrides.iter().find(|variable| variable.touches(key)) {
                    Some(variable) => Spot::Environment(variable.name.clone()),
                    None => self.spot(line_at(&starts, offset_of(&root, key)), key),
                };
            }
        }
        diagnostics
    }

    fn spot(&self, line: usize, key: &str) -> Spot {
        Spot::Line { file: self.name.clone(), line, key: key.into() }
    }
}

fn line_starts(text: &str) -> Vec<usize> {
    [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect()
}

fn line_at(starts: &[usize], offset: usize) -> usize {
    starts.partition_point(|&start| start <= offset)
}

/// Where a key stands or, if it was left out, the nearest table around it.
fn offset_of(root: &DeValue<'_>, key: &str) -> usize {
    let mut offset = 0;
    let mut value = root;
    for step in key.split(['.', '[']) {
        let next = match step.strip_suffix(']').and_then(|index| index.parse::<usize>().ok()) {
            Some(index) => value.get(index),
            None => value.get(step),
        };
        let Some(next) = next else { break };
        value = next.get_ref();
        offset = next.span().start;
    }
    offset
}
