//! The nodes at the ends of routes. They carry out every service, and echo its payload.

use std::collections::BTreeMap;

use pnet_proto::wire::{Body, Progress, Route, RouteForm, Status};

use super::Plant;
use super::checker::Way;
use super::faults::Fault;

/// The requests that were begun and told to wait, and how many more times each will be.
pub type Nodes = BTreeMap<(Way, Route), (Body, u32)>;

impl Plant {
    /// A node's response, and whether it is slow to give it.
    pub(super) fn serve(
        &mut self,
        way: Way,
        route: &Route,
        request: &Body,
    ) -> Option<(Body, bool)> {
        let simple = route.form() == RouteForm::Simple;
        if !simple && !matches!((way, route.destinations()), (Way::Udp(_), [_, 1, _])) {
            return Some((Status::NODE_ADDRESS_ERROR.into(), false));
        }
        let waits = match self.nodes.remove(&(way, *route)) {
            Some((begun, waits)) if begun == *request => waits,
            _ => {
                self.checker.carried_out(request);
                match simple && self.strikes(Fault::WaitingNode) {
                    true if self.random.u8(..50) == 0 => u32::MAX,
                    true => self.random.u32(1..4),
                    false => 0,
                }
            }
        };
        let status = |progress| Status::new(request.control(), progress);
        let response = if waits > 0 {
            self.nodes.insert((way, *route), (*request, waits - 1));
            status(Progress::Wait).into()
        } else {
            Body::new(status(Progress::Ok), request.info())?
        };
        (!self.strikes(Fault::SilentNode)).then(|| (response, self.strikes(Fault::SlowNode)))
    }
}
