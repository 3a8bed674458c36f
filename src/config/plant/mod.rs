//! From `[[node]]`, `[[variable]]` and `[[variable_file]]` to the catalog of the plant.

mod files;
mod modbus;
mod nodes;
mod variable;

use std::path::Path;
use std::sync::Arc;

use super::error::{Diagnostic, Findings, Spot};
use crate::variables::{Catalog, NodeSettings, Variable, VariableSettings};
pub use files::VariableFile;
pub use nodes::load_node_type;

/// However they are given.
pub const MAX_VARIABLES: usize = 250_000;

/// Where a variable was given.
#[derive(Clone, Debug)]
pub enum Definition {
    /// In a `[[variable]]`, by its place among them.
    Table(usize),
    /// By the `poll` of a `[[node]]`.
    Node(usize),
    Row {
        file: Arc<str>,
        line: usize,
    },
}

/// The catalog as it grows.
pub struct Builder<'a> {
    pub catalog: Catalog,
    /// For each of its variables.
    pub definitions: Vec<Definition>,
    /// That of the configuration's file. Other files are named relative to it.
    directory: &'a Path,
    findings: &'a mut Findings,
    is_full: bool,
}

impl Definition {
    /// The place of one of the variable's keys.
    pub fn spot(&self, key: &str) -> Spot {
        match self {
            Self::Table(index) if key == "." => format!("variable[{index}]").into(),
            Self::Table(index) => format!("variable[{index}].{key}").into(),
            Self::Node(index) => format!("node[{index}].poll").into(),
            Self::Row { file, line } => {
                Spot::Line { file: file.clone(), line: *line, key: key.into() }
            }
        }
    }
}

impl<'a> Builder<'a> {
    /// Adds the nodes to a catalog that is still empty.
    pub fn new(
        catalog: Catalog,
        nodes: &[NodeSettings],
        directory: &'a Path,
        findings: &'a mut Findings,
    ) -> Self {
        let mut builder =
            Self { catalog, definitions: Vec::new(), directory, findings, is_full: false };
        builder.add_nodes(nodes);
        builder
    }

    /// Adds a variable, or takes note of what is wrong with it.
    pub fn add_variable(&mut self, settings: VariableSettings, definition: Definition) {
        match variable::resolve(settings, &self.catalog) {
            Ok(variable) => self.insert(variable, definition),
            Err(fault) => {
                self.findings
                    .error(Diagnostic::new(definition.spot(fault.key()), fault.to_string()));
            }
        }
    }

    fn insert(&mut self, variable: Variable, definition: Definition) {
        if self.definitions.len() == MAX_VARIABLES {
            if !std::mem::replace(&mut self.is_full, true) {
                let text =
                    format!("there are over {MAX_VARIABLES} variables; use several gateways");
                self.findings.error(Diagnostic::new(definition.spot("name"), text));
            }
            return;
        }
        let name = variable.name.clone();
        match self.catalog.add_variable(variable) {
            Ok(()) => self.definitions.push(definition),
            Err(other) => {
                let text = format!(
                    "two variables are named \"{name}\", in one letter case or another; give each \
                     its own name"
                );
                let clash = Diagnostic::new(definition.spot("name"), text);
                self.findings.error(clash.against(self.definitions[other].spot("name")));
            }
        }
    }
}
