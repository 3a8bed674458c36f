//! A seeded row of buses, with a real link machine for each master, on virtual time.

use std::collections::VecDeque;
use std::fmt::Write;
use std::time::{Duration, Instant};

use fastrand::Rng;
use pnet_proto::link::{Bits, Event, Job, JobId, Outcome, Settings};
use pnet_proto::wire::{
    Body, NodeAddress, PortNumber, Request, Route, SoftwireNumber, Status, Telegram,
};

use crate::engine::{Engine, Input, Output, Reply};
use crate::port::serial::{Command, LinkClock};
use crate::router::{Limits, Medium, Permission, PortRules, RoutingTable, Wiring};
use crate::tools::sim::bus::Bus;
use crate::tools::sim::event::{Happening, StationEvent, StationId};
use crate::tools::sim::station::Timing;
use crate::tools::sim::wire::{Heard, Sender};

const BAUD: u32 = 76_800;
/// Each stream reads a node of its own, which tells whose telegram is whose.
const FIRST_NODE: u8 = 33;
/// Long enough for every bus to be in sync.
const START: u64 = 5000;
const RESPONSES: u32 = 5;

/// What forwards telegrams between the buses.
#[derive(Clone, Copy, PartialEq)]
pub enum Gateways {
    /// One queue for requests and answers, as the paper assumes.
    InOrder,
    Routers,
}

/// A station that sends its queue in order of arrival.
struct Master {
    bus: usize,
    station: StationId,
    address: NodeAddress,
    /// The first is with the link machine.
    queue: VecDeque<Job>,
    longest_cycle: Bits,
}

/// A series of LOADs, one at a time, and the longest that any took.
struct Stream {
    master: usize,
    via: Vec<usize>,
    route: Route,
    /// As it reached the last gateway.
    last_route: Route,
    size: u8,
    due: Bits,
    asked: Bits,
    responses: u32,
    longest: Bits,
}

/// One bus of the row.
struct SimSegment {
    bus: Bus,
    addresses: u8,
    /// The master whose turn it is, and when it began.
    turn: (usize, Bits),
}

/// A random plant, run until every stream has had its responses.
pub struct Simulation {
    random: Rng,
    now: Bits,
    longest_pause: u64,
    segments: Vec<SimSegment>,
    /// Gateways first: gateway n has master 2n on bus n, as port 1, and 2n + 1 on the next.
    masters: Vec<Master>,
    gateway_masters: usize,
    routers: Vec<Engine<()>>,
    clock: LinkClock,
    streams: Vec<Stream>,
}

fn port(master: usize) -> PortNumber {
    PortNumber::new(1 + master as u8 % 2).unwrap()
}

fn stream_of(request: &Route) -> usize {
    (request.target().get() - FIRST_NODE).into()
}

impl Simulation {
    pub fn run(seed: u64, gateways: Gateways) -> Self {
        let mut simulation = Self::new(Rng::with_seed(seed));
        if gateways == Gateways::Routers {
            simulation.add_routers();
        }
        for master in 0..simulation.masters.len() {
            let least = usize::from(master >= simulation.gateway_masters);
            let most = if least == 0 && gateways == Gateways::Routers { 0 } else { 4 };
            (0..simulation.random.usize(least..=most)).for_each(|_| simulation.add_stream(master));
        }
        while simulation.streams.iter().any(|stream| stream.responses < RESPONSES) {
            assert!(
                simulation.now < Bits::new(100 * u64::from(BAUD)),
                "seed {seed} lost a request"
            );
            simulation.step();
        }
        simulation
    }

    fn new(mut random: Rng) -> Self {
        let buses = random.usize(1..=3);
        let gateway_masters = 2 * (buses - 1);
        let mut homes: Vec<_> = (0..gateway_masters).map(|master| master.div_ceil(2)).collect();
        (0..buses).for_each(|bus| homes.extend(vec![bus; random.usize(1..=3)]));
        let mut segments = Vec::new();
        let mut free = Vec::new();
        for bus in 0..buses {
            let used = homes.iter().filter(|&&home| home == bus).count() as u8;
            let addresses = used + random.u8(..8).saturating_sub(3);
            segments.push(SimSegment { bus: Bus::default(), addresses, turn: (0, Bits::ZERO) });
            free.push(Vec::from_iter(1..=addresses));
            random.shuffle(&mut free[bus]);
        }
        let connect = |bus: usize| {
            let address = NodeAddress::new(free[bus].pop().unwrap()).unwrap();
            let settings = Settings::new(address, segments[bus].addresses, BAUD);
            let station = segments[bus].bus.add_station(settings, Timing::Exact);
            Master { bus, station, address, queue: VecDeque::new(), longest_cycle: Bits::CHARACTER }
        };
        let masters = homes.into_iter().map(connect).collect();
        let longest_pause = [0, 300, 3000, 20_000][random.usize(..4)];
        Self {
            random,
            now: Bits::ZERO,
            longest_pause,
            segments,
            masters,
            gateway_masters,
            routers: Vec::new(),
            clock: LinkClock::new(Instant::now(), BAUD),
            streams: Vec::new(),
        }
    }

    fn add_routers(&mut self) {
        for first in (0..self.gateway_masters).step_by(2) {
            let rules = |index: usize| {
                let Master { bus, address, .. } = self.masters[index];
                let medium = Medium::Bus { masters: self.segments[bus].addresses };
                let mut rules = PortRules::new(address, medium, Wiring::default());
                let masters = (1..=125).filter_map(NodeAddress::new);
                rules.access.writing_nodes.extend(masters.map(|it| (it, Permission::default())));
                (port(index), rules)
            };
            let limits = Limits { timeout: Duration::from_secs(600), ..Limits::default() };
            let ports = [first, first + 1].map(rules).into();
            let mut engine = Engine::new(0);
            engine.configure(
                RoutingTable { limits, ports, ..RoutingTable::default() },
                &[],
                self.clock.instant(self.now),
            );
            self.routers.push(engine);
            (first..first + 2).for_each(|master| self.tell_router(master, Input::Up(true)));
        }
    }

    fn add_stream(&mut self, master: usize) {
        let Master { bus: from, address, .. } = self.masters[master];
        let to = if master < self.gateway_masters {
            from
        } else {
            self.random.usize(..self.segments.len())
        };
        let via: Vec<_> = (2 * from..2 * to).chain((2 * to..2 * from).rev()).collect();
        let hops = via
            .chunks(2)
            .flat_map(|pair| [self.masters[pair[0]].address.get(), port(pair[1]).get()]);
        let node = FIRST_NODE + self.streams.len() as u8;
        let sources = [address.get(), node];
        let sources = &sources[..if via.is_empty() { 1 } else { 2 }];
        let route = Route::new(&Vec::from_iter(hops.chain([node])), sources).unwrap();
        let size = self.random.u8(1..=20);
        let due = Bits::new(START) + self.pause();
        self.streams.push(Stream {
            master,
            via,
            route,
            last_route: route,
            size,
            due,
            asked: Bits::ZERO,
            responses: 0,
            longest: Bits::ZERO,
        });
    }

    fn pause(&mut self) -> Bits {
        Bits::new(self.random.u64(..=self.longest_pause))
    }

    fn step(&mut self) {
        let buses = self.segments.iter().map(|segment| segment.bus.next_event());
        let (bus_at, bus) = buses.zip(0..).min().unwrap();
        let (stream_at, index) =
            self.streams.iter().map(|stream| stream.due).zip(0..).min().unwrap();
        self.now = bus_at.min(stream_at);
        self.segments.iter_mut().for_each(|segment| segment.bus.wait_until(self.now));
        if stream_at < bus_at {
            let stream = &mut self.streams[index];
            stream.asked = self.now;
            stream.due = Bits::NEVER;
            // A link machine would take the same request again for a repeat.
            let number = SoftwireNumber::new(stream.responses % 2);
            let body = Request::load(number, &stream.size).to_body().unwrap();
            let master = stream.master;
            let route = stream.route;
            return self.enqueue(master, index, route, body);
        }
        for happening in self.segments[bus].bus.step() {
            match happening {
                Happening::Frame(frame) => self.hear(bus, &frame),
                Happening::Station(station, event) => {
                    let master = self
                        .masters
                        .iter()
                        .position(|master| (master.bus, master.station) == (bus, station));
                    self.handle(master.unwrap(), event);
                }
                Happening::Character(_) | Happening::Received(..) => {}
            }
        }
    }

    /// Measures each transaction, and plays the nodes.
    fn hear(&mut self, bus: usize, frame: &Heard) {
        let Some(telegram) = frame.telegram() else { return };
        let segment = &mut self.segments[bus];
        if let Telegram::Request { route, .. } = telegram {
            let sender = self
                .masters
                .iter()
                .position(|master| (master.bus, master.address) == (bus, route.sender()));
            segment.turn = (sender.unwrap(), frame.start);
            if route.receiver().get() >= FIRST_NODE {
                let data = vec![0; self.streams[stream_of(&route)].size.into()];
                let response = Telegram::response_to(&route, Body::new(Status(2), &data).unwrap());
                let at = self.now + Bits::new(self.random.u64(11..=29));
                segment.bus.transmit(at, Sender::Node(route.receiver()), &response.to_frame());
            }
        }
        let longest = &mut self.masters[segment.turn.0].longest_cycle;
        *longest = (frame.end() - segment.turn.1).max(*longest);
    }

    fn handle(&mut self, master: usize, event: StationEvent) {
        if master < 2 * self.routers.len() {
            let event = match event {
                StationEvent::Request { ticket, ref route, ref body, arrived } => {
                    Event::Request { ticket, route, body, arrived }
                }
                StationEvent::Closed { ref route, ref body, arrived } => {
                    Event::Closed { route, body, arrived }
                }
                StationEvent::Outcome(id, ref outcome) => Event::Outcome(id, outcome),
                StationEvent::Fault(_) => return,
            };
            return self.tell_router(master, self.clock.input(event, self.now).unwrap());
        }
        match event {
            StationEvent::Request { route, body, .. } => {
                self.streams[stream_of(&route)].last_route = route;
                self.forward(master, stream_of(&route), route, body);
            }
            StationEvent::Closed { route, body, .. } => {
                let stream = stream_of(&route.answered().unwrap());
                if self.streams[stream].master == master {
                    self.finish(stream, body);
                } else {
                    self.forward(master, stream, route, body);
                }
            }
            StationEvent::Outcome(JobId(id), outcome) => {
                self.masters[master].queue.pop_front();
                self.submit(master);
                let Outcome::Response(body) = outcome else { return };
                let index = id as usize;
                let stream = &self.streams[index];
                match body.status().is_final() {
                    true if stream.master == master => self.finish(index, body),
                    true => {
                        self.enqueue(master ^ 1, index, stream.last_route.answer().unwrap(), body)
                    }
                    false => {}
                }
            }
            StationEvent::Fault(_) => {}
        }
    }

    fn tell_router(&mut self, master: usize, input: Input) {
        let gateway = master / 2;
        let clock = self.clock;
        let now = self.now;
        let instant = clock.instant(now);
        self.routers[gateway].step([(port(master), input)], instant, instant);
        while let Some(output) = self.routers[gateway].poll_output(instant) {
            let (port, command) = match output {
                Output::Submit(port, job) => (port, Command::Submit(job)),
                Output::Reply(port, Reply::Ticket { ticket, body }) => {
                    (port, Command::Answer { ticket, body })
                }
                _ => continue,
            };
            let Master { bus, station, .. } =
                self.masters[2 * gateway + usize::from(port.get()) - 1];
            self.segments[bus]
                .bus
                .with_station(station, |link, host| clock.apply(command, link, now, host));
        }
    }

    fn forward(&mut self, master: usize, stream: usize, route: Route, body: Body) {
        let route = route.forwarded(port(master), self.masters[master ^ 1].address).unwrap();
        self.enqueue(master ^ 1, stream, route, body);
    }

    fn enqueue(&mut self, master: usize, stream: usize, route: Route, body: Body) {
        let queue = &mut self.masters[master].queue;
        queue.push_back(Job::new(JobId(stream as u64), route, body, Bits::NEVER));
        if queue.len() == 1 {
            self.submit(master);
        }
    }

    fn submit(&mut self, master: usize) {
        let Master { bus, station, queue, .. } = &self.masters[master];
        if let Some(&job) = queue.front() {
            self.segments[*bus].bus.submit(*station, job);
        }
    }

    fn finish(&mut self, stream: usize, result: Body) {
        let pause = self.pause();
        let stream = &mut self.streams[stream];
        assert_eq!(result.info().len(), usize::from(stream.size), "{result:?}");
        stream.longest = stream.longest.max(self.now - stream.asked);
        stream.responses += 1;
        stream.due = self.now + pause;
    }

    pub fn longest_ms(&self) -> impl Iterator<Item = f64> {
        self.streams.iter().map(|stream| stream.longest.to_duration(BAUD).as_secs_f64() * 1000.0)
    }

    /// The plant as a file, with the longest transactions that were seen.
    pub fn plan(&self) -> String {
        let mut text = String::new();
        for (bus, segment) in self.segments.iter().enumerate() {
            let here = || self.masters.iter().enumerate().filter(|(_, master)| master.bus == bus);
            let unused = usize::from(segment.addresses) - here().count();
            writeln!(text, "[[segment]]\nname = 'b{bus}'\nunused_addresses = {unused}").unwrap();
            for (index, master) in here() {
                let streams = self.streams.iter().filter(|stream| stream.master == index).count();
                let bits = master.longest_cycle.whole();
                writeln!(text, "[[segment.masters]]\nname = 'm{index}'").unwrap();
                writeln!(text, "streams = {streams}\ncycle_bits = {bits}").unwrap();
            }
        }
        for (index, Stream { master, via, .. }) in self.streams.iter().enumerate() {
            let via: Vec<_> = via.iter().map(|master| format!("m{master}")).collect();
            writeln!(text, "[[stream]]\nname = 's{index}'\nmaster = 'm{master}'\nvia = {via:?}")
                .unwrap();
        }
        text
    }
}
