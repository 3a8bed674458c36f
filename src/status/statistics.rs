//! The gateway's present state and recent past. It keeps the gauges current, and is put into words
//! only when somebody looks.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use pnet_proto::wire::{NodeAddress, PortNumber, Request, Status};

use super::health::Health;
use super::nodes::{MAX_NODES, Nodes};
use super::silence::{KNOWN_FOR, Silence};
use super::snapshot::{self, Ending, Snapshot, Transaction};
use crate::base::meters;
use crate::engine::Report;
use crate::port::{PortDescription, PortEvent, Traffic};
use crate::router::NodePath;
use crate::variables::place::DEVICE_NUMBER;

/// A second, less the jitter of the timer that ends it.
const SECOND: Duration = Duration::from_millis(900);
const HISTORY_SECONDS: usize = 180;
/// What the gauges cover. It is longer than the usual time between scrapes.
const RECENT_SECONDS: usize = 60;
const LATEST: usize = 10;

/// What the statistics are told of the configuration.
#[derive(Debug)]
pub struct StatisticsSettings {
    ports: BTreeMap<PortNumber, PortDescription>,
    nodes: BTreeSet<NodePath>,
    queue_limit: usize,
}

impl StatisticsSettings {
    /// `nodes` are those that the configuration names. The first of them get series of their own.
    pub fn new(
        ports: BTreeMap<PortNumber, PortDescription>,
        nodes: impl Iterator<Item = NodePath>,
        queue_limit: usize,
    ) -> Self {
        let mut first = BTreeSet::new();
        for node in nodes {
            if first.len() < MAX_NODES {
                first.insert(node);
            }
        }
        Self { ports, nodes: first, queue_limit }
    }
}

/// What a port has done in one second.
#[derive(Debug, Default)]
struct Second {
    traffic: Traffic,
    replies: u32,
    waited: Duration,
}

/// What a port has done since it was opened.
#[derive(Debug, Default)]
struct Activity {
    pending: usize,
    transactions: u64,
    failures: u64,
    traffic: Traffic,
    silence: Silence,
    current: Second,
    /// Newest first, each with its end.
    history: VecDeque<(Instant, Second)>,
}

/// What is known of a peer.
#[derive(Debug)]
struct PeerRecord {
    endpoint: Option<String>,
    /// Nothing is known of a UDP peer until it has been asked something.
    up: Option<bool>,
    /// Why its link is down.
    problem: Option<String>,
    /// When a UDP peer was last asked.
    asked: Option<Instant>,
}

impl PeerRecord {
    /// A UDP peer that was silent a while ago may be back, and only a request would show that.
    fn is_up(&self, now: Instant) -> Option<bool> {
        self.up.filter(|&up| up || self.asked.is_none_or(|asked| now < asked + KNOWN_FOR))
    }
}

/// What is known of a port.
#[derive(Debug)]
struct PortRecord {
    description: PortDescription,
    peers: BTreeMap<NodeAddress, PeerRecord>,
    activity: Activity,
}

/// All that is known of the ports, the peers and the nodes.
#[derive(Debug)]
pub struct Statistics {
    started: Instant,
    second_began: Instant,
    pub reload_failed: bool,
    pub health: Health,
    pub store: snapshot::StoreStatus,
    /// What the plant and the services have to report, by who has said so.
    reported: BTreeMap<&'static str, Vec<String>>,
    ports: BTreeMap<PortNumber, PortRecord>,
    nodes: Nodes,
    /// Newest first.
    transactions: VecDeque<Report>,
    /// The same, each with how often it has happened.
    errors: VecDeque<(Report, u64)>,
}

/// The engine takes this lock too. So nothing under it may grow with the variables or the clients.
#[derive(Clone, Debug)]
pub struct SharedStatistics(Arc<Mutex<Statistics>>);

impl SharedStatistics {
    pub fn new(now: Instant) -> Self {
        Self(Arc::new(Mutex::new(Statistics {
            started: now,
            second_began: now,
            reload_failed: false,
            health: Health::default(),
            store: snapshot::StoreStatus::default(),
            reported: BTreeMap::new(),
            ports: BTreeMap::new(),
            nodes: Nodes::new(),
            transactions: VecDeque::new(),
            errors: VecDeque::new(),
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Statistics> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Statistics {
    /// Ports that were not `opened` anew keep their past.
    pub fn configure(&mut self, settings: StatisticsSettings, opened: &[PortNumber], now: Instant) {
        self.health.retain(|port| settings.ports.contains_key(&port));
        opened.iter().for_each(|&port| self.health.add(port, now));
        let ports = settings
            .ports
            .into_iter()
            .map(|(number, description)| (number, PortRecord::new(description)));
        for (number, old) in std::mem::replace(&mut self.ports, ports.collect()) {
            old.withdraw(number);
            let Some(new) = self.ports.get_mut(&number).filter(|_| !opened.contains(&number))
            else {
                continue;
            };
            new.activity = old.activity;
            for (address, peer) in &mut new.peers {
                if let Some(same) =
                    old.peers.get(address).filter(|old| old.endpoint == peer.endpoint)
                {
                    peer.up = same.up;
                    peer.asked = same.asked;
                    peer.problem = same.problem.clone();
                }
            }
        }
        self.ports.iter().for_each(|(&number, port)| port.publish(number));
        settings.nodes.into_iter().for_each(|node| self.nodes.admit(node));
        meters::queue_limit().set(settings.queue_limit as f64);
    }

    /// Takes note of what a port has told, as far as it is not for the engine.
    pub fn record(&mut self, port: PortNumber, event: PortEvent, now: Instant) {
        match event {
            PortEvent::Input(_) => {}
            PortEvent::Peer(address, link) => self.set_peer(port, address, link),
            PortEvent::Traffic(traffic) => self.add_traffic(port, traffic),
            PortEvent::Up => self.health.set_up(port, now),
            PortEvent::Down(cause) => self.health.set_down(port, cause, now),
        }
    }

    pub fn finished(&mut self, report: &Report) {
        let path = report.request.node;
        if is_vacant_address(report) && !self.nodes.knows(&path) {
            return;
        }
        let ending = Ending::of(&report.completion);
        self.nodes.count(report, ending);
        if let Some(number) = path.port()
            && let Some(port) = self.ports.get_mut(&number)
        {
            port.count(report, ending);
            // The gateway's own node on that net says nothing about the port.
            if path.hops().get(1) != Some(&port.description.address.get()) {
                let ended = report.request.arrived + report.took;
                port.activity.silence.record(number, &report.completion, ended);
            }
        }
        self.transactions.truncate(LATEST - 1);
        self.transactions.push_front(*report);
        if ending != Ending::Ok {
            // One client that polls a dead node must not push every other error out.
            let gist = |report: &Report| {
                let Report { request, completion, .. } = report;
                (request.origin.client, request.node, completion.status(), completion.exception)
            };
            let earlier = self.errors.iter().position(|(error, _)| gist(error) == gist(report));
            let count = earlier.and_then(|at| self.errors.remove(at)).map_or(0, |(_, count)| count);
            self.errors.truncate(LATEST - 1);
            self.errors.push_front((*report, count + 1));
        }
    }

    fn set_peer(&mut self, port: PortNumber, address: NodeAddress, link: Result<(), String>) {
        if let Some(peer) = self.ports.get_mut(&port).and_then(|port| port.peers.get_mut(&address))
        {
            peer.up = Some(link.is_ok());
            meters::peer_up(port, address).set(u8::from(link.is_ok()));
            peer.problem = link.err();
        }
    }

    fn add_traffic(&mut self, port: PortNumber, traffic: Traffic) {
        if let Some(PortRecord { activity, .. }) = self.ports.get_mut(&port) {
            activity.traffic.add(traffic);
            activity.current.traffic.add(traffic);
        }
    }

    /// Call it at least once a second.
    pub fn tick(&mut self, pending: impl Iterator<Item = (PortNumber, usize)>, now: Instant) {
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

    /// Replaces the few sentences that `source` has among the problems.
    pub fn set_problems(&mut self, source: &'static str, sentences: Vec<String>) {
        self.reported.insert(source, sentences);
    }

    /// A sentence for each thing that needs an operator.
    pub fn problems(&self, now: Instant) -> Vec<String> {
        let mut problems = self.health.problems();
        for (number, port) in &self.ports {
            for (address, peer) in
                port.peers.iter().filter(|(_, peer)| peer.is_up(now) == Some(false))
            {
                let cause =
                    peer.problem.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
                problems.push(format!("peer {address} on port {number} cannot be reached{cause}"));
            }
            if self.health.is_up(*number) {
                problems.extend(port.activity.silence.problem(*number, now));
            }
        }
        problems.extend(self.reported.values().flatten().cloned());
        if self.reload_failed {
            problems.push(
                "the last reload failed, so the old settings are in force; the log says why".into(),
            );
        }
        problems
    }

    pub fn snapshot(&self, now: Instant) -> Snapshot {
        let peers = self.ports.iter().flat_map(|(number, port)| {
            port.peers.iter().map(|(address, peer)| snapshot::PeerStatus {
                port: number.get(),
                address: address.get(),
                endpoint: peer.endpoint.clone(),
                up: peer.is_up(now),
                problem: peer.problem.clone(),
            })
        });
        let ports = self
            .ports
            .iter()
            .map(|(&number, port)| port.status(number, self.health.is_up(number), now));
        let nodes = self
            .nodes
            .status(now)
            .filter_map(|(path, node)| self.ports.contains_key(&path.port()?).then_some(node));
        Snapshot {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: (now - self.started).as_secs(),
            problems: self.problems(now),
            store: self.store.clone(),
            ports: ports.collect(),
            peers: peers.collect(),
            nodes: nodes.collect(),
            transactions: self
                .transactions
                .iter()
                .map(|report| Transaction::new(report, 1, now))
                .collect(),
            errors: self
                .errors
                .iter()
                .map(|(report, n)| Transaction::new(report, *n, now))
                .collect(),
        }
    }
}

/// Whether this is how a scan learns that nothing is at an address, which is no failure.
fn is_vacant_address(Report { request, completion, .. }: &Report) -> bool {
    let asks_for_device_number = Request::parse(&request.body)
        .is_ok_and(|it| !request.body.control().writes() && it.number == DEVICE_NUMBER.swno);
    asks_for_device_number
        && [Status::NO_RESPONSE, Status::NODE_ADDRESS_ERROR].contains(&completion.status())
}

/// The mean time that it took to get a reply.
fn response_time<'a>(seconds: impl IntoIterator<Item = &'a Second>) -> Option<f64> {
    let add =
        |(replies, waited), second: &Second| (replies + second.replies, waited + second.waited);
    let (replies, waited) = seconds.into_iter().fold((0, Duration::ZERO), add);
    waited.checked_div(replies).map(|mean| mean.as_secs_f64())
}

impl PortRecord {
    fn new(description: PortDescription) -> Self {
        let up = description.has_links.then_some(false);
        let peers = description.peers.iter().cloned();
        let peers = peers
            .map(|(address, endpoint)| {
                (address, PeerRecord { endpoint, up, problem: None, asked: None })
            })
            .collect();
        Self { description, peers, activity: Activity::default() }
    }

    fn count(&mut self, Report { request, completion, took }: &Report, ending: Ending) {
        self.activity.transactions += 1;
        self.activity.failures += u64::from(ending != Ending::Ok);
        if !completion.is_ours() {
            self.activity.current.replies += 1;
            self.activity.current.waited += *took;
        }
        let unreached = matches!(completion.status(), Status::TIME_OUT | Status::PORT_NOT_MASTER);
        if !self.description.has_links
            && (!completion.is_ours() || unreached)
            && let Some(&hop) = request.node.hops().get(1)
            && let Some(peer) = self.peers.get_mut(&NodeAddress::from_route_byte(hop))
        {
            peer.up = Some(!completion.is_ours());
            peer.asked = Some(request.arrived + *took);
        }
    }

    fn recent(&self) -> impl Iterator<Item = &Second> {
        self.activity.history.iter().take(RECENT_SECONDS).map(|(_, second)| second)
    }

    fn bus(&self) -> Option<snapshot::BusStatus> {
        let baud = self.description.bus_baud?;
        let recent: Traffic = self.recent().map(|second| second.traffic).sum();
        let (round_seconds, longest_round_seconds) = recent.round(baud).unzip();
        let Traffic { missed_turns, bad_frames, .. } = self.activity.traffic;
        let load = recent.load();
        Some(snapshot::BusStatus {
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
        let peers = peers.map(move |(&address, peer)| {
            (meters::peer_up(number, address), peer.up.map(f64::from))
        });
        bus.chain(peers).chain([queue])
    }

    fn publish(&self, number: PortNumber) {
        self.gauges(number).for_each(|(gauge, value)| gauge.set(value.unwrap_or(f64::NAN)));
    }

    fn withdraw(&self, number: PortNumber) {
        self.gauges(number).for_each(|(gauge, _)| gauge.set(f64::NAN));
    }

    fn status(&self, number: PortNumber, up: bool, now: Instant) -> snapshot::PortStatus {
        let point = |(end, second): &(Instant, Second)| snapshot::Point {
            age_seconds: (now - *end).as_secs_f32(),
            load: second.traffic.load().map(|load| load as f32),
            response_seconds: response_time([second]).map(|time| time as f32),
        };
        snapshot::PortStatus {
            port: number.get(),
            kind: self.description.kind.into(),
            address: self.description.address.get(),
            place: self.description.place.clone(),
            up,
            pending: self.activity.pending,
            transactions: self.activity.transactions,
            failures: self.activity.failures,
            listen_only: self.description.listen_only,
            response_seconds: response_time(self.recent()).filter(|_| up),
            bus: self.bus().map(|bus| if up { bus } else { bus.while_down() }),
            history: self.activity.history.iter().map(point).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::router::{Origin, ResolvedRequest};

    #[test]
    fn a_peer_that_was_silent_a_while_ago_is_no_problem_of_the_present() {
        let (start, port) = (Instant::now(), PortNumber::new(2).unwrap());
        let description = PortDescription {
            kind: "udp",
            address: NodeAddress::from_route_byte(41),
            place: String::new(),
            bus_baud: None,
            peers: vec![(NodeAddress::from_route_byte(7), None)],
            has_links: false,
            listen_only: false,
        };
        let shared = SharedStatistics::new(start);
        let mut statistics = shared.lock();
        let settings = StatisticsSettings::new([(port, description)].into(), [].into_iter(), 1);
        statistics.configure(settings, &[], start);
        let request = ResolvedRequest {
            origin: Origin::POLLING,
            node: NodePath::new(&[2, 7]),
            body: Status::TIME_OUT.into(),
            arrived: start,
            unpacking: None,
        };
        let completion = Status::TIME_OUT.into();
        statistics.finished(&Report { request, completion, took: Duration::ZERO });
        assert_eq!(statistics.problems(start), ["peer 7 on port 2 cannot be reached"]);
        assert_eq!(statistics.problems(start + KNOWN_FOR), [""; 0]);
        assert_eq!(statistics.snapshot(start + KNOWN_FOR).peers[0].up, None);
    }
}
