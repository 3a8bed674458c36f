//! From a seed to a plant's layout, its traffic and its luck.

use fastrand::Rng;

use super::SECOND;
use super::faults::Fault;

pub const MAX_GATEWAYS: usize = 10;
pub const UDP_PORT: u8 = 2;
/// The nodes on every bus.
pub const NODES: std::ops::RangeInclusive<u8> = 50..=57;
pub const BROADCAST: u8 = 126;
/// A UDP peer of another make: a node, with further nodes behind its port 1.
pub const DEVICE: u8 = 100;
pub const SPARE_SLOTS: u8 = 2;
const ABSENT_NODE: u8 = 59;
const ABSENT_PORT: u8 = 9;
const MAX_MASTERS: u8 = 32;

/// A way to go past the limits within which the promises hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breach {
    LongerTimeoutFurtherOn,
    SlowNetwork,
    DoubledReply,
    GivingUpEarly,
    RequestAfterItsAnswer,
    QuickRestart,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub duration: u64,
    pub timeout: u64,
    pub buses: Vec<BusPlan>,
    pub gateways: Vec<GatewayPlan>,
    pub requesters: Vec<RequesterPlan>,
    /// By [`Fault`].
    pub odds: [Option<u32>; Fault::ODDS.len()],
    pub breach: Option<Breach>,
}

#[derive(Clone, Debug, Default)]
pub struct BusPlan {
    pub masters: u8,
    /// With the address of each.
    pub gateways: Vec<(usize, u8)>,
}

#[derive(Clone, Debug, Default)]
pub struct GatewayPlan {
    pub timeout: u64,
    /// For one client, and for one port. `None` is the default.
    pub queues: Option<(usize, usize)>,
    pub seats: Vec<SeatPlan>,
    pub peers: Vec<usize>,
    /// Where its alias leads. It has that on each of its ports.
    pub alias: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct SeatPlan {
    pub port: u8,
    pub bus: usize,
    pub address: u8,
    pub uart: bool,
}

#[derive(Clone, Debug)]
pub struct RequesterPlan {
    pub place: Place,
    /// Lists of destinations.
    pub routes: Vec<Vec<u8>>,
    /// The mean time between its requests.
    pub interval: u64,
    /// How many requests it may have open on one route.
    pub tasks: u8,
}

#[derive(Clone, Copy, Debug)]
pub enum Place {
    Host { gateway: usize },
    Master { bus: usize, address: u8 },
}

pub fn udp_address(gateway: usize) -> u8 {
    41 + gateway as u8
}

pub fn alias_address(gateway: usize) -> u8 {
    60 + gateway as u8
}

impl Plan {
    /// A plant with nothing in it yet, and no faults.
    pub fn empty(seed: u64) -> Self {
        let (buses, gateways, requesters, odds, breach) = Default::default();
        let (duration, timeout) = (15 * SECOND, 2 * SECOND);
        Self { seed, duration, timeout, buses, gateways, requesters, odds, breach }
    }

    pub fn new(seed: u64, breach: Option<Breach>) -> Self {
        let (mut plan, random) = (Self { breach, ..Self::empty(seed) }, &mut Rng::with_seed(seed));
        // Small plants find as much, and sooner.
        let most = if random.u8(..4) == 0 { MAX_GATEWAYS } else { 3 };
        for _ in 0..random.usize(1..=most) {
            plan.add_gateway(random);
        }
        for gateway in 0..plan.gateways.len() {
            plan.gateways[gateway].alias = plan.walk(&mut vec![gateway], random);
        }
        (0..plan.gateways.len()).for_each(|gateway| plan.add_hosts(gateway, random));
        (0..plan.buses.len()).for_each(|bus| plan.add_masters(bus, random));
        // Waits for the token must fit in a quarter of the timeout.
        if plan.buses.iter().all(|bus| bus.masters <= 8 && bus.gateways.len() == 1) {
            plan.timeout >>= random.u8(..=2);
        }
        for (index, gateway) in plan.gateways.iter_mut().enumerate() {
            let shorter = breach == Some(Breach::LongerTimeoutFurtherOn) && index == 0;
            gateway.timeout = if shorter { plan.timeout / 8 } else { plan.timeout };
        }
        for (fault, odds) in Fault::ODDS {
            let luck = [None, Some(odds.div_ceil(4)), Some(odds), Some(odds), Some(odds * 2)];
            plan.odds[fault as usize] = luck[random.usize(..luck.len())];
        }
        if breach == Some(Breach::QuickRestart) {
            // It takes a restart while a slow node's response is under way.
            plan.odds[Fault::Restart as usize] = Some(4);
            plan.odds[Fault::SlowNode as usize] = Some(10);
        }
        plan
    }

    /// Stalls and delays in both directions add up to less than a quarter of the timeout.
    pub fn longest_stall(&self) -> u64 {
        self.timeout / 40
    }

    pub fn longest_delay(&self) -> u64 {
        if self.breach == Some(Breach::SlowNetwork) { 2 * self.timeout } else { self.timeout / 16 }
    }

    fn add_gateway(&mut self, random: &mut Rng) {
        let index = self.gateways.len();
        let queues = (random.u8(..4) == 0).then(|| (random.usize(2..16), random.usize(4..32)));
        self.gateways.push(GatewayPlan { queues, ..GatewayPlan::default() });
        let shared = (index > 0 && random.u8(..4) == 0)
            .then(|| random.usize(..self.buses.len()))
            .filter(|&bus| self.buses[bus].gateways.len() < 3);
        if let Some(bus) = shared {
            self.add_seat(3, bus, random.u8(..3) == 0);
        }
        if shared.is_none() || random.bool() {
            self.buses.push(BusPlan::default());
            self.add_seat(1, self.buses.len() - 1, random.u8(..3) == 0);
        }
        for _ in 0..index.min(random.usize(usize::from(shared.is_none())..=2)) {
            let peer = random.usize(..index);
            if !self.gateways[index].peers.contains(&peer) {
                self.gateways[index].peers.push(peer);
                self.gateways[peer].peers.push(index);
            }
        }
    }

    /// Puts the newest gateway on a bus.
    pub fn add_seat(&mut self, port: u8, bus: usize, uart: bool) {
        let (gateway, plan) = (self.gateways.len() - 1, &mut self.buses[bus]);
        let spare = if uart { SPARE_SLOTS } else { 0 };
        let address = plan.masters + spare + 1;
        plan.masters = address + spare;
        plan.gateways.push((gateway, address));
        self.gateways[gateway].seats.push(SeatPlan { port, bus, address, uart });
    }

    fn add_hosts(&mut self, gateway: usize, random: &mut Rng) {
        let count = random.u64(1..=3);
        for _ in 0..count {
            let routes = (0..12).map(|_| self.route(gateway, udp_address(gateway), random));
            self.requesters.push(RequesterPlan {
                place: Place::Host { gateway },
                routes: routes.collect(),
                interval: count * random.u64(300..900),
                tasks: random.u8(1..=4),
            });
        }
    }

    fn add_masters(&mut self, bus: usize, random: &mut Rng) {
        let BusPlan { masters, gateways } = self.buses[bus].clone();
        let count = match random.u8(..48) {
            0 => MAX_MASTERS - masters,
            1 => random.u8(..=MAX_MASTERS - masters),
            2..24 => random.u8(1..=2),
            _ => 0,
        };
        self.buses[bus].masters += count;
        if let ([(gateway, _)], 0) = (&gateways[..], count) {
            self.buses[bus] = BusPlan { masters: 1, gateways: vec![(*gateway, 1)] };
            let seats = self.gateways[*gateway].seats.iter_mut();
            seats.filter(|it| it.bus == bus).for_each(|seat| seat.address = 1);
        }
        for address in masters + 1..=masters + count {
            let routes = (0..4).map(|_| {
                let (gateway, address) = gateways[random.usize(..gateways.len())];
                self.route(gateway, address, random)
            });
            self.requesters.push(RequesterPlan {
                place: Place::Master { bus, address },
                routes: routes.collect(),
                interval: u64::from(count) * random.u64(2500..6000),
                tasks: random.u8(1..=2),
            });
        }
    }

    /// The destinations of a request that enters at a gateway.
    fn route(&self, gateway: usize, address: u8, random: &mut Rng) -> Vec<u8> {
        let mut visited = vec![gateway];
        let mut route = [vec![address], self.walk(&mut visited, random)].concat();
        let last = route.len() - 1;
        match random.u8(..100) {
            0 => route[last] = ABSENT_NODE,
            1 => route[last - 1] = ABSENT_PORT,
            2 => route.extend([1, *NODES.start()]),
            3..6 if route[last] != DEVICE => route[last] = BROADCAST,
            6..20 => {
                route.truncate(last - 2);
                route.push(alias_address(visited[visited.len() - 1]));
            }
            20..55 if route[last] == DEVICE => route.extend([1, *NODES.start()]),
            55..60 if route[last] == DEVICE => route.extend([ABSENT_PORT, *NODES.start()]),
            _ => {}
        }
        route
    }

    /// A way to a node from the last gateway visited, starting with a port.
    fn walk(&self, visited: &mut Vec<usize>, random: &mut Rng) -> Vec<u8> {
        let here = &self.gateways[visited[visited.len() - 1]];
        let by_udp = here.peers.iter().map(|&peer| (peer, UDP_PORT, udp_address(peer)));
        let by_bus = here.seats.iter().flat_map(|seat| {
            self.buses[seat.bus].gateways.iter().map(|&(next, address)| (next, seat.port, address))
        });
        let onward: Vec<_> = by_udp.chain(by_bus).filter(|it| !visited.contains(&it.0)).collect();
        match random.choice(onward) {
            Some((next, port, address)) if visited.len() < 5 && random.u8(..5) < 2 => {
                visited.push(next);
                [vec![port, address], self.walk(visited, random)].concat()
            }
            _ if random.u8(..5) == 0 => vec![UDP_PORT, DEVICE],
            _ => vec![here.seats[random.usize(..here.seats.len())].port, random.u8(NODES)],
        }
    }
}
