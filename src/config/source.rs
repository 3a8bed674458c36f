//! The text of a file in TOML, and where in it each key stands.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};

use super::environment::{Override, overrides};
use super::error::{Diagnostic, Diagnostics, LoadError, Spot};
use super::sections;
use super::wording::{explain_syntax, reword, wrong_kind_of_file};
use crate::base::text::decode;

/// Enough for 100,000 variables with long descriptions.
const MAX_MEBIBYTES: u64 = 64;
/// Finding each further mistake in one table takes another pass over that table.
const MOST_MISTAKES_IN_A_TABLE: usize = 20;

/// A TOML file, and the environment over it.
pub struct Source {
    name: Arc<str>,
    text: String,
    overrides: Vec<Override>,
    /// Where each `[[variable]]` stands, if they have been read one by one.
    sections: Vec<Range<usize>>,
}

/// Reads a whole file, if it is of a size that settings can have.
pub fn read_file(path: &Path) -> Result<Vec<u8>, LoadError> {
    let most = MAX_MEBIBYTES << 20;
    let file = path.display().to_string();
    let mut bytes = Vec::new();
    match File::open(path).and_then(|opened| opened.take(most + 1).read_to_end(&mut bytes)) {
        Err(cause) => Err(LoadError::Unreadable { file, cause }),
        Ok(size) if size as u64 > most => {
            Err(LoadError::TooLarge { file, mebibytes: MAX_MEBIBYTES })
        }
        Ok(_) => Ok(bytes),
    }
}

impl Source {
    /// A text that messages call `name`.
    pub fn new(name: &str, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), overrides: Vec::new(), sections: Vec::new() }
    }

    /// Reads a file, in whatever encoding an editor has saved it.
    pub fn read(path: &Path) -> Result<Self, LoadError> {
        Ok(Self::new(&path.display().to_string(), decode(&read_file(path)?)))
    }

    /// The file as it is written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The same file, with the variables of an environment over it.
    pub fn under(self, environment: HashMap<String, String>) -> Self {
        Self { overrides: overrides(environment), ..self }
    }

    /// Reads the settings strictly, or gives every mistake. The file has to be right by itself too.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, LoadError> {
        let (table, errors) = DeTable::parse_recoverable(&self.text);
        if !errors.is_empty() {
            return Err(self.syntax_errors(&errors));
        }
        let alone = read_strictly(table).map_err(|(key, text)| {
            let mut mistakes = self.all_mistakes::<T>();
            if !mistakes.iter().any(|(other, _)| *other == key) {
                mistakes.push((key, text));
            }
            let diagnostics = mistakes.into_iter().map(|(key, text)| Diagnostic::new(key, text));
            LoadError::Invalid(self.locate_with(diagnostics.collect(), &[]))
        })?;
        if self.overrides.is_empty() {
            return Ok(alone);
        }
        let mut merged: toml::Value =
            toml::from_str(&self.text).map_err(|error| self.syntax_errors(&[error]))?;
        for variable in &self.overrides {
            merged = variable.lay_over(&merged).ok_or_else(|| {
                let text = format!("{} has no such place; tables are counted from 0", self.name);
                self.error(Diagnostic::new(Spot::Environment(variable.name.clone()), text))
            })?;
        }
        read_value(&merged).map_err(|(key, text)| self.error(Diagnostic::new(key, text)))
    }

    /// The same for a file with many `[[variable]]`s, in far less memory. `variables` gives their
    /// list in the settings. `None` if there are few, or if anything is amiss.
    pub fn deserialize_in_pieces<T: DeserializeOwned, V>(
        &mut self,
        variables: fn(&mut T) -> &mut Vec<V>,
    ) -> Option<T> {
        let sections = sections::of_variables(&self.text);
        if sections.is_empty() || self.overrides.iter().any(|it| it.touches("variable")) {
            return None;
        }
        let text = sections::without(&self.text, &sections);
        let has_more = DeTable::parse(&text).ok()?.get_ref().contains_key("variable");
        let rest = Self { overrides: self.overrides.clone(), ..Self::new(&self.name, text) };
        let mut whole = rest.deserialize().ok().filter(|_| !has_more)?;
        variables(&mut whole).reserve_exact(sections.len());
        for section in &sections {
            let mut piece =
                read_strictly(DeTable::parse(&self.text[section.clone()]).ok()?).ok()?;
            variables(&mut whole).append(variables(&mut piece));
        }
        self.sections = sections;
        Some(whole)
    }

    /// Serde stops at the first mistake. So this reads each table by itself, again and again, and
    /// each time takes out the key that was wrong.
    fn all_mistakes<T: DeserializeOwned>(&self) -> Vec<(String, String)> {
        let Ok(root) = DeTable::parse(&self.text) else { return Vec::new() };
        let mut mistakes = Vec::new();
        for (name, value) in root.get_ref() {
            let list = value.get_ref().as_array();
            let tables = list.map_or(vec![value], |list| list.iter().collect());
            for (index, table) in tables.into_iter().enumerate() {
                let mut table = table.clone();
                let mut taken_out = Vec::new();
                while taken_out.len() < MOST_MISTAKES_IN_A_TABLE {
                    let mut alone = table.clone();
                    if list.is_some() {
                        let list = DeValue::Array(DeArray::from_iter([alone]));
                        alone = Spanned::new(value.span(), list);
                    }
                    let file =
                        Spanned::new(root.span(), DeTable::from_iter([(name.clone(), alone)]));
                    let Err((key, text)) = read_strictly::<T>(file) else {
                        break;
                    };
                    let wrong = key.split('.').nth(1).and_then(|step| step.split('[').next());
                    // What is missing now may be what has been taken out, here or as another table.
                    if key == "." || wrong.is_none() && !taken_out.is_empty() {
                        break;
                    }
                    let own_index = format!("{}[{index}]", name.get_ref());
                    mistakes.push((
                        key.replacen(&format!("{}[0]", name.get_ref()), &own_index, 1),
                        text,
                    ));
                    let (Some(wrong), DeValue::Table(keys)) = (wrong, table.get_mut()) else {
                        break;
                    };
                    let Some(value) = keys.remove(wrong) else { break };
                    taken_out.push(value);
                }
            }
        }
        mistakes.dedup();
        mistakes
    }

    /// The first error on each line. The parser's later ones often follow from that.
    fn syntax_errors(&self, errors: &[toml::de::Error]) -> LoadError {
        if let Some(text) = wrong_kind_of_file(&self.name) {
            let whole_file = Diagnostic::new(self.spot(1, "."), text);
            return LoadError::Invalid([whole_file].into_iter().collect());
        }
        let starts = line_starts(&self.text);
        let line_of =
            |error: &toml::de::Error| line_at(&starts, error.span().map_or(0, |span| span.start));
        let mut lines: Vec<_> =
            errors.iter().map(|error| (line_of(error), error.message())).collect();
        lines.sort_by_key(|&(line, _)| line);
        lines.dedup_by_key(|&mut (line, _)| line);
        let diagnostics =
            lines.into_iter().take(MOST_MISTAKES_IN_A_TABLE).map(|(line, message)| {
                let text = self.text[starts[line - 1]..].lines().next().unwrap_or_default();
                Diagnostic::new(self.spot(line, "."), explain_syntax(message, text))
            });
        LoadError::Invalid(diagnostics.collect())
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
        let rest = sections::without(&self.text, &self.sections);
        let (root, starts) = (tree(&rest), line_starts(&rest));
        let line_of = |key: &str| {
            let in_section = key.strip_prefix("variable[").and_then(|rest| {
                let (index, rest) = rest.split_once(']')?;
                let section = self.sections.get(index.parse::<usize>().ok()?)?;
                let own = tree(&self.text[section.clone()]);
                let offset = section.start + offset_of(&own, &format!("variable[0]{rest}"));
                Some(
                    1 + self.text.as_bytes()[..offset]
                        .iter()
                        .filter(|&&byte| byte == b'\n')
                        .count(),
                )
            });
            in_section.unwrap_or_else(|| line_at(&starts, offset_of(&root, key)))
        };
        for Diagnostic { spot, other, .. } in &mut diagnostics.shown {
            for spot in [spot].into_iter().chain(other) {
                let Spot::Key(key) = spot else { continue };
                *spot = match overrides.iter().find(|variable| variable.touches(key)) {
                    Some(variable) => Spot::Environment(variable.name.clone()),
                    None => self.spot(line_of(key), key),
                };
            }
        }
        diagnostics
    }

    fn spot(&self, line: usize, key: &str) -> Spot {
        Spot::Line { file: self.name.clone(), line, key: key.into() }
    }
}

fn tree(text: &str) -> DeValue<'_> {
    DeValue::Table(DeTable::parse_recoverable(text).0.into_inner())
}

fn line_starts(text: &str) -> Vec<usize> {
    [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect()
}

/// The settings, or the key that is wrong and what is wrong with it.
fn read_strictly<T: DeserializeOwned>(table: Spanned<DeTable<'_>>) -> Result<T, (String, String)> {
    serde_path_to_error::deserialize(toml::Deserializer::from(table)).map_err(|error| {
        let key = error.path().to_string();
        let text = reword(error.inner().message(), &key);
        (key, text)
    })
}

/// The same for a table that is not from a text. It goes by way of one, since each further kind of
/// input would put all the code that reads settings into the program once more.
pub fn read_value<T: DeserializeOwned>(table: &toml::Value) -> Result<T, (String, String)> {
    let text = table.as_table().map(ToString::to_string).unwrap_or_default();
    read_strictly(DeTable::parse(&text).map_err(|error| (".".into(), error.message().into()))?)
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
