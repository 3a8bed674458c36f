//! Whole plants on virtual time: real engines and link machines, among requesters and nodes that
//! a seed lays out and harms. The same seed gives the same run.
//!
//! All time is counted in bits, on the network too.

mod address;
mod checker;
mod fault;
mod fouls;
mod gateway;
mod line;
mod listening;
mod mishap;
mod network;
mod node;
mod payload;
mod plan;
mod plc;
mod requester;
mod setting;
mod stream;
mod tests;
mod twins;

use std::collections::BTreeMap;
use std::time::Instant;

use fastrand::Rng;
use pnet_proto::link::{Bits, Outcome};
use pnet_proto::wire::{Body, Frame};

use checker::Checker;
use fault::Fault;
use gateway::{Gateway, NamedWrite, Reload};
use line::PlantBus;
use network::{Datagram, Network};
use node::Nodes;
use plan::Plan;
use requester::Requester;
use stream::StreamRequest;
use twins::Pointing;

const BAUD: u32 = 76_800;
const SECOND: u64 = BAUD as u64;

/// Something that is to happen later.
#[derive(Debug)]
enum Event {
    Ask {
        requester: usize,
    },
    /// A caller cancels the request with this tag.
    GiveUp {
        gateway: usize,
        tag: usize,
        call: u64,
    },
    Repeat(NamedWrite),
    Deliver(Datagram),
    /// A second copy of a request arrives.
    Copy(Datagram),
    DeliverStream(StreamRequest),
    /// A job of a stream port or a PLC's port ends so, unless it has ended already.
    EndJob {
        gateway: usize,
        call: u64,
        outcome: Outcome,
    },
    /// A reply comes on a PLC's line, for whichever job is under way there.
    ReplyOnLine {
        gateway: usize,
        body: Body,
    },
    Respond {
        bus: usize,
        node: u8,
        frame: Frame,
        is_slow: bool,
    },
    Mishap,
    PauseBeforeSlowReply {
        gateway: usize,
    },
    Plug {
        gateway: usize,
        port: u8,
    },
    AddPort {
        gateway: usize,
        port: u8,
    },
    Start {
        gateway: usize,
    },
}

/// A plant as it runs.
struct Plant {
    plan: Plan,
    random: Rng,
    now: Bits,
    /// The number keeps events of the same moment in order.
    agenda: BTreeMap<(Bits, u64), Event>,
    last_serial: u64,
    gateways: Vec<Gateway>,
    lines: Vec<PlantBus>,
    network: Network,
    nodes: Nodes,
    requesters: Vec<Requester>,
    /// The configuration under which a service made each request for a twin, by tag.
    looked_up: BTreeMap<usize, Pointing>,
    checker: Checker,
    /// How often each [`Fault`] has struck.
    faults: [u64; Fault::ODDS.len()],
}

impl Plant {
    /// Runs a plant to its end.
    fn run(plan: Plan, is_tracing: bool) -> Self {
        let mut plant = Self::new(plan, is_tracing);
        for gateway in 0..plant.gateways.len() {
            plant.start(gateway);
        }
        for requester in 0..plant.requesters.len() {
            plant.schedule(SECOND / 10, Event::Ask { requester });
        }
        plant.schedule(0, Event::Mishap);
        plant.pass_time();
        plant.checker.close();
        plant
    }

    fn new(plan: Plan, is_tracing: bool) -> Self {
        let mut random = Rng::with_seed(!plan.seed);
        let origin = Instant::now();
        let mut lines: Vec<_> = plan.buses.iter().map(|bus| PlantBus::new(bus.masters)).collect();
        let gateways = (0..plan.gateways.len())
            .map(|index| Gateway::new(index, &plan, &mut lines, origin, &mut random))
            .collect();
        let requesters = (0..plan.requesters.len())
            .map(|index| Requester::new(index, &plan, &mut lines))
            .collect();
        Self {
            checker: Checker::new(&plan, is_tracing),
            plan,
            random,
            now: Bits::ZERO,
            agenda: BTreeMap::new(),
            last_serial: 0,
            gateways,
            lines,
            network: Network::default(),
            nodes: Nodes::default(),
            requesters,
            looked_up: BTreeMap::new(),
            faults: [0; Fault::ODDS.len()],
        }
    }

    fn pass_time(&mut self) {
        let mut happenings = Vec::new();
        while self.now < Bits::new(self.plan.duration) {
            let (bus_at, bus) = earliest(self.lines.iter().map(|line| line.wake));
            let (gateway_at, gateway) = earliest(self.gateways.iter().map(|gateway| gateway.wake));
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
            Event::GiveUp { gateway, tag, call } => self.give_up(gateway, tag, call),
            Event::Repeat(write) => self.repeat_write(write),
            Event::Deliver(datagram) => self.deliver(datagram),
            Event::Copy(datagram) => self.deliver_copy(datagram),
            Event::DeliverStream(request) => self.deliver_stream(request),
            Event::EndJob { gateway, call, outcome } => self.end_job(gateway, call, outcome),
            Event::ReplyOnLine { gateway, body } => self.take_reply_on_line(gateway, body),
            Event::Respond { bus, node, frame, is_slow } => {
                self.send_response(bus, node, &frame, is_slow);
            }
            Event::Mishap => self.cause_mishap(),
            Event::PauseBeforeSlowReply { gateway } => self.pause_before_slow_reply(gateway),
            Event::Plug { gateway, port } => self.plug(gateway, port),
            Event::AddPort { gateway, port } => {
                self.gateways[gateway].ask_to_reload(Reload::Add(port), self.now);
            }
            Event::Start { gateway } => self.start(gateway),
        }
    }

    /// A number that nothing in this plant has had yet.
    fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }

    fn schedule(&mut self, after: u64, event: Event) {
        self.schedule_at(self.now + Bits::new(after), event);
    }

    fn schedule_at(&mut self, moment: Bits, event: Event) {
        let serial = self.next_serial();
        self.agenda.insert((moment.max(self.now), serial), event);
    }
}

fn earliest(moments: impl Iterator<Item = Bits>) -> (Bits, usize) {
    moments.zip(0..).min_by_key(|&(at, _)| at).unwrap_or((Bits::NEVER, 0))
}
