//! The nodes at the ends of routes. They carry out every service, and echo its payload or give a
//! new reading.

use foldhash::HashMap;
use pnet_proto::link::Bits;
use pnet_proto::wire::{Body, Progress, Route, RouteForm, Status};

use super::Plant;
use super::address::{NodeSite, Variable};
use super::fault::Fault;
use super::payload::Payload;

/// A request that a node has begun, and told to wait.
#[derive(Clone, Copy, Debug)]
struct Begun {
    request: Body,
    /// How many more times it is told so, at the least.
    waits: u32,
    ready_at: Bits,
}

/// What the nodes are busy with.
#[derive(Debug, Default)]
pub struct Nodes(HashMap<(NodeSite, Route), Begun>);

/// What a node says to a request.
pub struct Response {
    pub body: Body,
    pub is_slow: bool,
}

impl Plant {
    /// Has a node carry out a request, or go on with it. `None` if the node stays silent.
    pub(super) fn serve(
        &mut self,
        site: NodeSite,
        route: &Route,
        request: &Body,
    ) -> Option<Response> {
        let is_simple = route.form() == RouteForm::Simple;
        if !is_simple
            && !matches!((site, route.destinations()), (NodeSite::Device { .. }, [_, 1, _]))
        {
            return Some(Response { body: Status::NODE_ADDRESS_ERROR.into(), is_slow: false });
        }
        let begun = match self.nodes.0.remove(&(site, *route)) {
            Some(begun) if begun.request == *request => begun,
            _ => self.begin(site, is_simple, request),
        };
        let status = |progress| Status::new(request.control(), progress);
        let body = if begun.waits > 0 || self.now < begun.ready_at {
            let waits = begun.waits.saturating_sub(1);
            self.nodes.0.insert((site, *route), Begun { waits, ..begun });
            status(Progress::Wait).into()
        } else if let Some(Payload::Load { number }) = Payload::of(request) {
            self.checker.take_reading(Variable { site, number })
        } else {
            Body::new(status(Progress::Ok), request.info())?
        };
        if self.strikes(Fault::SilentNode) {
            return None;
        }
        Some(Response { body, is_slow: self.strikes(Fault::SlowNode) })
    }

    fn begin(&mut self, site: NodeSite, is_simple: bool, request: &Body) -> Begun {
        self.checker.carried_out(request);
        self.checker.lands(site, request);
        let can_wait = is_simple && !site.is_plc();
        let waits = match can_wait && self.strikes(Fault::WaitingNode) {
            true if self.random.u8(..50) == 0 => u32::MAX,
            true => self.random.u32(1..4),
            false => 0,
        };
        let time = match site {
            NodeSite::Module { bus, .. } => self.plan.buses[bus].module_time,
            _ => 0,
        };
        Begun { request: *request, waits, ready_at: self.now + Bits::new(time) }
    }
}
