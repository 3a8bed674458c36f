//! `/node.json`: a node's channels and registers, as its type has them. It touches no bus.

use std::sync::Arc;

use axum::Json;
use serde::Deserialize;
use serde_json::json;

use crate::base::value::type_name;
use crate::plant::Plant;
use crate::plant::{Code, Refusal};
use crate::variables::NodePath;
use crate::variables::{Catalog, Node, NodeType, Register};

/// Which node is meant.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    route: NodePath,
    #[serde(rename = "type")]
    node_type: Option<String>,
}

/// The `[[node]]` at a route. If there is none, a nameless one of the given built-in type.
pub fn at(catalog: &Catalog, route: NodePath, node_type: Option<&str>) -> Result<Node, Refusal> {
    let node_type = match (catalog.node_at(&route), node_type) {
        (Some(node), _) => return Ok(node.clone()),
        (None, Some(name)) if name != NodeType::any().name => {
            NodeType::named(name).ok_or_else(|| {
                Code::UnknownName
                    .because(format!("{name:?} is no built-in type; `types` lists them"))
            })?
        }
        (None, _) => Arc::new(NodeType::any()),
    };
    let channel_names = Default::default();
    Ok(Node {
        name: String::new(),
        route,
        node_type,
        device_number: None,
        channel_names,
        has_watchdog: false,
    })
}

pub fn view(plant: &Plant, wanted: &Wanted) -> Result<Json<serde_json::Value>, Refusal> {
    let node = at(plant.catalog(), wanted.route, wanted.node_type.as_deref())?;
    let describe = |channel: u16, register: &Register| {
        let named = register.in_channel(node.route, channel);
        let is_record = !named.fields.is_empty();
        json!({
            "number": register.number,
            "name": register.name,
            "path": format!("{}.{}", node.channel_name(channel), register.name),
            "type": if is_record { Some("record") } else { register.kind.map(type_name) },
            "memory": register.memory.to_string(),
            "unit": register.unit.as_deref(),
            "description": register.description,
            "read_has_effect": register.read_has_effect,
            "readable": plant.obstacle_to_reading(&named).is_none(),
        })
    };
    let channels = node.node_type.channels.iter().map(|(&number, channel)| {
        let registers = channel.registers.iter().map(|register| describe(number, register));
        json!({
            "number": number,
            "name": node.channel_name(number),
            "type": channel.name,
            "registers": registers.collect::<Vec<_>>(),
        })
    });
    Ok(Json(json!({
        "route": node.route.to_string(),
        "name": Some(&node.name).filter(|name| !name.is_empty()),
        "type": node.node_type.name,
        "channels": channels.collect::<Vec<_>>(),
    })))
}
