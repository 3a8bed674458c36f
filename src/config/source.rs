//! The text of a configuration, and where in it each key stands.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use super::environment::{Override, overrides};
use super::error::{Diagnostic, LoadError, Located};
use crate::base::text::decode;

const MAX_BYTES: u64 = 4 << 20;

/// A TOML file, and the environment over it.
pub struct Source {
    name: String,
    text: String,
    overrides: Vec<Override>,
}

impl Source {
    /// A text that messages call `name`.
    pub fn new(name: &str, text: &str) -> Self {
        Self { name: name.to_owned(), text: text.to_owned(), overrides: Vec::new() }
    }

    /// Reads a file, in whatever encoding an editor has saved it.
    pub fn read(path: &Path) -> Result<Self, LoadError> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)) {
            Err(cause) => Err(LoadError::Unreadable { file: name, cause }),
            Ok(length) if length as u64 > MAX_BYTES => Err(LoadError::TooLarge { file: name }),
            Ok(_) => Ok(Self::new(&name, &decode(&bytes))),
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

    /// Reads the settings strictly. The file has to be right by itself too.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, LoadError> {
        let diagnose = |error: serde_path_to_error::Error<toml::de::Error>| {
            Diagnostic::new(error.path().to_string(), reword(error.inner().message()))
        };
        let table = DeTable::parse(&self.text).map_err(|error| self.syntax_error(&error))?;
        let alone = serde_path_to_error::deserialize(toml::Deserializer::from(table))
            .map_err(|error| LoadError::Invalid(self.locate_in_file(diagnose(error))))?;
        if self.overrides.is_empty() {
            return Ok(alone);
        }
        let mut merged = toml::from_str(&self.text).map_err(|error| self.syntax_error(&error))?;
        for variable in &self.overrides {
            merged = variable.lay_over(&merged).ok_or_else(|| {
                let text = format!("{} has no such place; tables are counted from 0", self.name);
                LoadError::Invalid(Located::InEnvironment { variable: variable.name.clone(), text })
            })?;
        }
        serde_path_to_error::deserialize(merged).map_err(|error| self.error(diagnose(error)))
    }

    fn syntax_error(&self, error: &toml::de::Error) -> LoadError {
        let line = self.line(error.span().map_or(0, |span| span.start));
        let text = self.text.lines().nth(line - 1).unwrap_or_default().trim();
        let excerpt: String = text.chars().take(60).collect();
        let diagnostic =
            Diagnostic::new(".", format!("{}, in `{excerpt}`", error.message().trim()));
        LoadError::Invalid(Located::InFile { file: self.name.clone(), line, diagnostic })
    }

    /// The error for something that is wrong with a key.
    pub fn error(&self, diagnostic: Diagnostic) -> LoadError {
        LoadError::Invalid(self.locate(diagnostic))
    }

    /// Finds the variable that has set a key, or else its line in the file.
    pub fn locate(&self, diagnostic: Diagnostic) -> Located {
        match self.overrides.iter().find(|variable| variable.touches(&diagnostic.key)) {
            Some(Override { name, .. }) => {
                Located::InEnvironment { variable: name.clone(), text: diagnostic.text }
            }
            None => self.locate_in_file(diagnostic),
        }
    }

    fn locate_in_file(&self, diagnostic: Diagnostic) -> Located {
        let line = self.line(self.offset_of(&diagnostic.key));
        Located::InFile { file: self.name.clone(), line, diagnostic }
    }

    /// Where a key stands or, if it was left out, the nearest table around it.
    fn offset_of(&self, key: &str) -> usize {
        let Ok(table) = DeTable::parse(&self.text) else { return 0 };
        let root = DeValue::Table(table.into_inner());
        let mut offset = 0;
        let mut value = &root;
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

    fn line(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }
}

/// Turns serde's words into a user's, and suggests the nearest right name.
fn reword(message: &str) -> String {
    let mut names = message.split('`').skip(1).step_by(2);
    if message.starts_with("missing field") {
        return format!("the key `{}` is missing; add it", names.next().unwrap_or_default());
    }
    let kind = match message {
        _ if message.starts_with("unknown field") => "key",
        _ if message.starts_with("unknown variant") => "value",
        _ => {
            return message
                .trim()
                .replace("a sequence", "a list in [brackets], or a table headed [[name]]");
        }
    };
    let found = names.next().unwrap_or_default();
    let known: Vec<_> = names.collect();
    let likeness = |name: &str| strsim::jaro_winkler(&found.to_lowercase(), name);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    match nearest.filter(|name| likeness(name) > 0.7) {
        Some(name) => format!("unknown {kind} `{found}`; did you mean `{name}`?"),
        None => format!("unknown {kind} `{found}`; use one of {}", known.join(", ")),
    }
}
