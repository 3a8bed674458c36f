//! What comes by plain UDP: who may send, what is acknowledged, and how replies go back.

use std::time::Instant;

use pnet_proto::wire::{
    Body, NodeAddress, PortNumber, Progress, Route, RouteForm, Status, Telegram,
};

use super::requesters::{DuplicateKey, Novelty};
use super::{Engine, Output, Queued, Reply, UdpEndpoints, Waiter};
use crate::router::{Client, DropReason};

/// The way back to a requester on UDP.
#[derive(Clone, Copy, Debug)]
pub(super) struct UdpReturnPath {
    port: PortNumber,
    endpoints: UdpEndpoints,
    key: DuplicateKey,
    /// The result goes back in an answer, and not in a response.
    is_acknowledged: bool,
    /// See [`Limits::overdue_after`](crate::router::Limits::overdue_after).
    overdue_at: Instant,
}

/// What a reply is to its request.
#[derive(Clone, Copy, Debug)]
pub(super) enum UdpReply {
    Acknowledge(Status),
    /// The request was not accepted at all.
    Refusal(Status),
    Result(Body),
}

impl<C> Engine<C> {
    pub(super) fn handle_datagram(
        &mut self,
        port: PortNumber,
        endpoints: UdpEndpoints,
        telegram: Telegram,
        arrived: Instant,
        now: Instant,
    ) {
        let Some(rules) = self.router.table().ports.get(&port) else { return };
        let Some(outbound) = self.router.port(port) else { return };
        let host = endpoints.remote.ip();
        if !rules.access.admits(host) && !outbound.is_peer_host(host) {
            return self.drop_datagram(port, endpoints, DropReason::NotAllowed);
        }
        let is_from = |peer| outbound.is_endpoint_of(peer, endpoints.remote);
        let is_broadcast = |route: Route| {
            route.receiver() == rules.address && route.target() == NodeAddress::BROADCAST
        };
        match telegram {
            Telegram::Response { requester, responder, body }
                if requester == rules.address && is_from(responder) =>
            {
                self.router.at_port(port, now, |outbound| {
                    outbound.handle_peer_response(responder, body, arrived, now);
                });
            }
            Telegram::Request { route, body }
                if route.expects_response() || is_broadcast(route) =>
            {
                self.handle_request_datagram(port, endpoints, route, body, arrived, now);
            }
            Telegram::Request { route, body } if is_from(route.sender()) => {
                self.router
                    .at_port(port, now, |outbound| outbound.handle_answer(&route, body, arrived));
            }
            _ => self.drop_datagram(port, endpoints, DropReason::Unmatched),
        }
    }

    fn handle_request_datagram(
        &mut self,
        port: PortNumber,
        endpoints: UdpEndpoints,
        route: Route,
        body: Body,
        arrived: Instant,
        now: Instant,
    ) {
        let table = self.router.table();
        let is_proxied = || {
            let is_for_us =
                table.ports.get(&port).is_some_and(|rules| rules.address == route.receiver());
            is_for_us && table.proxied_variable(&body).is_some()
        };
        let is_passed_on = route.form() != RouteForm::Simple || is_proxied();
        let back = UdpReturnPath {
            port,
            endpoints,
            key: DuplicateKey::new((!is_passed_on).then_some(port), endpoints.remote, route, body),
            is_acknowledged: is_passed_on,
            overdue_at: arrived + table.limits.overdue_after(),
        };
        if let Some(refusal) = self.router.refusal(port, &route, body.control()) {
            return self.outputs.push_back(Queued::Udp(back, UdpReply::Refusal(refusal)));
        }
        let novelty = self.requesters.take(back.key, arrived);
        if back.is_acknowledged && route.expects_response() && novelty != Novelty::CopyOfAnswered {
            let promise = Status::new(body.control(), Progress::AnswerComesLater);
            self.outputs.push_back(Queued::Udp(back, UdpReply::Acknowledge(promise)));
        }
        if novelty != Novelty::New {
            return self.drop_datagram(port, endpoints, DropReason::Duplicate);
        }
        let request =
            self.request_at(port, Client::Host(endpoints.remote.ip()), route, body, arrived);
        self.accept(request, Waiter::Udp(back), now);
    }

    /// Makes the datagram for a reply that is leaving now, unless none is to be sent.
    pub(super) fn udp_output(
        &mut self,
        back: UdpReturnPath,
        reply: UdpReply,
        now: Instant,
    ) -> Option<Output<C>> {
        let UdpReturnPath { port, endpoints, key, .. } = back;
        let route = key.route();
        let telegram = match reply {
            UdpReply::Acknowledge(status) | UdpReply::Refusal(status) => {
                Telegram::response_to(route, status.into())
            }
            UdpReply::Result(body) => {
                self.requesters.answer_leaves(key, now);
                match route.answer().filter(|_| back.is_acknowledged) {
                    Some(route) => Telegram::Request { route, body },
                    None => Telegram::response_to(route, body),
                }
            }
        };
        if !route.expects_response() {
            return None;
        }
        if now > back.overdue_at && !self.can_tell_late_reply(&back, reply) {
            let from = Some(endpoints.remote);
            return Some(Output::Dropped { port, reason: DropReason::Overdue, from });
        }
        Some(Output::Reply(port, Reply::Datagram { endpoints, telegram }))
    }

    /// Whether a requester that has given up is sure not to take this reply for a newer request's.
    ///
    /// A client that gives up takes a new task number, which an answer names. A gateway cannot: it
    /// uses the same route again as soon as its hold-off has ended.
    fn can_tell_late_reply(&self, back: &UdpReturnPath, reply: UdpReply) -> bool {
        let route = back.key.route();
        let is_peer = self
            .router
            .port(back.port)
            .is_some_and(|outbound| outbound.is_endpoint_of(route.sender(), back.endpoints.remote));
        let is_client_with_task = route.sources().len() == 2 && !is_peer;
        is_client_with_task
            && !matches!(reply, UdpReply::Refusal(_))
            && !self.requesters.has_moved_on(&back.key)
    }

    fn drop_datagram(&mut self, port: PortNumber, endpoints: UdpEndpoints, reason: DropReason) {
        let from = Some(endpoints.remote);
        self.outputs.push_back(Queued::Ready(Output::Dropped { port, reason, from }));
    }
}
