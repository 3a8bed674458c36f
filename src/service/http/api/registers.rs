//! `GET /registers`: a node's channels and registers, as its type has them.

use std::sync::Arc;

use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::base::value::type_name;
use crate::plant::{Code, Plant, Refusal};
use crate::service::http::extract::{Admitted, Query};
use crate::variables::{self, Catalog, Node, NodePath, NodeType};

/// Which node is meant.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// The port, any further gateways, and the node's address: `1.57`.
    #[param(value_type = String)]
    route: NodePath,
    /// A built-in type, for a node whose type the configuration does not give.
    #[serde(rename = "type")]
    node_type: Option<String>,
}

/// A node's type, and what that has.
#[derive(Serialize, ToSchema)]
pub struct Layout {
    /// Null if it is not known. The node then has only what every node has.
    #[serde(rename = "type")]
    node_type: Option<String>,
    /// What `type` can be. It is empty if the configuration gives the node's type.
    types: Vec<String>,
    /// In the order of their numbers.
    channels: Vec<Channel>,
}

/// One input, output or function of a node.
#[derive(Serialize, ToSchema)]
struct Channel {
    /// 0 is the service channel.
    number: u16,
    /// As it is written in a name.
    name: String,
    /// Its channel type, such as `analogue-input`.
    #[serde(rename = "type")]
    kind: String,
    /// Those that are known.
    registers: Vec<Register>,
}

/// One value of a channel.
#[derive(Serialize, ToSchema)]
struct Register {
    /// Within its channel, from 0 to 15.
    number: u8,
    /// Such as `AnalogIn`.
    name: String,
    /// Its `name` for `/read`.
    path: String,
    /// The type of its value, or `record`. Null if that is not known.
    #[serde(rename = "type")]
    kind: Option<&'static str>,
    /// How it is written and kept. `pnet-gateway types --help` lists the kinds.
    memory: String,
    /// The unit of its value, or null.
    unit: Option<String>,
    /// What it is for, or null.
    description: Option<String>,
    /// By its own mark, or that of a variable in it.
    read_has_effect: bool,
    /// Whether `/read` can read it.
    readable: bool,
    /// It can be read along with the others: that is known to have no effect.
    harmless: bool,
}

/// The node at a route. Unless its `[[node]]` has a type, it is of the given built-in one.
pub fn node_at(catalog: &Catalog, route: NodePath, given: Option<&str>) -> Result<Node, Refusal> {
    let mut node = catalog.node_at(&route).cloned().unwrap_or_else(|| Node {
        name: String::new(),
        route,
        node_type: Arc::new(NodeType::any()),
        device_number: None,
        channel_names: Default::default(),
        watchdog: Default::default(),
    });
    if let Some(name) = given.filter(|&name| node.node_type.is_any() && name != node.node_type.name)
    {
        node.node_type = NodeType::named(name).ok_or_else(|| {
            Code::UnknownName.because(format!("{name:?} is no built-in type; `types` lists them"))
        })?;
    }
    Ok(node)
}

/// List a node's registers
///
/// No bus is touched.
#[utoipa::path(get, path = "/registers", operation_id = "registers", params(Wanted), responses(
    (status = 200, description = "Its channels", body = Layout),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn list(
    Extension(admitted): Extension<Admitted>,
    Query(Wanted { route, node_type }): Query<Wanted>,
) -> Result<Json<Layout>, Refusal> {
    let plant = admitted.plant();
    let node = node_at(plant.catalog(), route, node_type.as_deref())?;
    let channels = node.node_type.channels.iter().map(|(&number, channel)| Channel {
        number,
        name: node.channel_name(number),
        kind: channel.name.clone(),
        registers: channel.registers.iter().map(|it| describe(&plant, &node, number, it)).collect(),
    });
    let is_open = plant.catalog().node_at(&route).is_none_or(|node| node.node_type.is_any());
    let types = NodeType::built_in().iter().filter(|_| is_open);
    Ok(Json(Layout {
        node_type: (!node.node_type.is_any()).then(|| node.node_type.name.clone()),
        types: types.map(|known| known.name.clone()).collect(),
        channels: channels.collect(),
    }))
}

fn describe(plant: &Plant, node: &Node, channel: u16, register: &variables::Register) -> Register {
    let named = register.in_channel(node.route, channel);
    let mut parts = named.fields.iter().chain([&named.variable]);
    let read_has_effect = parts.any(|part| plant.read_has_effect(part));
    let readable = plant.obstacle_to_reading(&named).is_none();
    Register {
        number: register.number,
        name: register.name.clone(),
        path: format!("{}.{}", node.channel_name(channel), register.name),
        kind: if named.fields.is_empty() { register.kind.map(type_name) } else { Some("record") },
        memory: register.memory.to_string(),
        unit: register.unit.as_deref().map(Into::into),
        description: register.description.as_deref().map(Into::into),
        read_has_effect,
        readable,
        // In a node of unknown type, any register may be a buffer.
        harmless: readable && !read_has_effect && !node.node_type.is_any(),
    }
}
