//! Lays the environment over a file: `PNET_SERIAL__0__DEVICE` sets `serial[0].device`.
//!
//! The crate `config` finds the variables and does the laying. It converts no value, since it would
//! round 2.6 to 3: values are read by TOML's rules, and the result as strictly as the file.

use std::collections::HashMap;

use config::{Config, Environment, Source, ValueKind};
use toml::Value;

/// One variable of the environment.
#[derive(Clone, Debug)]
pub struct Override {
    pub name: String,
    /// The way to its key, such as `serial`, `0` and `device`.
    steps: Vec<String>,
    value: Value,
}

/// What this process's environment holds, as far as its names are text.
pub fn variables() -> HashMap<String, String> {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, value.to_string_lossy().into_owned()))
    };
    std::env::vars_os().filter_map(text).collect()
}

/// The variables that are meant for the file. A table comes before the keys within it.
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

/// A TOML value as the crate `config` holds it.
fn layer(value: &Value) -> config::Value {
    match value {
        Value::Boolean(truth) => (*truth).into(),
        Value::Integer(number) => (*number).into(),
        Value::Float(number) => (*number).into(),
        Value::String(text) => text.as_str().into(),
        Value::Datetime(time) => time.to_string().into(),
        Value::Array(list) => list.iter().map(layer).collect::<Vec<_>>().into(),
        Value::Table(table) => {
            let entries = table.iter().map(|(key, value)| (key.clone(), layer(value)));
            entries.collect::<config::Map<_, _>>().into()
        }
    }
}

impl Override {
    /// Gives `file` with this laid over it. `None` if the file has no such place.
    pub fn lay_over(&self, file: &Value) -> Option<Value> {
        let key = self.key_in(file)?;
        let mut layers = Config::builder();
        for (name, value) in file.as_table()? {
            layers = layers.set_default(name, layer(value)).ok()?;
        }
        // Without this a table would be merged with the file's, and a permission could grow.
        let cleared = layers.set_override(&key, ValueKind::Nil).ok()?.build().ok()?;
        let layers = Config::builder().add_source(cleared).set_override(&key, layer(&self.value));
        layers.ok()?.build().ok()?.try_deserialize().ok()
    }

    /// Such as `serial[0].device`. `None` if the way leads through a value that is no table, or
    /// past the end of a list, which the crate would make longer.
    fn key_in(&self, file: &Value) -> Option<String> {
        let mut key = String::new();
        let mut place = Some(file);
        for step in &self.steps {
            match (place, step.parse::<usize>()) {
                (Some(Value::Array(list)), Ok(index)) => {
                    place = Some(list.get(index)?);
                    key += &format!("[{index}]");
                }
                (Some(Value::Table(_)) | None, Err(_)) => {
                    place = place.and_then(|table| table.get(step));
                    key += &format!(".{step}");
                }
                _ => return None,
            }
        }
        key.strip_prefix('.').map(Into::into)
    }

    /// Whether a key such as `serial[0].device` is this one, or lies within or around it.
    pub fn touches(&self, key: &str) -> bool {
        key.replace(']', "").split(['.', '[']).zip(&self.steps).all(|(a, b)| a == b)
    }
}
