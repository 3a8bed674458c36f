//! The gateway's present state and recent past. It keeps the gauges current, and is put into words
//! only when somebody looks.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use pnet_proto::wire::{NodeAddress, PortNumber, Status};

use super::nodes::Nodes;
use super::status::{self, Ending, Snapshot, Transaction};
use super::{Health, Traffic, meters};
use crate::config::{Config, Endpoint, Transport};
use crate::router::Report;

/// A second, less the jitter of the timer that ends it.
const SECOND: Duration = Duration::from_millis(900);
const HISTORY_SECONDS: usize = 180;
/// What the gauges cover. It is longer than the usual time between scrapes.
const RECENT_SECONDS: usize = 60;
const LATEST: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Bus { baud: u32 },
    Udp,
    Quic,
    Modbus,
}

#[derive(Debug, Default)]
struct Second {
    traffic: Traffic,
    replies: u32,
    waited: Duration,
}

#[derive(Debug, Default)]
struct Activity {
    pending: usize,
    transactions: u64,
    failures: u64,
    traffic: Traffic,
    current: Second,
    /// Newest first, each with its end.
    history: VecDeque<(Instant, Second)>,
}

#[derive(Debug)]
struct Peer {
    endpoint: Option<Endpoint>,
    /// Nothing is known of a UDP peer until it has been asked something.
    up: Option<bool>,
}

#[derive(Debug)]
struct Port {
    kind: Kind,
    address: NodeAddress,
    place: String,
    peers: BTreeMap<NodeAddress, Peer>,
    activity: Activity,
}

#[derive(Debug)]
pub struct Board {
    started: Instant,
    second_began: Instant,
    reload_failed: bool,
    ports: BTreeMap<PortNumber, Port>,
    nodes: Nodes,
    /// Newest first.
    transactions: VecDeque<Report>,
    /// The same, each with how often it has happened.
    errors: VecDeque<(Report, u64)>,
}

/// The router and the HTTP listener share a thread, so nobody ever waits for this lock.
#[derive(Clone, Debug)]
pub struct SharedBoard(Arc<Mutex<Board>>);

impl SharedBoard {
    pub fn new(now: Instant) -> Self {
        Self(Arc::new(Mutex::new(Board {
            started: now,
            second_began: now,
            reload_failed: false,
            ports: BTreeMap::new(),
            nodes: Nodes::new(),
            transactions: VecDeque::new(),
            errors: VecDeque::new(),
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Board> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Board {
    /// Ports that were not `opened` anew keep their past.
    pub fn configure(&mut self, config: &Config, opened: &[PortNumber]) {
        for (number, old) in std::mem::replace(&mut self.ports, ports_of(config)) {
            old.withdraw(number);
            let Some(new) = self.ports.get_mut(&number).filter(|_| !opened.contains(&number))
            else {
                continue;
            };
            new.activity = old.activity;
            for (address, peer) in &mut new.peers {
                let same = old.peers.get(address).filter(|old| old.endpoint == peer.endpoint);
                peer.up = same.map_or(peer.up, |old| old.up);
            }
        }
        self.ports.iter().for_each(|(&number, port)| port.publish(number));
        let aliases = config.route.iter().map(|alias| alias.to);
        aliases
            .chain(config.variable.iter().map(|it| it.route))
            .for_each(|it| self.nodes.admit(it));
        meters::queue_limit().set(config.gateway.port_queue as f64);
    }

    pub fn finished(&mut self, report: &Report) {
        let (target, ending) = (report.asked.target, Ending::of(&report.verdict));
        self.nodes.count(report, ending);
        if let Some(port) = target.port().and_then(|number| self.ports.get_mut(&number)) {
            port.count(report, ending);
        }
        self.transactions.truncate(LATEST - 1);
        self.transactions.push_front(*report);
        if ending != Ending::Ok {
            // One client that polls a dead node must not push every other error out.
            let gist = |it: &Report| (it.asked.client, it.asked.target, it.verdict.body.status());
            let earlier = self.errors.iter().position(|(it, _)| gist(it) == gist(report));
            let count = earlier.and_then(|at| self.errors.remove(at)).map_or(0, |(_, count)| count);
            self.errors.truncate(LATEST - 1);
            self.errors.push_front((*report, count + 1));
        }
    }

    pub fn set_peer(&mut self, port: PortNumber, address: NodeAddress, up: bool) {
        if let Some(peer) = self.ports.get_mut(&port).and_then(|it| it.peers.get_mut(&address)) {
            peer.up = Some(up);
            meters::peer_up(port, address).set(u8::from(up));
        }
    }

    pub fn add_traffic(&mut self, port: PortNumber, traffic: Traffic) {
        if let Some(Port { activity, .. }) = self.ports.get_mut(&port) {
            activity.traffic.add(traffic);
            activity.current.traffic.add(traffic);
        }
    }

    /// Call it at least once a second.
    pub fn keep_up(
        &mut self,
        pending: impl Iterator<Item = (PortNumber, usize)>,
        reload_failed: bool,
        now: Instant,
    ) {
        self.reload_failed = reload_failed;
        if now < self.second_began + SECOND {
            return;
        }
        self.second_began = now;
        for (number, pending) in pending {
            let Some(port) = self.ports.get_mut(&number) else { continue };
            let activity = &mut port.activity;
            activity.pending = pending;
            activity.history.truncate(HISTORY_SECONDS - 1);
            activity.history.push_front((now, std::mem::take(&mut activity.current)));
            port.publish(number);
        }
    }

    pub fn snapshot(&self, health: &Health, now: Instant) -> Snapshot {
        let peers = self.ports.iter().flat_map(|(number, port)| {
            port.peers.iter().map(|(address, peer)| status::Peer {
                port: number.get(),
                address: address.get(),
                endpoint: peer.endpoint.clone().map(|it| it.0),
                up: peer.up,
            })
        });
        let peers: Vec<_> = peers.collect();
        let mut problems = health.problems();
        for peer in peers.iter().filter(|it| it.up == Some(false)) {
            problems.push(format!("peer {} on port {} cannot be reached", peer.address, peer.port));
        }
        if self.reload_failed {
            problems.push("the last reload failed, so the old settings are in force".into());
        }
        let ports = self.ports.iter().map(|(&it, port)| port.status(it, health.is_up(it), now));
        let nodes = self
            .nodes
            .status(now)
            .filter_map(|(target, node)| self.ports.contains_key(&target.port()?).then_some(node));
        Snapshot {
            variables: Vec::new(),
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: (now - self.started).as_secs(),
            problems,
            ports: ports.collect(),
            peers,
            nodes: nodes.collect(),
            transactions: self.transactions.iter().map(|it| Transaction::new(it, 1, now)).collect(),
            errors: self.errors.iter().map(|(it, n)| Transaction::new(it, *n, now)).collect(),
        }
    }
}

fn ports_of(config: &Config) -> BTreeMap<PortNumber, Port> {
    let port = |kind, address, place, peers| Port {
        kind,
        address,
        place,
        peers,
        activity: <_>::default(),
    };
    let buses = config.serial.iter().map(|it| {
        let place = it.device.display().to_string();
        (it.port, port(Kind::Bus { baud: it.baud }, it.address, place, BTreeMap::new()))
    });
    let udp = config.udp.iter().map(|it| {
        let peers = it.peers.iter();
        let peers =
            peers.map(|it| (it.address, Peer { endpoint: Some(it.endpoint.clone()), up: None }));
        (it.port, port(Kind::Udp, it.address, it.listen.to_string(), peers.collect()))
    });
    let quic = config.quic.iter().map(|it| {
        let peers = it.peers.iter();
        let peers =
            peers.map(|it| (it.address, Peer { endpoint: it.endpoint.clone(), up: Some(false) }));
        (it.port, port(Kind::Quic, it.address, it.listen.to_string(), peers.collect()))
    });
    let modbus = config.modbus_client.iter().map(|it| {
        let place = match &it.transport {
            Transport::Tcp(endpoint) => endpoint.0.clone(),
            Transport::Rtu(rtu) => rtu.device.display().to_string(),
        };
        (it.port, port(Kind::Modbus, NodeAddress::from_route_byte(0), place, BTreeMap::new()))
    });
    buses.chain(udp).chain(quic).chain(modbus).collect()
}

/// The mean time that it took to get a reply.
fn response_time<'a>(seconds: impl IntoIterator<Item = &'a Second>) -> Option<f64> {
    let add = |(replies, waited), it: &Second| (replies + it.replies, waited + it.waited);
    let (replies, waited) = seconds.into_iter().fold((0, Duration::ZERO), add);
    waited.checked_div(replies).map(|mean| mean.as_secs_f64())
}

impl Port {
    fn count(&mut self, Report { asked, verdict, took }: &Report, ending: Ending) {
        self.activity.transactions += 1;
        self.activity.failures += u64::from(ending != Ending::Ok);
        if !verdict.ours {
            self.activity.current.replies += 1;
            self.activity.current.waited += *took;
        }
        let unreached = matches!(verdict.body.status(), Status::TIME_OUT | Status::PORT_NOT_MASTER);
        if self.kind == Kind::Udp
            && (!verdict.ours || unreached)
            && let Some(&hop) = asked.target.hops().get(1)
            && let Some(peer) = self.peers.get_mut(&NodeAddress::from_route_byte(hop))
        {
            peer.up = Some(!verdict.ours);
        }
    }

    fn recent(&self) -> impl Iterator<Item = &Second> {
        self.activity.history.iter().take(RECENT_SECONDS).map(|(_, second)| second)
    }

    fn bus(&self) -> Option<status::Bus> {
        let Kind::Bus { baud } = self.kind else { return None };
        let recent: Traffic = self.recent().map(|it| it.traffic).sum();
        let (round_seconds, longest_round_seconds) = recent.round(baud).unzip();
        let Traffic { missed_turns, bad_frames, .. } = self.activity.traffic;
        let load = recent.load();
        Some(status::Bus {
            baud,
            load,
            round_seconds,
            longest_round_seconds,
            missed_turns,
            bad_frames,
        })
    }

    /// Each of the port's gauges, with its value if that is known.
    fn gauges(&self, number: PortNumber) -> impl Iterator<Item = (metrics::Gauge, Option<f64>)> {
        let queue = (meters::queue_depth(number), Some(self.activity.pending as f64));
        let bus = self.bus().into_iter().flat_map(move |bus| {
            [
                (meters::bus_load(number), bus.load),
                (meters::token_round(number), bus.round_seconds),
                (meters::longest_token_round(number), bus.longest_round_seconds),
            ]
        });
        let peers = self.peers.iter();
        let peers =
            peers.map(move |(&it, peer)| (meters::peer_up(number, it), peer.up.map(f64::from)));
        bus.chain(peers).chain([queue])
    }

    fn publish(&self, number: PortNumber) {
        self.gauges(number).for_each(|(gauge, value)| gauge.set(value.unwrap_or(f64::NAN)));
    }

    fn withdraw(&self, number: PortNumber) {
        self.gauges(number).for_each(|(gauge, _)| gauge.set(f64::NAN));
    }

    fn status(&self, number: PortNumber, up: bool, now: Instant) -> status::Port {
        let point = |(end, second): &(Instant, Second)| status::Point {
            age_seconds: (now - *end).as_secs_f32(),
            load: second.traffic.load().map(|it| it as f32),
            response_seconds: response_time([second]).map(|it| it as f32),
        };
        let kind = match self.kind {
            Kind::Bus { .. } => "serial",
            Kind::Udp => "udp",
            Kind::Quic => "quic",
            Kind::Modbus => "modbus",
        };
        status::Port {
            port: number.get(),
            kind: kind.into(),
            address: self.address.get(),
            place: self.place.clone(),
            up,
            pending: self.activity.pending,
            transactions: self.activity.transactions,
            failures: self.activity.failures,
            response_seconds: response_time(self.recent()),
            bus: self.bus(),
            history: self.activity.history.iter().map(point).collect(),
        }
    }
}
