//! Which variables a request asks for.

use std::collections::BTreeMap;

use serde::Deserialize;
use utoipa::IntoParams;

use crate::plant::{Code, Plant, Refusal};
use crate::variables::NodePath;
use crate::variables::{Catalog, Quality, Reading};

/// The filters, all of which must fit, and the page.
#[derive(Debug, Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// The variable with this name.
    name: Option<String>,
    /// Words that are each in the name, the description or the node's name, in any letter case.
    search: Option<String>,
    /// A node's name or route.
    node: Option<String>,
    #[param(inline)]
    pub quality: Option<Quality>,
    /// How many of the variables that fit are skipped.
    pub offset: Option<usize>,
    /// The most that are given: 1,000 unless told, and never more than 10,000.
    pub limit: Option<usize>,
}

impl Selection {
    /// Tells whether a reading fits. A name or a node that is not there is an error.
    pub fn filter<'a>(
        &self,
        catalog: &'a Catalog,
    ) -> Result<impl Fn(&Reading) -> bool + use<'a>, Refusal> {
        let variable = self.name.as_ref().map(|name| {
            let found = catalog.index_of(name).map(|index| &catalog.variables()[index].name);
            found.ok_or_else(|| Code::UnknownName.because(format!("no variable is named {name:?}")))
        });
        let node = self.node.as_ref().filter(|node| !node.is_empty()).map(|node| {
            let found = catalog.node(node).map(|node| node.route).or_else(|| NodePath::parse(node));
            found.ok_or_else(|| Code::UnknownName.because(format!("no node is named {node:?}")))
        });
        let (name, node, quality) = (variable.transpose()?, node.transpose()?, self.quality);
        let search = self.search.as_deref().unwrap_or_default().to_lowercase();
        let words: Vec<String> = search.split_whitespace().take(8).map(String::from).collect();
        Ok(move |reading: &Reading| {
            let variable = &reading.variable;
            let has_words = || {
                let node = catalog.node_at(&variable.route).map_or("", |node| &node.name);
                let description = variable.description.as_deref().unwrap_or_default();
                let text = format!("{} {description} {node}", variable.name).to_lowercase();
                words.iter().all(|word| text.contains(word))
            };
            name.is_none_or(|name| *name == variable.name)
                && node.is_none_or(|node| node == variable.route)
                && quality.is_none_or(|wanted| (wanted == Quality::Good) == reading.fault.is_none())
                && (words.is_empty() || has_words())
        })
    }
}

/// A node that has a name or a variable.
#[derive(Debug, serde::Serialize, utoipa::ToSchema)]
#[schema(as = Node)]
pub struct NodeJson<'a> {
    /// The port, any further gateways, and the node's address: `1.57`.
    route: String,
    /// Null if it has no `[[node]]`.
    name: Option<&'a str>,
    #[serde(rename = "type")]
    node_type: Option<&'a str>,
    /// Whether it answers its polls. Null if it is not polled, or has not been yet.
    online: Option<bool>,
}

/// Every such node.
pub fn nodes(plant: &Plant) -> BTreeMap<NodePath, NodeJson<'_>> {
    let catalog = plant.catalog();
    let named = catalog.nodes().iter().map(|node| node.route);
    let mut nodes = BTreeMap::new();
    for route in named.chain(catalog.variables().iter().map(|variable| variable.route)) {
        nodes.entry(route).or_insert_with(|| {
            let node = catalog.node_at(&route);
            NodeJson {
                route: route.to_string(),
                name: node.map(|node| &*node.name),
                node_type: node.map(|node| &*node.node_type.name),
                online: None,
            }
        });
    }
    for (route, record) in plant.nodes() {
        nodes.entry(route).and_modify(|node| node.online = record.state.is_online());
    }
    nodes
}
