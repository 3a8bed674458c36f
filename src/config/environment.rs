//! Lays the environment over a file: `PNET_SERIAL__0__DEVICE` sets `serial[0].device`.

use std::collections::HashMap;

use config::{Environment, Source};
use toml::{Table, Value};

/// A variable's name and value.
#[derive(Debug)]
pub struct Override {
    pub name: String,
    steps: Vec<String>,
    value: Value,
}

/// What a process's environment holds, as far as it is text.
pub fn variables() -> HashMap<String, String> {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, value.to_string_lossy().into_owned()))
    };
    std::env::vars_os().filter_map(text).collect()
}

/// The config crate would round 2.6 to 3, so values stay text until TOML's rules read them.
pub fn overrides(variables: HashMap<String, String>) -> Vec<Override> {
    let environment = Environment::with_prefix("PNET").prefix_separator("_").separator("__");
    let found =
        environment.source(Some(variables.into_iter().collect())).collect().unwrap_or_default();
    // A name with no table in it, such as PNET_LOG_FORMAT, is not meant for the file.
    let mut overrides: Vec<_> = found
        .into_iter()
        .filter(|(key, _)| key.contains('.'))
        .map(|(key, value)| Override {
            name: format!("PNET_{}", key.replace('.', "__").to_uppercase()),
            steps: key.split('.').map(Into::into).collect(),
            value: value.to_string().parse().unwrap_or_else(|_| value.to_string().into()),
        })
        .collect();
    overrides.sort_by(|a, b| a.steps.cmp(&b.steps));
    overrides
}

impl Override {
    /// `None` if the way leads through a value that is no table, or past the end of a list.
    pub fn apply(&self, file: &mut Value) -> Option<()> {
        let mut place = file;
        for step in &self.steps {
            place = match (place, step.parse::<usize>()) {
                (Value::Array(list), Ok(index)) => list.get_mut(index)?,
                (Value::Table(table), Err(_)) => table.entry(step).or_insert(Table::new().into()),
                _ => return None,
            };
        }
        *place = self.value.clone();
        Some(())
    }

    /// Whether a key such as `serial[0].device` is this one, or lies within or around it.
    pub fn touches(&self, key: &str) -> bool {
        key.replace(']', "").split(['.', '[']).zip(&self.steps).all(|(a, b)| a == b)
    }
}
