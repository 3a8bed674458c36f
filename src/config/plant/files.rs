//! `[[variable_file]]`: each row of a spreadsheet becomes a variable.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use encoding_rs::Encoding;
use pnet_proto::wire::MAX_DATA;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::modbus::doubt_of_swno;
use super::variable::{KeyFault, resolve};
use super::{Builder, Definition};
use crate::base::modbus::Table;
use crate::base::scalar::{some, text, time};
use crate::config::error::Diagnostic;
use crate::config::error::SizeLimit;
use crate::config::sheet::{
    DecimalMark, Dialect, Finding, NodeCell, Remark, Renamed, Row, Sheet, TOTALS, Titles, Wanted,
    node_cell,
};
use crate::config::source::read_file;
use crate::config::strict;
use crate::router::NodePath;
use crate::variables::VariableSettings;

const SHEET_LIMIT: SizeLimit = SizeLimit { mebibytes: 64, mend: "is it the right file?" };

/// A spreadsheet of variables. `docs/variables.md` explains the keys.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [[variable_file]]")]
pub struct VariableFile {
    pub path: PathBuf,
    sheet: Option<String>,
    #[serde(default, deserialize_with = "some::<_, _, 1, 125>")]
    port: Option<u8>,
    #[serde(default, deserialize_with = "time::<_, 1>")]
    poll: Option<Duration>,
    #[serde(default, deserialize_with = "encoding")]
    encoding: Option<&'static Encoding>,
    decimal: Option<DecimalMark>,
    #[serde(default, deserialize_with = "node")]
    node: Option<NodeCell>,
    table: Option<Table>,
    #[serde(default)]
    prefix: String,
    #[serde(default)]
    columns: Renamed,
    #[serde(default)]
    ignore: Vec<String>,
}

/// Why a row names no node.
#[derive(Debug, thiserror::Error)]
enum NodeFault {
    #[error("the row has both `node` and `{0}`; empty one of them")]
    Twice(&'static str),
    #[error(
        "the row names no node; give its address or the name of a [[node]], or a `node` under [[variable_file]]"
    )]
    Missing,
    #[error("an address needs a port; add a column `port`, or `port = 1` under [[variable_file]]")]
    NoPort,
    #[error("the node is not behind port {0}; empty the cell `port`, or correct it")]
    OtherPort(u8),
    #[error("{0} is no node's address; those are 1 to 125")]
    NoAddress(u8),
    #[error("this is no route; it has 2 to 20 numbers from 1 to 125, and starts with a port")]
    NoRoute,
    #[error("no [[node]] is named {0:?}; add one, or give the address")]
    Unknown(String),
}

fn encoding<'de, D: Deserializer<'de>>(input: D) -> Result<Option<&'static Encoding>, D::Error> {
    let wanted = "the name of an encoding, such as \"windows-1251\" or \"shift_jis\"";
    text(input, wanted, |name| Encoding::for_label_no_replacement(name.as_bytes())).map(Some)
}

/// Reads what a cell under `node` can hold. No spreadsheet has been at it, so `"4.1"` is a route.
fn node<'de, D: Deserializer<'de>>(input: D) -> Result<Option<NodeCell>, D::Error> {
    let text = match toml::Value::deserialize(input)? {
        toml::Value::String(text) if text.contains(char::is_alphabetic) => text,
        toml::Value::String(text) if !text.contains('.') => text,
        toml::Value::Integer(address) => address.to_string(),
        route => {
            let route =
                NodePath::deserialize(route).map_err(|error| Error::custom(error.message()))?;
            return Ok(Some(NodeCell::Route(route.hops().into())));
        }
    };
    node_cell(&text).map(Some).map_err(|error| Error::custom(format!("{text:?} {error}")))
}

/// Why a row gives no variable.
struct RowFault {
    /// The column to which the message belongs, or `.` for the whole row.
    key: String,
    text: String,
    /// The column in which the row needs a value, if that is the cause.
    lacks: Option<&'static str>,
}

impl From<NodeFault> for RowFault {
    fn from(fault: NodeFault) -> Self {
        let lacks = match fault {
            NodeFault::Missing => Some("node"),
            NodeFault::NoPort => Some("port"),
            _ => None,
        };
        Self { key: "node".into(), text: fault.to_string(), lacks }
    }
}

impl From<KeyFault> for RowFault {
    fn from(fault: KeyFault) -> Self {
        let lacks = if let KeyFault::Missing(key) = fault { Some(key) } else { None };
        Self { key: fault.key().into(), text: fault.to_string(), lacks }
    }
}

impl Builder<'_> {
    /// Adds the rows of every `[[variable_file]]`.
    pub fn add_files(&mut self, files: &[VariableFile], wanted: &Wanted) {
        let key = |index| format!("variable_file[{index}].path");
        let mut first_uses = HashMap::new();
        for (index, file) in files.iter().enumerate() {
            let path = self.directory.join(&file.path);
            let sheet = (path.canonicalize().unwrap_or(path), &file.sheet, &file.prefix);
            let first = *first_uses.entry(sheet).or_insert(index);
            if first == index {
                self.add_file(file, key(index), wanted);
            } else {
                let text = "this file is named twice; remove one [[variable_file]], or give each its own `prefix`";
                self.findings.error(Diagnostic::new(key(index), text).against(key(first)));
            }
        }
    }

    /// `key` is the one that names the file.
    fn add_file(&mut self, settings: &VariableFile, key: String, wanted: &Wanted) {
        let path = self.directory.join(&settings.path);
        let Some(bytes) = self.findings.take_file(read_file(&path, SHEET_LIMIT), key) else {
            return;
        };
        let file: Arc<str> = match &settings.sheet {
            Some(sheet) => format!("{}[{sheet}]", path.display()).into(),
            None => path.display().to_string().into(),
        };
        let row_at = |line| Definition::Row { file: file.clone(), line };
        let diagnostic = |Remark { line, column, text, to_paste }| {
            Diagnostic::new(row_at(line).spot(column.unwrap_or(".")), text).with_lines(to_paste)
        };
        let VariableFile { encoding, decimal, .. } = *settings;
        let titles = Titles { renamed: settings.columns.clone(), ignored: settings.ignore.clone() };
        let (sheet, has_table) = (settings.sheet.as_deref(), settings.table.is_some());
        let node_names = &Vec::from_iter(self.catalog.nodes().iter().map(|node| &*node.name));
        let opened = Sheet::open(
            &bytes,
            Dialect { sheet, encoding, decimal, titles: Some(&titles), has_table, node_names },
        );
        drop(bytes);
        let Some(sheet) = self.findings.take(opened.map_err(diagnostic)) else { return };
        let mut lacking = HashSet::new();
        let mut is_empty = true;
        for finding in sheet.findings(wanted) {
            is_empty &= matches!(finding, Finding::Warning(_));
            match finding {
                Finding::Error(remark) => self.findings.error(diagnostic(remark)),
                Finding::Warning(remark) => self.findings.warn(diagnostic(remark)),
                Finding::Row(row) => self.take_row(&row_at(row.line), row, settings, &mut lacking),
            }
            if self.is_full || self.findings.errors.is_hopeless() {
                break;
            }
        }
        // A file that was cut short would take its variables away, and their guards with them.
        if is_empty && *wanted == Wanted::All {
            let text =
                "there is no variable after the header; add a row, or remove its [[variable_file]]";
            self.findings.error(Diagnostic::new(row_at(1).spot("."), text));
        }
    }

    /// Adds a row, or reports it. A column that the sheet lacks is one mistake, however many rows
    /// need it: `lacking` has those that have been reported.
    fn take_row(
        &mut self,
        definition: &Definition,
        row: Row,
        file: &VariableFile,
        lacking: &mut HashSet<&'static str>,
    ) {
        let (headings, may_be_totals) = (row.headings.clone(), row.may_be_totals);
        let Err(faults) = self.add_row(definition, row, file) else { return };
        // A variable that is named `Total` has only the faults that any may have.
        if may_be_totals && faults.iter().any(|fault| fault.key == "node" || fault.lacks.is_some())
        {
            return self.findings.error(Diagnostic::new(definition.spot("."), TOTALS));
        }
        for RowFault { key, mut text, lacks } in faults {
            if let Some(column) = lacks.filter(|column| !headings.has_room_for(column)) {
                if !lacking.insert(column) {
                    continue;
                }
                text += &format!(". {}", headings.advice_for(column));
            }
            self.findings.error(Diagnostic::new(definition.spot(&key), text));
        }
    }

    fn add_row(
        &mut self,
        definition: &Definition,
        mut row: Row,
        file: &VariableFile,
    ) -> Result<(), Vec<RowFault>> {
        // `check --csv` gives a second row to a variable that is both a register and a coil.
        if row.keys.remove("duplicate") == Some(true.into()) {
            return Ok(());
        }
        row.keys.retain(|key, _| !key.starts_with("quality_"));
        if let Some(toml::Value::String(name)) = row.keys.get_mut("name") {
            name.insert_str(0, &file.prefix);
        }
        let swno_with_zeros = row.keys.get("swno").and_then(|it| it.as_str()).map(String::from);
        let route = self.route_of(&row, file).map_err(RowFault::from);
        let mut keys = match (route, strict::read::<VariableSettings>(&row.keys.into())) {
            (Ok(route), Ok(keys)) => VariableSettings { route: route.or(keys.route), ..keys },
            (route, keys) => {
                let mistakes = keys.err().into_iter().flatten();
                let faults =
                    mistakes.map(|it| RowFault { key: it.key, text: it.text, lacks: None });
                return Err(route.err().into_iter().chain(faults).collect());
            }
        };
        if let Some((digits, swno)) = swno_with_zeros.zip(keys.swno)
            && keys.route.is_some_and(|route| self.catalog.plc_port(&route).is_some())
        {
            return Err(vec![KeyFault::from(doubt_of_swno(&digits, swno)).into()]);
        }
        if keys.address.is_some() && keys.number.is_none() {
            keys.table = keys.table.or(file.table);
        }
        let says_effect = keys.read_has_effect;
        let mut variable = resolve(keys, &self.catalog).map_err(|fault| vec![fault.into()])?;
        if file.poll.is_some() && !says_effect {
            let unpolled = |key: &str, text: &str| {
                Err(vec![RowFault { key: key.into(), text: text.into(), lacks: None }])
            };
            if variable.read_has_effect {
                return unpolled(
                    ".",
                    "reading this register has an effect, so the file's `poll` cannot hold for it; \
                     write true under `read_has_effect` to have it read only when asked",
                );
            }
            if variable.size() > MAX_DATA {
                return unpolled(
                    "length",
                    "it is longer than the 56 bytes of one transfer, so the file's `poll` cannot \
                     hold for it; split it by `offset`, or move it to a [[variable]]",
                );
            }
            variable.poll = variable.poll.or(file.poll);
        }
        self.insert(variable, definition.clone());
        Ok(())
    }

    /// Where a row's `node` is. `None` if its `at` or its `route` says that.
    fn route_of(&self, row: &Row, file: &VariableFile) -> Result<Option<NodePath>, NodeFault> {
        let other = ["at", "route"].into_iter().find(|&key| row.keys.contains_key(key));
        let node = row.node.as_ref().or(file.node.as_ref().filter(|_| other.is_none()));
        let route = match (node, other) {
            (None, Some(_)) => return Ok(None),
            (None, None) => return Err(NodeFault::Missing),
            (Some(_), Some(other)) => return Err(NodeFault::Twice(other)),
            (Some(NodeCell::Address(address @ (0 | 127..))), _) => {
                return Err(NodeFault::NoAddress(*address));
            }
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
