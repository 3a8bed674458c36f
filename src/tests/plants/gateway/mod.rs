//! Does for an engine what the daemon does.
//!
//! This file has a gateway's ports, and the input that waits in them. [`round`] drives the engine,
//! [`life`] starts, reloads and stops it, and [`settings`] and [`marks`] configure it.
//! [`named`] has writes by name.

mod life;
mod marks;
mod named;
mod round;
mod settings;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;
use foldhash::HashMap;
use pnet_proto::link::{self, Bits, Outcome};
use pnet_proto::wire::{Body, PortNumber, Route, Status, Telegram};

use super::address::{PLC_PORT, Party, STREAM_PORT, UDP_PORT, Way, port_number};
use super::line::{Owner, PlantBus};
use super::plan::{Place, Plan, VariablePlan};
use super::twins::{Pointing, TWIN_PORTS, Twins};
use super::{BAUD, Event, Plant, SECOND};
use crate::engine::{Engine, Input, UdpEndpoints};
use crate::plant::ledger::Ledger;
use crate::port::serial::LinkClock;
use crate::router::{
    ByName, Client, Destination, Job, Listener, NodePath, Origin, Request, RequestId,
};
use crate::tools::sim::event::{StationEvent, StationId};
use crate::variables::{Keeper, PollPlan};
pub use named::NamedWrite;
use named::WallClock;

/// How long after a reload a service may still be at work on what it began before.
const SERVICE_LAG: u64 = SECOND / 10;

/// How a reload changes a gateway's ports.
#[derive(Clone, Copy, Debug)]
pub enum Reload {
    SamePorts,
    Reopen(u8),
    Remove(u8),
    Add(u8),
    Repoint(Pointing),
}

/// A request that reaches the engine by `submit`: from a service, or on a stream.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub from: Party,
    pub serial: u64,
    pub route: Route,
    /// Of the request, if it starts with this call.
    pub tag: Option<usize>,
}

/// What a caller has asked for, and the engine has not taken yet.
#[derive(Debug)]
enum Order {
    Submit(Box<Request>, Call),
    Cancel(u64),
}

/// Whether a port carries telegrams, and whether it tells the engine of a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PortState {
    Up,
    /// It has said that it is down, and will say when it is up.
    Unplugged,
    /// It does not exist, and says nothing.
    Closed,
}

/// One of a gateway's ports.
struct GatewayPort {
    /// The bus and the station on it, if it is on one.
    station: Option<(usize, StationId)>,
    clock: LinkClock,
    state: PortState,
}

/// Where a process is in its round. It can stand still in any of these.
enum Phase {
    Asleep,
    HasRead {
        inputs: Vec<(PortNumber, Input)>,
        until: Bits,
    },
    TakingOutputs,
    /// It has looked at its clock for a job's datagram.
    Sending {
        job: Box<Job>,
        began: Bits,
        has_left: bool,
    },
    /// It has looked at its clock for a reply's datagram.
    Replying {
        to: Party,
        telegram: Telegram,
    },
}

/// How far a process is from its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Life {
    Running,
    AskedToStop,
    /// It waits until the engine is idle.
    Stopping,
    /// It waits for the link machines to send their answers, but no longer than this.
    Finishing {
        until: Bits,
    },
}

/// All of a gateway that a restart forgets.
struct Process {
    engine: Engine<Call>,
    phase: Phase,
    life: Life,
    reload: Option<Reload>,
    /// What waits in its sockets and queues.
    inbox: Vec<(PortNumber, Input)>,
    orders: VecDeque<Order>,
    /// The engine's names for the calls that are pending.
    calls: HashMap<u64, RequestId>,
    /// What its stream port and its PLC's port are at, each with its port.
    jobs: BTreeMap<u64, (u8, RequestId)>,
    /// In the order of its catalog.
    variables: Vec<VariablePlan>,
    polls: Arc<PollPlan>,
    keeper: Keeper,
    paused_until: Bits,
    started: Bits,
    /// A repeat gets the first result, which the checker has already.
    ledger: Ledger<()>,
}

/// A gateway's machine.
pub struct Gateway {
    /// `None` between a crash and the restart.
    process: Option<Box<Process>>,
    ports: BTreeMap<u8, GatewayPort>,
    clock: LinkClock,
    wall_clock: WallClock,
    pub pointing: Pointing,
    /// The one before, and when that ended.
    earlier_pointing: (Pointing, Bits),
    pub wake: Bits,
    /// The most requests that one port has held.
    pub longest_queue: usize,
}

impl Gateway {
    /// A gateway that has not been started. Its clock shows `origin` at the plant's time 0.
    pub fn new(
        index: usize,
        plan: &Plan,
        lines: &mut [PlantBus],
        origin: Instant,
        random: &mut Rng,
    ) -> Self {
        let clock = LinkClock::new(origin, BAUD);
        let port = |station| GatewayPort { station, clock, state: PortState::Closed };
        let mut ports = BTreeMap::new();
        for number in [UDP_PORT, STREAM_PORT, PLC_PORT] {
            ports.insert(number, port(None));
        }
        if plan.gateways[index].twins == Some(Twins::Plcs) {
            ports.extend(TWIN_PORTS.map(|number| (number, port(None))));
        }
        for station in &plan.gateways[index].stations {
            let (settings, timing) = settings::link_settings(plan, index, station, random);
            let id = lines[station.bus].add_station(
                Owner::Gateway(index, station.port),
                settings,
                timing,
            );
            ports.insert(station.port, port(Some((station.bus, id))));
        }
        Self {
            process: None,
            ports,
            clock,
            wall_clock: WallClock::default(),
            pointing: Pointing::default(),
            earlier_pointing: (Pointing::default(), Bits::ZERO),
            wake: Bits::NEVER,
            longest_queue: 0,
        }
    }

    /// The configuration under which a service makes a request now.
    pub fn pointing_of_service(&self, now: Bits, random: &mut Rng) -> Pointing {
        let (earlier, ended) = self.earlier_pointing;
        if now < ended + Bits::new(SERVICE_LAG) && random.bool() { earlier } else { self.pointing }
    }

    pub fn port_numbers(&self) -> Vec<u8> {
        self.ports.keys().copied().collect()
    }

    pub fn is_up(&self, port: u8) -> bool {
        self.ports[&port].state == PortState::Up
    }

    /// Whether it has a process that does not stand still.
    pub fn is_awake(&self, now: Bits) -> bool {
        self.process.as_ref().is_some_and(|process| now >= process.paused_until)
    }

    /// Whether every port is up, and no reload or stop is under way.
    pub fn is_in_order(&self) -> bool {
        let is_steady =
            |process: &Process| process.life == Life::Running && process.reload.is_none();
        self.process.as_deref().is_some_and(is_steady)
            && self.ports.values().all(|port| port.state == PortState::Up)
    }

    /// The plant's time at which the gateway's clock shows `instant`.
    pub fn moment(&self, instant: Instant) -> Bits {
        self.clock.bits(instant)
    }

    pub fn stand_still(&mut self, until: Bits) {
        self.process().paused_until = until;
        self.wake = until;
    }

    pub fn ask_to_restart(&mut self, now: Bits) {
        self.notify(now, |process| process.life = Life::AskedToStop);
    }

    pub fn ask_to_reload(&mut self, reload: Reload, now: Bits) {
        self.notify(now, |process| process.reload = Some(reload));
    }

    pub fn cancel(&mut self, call: u64, now: Bits) {
        self.notify(now, |process| process.orders.push_back(Order::Cancel(call)));
    }

    pub fn take_datagram(&mut self, from: Party, telegram: Telegram, now: Bits) {
        let endpoints = UdpEndpoints { remote: from.endpoint(), local: None };
        let arrived = self.clock.instant(now);
        self.take(UDP_PORT, Input::Datagram { endpoints, telegram, arrived }, now);
    }

    /// Whether this telegram waits in its socket.
    pub fn has_unread(&self, wanted: &Telegram) -> bool {
        let mut inputs = self.process.iter().flat_map(|process| &process.inbox);
        inputs.any(
            |(_, input)| matches!(input, Input::Datagram { telegram, .. } if telegram == wanted),
        )
    }

    /// Takes what a link machine has said. A response in it was `heard` at that time.
    pub fn take_event(&mut self, port: u8, event: &StationEvent, heard: Bits, now: Bits) {
        let event = match *event {
            StationEvent::Request { ticket, ref route, ref body, arrived } => {
                link::Event::Request { ticket, route, body, arrived }
            }
            StationEvent::Closed { ref route, ref body, arrived } => {
                link::Event::Closed { route, body, arrived }
            }
            StationEvent::Outcome(id, ref outcome) => link::Event::Outcome(id, outcome),
            StationEvent::Fault(_) => return,
        };
        let GatewayPort { clock, state, .. } = self.ports[&port];
        if state != PortState::Closed
            && let Some(input) = clock.input(event, heard)
        {
            self.take(port, input, now);
        }
    }

    /// The numbers of the jobs that a stream port or a PLC's port is at.
    pub fn open_jobs_at(&self, port: u8) -> Vec<u64> {
        let jobs = self.process.iter().flat_map(|process| &process.jobs);
        jobs.filter(|(_, (at, _))| *at == port).map(|(&call, _)| call).collect()
    }

    fn take(&mut self, port: u8, input: Input, now: Bits) {
        self.notify(now, |process| process.inbox.push((port_number(port), input)));
    }

    /// Leaves something for the process, if there is one, and wakes it unless it stands still.
    fn notify(&mut self, now: Bits, leave: impl FnOnce(&mut Process)) {
        if let Some(process) = &mut self.process {
            leave(process);
            self.wake = now.max(process.paused_until);
        }
    }

    fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the gateway runs")
    }
}

impl Plant {
    /// A call reaches a gateway, and must be completed within `time`.
    pub(super) fn call(&mut self, index: usize, call: Call, body: Body, time: u64) {
        let gateway = &mut self.gateways[index];
        if gateway.process.is_none() {
            return;
        }
        let (listener, client, destination) = match call.from {
            Party::Gateway(_) => {
                let port = port_number(STREAM_PORT);
                let peer = Client::Peer(port, call.route.sender());
                (Listener::Port(port), peer, Destination::Route(call.route))
            }
            host => {
                let node = Destination::Node(NodePath::of(&call.route));
                let is_api = matches!(host, Party::Host(caller)
                    if matches!(self.plan.requesters[caller].place, Place::Api { .. }));
                let listener = if is_api { Listener::Api } else { Listener::ModbusServer };
                (listener, Client::Host(host.endpoint().ip()), node)
            }
        };
        let by_name = call.tag.map(|tag| {
            let node = NodePath::of(&call.route);
            let device = match self.looked_up.get(&tag) {
                Some(&pointing) => {
                    let wiring = settings::wiring(node.hops()[0], pointing);
                    wiring.device_at(node.first_hop().unwrap())
                }
                None => gateway.process().engine.router().table().device_at(&node),
            };
            Arc::new(ByName { device, ..ByName::default() })
        });
        let request = Request {
            origin: Origin { listener, client },
            destination,
            body,
            by_name,
            arrived: gateway.clock.instant(self.now),
            deadline: gateway.clock.instant(self.now + Bits::new(time)),
        };
        let order = Order::Submit(request.into(), call);
        gateway.notify(self.now, |process| process.orders.push_back(order));
        self.checker.trace(format_args!("gateway {index} gets {call:?} {body:?}"));
        let way = Way::Call(call.from, call.serial);
        self.checker.reached(index, way, call.route, &body, time);
        self.checker.accepted(index, way, call.route, &body, self.now..self.now + Bits::new(time));
    }

    /// A port takes a job, which it ends by its deadline at the latest. Gives its number for that.
    pub(super) fn open_job(&mut self, gateway: usize, port: u8, job: &Job) -> u64 {
        let call = self.next_serial();
        self.gateways[gateway].process().jobs.insert(call, (port, job.id));
        let deadline = self.gateways[gateway].moment(job.deadline);
        let outcome = Outcome::Failed(Status::TIME_OUT);
        self.schedule_at(deadline, Event::EndJob { gateway, call, outcome });
        call
    }

    pub(super) fn end_job(&mut self, index: usize, call: u64, outcome: Outcome) {
        let gateway = &mut self.gateways[index];
        let job = gateway.process.as_mut().and_then(|process| process.jobs.remove(&call));
        let Some((port, id)) = job else { return };
        self.checker.trace(format_args!("gateway {index}, port {port}: {call} is {outcome:?}"));
        if let Outcome::Response(body) = &outcome {
            self.checker.reply_reached(index, body);
        }
        let arrived = gateway.clock.instant(self.now);
        gateway.take(port, Input::Outcome { id, outcome, arrived }, self.now);
    }
}
