//! What a name after a route means, and the likely mistake when a name means nothing.

use super::{NamingError, node_at};
use crate::base::text::nearest;
use crate::cli::parse::parse_route;
use crate::config::Config;
use crate::variables::node_type::{standard_names_near, standard_register};
use crate::variables::{Catalog, NameError, Named, Node, Variable};

/// What a name means in the node at `route`: a name in the file, one of that node's own, or a
/// standard register's.
pub(super) fn after_route(
    route: &[u8],
    name: &str,
    config: Option<&Config>,
) -> Result<Named, NamingError> {
    let no_names = Catalog::default();
    let catalog = config.map_or(&no_names, |config| &config.catalog);
    let node = config.and_then(|config| node_at(route, config));
    if let Some(index) = catalog.index_of(name) {
        return Ok(Named::value(Variable::clone(&catalog.variables()[index])));
    }
    let own = node.and_then(|node| node.find(name));
    let Some(mut named) = own.or_else(|| guessed_register(name, node)) else {
        return catalog.register(name).ok_or_else(|| no_register(name, node, catalog));
    };
    named.variable.name = name.into();
    Ok(named)
}

/// A standard register. The channel may be of another kind, so the node decides what is writable.
///
/// Nothing is guessed where the node's type says what the channel is, or that there is none.
fn guessed_register(name: &str, node: Option<&Node>) -> Option<Named> {
    let mut named = standard_register(name)?;
    if let Some(node) = node {
        let channel = node.node_type.channel((named.variable.place.swno.get() >> 4) as u16)?;
        if !channel.is_unknown() {
            return None;
        }
    }
    named.variable.writable = None;
    Some(named)
}

/// The likely mistake, when a name without a route means nothing. `error` is the file's, if any.
pub(super) fn no_variable(name: &str, error: Option<NameError>) -> NamingError {
    if standard_register(name).is_some() {
        return NamingError::NoRoute(name.into());
    }
    let error = error.filter(|_| parse_route(name).is_err());
    error.map_or(NamingError::MissingArgument, NamingError::NotInFile)
}

/// The error for a name after a route that is neither a register's nor in the file.
fn no_register(name: &str, node: Option<&Node>, catalog: &Catalog) -> NamingError {
    let mut names = standard_names_near(name);
    names.retain(|near| node.is_none() || guessed_register(near, node).is_some());
    if let Some(node) = node {
        let channels = node.node_type.channels.iter();
        names.extend(channels.flat_map(|(&number, kind)| kind.names(&node.channel_name(number))));
    }
    match catalog.explain(name, true) {
        NameError::Unknown { nearest, .. } => names.extend(nearest),
        other => return NamingError::NotInFile(other),
    }
    NamingError::UnknownRegister { name: name.into(), nearest: nearest(name, names) }
}
