//! What a name after a route means, and the likely mistake when a name means nothing.

use pnet_proto::wire::ValueType;

use super::{NamingError, node_at};
use crate::base::text::nearest;
use crate::cli::parse::parse_route;
use crate::config::Config;
use crate::variables::node_type::{standard_names_near, standard_register};
use crate::variables::{Catalog, NameError, Named, Node, Place, Variable};

/// The softwire number of Service.FreeRunTimer.
const FREE_RUN_TIMER: u32 = 0x7;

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
    let Some(mut named) = own.or_else(|| guessed_register(name)) else {
        return catalog.register(name).ok_or_else(|| no_register(name, node, catalog));
    };
    named.variable.name = name.into();
    // Scripts read it here with --length, and expect hexadecimal.
    if named.variable.place == Place::new(FREE_RUN_TIMER, ValueType::LongInteger) {
        named.variable.place.kind = ValueType::Bytes;
        named.variable.unit = None;
    }
    Ok(named)
}

/// A standard register. The channel may be of another kind, so the node decides what is writable.
fn guessed_register(name: &str) -> Option<Named> {
    let mut named = standard_register(name)?;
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
