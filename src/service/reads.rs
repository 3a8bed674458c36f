//! Reads a variable or a register from its node, now.

use std::convert::Infallible;
use std::time::Instant;

use pnet_proto::wire::Body;

use super::plant::Plant;
use crate::base::value::LoadBy;
use crate::nodes::{self, Ask};
use crate::router::{Completion, NodePath, Origin};
use crate::variables::{Named, Reading};

/// Asks through the engine, in the name of `origin`.
pub struct Asker<'a> {
    pub plant: &'a Plant,
    pub origin: Origin,
}

impl Ask for Asker<'_> {
    type Error = Infallible;

    fn load_by(&self) -> LoadBy {
        self.plant.load_by
    }

    async fn ask(&mut self, route: &[u8], request: Body) -> Result<Completion, Infallible> {
        Ok(self.plant.call(self.origin, NodePath::new(route), request, Instant::now()).await)
    }
}

/// As [`nodes::read`] gives them.
pub async fn read(plant: &Plant, origin: Origin, named: &Named) -> Vec<Reading> {
    let route = named.variable.route;
    let Ok(readings) = nodes::read(&mut Asker { plant, origin }, route.hops(), named).await;
    readings
}
