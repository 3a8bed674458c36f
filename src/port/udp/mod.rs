//! A plain UDP port. The engine's thread reads its socket, so no datagram waits in a queue of ours.

mod format;
mod names;
mod settings;
mod socket;
#[cfg(test)]
mod tests;

use std::any::Any;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use metrics::Counter;
use pnet_proto::link::Outcome;
use pnet_proto::wire::{NodeAddress, PortNumber, Status, Telegram};
use tokio::sync::mpsc;
use tokio::time::{Sleep, sleep};
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use super::{EventQueue, Port, PortContext, PortDescription, PortEvent, PortEvents, PortSettings};
use crate::base::capture::{Packet, PacketDirection, PacketPlace, Tap};
use crate::base::listen::{BindResult, ListenError};
use crate::base::meters;
use crate::base::scalar::Endpoint;
use crate::base::socket::reach;
use crate::base::throttle::Throttle;
use crate::engine::{Input, Receipt, Reply, UdpEndpoints};
use crate::router::permission::host_access;
use crate::router::{self, Job, Limits, PortRules};
pub use settings::{UdpPeerSettings, UdpSettings};
use socket::{Datagram, Socket};

/// The longest between two tries of a socket that fails.
const RETRY: Duration = Duration::from_millis(500);

impl PortSettings for UdpSettings {
    fn number(&self) -> PortNumber {
        self.port
    }

    fn rules(&self, _: &Limits) -> PortRules {
        let peers = self.peers.iter().map(|peer| peer.address).collect();
        let access = host_access(&self.allow, &self.allow_write, &self.urgent);
        let endpoints =
            self.peers.iter().map(|peer| (peer.address, (peer.address, &peer.endpoint.0)));
        let wiring = router::Wiring::new("udp").with_nodes(endpoints);
        let medium = router::Medium::Datagram { peers };
        PortRules { access, ..PortRules::new(self.address, medium, wiring) }
    }

    fn describe(&self) -> PortDescription {
        let peers = self.peers.iter().map(|peer| (peer.address, Some(peer.endpoint.0.clone())));
        PortDescription {
            kind: "udp",
            address: self.address,
            place: self.listen.to_string(),
            bus_baud: None,
            peers: peers.collect(),
            has_links: false,
            listen_only: false,
        }
    }

    fn listen(&self) -> Option<SocketAddr> {
        Some(self.listen)
    }

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        let (events, queue) = PortEvents::new(self.port);
        let (sender, sockets) = mpsc::channel(1);
        let mut binding = context.binding.cloned();
        let following = tokio::spawn(async move {
            while let Some(binding) = &mut binding
                && binding.changed().await.is_ok()
            {
                let result = binding.borrow_and_update().clone();
                let _ = sender.send(result).await;
            }
        });
        let mut port = UdpPort {
            number: self.port,
            listen: self.listen,
            sockets,
            _following: AbortOnDropHandle::new(following),
            socket: None,
            back_off: BackOff::default(),
            peers: BTreeMap::new(),
            new_endpoints: Vec::new(),
            events,
            queue,
            tap: context.tap.clone(),
            malformed: Complaint::new(self.port, "malformed"),
            unsent: Complaint::new(self.port, "send_failed"),
            failures: Throttle::default(),
        };
        port.set_peers(&self.peers);
        Box::new(port)
    }
}

/// Dropping it closes the socket.
struct UdpPort {
    number: PortNumber,
    listen: SocketAddr,
    /// The result of each try for its address.
    sockets: mpsc::Receiver<BindResult>,
    _following: AbortOnDropHandle<()>,
    /// `None` until the address could be had.
    socket: Option<Socket>,
    back_off: BackOff,
    /// Each with the task that follows its name, unless it is given by its address.
    peers: BTreeMap<NodeAddress, (Endpoint, Option<AbortOnDropHandle<()>>)>,
    /// The addresses that need no look-up. The engine has them before it hears that the port is up.
    new_endpoints: Vec<PortEvent>,
    events: PortEvents,
    queue: EventQueue,
    tap: Tap,
    malformed: Complaint,
    unsent: Complaint,
    /// Its own, since garbage must not use up the lines that tell of a failing socket.
    failures: Throttle,
}

/// One reason for dropping datagrams: its count, and the bound on its log lines.
struct Complaint {
    count: Counter,
    lines: Throttle,
}

impl Complaint {
    fn new(port: PortNumber, reason: &'static str) -> Self {
        Self { count: meters::dropped(port, reason), lines: Throttle::default() }
    }
}

/// Spaces out the tries of a socket that keeps failing.
#[derive(Default)]
struct BackOff {
    pause: Duration,
    timer: Option<Pin<Box<Sleep>>>,
}

impl BackOff {
    /// Whether the socket may be tried. If not, `context` is woken when it may.
    fn is_over(&mut self, context: &mut Context<'_>) -> bool {
        self.timer.take_if(|timer| timer.as_mut().poll(context).is_ready());
        self.timer.is_none()
    }

    fn succeeded(&mut self) {
        self.pause = Duration::ZERO;
    }

    fn failed(&mut self, context: &mut Context<'_>) {
        self.pause = (self.pause * 2).clamp(Duration::from_millis(1), RETRY);
        self.timer = Some(Box::pin(sleep(self.pause)));
        if self.is_over(context) {
            context.waker().wake_by_ref();
        }
    }
}

impl UdpPort {
    fn set_peers(&mut self, peers: &[UdpPeerSettings]) {
        let mut old = std::mem::take(&mut self.peers);
        for UdpPeerSettings { address, endpoint } in peers.iter().cloned() {
            let entry = match old.remove(&address) {
                Some(entry) if entry.0 == endpoint => entry,
                before => (endpoint.clone(), self.follow(address, endpoint, before.is_some())),
            };
            self.peers.insert(address, entry);
        }
    }

    fn follow(
        &mut self,
        peer: NodeAddress,
        name: Endpoint,
        has_moved: bool,
    ) -> Option<AbortOnDropHandle<()>> {
        let local = self.listen;
        if let Some(address) = name.0.parse().ok().and_then(|address| reach(local, address)) {
            if has_moved {
                self.new_endpoints.push(PortEvent::Input(Input::Endpoint(peer, None)));
            }
            self.new_endpoints.push(PortEvent::Input(Input::Endpoint(peer, Some(address))));
            return None;
        }
        let events = self.events.clone();
        Some(AbortOnDropHandle::new(tokio::spawn(async move {
            if has_moved {
                events.send(PortEvent::Input(Input::Endpoint(peer, None))).await;
            }
            names::follow(peer, name, local, events, names::look_up).await;
        })))
    }

    /// Goes on with the socket, or says why there is none.
    fn take_socket(&mut self, result: BindResult, events: &mut Vec<PortEvent>) {
        let opened = result.and_then(|bound| {
            let address = bound.address;
            Ok(Socket::open(bound).map_err(|cause| ListenError { address, cause })?)
        });
        match &opened {
            Ok(socket) => {
                info!("port {}: listening on {}", self.number, socket.local);
                events.push(PortEvent::Up);
            }
            Err(error) => events.push(PortEvent::Down(error.to_string())),
        }
        self.socket = opened.ok();
    }

    /// Says whether the socket could be read.
    fn read(
        &mut self,
        read_until: Instant,
        context: &mut Context<'_>,
        events: &mut Vec<PortEvent>,
    ) -> bool {
        let Some(socket) = &mut self.socket else { return false };
        let port = self.number;
        let local = socket.local;
        let result = socket.read(read_until, context, |Datagram { bytes, endpoints, arrived }| {
            self.tap.record(|| {
                Packet::new(arrived, PacketDirection::In, medium(local, endpoints), bytes)
            });
            match format::decode(bytes) {
                Ok(telegram) => {
                    events.push(PortEvent::Input(Input::Datagram { endpoints, telegram, arrived }))
                }
                Err(error) => {
                    self.malformed.count.increment(1);
                    if let Some(more) = self.malformed.lines.admit() {
                        warn!("port {port}: {} sent no telegram: {error}{more}", endpoints.remote);
                    }
                }
            }
        });
        if let Err(error) = &result
            && let Some(more) = self.failures.admit()
        {
            warn!("port {port}: cannot receive: {error}; still trying{more}");
        }
        result.is_ok()
    }

    /// Says whether the kernel has taken the datagram.
    fn send(&mut self, endpoints: UdpEndpoints, bytes: &[u8]) -> bool {
        let Some(socket) = &self.socket else { return false };
        if let Err(error) = socket.send(endpoints, bytes) {
            self.unsent.count.increment(1);
            if let Some(more) = self.unsent.lines.admit() {
                warn!("port {}: cannot send to {}: {error}{more}", self.number, endpoints.remote);
            }
            return false;
        }
        self.tap.record(|| {
            Packet::new(
                Instant::now(),
                PacketDirection::Out,
                medium(socket.local, endpoints),
                bytes,
            )
        });
        true
    }
}

impl Port for UdpPort {
    fn receive(
        &mut self,
        read_until: Instant,
        context: &mut Context<'_>,
        events: &mut Vec<PortEvent>,
    ) {
        self.queue.drain(context, events);
        events.append(&mut self.new_endpoints);
        if self.socket.is_some() && self.back_off.is_over(context) {
            match self.read(read_until, context, events) {
                true => self.back_off.succeeded(),
                false => self.back_off.failed(context),
            }
        }
        if let Poll::Ready(Some(result)) = self.sockets.poll_recv(context) {
            self.take_socket(result, events);
            context.waker().wake_by_ref();
        }
    }

    fn submit(&mut self, job: Job) -> Receipt {
        let bytes = format::encode(&Telegram::Request { route: job.route, body: job.body });
        let began = Instant::now();
        let mut refusal = Some(Status::PORT_NOT_MASTER);
        for &remote in &job.endpoints {
            if Instant::now() > job.start_by {
                // Some peers may have had a broadcast, and the rest must not get it any more.
                let cut_short = Outcome::Failed(Status::TIME_OUT);
                return Receipt::Ended(
                    refusal.map_or(cut_short, |_| Outcome::NotSent(Status::TOO_BUSY)),
                );
            }
            if self.send(UdpEndpoints { remote, local: None }, &bytes) {
                refusal = None;
            }
        }
        match refusal {
            Some(status) => Receipt::Ended(Outcome::NotSent(status)),
            None => Receipt::Departed { began, ended: Instant::now() },
        }
    }

    fn reply(&mut self, reply: Reply) {
        if let Reply::Datagram { endpoints, telegram } = reply {
            self.send(endpoints, &format::encode(&telegram));
        }
    }

    fn reconfigure(&mut self, settings: &dyn Any, _: PortContext<'_>) -> bool {
        let Some(settings) = settings.downcast_ref::<UdpSettings>() else { return false };
        // A reply may be under way to the address, and another port may be about to get it. Only a
        // port that is closed hands its hold-offs on.
        if settings.listen != self.listen {
            return false;
        }
        self.set_peers(&settings.peers);
        true
    }
}

/// What a capture shows of a datagram's two ends.
fn medium(bound: SocketAddr, UdpEndpoints { remote, local }: UdpEndpoints) -> PacketPlace {
    PacketPlace::Udp { local: (local.unwrap_or(bound.ip()), bound.port()).into(), remote }
}
