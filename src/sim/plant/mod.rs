//! Whole plants on virtual time: real routers and link machines, among requesters and nodes that
//! a seed lays out and harms. The same seed gives the same run.
//!
//! All time is counted in bits, on the network too.

mod checker;
mod faults;
mod gateway;
mod line;
mod network;
mod node;
mod plan;
mod requester;
mod tests;

use std::collections::BTreeMap;
use std::time::Instant;

use fastrand::Rng;
use pnet_proto::link::Bits;
use pnet_proto::wire::Frame;

use checker::Checker;
use faults::Fault;
use gateway::Gateway;
use line::Line;
use network::{Datagram, Network};
use node::Nodes;
use plan::Plan;
use requester::Requester;

const BAUD: u32 = 76_800;
const SECOND: u64 = BAUD as u64;

#[derive(Debug)]
enum Event {
    Ask {
        requester: usize,
    },
    Deliver(Datagram),
    /// A second copy of a request arrives.
    Double(Datagram),
    Respond {
        bus: usize,
        node: u8,
        frame: Frame,
        slow: bool,
    },
    Mishap,
    Replug {
        gateway: usize,
        port: u8,
    },
    Start {
        gateway: usize,
    },
}

struct Plant {
    plan: Plan,
    random: Rng,
    now: Bits,
    /// The number keeps events of the same moment in order.
    agenda: BTreeMap<(Bits, u64), Event>,
    scheduled: u64,
    gateways: Vec<Gateway>,
    lines: Vec<Line>,
    network: Network,
    nodes: Nodes,
    requesters: Vec<Requester>,
    checker: Checker,
    faults: BTreeMap<Fault, u64>,
}

impl Plant {
    fn run(plan: Plan, trace: bool) -> Self {
        let (mut random, origin) = (Rng::with_seed(!plan.seed), Instant::now());
        let mut lines: Vec<_> = plan.buses.iter().map(|it| Line::new(it.masters)).collect();
        let gateways = (0..plan.gateways.len())
            .map(|index| Gateway::new(index, &plan, &mut lines, origin, &mut random))
            .collect();
        let requesters =
            (0..plan.requesters.len()).map(|it| Requester::new(it, &plan, &mut lines)).collect();
        let timeouts = plan.gateways.iter().map(|it| it.timeout).collect();
        let mut plant = Self {
            checker: Checker::new(timeouts, plan.longest_stall(), trace),
            plan,
            random,
            now: Bits::ZERO,
            agenda: BTreeMap::new(),
            scheduled: 0,
            gateways,
            lines,
            network: Network::default(),
            nodes: Nodes::default(),
            requesters,
            faults: BTreeMap::new(),
        };
        (0..plant.gateways.len()).for_each(|gateway| plant.start(gateway));
        for requester in 0..plant.requesters.len() {
            plant.schedule(SECOND / 10, Event::Ask { requester });
        }
        plant.schedule(0, Event::Mishap);
        plant.pass_time();
        plant.checker.close();
        plant
    }

    fn pass_time(&mut self) {
        let mut happenings = Vec::new();
        while self.now < Bits::new(self.plan.duration) {
            let (bus_at, bus) = earliest(self.lines.iter().map(|it| it.wake));
            let (gateway_at, gateway) = earliest(self.gateways.iter().map(|it| it.wake));
            let event_at = self.agenda.first_key_value().map_or(Bits::NEVER, |(key, _)| key.0);
            self.now = bus_at.min(gateway_at).min(event_at);
            self.checker.now = self.now;
            if bus_at == self.now {
                self.step_bus(bus, &mut happenings);
            } else if gateway_at == self.now {
                self.run_gateway(gateway);
            } else if let Some((_, event)) = self.agenda.pop_first() {
                self.handle(event);
            }
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Ask { requester } => self.ask(requester),
            Event::Deliver(datagram) => self.deliver(datagram),
            Event::Double(datagram) => self.deliver_double(datagram),
            Event::Respond { bus, node, frame, slow } => {
                self.send_response(bus, node, &frame, slow)
            }
            Event::Mishap => self.cause_mishap(),
            Event::Replug { gateway, port } => self.plug(gateway, port, true),
            Event::Start { gateway } => self.start(gateway),
        }
    }

    fn schedule(&mut self, after: u64, event: Event) {
        self.scheduled += 1;
        self.agenda.insert((self.now + Bits::new(after), self.scheduled), event);
    }
}

fn earliest(moments: impl Iterator<Item = Bits>) -> (Bits, usize) {
    moments.zip(0..).min_by_key(|&(at, _)| at).unwrap_or((Bits::NEVER, 0))
}
