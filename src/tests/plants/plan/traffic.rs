//! From a seed to who asks what in a plant.

use fastrand::Rng;

use super::{BusPlan, Place, Plan, RequesterPlan, Target, VariablePlan};
use crate::tests::plants::SECOND;
use crate::tests::plants::address::{
    BROADCAST, DEVICE, NODES, NodeSite, PLC_PORT, STREAM_PORT, UDP_PORT, Variable, alias_address,
    gateway_address,
};

const ABSENT_NODE: u8 = 59;
const ABSENT_PORT: u8 = 9;
const MAX_MASTERS: u8 = 32;

/// A way from a gateway to a node.
pub(super) struct Walk {
    /// It starts with a port.
    pub path: Vec<u8>,
    pub last_gateway: usize,
    site: NodeSite,
}

impl Plan {
    /// Adds aliases, variables and requesters to gateways and buses that are laid out.
    pub(super) fn add_traffic(&mut self, random: &mut Rng) {
        for gateway in 0..self.gateways.len() {
            self.gateways[gateway].alias = self.walk(gateway, random).path;
            if random.bool() {
                self.add_variables(gateway, random);
            }
            self.add_hosts(gateway, random);
        }
        for bus in 0..self.buses.len() {
            self.add_masters(bus, random);
        }
    }

    /// Makes a gateway's device and PLC slow, and has a host ask them more than they can serve.
    pub(super) fn add_overload(&mut self, gateway: usize, random: &mut Rng) {
        let time = random.u64(self.timeout / 100..self.timeout / 10);
        self.gateways[gateway].device_time = time;
        let own = gateway_address(gateway);
        let destinations = [vec![own, UDP_PORT, DEVICE], vec![own, PLC_PORT, *NODES.start()]];
        self.requesters.push(RequesterPlan {
            place: Place::Host { gateway },
            targets: destinations.map(Target::at).into(),
            interval: time / random.u64(2..6),
            tasks: 60,
            keeps_tasks: false,
            is_controller: false,
        });
    }

    fn add_variables(&mut self, gateway: usize, random: &mut Rng) {
        let max_age = (random.u8(..4) > 0).then(|| random.u64(SECOND / 100..SECOND / 2));
        self.gateways[gateway].max_age = max_age;
        for _ in 0..random.u8(1..=3) {
            let Walk { path, site, .. } = self.walk(gateway, random);
            // In a PLC, neighbouring numbers would share a LOAD.
            for number in (0..random.u8(1..=2)).map(|index| 8 * index) {
                self.gateways[gateway].variables.push(VariablePlan {
                    variable: Variable { site, number },
                    path: path.clone(),
                    poll_interval: random.bool().then(|| random.u64(SECOND / 20..SECOND)),
                });
            }
        }
    }

    fn add_hosts(&mut self, gateway: usize, random: &mut Rng) {
        let count = random.u64(1..=3);
        for _ in 0..count {
            let place = match random.u8(..8) {
                0 => Place::Api { gateway },
                1 => Place::Caller { gateway },
                _ => Place::Host { gateway },
            };
            let targets = (0..12).map(|_| self.target(gateway, gateway_address(gateway), random));
            // A service can name no alias of its own gateway.
            let is_host = matches!(place, Place::Host { .. });
            let targets = targets.filter(|target| is_host || target.destinations.len() > 1);
            self.requesters.push(RequesterPlan {
                place,
                targets: targets.collect(),
                interval: count * random.u64(300..900),
                tasks: random.u8(1..=4),
                keeps_tasks: random.u8(..3) == 0,
                is_controller: false,
            });
        }
    }

    fn add_masters(&mut self, bus: usize, random: &mut Rng) {
        let BusPlan { masters, gateways, .. } = self.buses[bus].clone();
        let count = match random.u8(..48) {
            0 => MAX_MASTERS - masters,
            1 => random.u8(..=MAX_MASTERS - masters),
            2..24 => random.u8(1..=2),
            _ => 0,
        };
        self.buses[bus].masters += count;
        if let (&[(gateway, _)], 0) = (&gateways[..], count) {
            self.make_sole_master(gateway, bus);
        }
        for address in masters + 1..=masters + count {
            let targets = (0..4).map(|_| {
                let (gateway, address) = gateways[random.usize(..gateways.len())];
                self.target(gateway, address, random)
            });
            self.requesters.push(RequesterPlan {
                place: Place::Master { bus, address },
                targets: targets.collect(),
                interval: u64::from(count) * random.u64(2500..6000),
                tasks: random.u8(1..=2),
                keeps_tasks: true,
                is_controller: false,
            });
        }
    }

    fn make_sole_master(&mut self, gateway: usize, bus: usize) {
        self.buses[bus].masters = 1;
        self.buses[bus].gateways = vec![(gateway, 1)];
        for station in
            self.gateways[gateway].stations.iter_mut().filter(|station| station.bus == bus)
        {
            station.address = 1;
        }
    }

    /// A target for requests that enter at a gateway, which has `address` on that net.
    fn target(&self, gateway: usize, address: u8, random: &mut Rng) -> Target {
        if let Some(plan) = random.choice(&self.gateways[gateway].variables)
            && random.u8(..3) == 0
        {
            let destinations = [&[address][..], &plan.path].concat();
            return Target { variable: Some(plan.variable), ..Target::at(destinations) };
        }
        let walk = self.walk(gateway, random);
        let mut route = [vec![address], walk.path].concat();
        let last = route.len() - 1;
        match random.u8(..100) {
            0 => route[last] = ABSENT_NODE,
            1 => route[last - 1] = ABSENT_PORT,
            2 => route.extend([1, *NODES.start()]),
            3..7 => route[last] = BROADCAST,
            7..20 => {
                route.truncate(last - 2);
                route.push(alias_address(walk.last_gateway));
            }
            20..55 if route[last] == DEVICE => route.extend([1, *NODES.start()]),
            55..60 if route[last] == DEVICE => route.extend([ABSENT_PORT, *NODES.start()]),
            _ => {}
        }
        Target::at(route)
    }

    /// A way to some node, through five gateways at most.
    pub(super) fn walk(&self, first: usize, random: &mut Rng) -> Walk {
        let mut visited = vec![first];
        let mut path = Vec::new();
        let mut gateway = first;
        while visited.len() < 5 && random.u8(..5) < 2 {
            let mut onward = self.neighbours(gateway);
            onward.retain(|(next, _)| !visited.contains(next));
            let Some((next, hop)) = random.choice(onward) else { break };
            path.extend(hop);
            visited.push(next);
            gateway = next;
        }
        let address = random.u8(NODES);
        let station = random.choice(&self.gateways[gateway].stations).unwrap();
        let (hop, site) = match random.u8(..8) {
            0 | 1 => ([UDP_PORT, DEVICE], NodeSite::Device { gateway }),
            2 => ([PLC_PORT, address], NodeSite::Plc { gateway, unit: address }),
            _ => ([station.port, address], NodeSite::Module { bus: station.bus, address }),
        };
        path.extend(hop);
        Walk { path, last_gateway: gateway, site }
    }

    /// The gateways that one can reach directly, each with the port and the address for it.
    fn neighbours(&self, gateway: usize) -> Vec<(usize, [u8; 2])> {
        let plan = &self.gateways[gateway];
        let mut neighbours = Vec::new();
        for (port, peers) in [(UDP_PORT, &plan.udp_peers), (STREAM_PORT, &plan.stream_peers)] {
            neighbours.extend(peers.iter().map(|&peer| (peer, [port, gateway_address(peer)])));
        }
        for station in &plan.stations {
            let others = &self.buses[station.bus].gateways;
            neighbours
                .extend(others.iter().map(|&(other, address)| (other, [station.port, address])));
        }
        neighbours
    }
}
