//! Reads from a node, now.

use std::time::Instant;

use super::asker::Asker;
use super::{Caller, Code, Plant, Refusal};
use crate::nodes::{self, Finding};
use crate::router::NodePath;
use crate::variables::loading::Obstacle;
use crate::variables::{Named, Reading, Variable};

impl Plant {
    /// Why something cannot be read without being told more, if that is so.
    pub fn obstacle_to_reading(&self, named: &Named) -> Option<Obstacle> {
        Obstacle::of(&named.variable, &named.fields, self.load_by)
    }

    /// Whether reading it changes its node, by its own mark or by another on the same bytes.
    pub fn read_has_effect(&self, variable: &Variable) -> bool {
        variable.has_effect_under(&self.table.marks)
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
        let Ok(mut readings) = nodes::read(&mut asker, route.hops(), named).await;
        // Only polls raise and end an alarm.
        if let ([reading], Some((id, _))) = (&mut readings[..], self.find(&named.variable.name)) {
            reading.alarm = self.reading(id).alarm;
        }
        Ok(readings)
    }

    /// One step of a scan: finds out what is at an address. It only reads.
    pub async fn identify(&self, caller: &Caller, node: NodePath) -> Finding {
        let mut asker = Asker { plant: self, caller, has_effect: false, arrived: None };
        let Ok(finding) =
            nodes::identify_surely(&mut asker, node.hops(), self.catalog().node_at(&node)).await;
        finding
    }
}
