//! Leaving by plain UDP: the port only sends, and what comes back is matched here.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use pnet_proto::wire::{Body, NodeAddress, RouteForm, Status};

use super::peer::Owner;
use super::{OutboundPort, Stage};
use crate::router::{Action, DropReason, Job, Limits, RequestId};

impl OutboundPort {
    pub(super) fn set_peers(&mut self, addresses: &[NodeAddress]) {
        let is_gone = |peer| peer != NodeAddress::BROADCAST && !addresses.contains(&peer);
        self.abandon(is_gone, Status::NODE_ADDRESS_ERROR);
        self.forget_endpoints(is_gone);
    }

    /// A peer's name has been resolved, or has been replaced by one that has not.
    pub fn set_endpoint(&mut self, address: NodeAddress, endpoint: Option<SocketAddr>) {
        if !self.medium.peers().is_some_and(|peers| peers.contains(&address)) {
            return;
        }
        if endpoint.is_none() {
            self.abandon(|peer| peer == address, Status::PORT_NOT_MASTER);
        }
        self.peers.entry(address).or_default().endpoint = endpoint;
        self.list_peer_hosts();
    }

    pub(super) fn forget_endpoints(&mut self, which: impl Fn(NodeAddress) -> bool) {
        for (_, peer) in self.peers.iter_mut().filter(|(address, _)| which(**address)) {
            peer.endpoint = None;
        }
        self.list_peer_hosts();
    }

    fn list_peer_hosts(&mut self) {
        self.peer_hosts =
            self.peers.values().filter_map(|peer| Some(peer.endpoint?.ip())).collect();
    }

    pub fn is_peer_host(&self, host: IpAddr) -> bool {
        self.peer_hosts.contains(&host)
    }

    pub fn is_endpoint_of(&self, address: NodeAddress, endpoint: SocketAddr) -> bool {
        self.peers.get(&address).is_some_and(|peer| peer.endpoint == Some(endpoint))
    }

    /// Where a datagram for `receiver` goes.
    fn endpoints(&self, receiver: NodeAddress) -> Vec<SocketAddr> {
        if receiver != NodeAddress::BROADCAST {
            return Vec::from_iter(self.peers.get(&receiver).and_then(|peer| peer.endpoint));
        }
        // Peers that share an endpoint would otherwise each carry it out twice.
        let mut endpoints: Vec<_> = self.peers.values().filter_map(|peer| peer.endpoint).collect();
        endpoints.sort();
        endpoints.dedup();
        endpoints
    }

    /// Why nobody would get a datagram for `receiver`, if that is so.
    pub(super) fn check_peer(
        &self,
        listed: &[NodeAddress],
        receiver: NodeAddress,
    ) -> Result<(), Status> {
        let (is_listed, is_resolved) = match receiver {
            NodeAddress::BROADCAST => (!listed.is_empty(), !self.peer_hosts.is_empty()),
            _ => {
                let endpoint = self.peers.get(&receiver).and_then(|peer| peer.endpoint);
                (endpoint.is_some() || listed.contains(&receiver), endpoint.is_some())
            }
        };
        match (is_listed, is_resolved) {
            (false, _) => Err(Status::NODE_ADDRESS_ERROR),
            (true, false) => Err(Status::PORT_NOT_MASTER),
            (true, true) => Ok(()),
        }
    }

    /// Hands over every request whose route is free, and whose peer can take it.
    pub(super) fn submit_datagrams(&mut self, now: Instant) {
        loop {
            if let Some((id, _)) = self.queue.pop() {
                let route = self.transactions[&id].request.route;
                match self.peers.get_mut(&route.receiver()) {
                    Some(peer) if route.expects_response() => {
                        peer.push(id, route.form() == RouteForm::Simple);
                        self.ready_peers.push(route.receiver());
                    }
                    _ => self.submit_datagram(id, now),
                }
            } else if let Some(address) = self.ready_peers.pop() {
                let until = now + self.limits.answer_hold_off();
                while let Some(id) =
                    self.peers.get_mut(&address).and_then(|peer| peer.pop(now, until))
                {
                    self.submit_datagram(id, now);
                }
            } else {
                return;
            }
        }
    }

    fn submit_datagram(&mut self, id: RequestId, now: Instant) {
        if let Some(job) = self.start(id, now) {
            let endpoints = self.endpoints(job.route.receiver());
            self.actions.push(Action::Submit(self.number, Job { endpoints, ..job }));
        }
    }

    /// A job's datagram has left, at some moment from `began` to `ended`.
    pub fn handle_departure(&mut self, id: RequestId, began: Instant, ended: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if transaction.stage != Stage::Submitted {
            return;
        }
        self.submitted -= 1;
        transaction.departed = Some(began);
        let route = transaction.request.route;
        if !route.expects_response() {
            return self.end_sent(id);
        }
        if let Some(peer) = self.peers.get_mut(&route.receiver()) {
            peer.extend(ended + self.limits.answer_hold_off());
        }
        self.await_reply(id, ended);
    }

    /// Takes a response that came from `responder`'s endpoint.
    pub fn handle_peer_response(
        &mut self,
        responder: NodeAddress,
        body: Body,
        arrived: Instant,
        now: Instant,
    ) {
        let Some(peer) = self.peers.get_mut(&responder) else { return };
        let fits = |id| self.transactions[&id].fits(body.status(), arrived);
        match peer.take_response(body.status(), fits, arrived) {
            Owner::Request(id) => {
                self.handle_response(id, body, arrived, Limits::PAUSE_AFTER_WAIT, now)
            }
            Owner::Any => {}
            Owner::Ambiguous => self.count(DropReason::Ambiguous),
            Owner::Nobody => self.count(DropReason::Unmatched),
        }
        self.ready_peers.push(responder);
    }
}
