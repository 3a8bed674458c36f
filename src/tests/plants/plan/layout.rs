//! From a seed to a plant's gateways, nets and luck.

use fastrand::Rng;

use super::{BusPlan, GatewayPlan, Plan};
use crate::tests::plants::address::MAX_GATEWAYS;
use crate::tests::plants::fault::{Breach, Fault};

impl Plan {
    /// The plant that a seed stands for.
    pub fn new(seed: u64, breach: Option<Breach>) -> Self {
        let mut plan = Self { breach, ..Self::empty(seed) };
        let random = &mut Rng::with_seed(seed);
        // Small plants find as much, and sooner.
        let most = if random.u8(..4) == 0 { MAX_GATEWAYS } else { 3 };
        for _ in 0..random.usize(1..=most) {
            plan.add_gateway(random);
        }
        plan.add_traffic(random);
        plan.add_guards(random);
        // Waits for the token must fit in a quarter of the timeout.
        if plan.buses.iter().all(|bus| bus.masters <= 8 && bus.gateways.len() == 1) {
            plan.timeout >>= random.u8(..=2);
        }
        for (index, gateway) in plan.gateways.iter_mut().enumerate() {
            let is_shorter = breach == Some(Breach::LongerTimeoutFurtherOn) && index == 0;
            gateway.timeout = if is_shorter { plan.timeout / 8 } else { plan.timeout };
        }
        for gateway in 0..plan.gateways.len() {
            if random.u8(..8) == 0 {
                plan.add_overload(gateway, random);
            }
        }
        plan.has_priorities = random.bool();
        plan.draw_luck(random);
        plan
    }

    fn draw_luck(&mut self, random: &mut Rng) {
        for (fault, odds) in Fault::ODDS {
            let luck = [None, Some(odds.div_ceil(4)), Some(odds), Some(odds), Some(odds * 2)];
            self.odds[fault as usize] = luck[random.usize(..luck.len())];
        }
        if random.u8(..8) == 0 {
            // Without pauses, the network may be slower.
            self.odds[Fault::PauseInSleep as usize..=Fault::PauseWhileSending as usize].fill(None);
        }
        if self.breach == Some(Breach::QuickStartAfterCrash) {
            // It takes a crash while a slow node's response is under way.
            self.odds[Fault::Crash as usize] = Some(4);
            self.odds[Fault::SlowNode as usize] = Some(10);
        }
        if self.breach == Some(Breach::RepeatAfterRestartAndStepBack) {
            self.odds[Fault::Restart as usize] = Some(40);
            self.odds[Fault::ClockStep as usize] = Some(40);
        }
    }

    fn add_gateway(&mut self, random: &mut Rng) {
        let index = self.gateways.len();
        self.gateways.push(GatewayPlan {
            queues: (random.u8(..4) == 0).then(|| (random.usize(2..16), random.usize(4..32))),
            load_retries: random.u8(..2),
            has_plc_on_line: random.bool(),
            ..GatewayPlan::default()
        });
        let shared_bus = (index > 0 && random.u8(..4) == 0)
            .then(|| random.usize(..self.buses.len()))
            .filter(|&bus| self.buses[bus].gateways.len() < 3);
        if let Some(bus) = shared_bus {
            self.add_station(3, bus, random.u8(..3) == 0);
        }
        if shared_bus.is_none() || random.bool() {
            self.buses.push(BusPlan::default());
            self.add_station(1, self.buses.len() - 1, random.u8(..3) == 0);
        }
        let links = random.usize(usize::from(shared_bus.is_none())..=2);
        for _ in 0..index.min(links) {
            let peer = random.usize(..index);
            let is_stream = random.u8(..4) == 0;
            self.add_peer(index, peer, is_stream);
            self.add_peer(peer, index, is_stream);
        }
    }

    fn add_peer(&mut self, gateway: usize, peer: usize, is_stream: bool) {
        let plan = &mut self.gateways[gateway];
        let peers = if is_stream { &mut plan.stream_peers } else { &mut plan.udp_peers };
        if !peers.contains(&peer) {
            peers.push(peer);
        }
    }
}
