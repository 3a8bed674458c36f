//! The text of a configuration, and where in it each key stands.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use super::Remark;
use super::environment::{Override, overrides};
use crate::observe::printable;

const MAX_BYTES: u64 = 4 << 20;

pub struct Source {
    name: String,
    text: String,
    overrides: Vec<Override>,
}

impl Source {
    pub fn new(name: &str, text: &str) -> Self {
        Self { name: name.to_owned(), text: text.to_owned(), overrides: Vec::new() }
    }

    pub fn read(path: &Path) -> Result<Self, String> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| format!("cannot read {name}: {error}; check the path"))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(format!("{name} is larger than 4 MiB; is it the right file?"));
        }
        Ok(Self::new(&name, &decode(&bytes)))
    }

    pub fn under(self, environment: HashMap<String, String>) -> Self {
        Self { overrides: overrides(environment), ..self }
    }

    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, String> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            let line = self.line(error.span().map_or(0, |span| span.start));
            let text = self.text.lines().nth(line - 1).unwrap_or_default().trim();
            let excerpt: String = text.chars().take(60).collect();
            printable(&format!("{}:{line}: {}, in `{excerpt}`", self.name, error.message().trim()))
        })?;
        let remark = |error: serde_path_to_error::Error<toml::de::Error>| {
            Remark::new(error.path().to_string(), reword(error.inner().message()))
        };
        // The file has to be right by itself.
        let alone = serde_path_to_error::deserialize(toml::Deserializer::from(table))
            .map_err(|error| self.place_in_file(&remark(error)))?;
        if self.overrides.is_empty() {
            return Ok(alone);
        }
        let mut merged =
            toml::from_str(&self.text).map_err(|error| printable(&error.to_string()))?;
        for it in &self.overrides {
            it.apply(&mut merged).ok_or_else(|| {
                printable(&format!(
                    "{}: {} has no such place; tables are counted from 0",
                    it.name, self.name
                ))
            })?;
        }
        serde_path_to_error::deserialize(merged).map_err(|error| self.place(&remark(error)))
    }

    /// A remark with its variable in front, or else the file, the line and the key.
    pub fn place(&self, remark: &Remark) -> String {
        match self.overrides.iter().find(|it| it.touches(&remark.key)) {
            Some(it) => printable(&format!("{}: {}", it.name, remark.text)),
            None => self.place_in_file(remark),
        }
    }

    fn place_in_file(&self, remark: &Remark) -> String {
        let Remark { key, text } = remark;
        let line = self.line(self.offset_of(key));
        let key = if key == "." { String::new() } else { format!("{key}: ") };
        printable(&format!("{}:{line}: {key}{text}", self.name))
    }

    /// Where a key stands or, if it was left out, the nearest table around it.
    fn offset_of(&self, key: &str) -> usize {
        let Ok(table) = DeTable::parse(&self.text) else { return 0 };
        let (root, mut offset) = (DeValue::Table(table.into_inner()), 0);
        let mut value = &root;
        for step in key.split(['.', '[']) {
            let next = match step.strip_suffix(']').and_then(|it| it.parse::<usize>().ok()) {
                Some(index) => value.get(index),
                None => value.get(step),
            };
            let Some(next) = next else { break };
            (value, offset) = (next.get_ref(), next.span().start);
        }
        offset
    }

    fn line(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }
}

/// Undoes what editors do to a text. Each line that is not UTF-8 is taken for Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units)
    };
    let line = |line: &[u8]| {
        String::from_utf8(line.to_vec())
            .unwrap_or_else(|_| line.iter().map(|&it| it as char).collect())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => bytes.split_inclusive(|&byte| byte == b'\n').map(line).collect(),
    };
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n")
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
