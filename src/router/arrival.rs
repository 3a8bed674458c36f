//! How requests come in: who may send, what is refused outright, and what is acknowledged.

use std::time::Instant;

use pnet_proto::wire::{
    Body, Control, NodeAddress, PortNumber, Progress, Route, RouteForm, Status, Telegram,
};

use super::{Action, Asked, Call, Client, DropReason, Path, ReturnPath, Router, Target};

impl Router {
    pub(super) fn handle_datagram(
        &mut self,
        port: PortNumber,
        path: Path,
        telegram: Telegram,
        arrived: Instant,
        now: Instant,
    ) {
        let (Some(rules), Some(exit)) = (self.table.ports.get(&port), self.exits.get(&port)) else {
            return;
        };
        let (own, host) = (rules.address, path.remote.ip());
        if !rules.access.admits(host) && !exit.is_peer_host(host) {
            return self.drop_datagram(port, path, DropReason::NotAllowed);
        }
        let is_from = |peer| exit.is_endpoint_of(peer, path.remote);
        match telegram {
            Telegram::Response { requester, responder, body }
                if requester == own && is_from(responder) =>
            {
                self.at_exit(port, now, |exit| exit.handle_peer_response(responder, body, now));
            }
            Telegram::Request { route, body } if route.expects_response() => {
                let asked = self.asked(Client::Host(host), port, &route, body, arrived);
                self.handle_open_datagram(port, asked, route, path, now);
            }
            Telegram::Request { route, body }
                if route.receiver() == own && route.target() == NodeAddress::BROADCAST =>
            {
                let asked = self.asked(Client::Host(host), port, &route, body, arrived);
                self.accept(asked, Some(route), ReturnPath::Nowhere, now);
            }
            Telegram::Request { route, body } if is_from(route.sender()) => {
                self.at_exit(port, now, |exit| exit.handle_answer(&route, body, now));
            }
            _ => self.drop_datagram(port, path, DropReason::Unmatched),
        }
    }

    pub(super) fn handle_call(&mut self, port: PortNumber, number: u64, call: Call, now: Instant) {
        let Call { peer, route, body, arrived, time_left } = call;
        let refusal = match route.is_closed() {
            true => (route.target() != NodeAddress::BROADCAST
                || Some(route.receiver()) != self.address(port))
            .then_some(Status::NODE_ADDRESS_ERROR),
            false => self.refusal(port, &route, body.control()),
        };
        if let Some(refusal) = refusal {
            return self.actions.push_back(Action::Reply { call: number, body: refusal.into() });
        }
        let asked = self.asked(Client::Peer(port, peer), port, &route, body, arrived);
        let asked = Asked { deadline: asked.deadline.min(arrived + time_left), ..asked };
        self.accept(asked, Some(route), ReturnPath::Call(number), now);
    }

    /// Why an open request cannot be accepted at all. On a bus the link machine decides that.
    fn refusal(&self, port: PortNumber, route: &Route, control: Control) -> Option<Status> {
        let is_alias = self.table.ports.get(&port)?.aliases.contains_key(&route.receiver());
        match (Some(route.receiver()) == self.address(port), route.form() == RouteForm::Simple) {
            (true, _) => route.refusal(control),
            (false, true) if is_alias => route.refusal(control),
            (false, _) => Some(Status::NODE_ADDRESS_ERROR),
        }
    }

    fn handle_open_datagram(
        &mut self,
        port: PortNumber,
        asked: Asked,
        route: Route,
        path: Path,
        now: Instant,
    ) {
        let control = asked.body.control();
        let respond = |status: Status| Action::Send {
            port,
            path,
            telegram: Telegram::response_to(&route, status.into()),
        };
        if let Some(refusal) = self.refusal(port, &route, control) {
            return self.actions.push_back(respond(refusal));
        }
        let is_offered = asked.target.hops().is_empty() && self.table.offer(&asked.body).is_some();
        let later = route.form() != RouteForm::Simple || is_offered;
        let acknowledge = self.actions.len();
        if later {
            self.actions.push_back(respond(Status::new(control, Progress::AnswerComesLater)));
        }
        let key = (port, path, route, asked.body);
        if self.fingerprints.insert(key) {
            self.accept(asked, Some(route), ReturnPath::Datagram { key, later }, now);
            // Sending the acknowledge takes a while, and a bus need not wait for that.
            if later && matches!(self.actions.get(acknowledge + 1), Some(Action::Submit { .. })) {
                self.actions.swap(acknowledge, acknowledge + 1);
            }
        } else {
            self.drop_datagram(port, path, DropReason::Duplicate);
        }
    }

    fn drop_datagram(&mut self, port: PortNumber, path: Path, reason: DropReason) {
        self.actions.push_back(Action::Dropped { port, reason, from: Some(path.remote) });
    }

    pub(super) fn asked(
        &self,
        client: Client,
        arrival: PortNumber,
        route: &Route,
        body: Body,
        at: Instant,
    ) -> Asked {
        let alias = self.table.ports.get(&arrival).and_then(|it| it.aliases.get(&route.receiver()));
        let target = alias.copied().unwrap_or(Target::of(route));
        Asked {
            client,
            arrival: Some(arrival),
            target,
            body,
            at,
            deadline: at + self.table.limits.timeout,
        }
    }
}
