//! The plant's way to do what takes several requests.

use std::convert::Infallible;
use std::time::Instant;

use pnet_proto::wire::Body;

use super::{Caller, Plant};
use crate::base::value::LoadBy;
use crate::nodes::Ask;
use crate::router::{ByName, Completion, NodePath};

/// Asks through the engine, in a caller's name.
pub(super) struct Asker<'a> {
    pub plant: &'a Plant,
    pub caller: &'a Caller,
    pub has_effect: bool,
    /// When the one request came for which all is asked. `None` gives each LOAD its own time.
    pub arrived: Option<Instant>,
}

impl Asker<'_> {
    pub fn by_name(&self, node: &NodePath) -> ByName {
        ByName { read_has_effect: self.has_effect, ..self.plant.by_name(self.caller, node) }
    }
}

impl Ask for Asker<'_> {
    type Error = Infallible;

    fn load_by(&self) -> LoadBy {
        self.plant.load_by
    }

    async fn ask(&mut self, route: &[u8], request: Body) -> Result<Completion, Infallible> {
        let node = NodePath::new(route);
        let arrived = self.arrived.unwrap_or_else(|| self.plant.now());
        Ok(self.plant.call(self.caller, self.by_name(&node), (node, request), arrived).await)
    }
}
