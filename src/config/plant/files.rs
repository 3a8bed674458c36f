//! `[[variable_file]]`: each row of a spreadsheet becomes a variable.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use encoding_rs::Encoding;
use pnet_proto::wire::MAX_DATA;
use serde::{Deserialize, Deserializer};

use super::{Builder, Definition};
use crate::base::scalar::{some, text, time};
use crate::config::error::Diagnostic;
use crate::config::sheet::{self, DecimalMark, Dialect, Finding, NodeCell, Remark, Row};
use crate::config::source::{read_file, read_value};
use crate::router::NodePath;
use crate::variables::VariableSettings;

/// A spreadsheet of variables. `docs/variables.md` explains the keys.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[variable_file]]")]
pub struct VariableFile {
    path: PathBuf,
    #[serde(default, deserialize_with = "some::<_, _, 1, 125>")]
    port: Option<u8>,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    poll: Option<Duration>,
    #[serde(default, deserialize_with = "encoding")]
    encoding: Option<&'static Encoding>,
    decimal: Option<DecimalMark>,
}

/// Why a row names no node.
#[derive(Debug, thiserror::Error)]
enum NodeFault {
    #[error("the row has both `node` and `{0}`; empty one of them")]
    Twice(&'static str),
    #[error("the cell is empty; give the node's address, or the name of a [[node]]")]
    Missing,
    #[error("an address needs a port; add a column `port`, or `port = 1` under [[variable_file]]")]
    NoPort,
    #[error("the node is not behind port {0}; empty the cell `port`, or correct it")]
    OtherPort(u8),
    #[error("this is no route; it has 2 to 20 numbers from 1 to 125, and starts with a port")]
    NoRoute,
    #[error("no [[node]] is named {0:?}; add one, or give the address")]
    Unknown(String),
}

fn encoding<'de, D: Deserializer<'de>>(input: D) -> Result<Option<&'static Encoding>, D::Error> {
    let wanted = "the name of an encoding, such as \"windows-1251\" or \"shift_jis\"";
    text(input, wanted, |name| Encoding::for_label_no_replacement(name.as_bytes())).map(Some)
}

impl Builder<'_> {
    /// Adds the rows of the `[[variable_file]]` that has this place among them.
    pub fn add_file(&mut self, index: usize, settings: &VariableFile) {
        let path = self.directory.join(&settings.path);
        let key = format!("variable_file[{index}].path");
        let Some(bytes) = self.findings.take_file(read_file(&path), key) else { return };
        let file: Arc<str> = path.display().to_string().into();
        let row_at = |line| Definition::Row { file: file.clone(), line };
        let diagnostic = |Remark { line, column, text }| {
            Diagnostic::new(row_at(line).spot(column.unwrap_or(".")), text)
        };
        let dialect = Dialect { encoding: settings.encoding, decimal: settings.decimal };
        sheet::read(&bytes, dialect, |finding| match finding {
            Finding::Error(remark) => self.findings.error(diagnostic(remark)),
            Finding::Warning(remark) => self.findings.warn(diagnostic(remark)),
            Finding::Row(row) => self.add_row(row_at(row.line), row, settings),
        });
    }

    fn add_row(&mut self, definition: Definition, row: Row, file: &VariableFile) {
        let at = |key: &str, text: String| Diagnostic::new(definition.spot(key), text);
        let route = self.route_of(&row, file).map_err(|fault| at("node", fault.to_string()));
        let keys = read_value::<VariableSettings>(&toml::Value::Table(row.keys));
        let route = self.findings.take(route);
        let keys = self.findings.take(keys.map_err(|(key, text)| at(&key, text)));
        let Some((route, keys)) = route.zip(keys) else { return };
        let index = self.definitions.len();
        self.add_variable(
            VariableSettings { route: route.or(keys.route), ..keys },
            definition.clone(),
        );
        if index == self.definitions.len() || file.poll.is_none() {
            return;
        }
        let variable = self.catalog.variable_mut(index);
        if variable.size() > MAX_DATA {
            let text = "it is longer than the 56 bytes of one transfer, and so is not polled";
            self.findings.warn(at("length", text.into()));
        } else if !variable.read_has_effect {
            variable.poll = variable.poll.or(file.poll);
        }
    }

    /// Where a row's `node` is. `None` if its `at` or its `route` says that.
    fn route_of(&self, row: &Row, file: &VariableFile) -> Result<Option<NodePath>, NodeFault> {
        let other = ["at", "route"].into_iter().find(|&key| row.keys.contains_key(key));
        let route = match (&row.node, other) {
            (None, Some(_)) => return Ok(None),
            (None, None) => return Err(NodeFault::Missing),
            (Some(_), Some(other)) => return Err(NodeFault::Twice(other)),
            (Some(NodeCell::Address(address)), _) => {
                NodePath::checked(&[row.port.or(file.port).ok_or(NodeFault::NoPort)?, *address])
            }
            (Some(NodeCell::Route(hops)), _) => NodePath::checked(hops),
            (Some(NodeCell::Name(name)), _) => {
                Some(self.catalog.node(name).ok_or_else(|| NodeFault::Unknown(name.clone()))?.route)
            }
        };
        let route = route.ok_or(NodeFault::NoRoute)?;
        match row.port.filter(|&port| route.hops().first() != Some(&port)) {
            Some(port) => Err(NodeFault::OtherPort(port)),
            None => Ok(Some(route)),
        }
    }
}
