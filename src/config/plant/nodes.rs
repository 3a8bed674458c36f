//! Each `[[node]]` with its type, and the variables that its `poll` gives.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use pnet_proto::wire::MAX_DATA;

use super::{Builder, Definition};
use crate::config::error::{Diagnostic, LoadError};
use crate::config::source::Source;
use crate::variables::node_type::{ERROR_REGISTER, channel_number};
use crate::variables::{Node, NodeSettings, NodeType, Variable};

/// Reads a node type's file.
pub fn load_node_type(path: &Path) -> Result<NodeType, LoadError> {
    let source = Source::read(path)?;
    NodeType::new(source.deserialize()?).map_err(|faults| {
        let faults = faults.into_iter().map(|(key, fault)| Diagnostic::new(key, fault.to_string()));
        LoadError::Invalid(source.locate(faults.collect()))
    })
}

impl Builder<'_> {
    pub(super) fn add_nodes(&mut self, nodes: &[NodeSettings]) {
        let mut types = HashMap::new();
        // The place in the file of each node that has been added.
        let mut places = Vec::new();
        for (index, settings) in nodes.iter().enumerate() {
            let key = |name| format!("node[{index}].{name}");
            let node_type = types
                .entry(&settings.node_type)
                .or_insert_with(|| self.node_type(settings.node_type.as_deref(), key("type")));
            let node = Node {
                name: settings.name.clone(),
                route: settings.route,
                node_type: node_type.clone().unwrap_or_else(|| NodeType::any().into()),
                device_number: settings.device_number,
                channel_names: settings.channels.clone(),
                watchdog: settings.watchdog,
            };
            self.findings
                .take(check_channels(&node).map_err(|text| Diagnostic::new(key("channels"), text)));
            match self.catalog.add_node(node) {
                Ok(()) => places.push(index),
                Err(other) => {
                    let is_same = self.catalog.nodes()[other].route == settings.route;
                    let name = if is_same { "route" } else { "name" };
                    let text = format!("two nodes have this {name}; give each its own");
                    let clash = Diagnostic::new(key(name), text);
                    self.findings.error(clash.against(format!("node[{}].{name}", places[other])));
                }
            }
        }
    }

    /// A built-in type, or that in a file. `None` after a mistake.
    fn node_type(&mut self, name: Option<&str>, key: String) -> Option<Arc<NodeType>> {
        let Some(name) = name else { return Some(NodeType::any().into()) };
        let path = self.directory.join(name);
        if let Some(built_in) = NodeType::named(name) {
            return Some(built_in);
        }
        if name.contains(['.', '/']) || path.is_file() {
            return self.findings.take_file(load_node_type(&path), key).map(Arc::new);
        }
        let known: Vec<_> = NodeType::built_in().iter().map(|known| known.name.as_str()).collect();
        let text = format!(
            "no type \"{name}\" is built in; use one of {}, or name a file such as \"meter.toml\"",
            known.join(", ")
        );
        self.findings.take(Err(Diagnostic::new(key, text)))
    }

    /// Call it last: a variable that the user has given under the same name is polled instead.
    pub fn add_polls_of(&mut self, nodes: &[NodeSettings]) {
        for (index, settings) in nodes.iter().enumerate().filter(|(_, node)| node.poll.is_some()) {
            let variables =
                self.catalog.node_at(&settings.route).map(main_values).unwrap_or_default();
            // After a mistake, its type may be the one that could not be read.
            if variables.is_empty() && self.findings.errors.is_empty() {
                let text = "no channel of this node has a known main value, so nothing is polled; \
                            give it a `type`, or move `poll` to its variables";
                self.findings.error(Diagnostic::new(format!("node[{index}].poll"), text));
            }
            for variable in variables {
                match self.catalog.index_of(&variable.name) {
                    Some(given) => {
                        let given = self.catalog.variable_mut(given);
                        given.poll =
                            given.poll.or(settings.poll.filter(|_| !given.read_has_effect));
                    }
                    None => {
                        self.insert(
                            Variable { poll: settings.poll, ..variable },
                            Definition::Node(index),
                        );
                    }
                }
            }
        }
    }
}

fn check_channels(node: &Node) -> Result<(), String> {
    let mut names = HashSet::new();
    for (&number, name) in &node.channel_names {
        if node.node_type.channel(number).is_none() {
            return Err(format!(
                "a {} has no channel {number}; `types` lists them",
                node.node_type.name
            ));
        }
        if channel_number(name).is_some_and(|meant| meant != number) {
            return Err(format!("\"{name}\" already means another channel; choose another name"));
        }
        if !names.insert(name.to_lowercase()) {
            return Err(format!("two channels are named \"{name}\"; give each its own name"));
        }
    }
    Ok(())
}

/// For each channel of known layout: its main value or the fields of that, and its present error flags.
fn main_values(node: &Node) -> Vec<Variable> {
    let mut variables = Vec::new();
    for (&number, channel) in node.node_type.channels.range(1..) {
        let Some((main, errors)) = channel.register(0).zip(channel.register(ERROR_REGISTER)) else {
            continue;
        };
        for name in [main.name.clone(), format!("{}.Present", errors.name)] {
            let Some(found) = channel.find(node.route, number, &name) else { continue };
            let name = format!("{}.{}.{name}", node.name, node.channel_name(number));
            if found.variable.size() == 0 {
                let named = |field: Variable| Variable {
                    name: format!("{name}.{}", field.name).into(),
                    ..field
                };
                variables.extend(found.fields.into_iter().map(named));
            } else {
                variables.push(Variable { name: name.into(), ..found.variable });
            }
        }
    }
    variables
        .retain(|variable| (1..=MAX_DATA).contains(&variable.size()) && !variable.read_has_effect);
    variables
}
