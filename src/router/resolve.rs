//! From a request to the node that it means, its permission, and the route by which it leaves.

use std::time::Instant;

use pnet_proto::wire::{Control, NodeAddress, PortNumber, Route, RouteForm, Status};

use super::{
    ByName, Completion, Destination, Forbidden, Limits, Listener, NodePath, OwnNode, QueuedRequest,
    Request, RequestId, ResolvedRequest, Router,
};

/// The port at which a telegram arrived, and its route there.
type Arrival = (PortNumber, Route);

/// Why a request goes to no port.
pub(super) enum NotQueued {
    Ended(Completion),
    Forbidden(Forbidden),
}

impl From<Status> for NotQueued {
    fn from(status: Status) -> Self {
        Self::Ended(status.into())
    }
}

impl Router {
    /// Why a telegram that came to a port cannot be taken for a request at all, if it cannot.
    pub fn refusal(&self, port: PortNumber, route: &Route, control: Control) -> Option<Status> {
        let Some(rules) = self.table.ports.get(&port) else { return Some(Status::PORT_NOT_MASTER) };
        let is_for_us = route.receiver() == rules.address;
        if route.is_closed() {
            let is_broadcast = is_for_us && route.target() == NodeAddress::BROADCAST;
            return (!is_broadcast).then_some(Status::NODE_ADDRESS_ERROR);
        }
        let is_for_alias =
            route.form() == RouteForm::Simple && rules.aliases.contains_key(&route.receiver());
        if is_for_us || is_for_alias {
            route.refusal(control)
        } else {
            Some(Status::NODE_ADDRESS_ERROR)
        }
    }

    /// Gives what a request comes to, and either what is to be queued or its completion.
    pub(super) fn resolve(
        &mut self,
        id: RequestId,
        request: &Request,
        now: Instant,
    ) -> (ResolvedRequest, Result<QueuedRequest, NotQueued>) {
        let Request { origin, destination, body, arrived, deadline, ref by_name } = *request;
        let (node, arrival) = match (destination, origin.listener) {
            (Destination::Node(node), _) => (node, None),
            (Destination::Route(route), Listener::Port(port)) => {
                let rules = self.table.ports.get(&port);
                let alias = rules.and_then(|rules| rules.aliases.get(&route.receiver()));
                (alias.copied().unwrap_or(NodePath::of(&route)), Some((port, route)))
            }
            (Destination::Route(route), _) => (NodePath::of(&route), None),
        };
        let mut resolved = ResolvedRequest { origin, node, body, arrived, unpacking: None };
        let deadline = deadline.min(arrived + self.table.limits.timeout);
        let next = self.plan(id, &mut resolved, by_name.as_deref(), arrival, deadline, now);
        (resolved, next)
    }

    fn plan(
        &mut self,
        id: RequestId,
        request: &mut ResolvedRequest,
        by_name: Option<&ByName>,
        mut arrival: Option<Arrival>,
        deadline: Instant,
        now: Instant,
    ) -> Result<QueuedRequest, NotQueued> {
        let control = request.body.control();
        if let Some(refusal) = arrival.and_then(|(port, route)| self.refusal(port, &route, control))
        {
            return Err(refusal.into());
        }
        let mut own_node = self.own_node(&request.node, arrival);
        if own_node.is_some()
            && let Some(variable) = self.table.proxied_variable(&request.body)
        {
            let (body, unpacking) = variable.translate(&request.body)?;
            request.body = body;
            request.node = variable.node;
            request.unpacking = Some(unpacking);
            own_node = None;
            arrival = None;
        }
        let ResolvedRequest { origin, node, body, arrived, .. } = *request;
        let device = self.table.device_at(&node);
        if by_name.is_some_and(|by_name| by_name.device != device) {
            return Err(Status::TOO_BUSY.into());
        }
        self.table.judge(origin, by_name, &node, &body).map_err(NotQueued::Forbidden)?;
        if control.instruction().is_none() {
            return Err(Status::INSTRUCTION_ERROR.into());
        }
        if let Some(own_node) = own_node {
            if now > Limits::start_by(arrived, deadline) {
                return Err(Status::TOO_BUSY.into());
            }
            let response = own_node.respond(&body).unwrap_or(Status::SOFTWIRE_NUMBER_ERROR.into());
            return Err(NotQueued::Ended(Completion::reply(response, now)));
        }
        let route = self.outgoing_route(&node, arrival).ok_or(Status::NODE_ADDRESS_ERROR)?;
        if !self.is_accepting {
            return Err(Status::TOO_BUSY.into());
        }
        let priority = self.table.priority(request);
        let retries = match self.table.limits.load_retries {
            1.. if self.table.read_has_effect(by_name, &node, &body) => 0,
            retries => retries,
        };
        Ok(QueuedRequest {
            id,
            origin,
            priority,
            node,
            device,
            route,
            body,
            arrived,
            deadline,
            retries,
        })
    }

    /// The gateway's own node on one of its nets, if that is what `node` names.
    fn own_node(&self, node: &NodePath, arrival: Option<Arrival>) -> Option<&OwnNode> {
        let rules = match *node.hops() {
            [] => self.table.ports.get(&arrival?.0)?,
            [_, address @ 1..=125] => {
                let rules = self.table.ports.get(&node.port()?)?;
                (rules.address.get() == address).then_some(rules)?
            }
            _ => return None,
        };
        Some(&rules.node)
    }

    /// The route on the next net. `None` if it leads to no node there.
    fn outgoing_route(&mut self, node: &NodePath, arrival: Option<Arrival>) -> Option<Route> {
        let own = self.table.ports.get(&node.port()?)?.address;
        let route = match arrival.filter(|(_, route)| route.form() != RouteForm::Simple) {
            Some((port, route)) => route.forwarded(port, own)?,
            None => {
                self.last_task = self.last_task % 125 + 1;
                node.own_route(own, self.last_task)?
            }
        };
        let leads_to_a_node = match route.receiver() {
            NodeAddress::BROADCAST => route.form() == RouteForm::Simple,
            receiver => receiver != own && receiver.get() != 0,
        };
        leads_to_a_node.then_some(route)
    }
}
