//! Leaving by plain UDP: the router sends to a peer, and matches what comes back.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use pnet_proto::link::JobId;
use pnet_proto::wire::{Body, NodeAddress, RouteForm, Status, Telegram};

use super::{Effect, Exit, Transaction};
use crate::router::peer::Owner;
use crate::router::{Action, DropReason, Path};

/// There are no turns on UDP to pace the repeats after "wait".
const PAUSE: Duration = Duration::from_millis(20);

impl Exit {
    pub(super) fn set_peers(&mut self, addresses: &[NodeAddress]) {
        let is_gone = |peer| peer != NodeAddress::BROADCAST && !addresses.contains(&peer);
        self.abandon(is_gone, Status::NODE_ADDRESS_ERROR);
        self.peers.retain(|&address, _| !is_gone(address));
        for &address in addresses {
            self.peers.entry(address).or_default();
        }
        self.list_peer_hosts();
    }

    pub fn set_endpoint(&mut self, address: NodeAddress, endpoint: Option<SocketAddr>) {
        if endpoint.is_none() {
            self.abandon(|peer| peer == address, Status::PORT_NOT_MASTER);
        }
        if let Some(peer) = self.peers.get_mut(&address) {
            peer.endpoint = endpoint;
            self.list_peer_hosts();
        }
    }

    fn list_peer_hosts(&mut self) {
        self.peer_hosts = self.peers.values().filter_map(|it| Some(it.endpoint?.ip())).collect();
    }

    pub fn is_peer_host(&self, host: IpAddr) -> bool {
        self.peer_hosts.contains(&host)
    }

    pub fn is_endpoint_of(&self, address: NodeAddress, endpoint: SocketAddr) -> bool {
        self.peers.get(&address).is_some_and(|peer| peer.endpoint == Some(endpoint))
    }

    pub(super) fn check_peer(&self, receiver: NodeAddress) -> Result<(), Status> {
        match self.peers.get(&receiver) {
            None if receiver != NodeAddress::BROADCAST => Err(Status::NODE_ADDRESS_ERROR),
            Some(peer) if peer.endpoint.is_none() => Err(Status::PORT_NOT_MASTER),
            _ => Ok(()),
        }
    }

    pub(super) fn send_datagrams(&mut self, now: Instant) {
        loop {
            if let Some((id, _)) = self.queue.pop() {
                let route = self.transactions[&id].place.route;
                match self.peers.get_mut(&route.receiver()) {
                    Some(peer) if route.expects_response() => {
                        peer.push(id, route.form() == RouteForm::Simple);
                        self.stirred.push(route.receiver());
                    }
                    _ => self.send(id, now),
                }
            } else if let Some(address) = self.stirred.pop() {
                let until = now + self.long_rest();
                while let Some(id) = self.peers.get_mut(&address).and_then(|it| it.pop(now, until))
                {
                    self.send(id, now);
                }
            } else {
                return;
            }
        }
    }

    fn send(&mut self, id: JobId, now: Instant) {
        let Transaction { place, body, start_by, .. } = self.transactions[&id];
        if now > start_by {
            return self.end_unsent(id, Status::TOO_BUSY);
        }
        let (port, route) = (self.port, place.route);
        let action = |remote| {
            let telegram = Telegram::Request { route, body };
            Effect::Act(Action::Send { port, path: Path { remote, local: None }, telegram })
        };
        if route.receiver() == NodeAddress::BROADCAST {
            // Peers that share an endpoint would otherwise each carry it out twice.
            let mut endpoints: Vec<_> = self.peers.values().filter_map(|it| it.endpoint).collect();
            endpoints.sort();
            endpoints.dedup();
            self.effects.extend(endpoints.into_iter().map(action));
        } else {
            let peer = self.peers.get(&route.receiver());
            self.effects.extend(peer.and_then(|peer| peer.endpoint).map(action));
        }
        if route.expects_response() { self.await_reply(id, now) } else { self.end_sent(id) }
    }

    /// Takes a response that came from `responder`'s endpoint.
    pub fn handle_peer_response(&mut self, responder: NodeAddress, body: Body, now: Instant) {
        let Some(peer) = self.peers.get_mut(&responder) else { return };
        let fits = |id| body.status().fits(self.transactions[&id].body.control());
        match peer.take_response(body.status(), fits, now) {
            Owner::Request(id) => self.handle_response(id, body, PAUSE, now),
            Owner::Any => {}
            Owner::Ambiguous => self.count(DropReason::Ambiguous),
            Owner::Nobody => self.count(DropReason::Unmatched),
        }
        self.stirred.push(responder);
    }
}
