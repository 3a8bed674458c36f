//! Every node and variable that has a name, and what a name means.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use pnet_proto::wire::PortNumber;

use super::name_index::NameIndex;
use super::node_type::channel_number;
use super::register::is_same_name;
use super::{Named, NodeType, Register, Variable};
use crate::base::text::nearest;
use crate::base::value::ByteOrder;
use crate::router::NodePath;

/// A `[[node]]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub name: String,
    pub route: NodePath,
    pub node_type: Arc<NodeType>,
    /// The user's word on what its DeviceID says, which overrides its type's.
    pub device_number: Option<u16>,
    /// The names that the user has given to its channels.
    pub channel_names: BTreeMap<u16, String>,
    pub watchdog: super::Watchdog,
}

/// What holds for all variables behind a `[[modbus_client]]`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PlcPort {
    /// Of those that do not give their own.
    pub order: ByteOrder,
    /// In one read.
    pub max_registers: Option<u8>,
}

/// Why a name means nothing.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum NameError {
    #[error(
        "\"{given}:\" is another project; {}",
        own.as_ref().map_or("this file has no `name` under [gateway]".into(), |own| {
            format!("this is \"{own}\"")
        })
    )]
    OtherProject { given: String, own: Option<String> },
    #[error(
        "no variable or register is named {name:?}; {}",
        nearest.as_ref().map_or("`types` lists each type's registers".into(), |nearest| {
            format!("did you mean {nearest}?")
        })
    )]
    Unknown { name: String, nearest: Option<String> },
}

/// The plant as the configuration names it. Letter case does not matter in any name.
#[derive(Debug, Default, PartialEq)]
pub struct Catalog {
    project: Option<String>,
    /// The ports that lead to PLCs, which have none of a P-NET node's registers.
    plc_ports: BTreeMap<PortNumber, PlcPort>,
    nodes: Vec<Node>,
    variables: Vec<Arc<Variable>>,
    /// Places in the two lists, by names in lower case and by route.
    node_names: HashMap<String, usize>,
    node_routes: HashMap<NodePath, usize>,
    variable_names: NameIndex,
}

impl Node {
    /// What its DeviceID has to say. `None` if any number will do, which 0 means too.
    pub fn expected_device_number(&self) -> Option<u16> {
        self.device_number.or(self.node_type.device_number).filter(|&number| number != 0)
    }

    /// How names spell one of its channels.
    pub fn channel_name(&self, channel: u16) -> String {
        match self.channel_names.get(&channel) {
            Some(name) => name.clone(),
            None if channel == 0 => "Service".into(),
            None => channel.to_string(),
        }
    }

    /// The channel that has this name or number.
    pub fn channel_number(&self, text: &str) -> Option<u16> {
        let given = self.channel_names.iter().find(|(_, name)| is_same_name(name, text));
        given.map(|(&number, _)| number).or_else(|| channel_number(text))
    }

    /// Looks up `Channel.Register`, with any field and bit after it.
    pub fn find(&self, name: &str) -> Option<Named> {
        let (channel, rest) = name.split_once('.')?;
        let channel = self.channel_number(channel)?;
        self.node_type.channel(channel)?.find(self.route, channel, rest)
    }

    /// What its type has under a softwire number.
    pub fn register_at(&self, swno: u32) -> Option<Named> {
        let channel = u16::try_from(swno >> 4).ok()?;
        let register = self.node_type.channel(channel)?.register(swno as u8 & 0xF)?;
        Some(register.in_channel(self.route, channel))
    }

    /// The `Channel.Register` that is most like `name`. Only one channel is searched.
    fn nearest_register(&self, name: &str) -> Option<String> {
        let (channel, register) = name.split_once('.')?;
        let number = self.channel_number(channel).or_else(|| {
            let names = self.channel_names.values().map(String::as_str).chain(["Service"]);
            self.channel_number(nearest(channel, names)?)
        })?;
        let registers = self.node_type.channel(number)?.registers.iter();
        let register = nearest(register, registers.flat_map(Register::names))?;
        Some(format!("{}.{register}", self.channel_name(number)))
    }
}

impl Catalog {
    pub fn new(project: Option<String>, plc_ports: BTreeMap<PortNumber, PlcPort>) -> Self {
        Self { project, plc_ports, ..Self::default() }
    }

    /// The port of `route`, if that leads to PLCs.
    pub fn plc_port(&self, route: &NodePath) -> Option<&PlcPort> {
        self.plc_ports.get(&route.port()?)
    }

    /// Has a register that a node's type describes lie as the node's port has it.
    fn lay_out(&self, variable: &mut Variable) {
        if let Some(port) = self.plc_port(&variable.route) {
            variable.lay_out_in_plc(port.order);
        }
    }

    /// Adds a node. If another has its name or its route, this gives that one's place instead.
    pub fn add_node(&mut self, node: Node) -> Result<(), usize> {
        let name = node.name.to_lowercase();
        if let Some(&other) = self.node_names.get(&name).or(self.node_routes.get(&node.route)) {
            return Err(other);
        }
        self.node_names.insert(name, self.nodes.len());
        self.node_routes.insert(node.route, self.nodes.len());
        self.nodes.push(node);
        Ok(())
    }

    /// Adds a variable. If another has its name, this gives that one's place instead.
    pub fn add_variable(&mut self, variable: Variable) -> Result<(), usize> {
        if let Some(other) = self.index_of_own(&variable.name) {
            return Err(other);
        }
        self.variable_names.add(&variable.name, self.variables.len());
        self.variables.push(Arc::new(variable));
        Ok(())
    }

    /// Changes a variable in anything but its name.
    pub fn variable_mut(&mut self, index: usize) -> &mut Variable {
        Arc::make_mut(&mut self.variables[index])
    }

    /// In the order of the file.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// In the order in which they were added.
    pub fn variables(&self) -> &[Arc<Variable>] {
        &self.variables
    }

    pub fn node_at(&self, route: &NodePath) -> Option<&Node> {
        self.node_routes.get(route).map(|&index| &self.nodes[index])
    }

    /// The node at `route`, unless it is on a port for PLCs.
    pub fn module_at(&self, route: &NodePath) -> Option<&Node> {
        self.node_at(route).filter(|_| self.plc_port(route).is_none())
    }

    /// The same, if it is sure to have its type's registers. A node with no type behind another
    /// gateway may be a PLC.
    pub fn known_node_at(&self, route: &NodePath) -> Option<&Node> {
        self.module_at(route).filter(|node| route.hops().len() == 2 || !node.node_type.is_any())
    }

    /// The node with this name, which may start with the project's.
    pub fn node(&self, name: &str) -> Option<&Node> {
        let name = self.without_project(name).ok()?.to_lowercase();
        self.node_names.get(&name).map(|&index| &self.nodes[index])
    }

    /// A node in words: `tank1 (1.57)`, or its route alone if it has no name.
    pub fn describe_node(&self, route: &NodePath) -> String {
        self.node_at(route).map_or(route.to_string(), |node| format!("{} ({route})", node.name))
    }

    fn without_project<'a>(&self, name: &'a str) -> Result<&'a str, NameError> {
        let Some((given, rest)) = name.split_once(':') else { return Ok(name) };
        match &self.project {
            Some(own) if is_same_name(own, given) => Ok(rest),
            own => Err(NameError::OtherProject { given: given.into(), own: own.clone() }),
        }
    }

    /// The place in [`variables`](Self::variables) of the one with this name. A colon may also be
    /// part of a variable's own name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.index_of_own(name).or_else(|| self.index_of_own(self.without_project(name).ok()?))
    }

    fn index_of_own(&self, name: &str) -> Option<usize> {
        self.variable_names.find(name, |index| &self.variables[index].name)
    }

    /// Looks up `Node.Channel.Register`, whether or not a variable has that name too.
    pub fn register(&self, name: &str) -> Option<Named> {
        let name = self.without_project(name).ok()?;
        let (node, rest) = name.split_once('.')?;
        self.register_of(self.node(node)?, rest, name)
    }

    /// Looks up `Channel.Register` in any node, and calls it `name`.
    pub fn register_of(&self, node: &Node, register: &str, name: &str) -> Option<Named> {
        let mut named = node.find(register)?;
        named.variable.name = name.into();
        for variable in named.fields.iter_mut().chain([&mut named.variable]) {
            self.lay_out(variable);
        }
        Some(named)
    }

    /// Looks up a variable's name, or a register's.
    pub fn find(&self, name: &str) -> Result<Named, NameError> {
        let variable = self.index_of(name).map(|index| Variable::clone(&self.variables[index]));
        let found = variable.map(Named::value).or_else(|| self.register(name));
        found.ok_or_else(|| self.explain(name, true))
    }

    /// Why a name means no register, nor, `with_variables`, a variable.
    pub fn explain(&self, name: &str, with_variables: bool) -> NameError {
        let bare = match self.without_project(name) {
            Ok(bare) => bare,
            Err(error) => return error,
        };
        let register = bare.split_once('.').and_then(|(node, rest)| {
            let names = self.nodes.iter().map(|node| &node.name);
            let node = self.node(node).or_else(|| self.node(nearest(node, names)?))?;
            Some(format!("{}.{}", node.name, node.nearest_register(rest)?))
        });
        let variables = if with_variables { &self.variables[..] } else { &[] };
        let names = register.as_deref().into_iter().chain(variables.iter().map(|it| &*it.name));
        let nearest = nearest(bare, names).map(Into::into);
        NameError::Unknown { name: name.chars().take(200).collect(), nearest }
    }
}
