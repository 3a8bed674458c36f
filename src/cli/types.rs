//! `types`: the node types and channel types, and the names of their registers.

mod show;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Value as Json, json};

use super::output::table;
use super::{Failure, say};
use crate::base::text::nearest;
use crate::config;
use crate::variables::NodeType;
use crate::variables::node_type::ChannelType;

const HELP: &str = include_str!("help/types.txt");

/// List the node types, or show one type's channels and registers
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// A node type, a channel type, or a node type's file
    #[arg(value_name = "NAME|FILE")]
    name: Option<String>,
    /// A gateway's configuration, to include the types of its nodes
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// The built-in types, and after them those of a file's nodes. Each is there once.
struct Known {
    node_types: Vec<Arc<NodeType>>,
    channel_types: Vec<Arc<ChannelType>>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let known = Known::with_those_of(args.config.as_deref())?;
    let print = |text: String, object: Json| if args.json { say(object) } else { say(text) };
    let Some(name) = &args.name else { return print(known.to_text(), known.to_json()) };
    let node_type = match (known.node_type(name), known.channel_type(name)) {
        (Some(node_type), _) => node_type,
        (None, Some(channel)) => {
            return print(show::channel_text(channel, ""), show::channel_json(channel));
        }
        (None, None) if name.contains(['/', '.']) || Path::new(name).is_file() => {
            config::load_node_type(Path::new(name)).map_err(Failure::usage)?.into()
        }
        (None, None) => return Err(known.no_such_type(name)),
    };
    print(show::node_text(&node_type), show::node_json(&node_type))
}

impl Known {
    fn with_those_of(file: Option<&Path>) -> Result<Self, Failure> {
        let mut node_types = NodeType::built_in().to_vec();
        let loaded = file.map(config::load).transpose().map_err(Failure::usage)?;
        for node in loaded.iter().flat_map(|loaded| loaded.config.catalog.nodes()) {
            if *node.node_type != NodeType::any() && !node_types.contains(&node.node_type) {
                node_types.push(node.node_type.clone());
            }
        }
        let mut channel_types = ChannelType::built_in().to_vec();
        for channel in node_types.iter().flat_map(|node_type| node_type.channels.values()) {
            if !channel_types.contains(channel) {
                channel_types.push(channel.clone());
            }
        }
        Ok(Self { node_types, channel_types })
    }

    /// A file's own type goes before a built-in one of the same name.
    fn node_type(&self, name: &str) -> Option<Arc<NodeType>> {
        let name = name.to_lowercase();
        let found = self.node_types.iter().rfind(|known| known.name.to_lowercase() == name);
        found.cloned().or_else(|| NodeType::named(&name))
    }

    fn channel_type(&self, name: &str) -> Option<&Arc<ChannelType>> {
        let name = name.to_lowercase();
        self.channel_types.iter().rfind(|known| known.name.to_lowercase() == name)
    }

    fn no_such_type(&self, name: &str) -> Failure {
        let nodes = self.node_types.iter().map(|known| known.name.clone());
        let channels = self.channel_types.iter().map(|known| known.name.clone());
        let hint = match nearest(name, nodes.chain(channels)) {
            Some(nearest) => format!("did you mean {nearest}?"),
            None => "`types` alone lists them, and --config adds a file's own".into(),
        };
        Failure::Usage(format!("no type is named {name:?}; {hint}"))
    }

    /// Where a channel type can be named: in any node type, or only in the one that defines it.
    fn source_of(&self, channel: &Arc<ChannelType>) -> String {
        if ChannelType::built_in().contains(channel) {
            return "built in".into();
        }
        let has_it = |known: &&Arc<NodeType>| known.channels.values().any(|own| own == channel);
        let owner = self.node_types.iter().find(has_it);
        owner.map(|owner| owner.name.clone()).unwrap_or_default()
    }

    fn to_text(&self) -> String {
        let nodes = self.node_types.iter().map(|known| {
            let source = if NodeType::built_in().contains(known) { "built in" } else { "a file" };
            let device = known.device_number.map_or("-".into(), |number| number.to_string());
            let channels = show::ranges(known.channels.keys().copied());
            [known.name.clone(), source.into(), device, channels]
        });
        let channels = self.channel_types.iter().map(|known| {
            let names: Vec<_> = known.registers.iter().map(|register| &*register.name).collect();
            [known.name.clone(), self.source_of(known), names.join(", ")]
        });
        format!(
            "{}\n\n{}",
            table(["NODE TYPE", "FROM", "DEVICE", "CHANNELS"], nodes),
            table(["CHANNEL TYPE", "FROM", "REGISTERS"], channels),
        )
    }

    fn to_json(&self) -> Json {
        let nodes = self.node_types.iter().map(|known| show::node_json(known));
        let channels = self.channel_types.iter().map(|known| show::channel_json(known));
        json!({
            "node_types": nodes.collect::<Json>(),
            "channel_types": channels.collect::<Json>(),
        })
    }
}
