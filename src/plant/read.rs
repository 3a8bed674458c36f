//! Reads from a node, now.

use std::convert::Infallible;
use std::time::Instant;

use pnet_proto::wire::Body;

use super::{Caller, Code, Plant, Refusal};
use crate::base::value::LoadBy;
use crate::nodes::{self, Ask, Finding};
use crate::router::{ByName, Completion, NodePath};
use crate::variables::loading::Obstacle;
use crate::variables::{Named, Reading, Variable};

/// Asks through the engine, in a caller's name.
struct Asker<'a> {
    plant: &'a Plant,
    caller: &'a Caller,
    has_effect: bool,
    /// When the one request came for which all is asked. `None` gives each LOAD its own time.
    arrived: Option<Instant>,
}

impl Asker<'_> {
    fn by_name(&self, node: &NodePath) -> ByName {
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

impl Plant {
    /// Why something cannot be read without being told more, if that is so.
    pub fn obstacle_to_reading(&self, named: &Named) -> Option<Obstacle> {
        Obstacle::of(&named.variable, &named.fields, self.load_by)
    }

    /// One reading for a plain value, and one for each field of a record up to the first that
    /// fails. With `arrived`, all of it has to end within one `timeout` from then.
    pub async fn read(
        &self,
        caller: &Caller,
        named: &Named,
        arrived: Option<Instant>,
    ) -> Result<Vec<Reading>, Refusal> {
        let Variable { route, place, read_has_effect, .. } = named.variable;
        if route.is_broadcast() {
            let sentence = "nobody answers the broadcast address; name a node";
            return Err(Code::NotReadable.because(sentence));
        }
        if let Some(obstacle) = self.obstacle_to_reading(named) {
            let advice = "give it a [[variable]] with a `type` and a `length`";
            return Err(Code::NotReadable.because(format!("{obstacle}; {advice}")));
        }
        let mut asker = Asker { plant: self, caller, has_effect: read_has_effect, arrived };
        if let Some(load) = place.load(self.load_by) {
            self.table.judge(caller.origin, Some(&asker.by_name(&route)), &route, &load)?;
        }
        // The service channel is the same in every module, and is how one learns what it is.
        let is_in_service_channel = place.swno.get() >> 4 == 0;
        if !is_in_service_channel
            && let Some(fault) =
                self.check_identity(caller, route, arrived.unwrap_or_else(|| self.now())).await
        {
            let first = named.fields.first().unwrap_or(&named.variable);
            return Ok(vec![Reading::missing(first.clone().into(), fault)]);
        }
        let Ok(readings) = nodes::read(&mut asker, route.hops(), named).await;
        Ok(readings)
    }

    /// One step of a scan: finds out what is at an address. It only reads.
    pub async fn identify(&self, caller: &Caller, node: NodePath) -> Finding {
        let mut asker = Asker { plant: self, caller, has_effect: false, arrived: None };
        let Ok(finding) =
            nodes::identify(&mut asker, node.hops(), self.catalog().node_at(&node)).await;
        finding
    }
}
