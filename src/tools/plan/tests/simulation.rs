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
use crate::router::{Limits, Medium, PortRules, RoutingTable};
use crate::tools::sim::bus::{Bus, Happening};
use crate::tools::sim::station::{StationEvent, StationId, Timing};
use crate::tools::sim::wire::{Heard, Sender};

const BAUD: u32 = 76_800;
/// Each stream reads a node of its own, which tells whose telegram is whose.
const FIRST_NODE: u8 = 33;
/// Long enough for every bus to be in sync.
const START: u64 = 5000;
const RESPONSES: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum Gateways {
    /// One queue for requests and answers, as the paper assumes.
    InOrder,
    Routers,
}

struct Master {
    bus: usize,
    seat: StationId,
    address: NodeAddress,
    /// The first is with the link machine.
    queue: VecDeque<Job>,
    longest_cycle: Bits,
}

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

struct Line {
    bus: Bus,
    addresses: u8,
    /// The master whose turn it is, and when it began.
    turn: (usize, Bits),
}

pub struct Simulation {
    random: Rng,
    now: Bits,
    longest_pause: u64,
    lines: Vec<Line>,
    /// Gateways first: gateway n has master 2n on bus n, as port 1, and 2n + 1 on the next.
    masters: Vec<Master>,
    gateway_masters: usize,
    routers: Vec<Engine<()>>,
    bridge: LinkClock,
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
        let mut it = Self::new(Rng::with_seed(seed));
        if gateways == Gateways::Routers {
            it.add_routers();
        }
        for master in 0..it.masters.len() {
            let least = usize::from(master >= it.gateway_masters);
            let most = if least == 0 && gateways == Gateways::Routers { 0 } else { 4 };
            (0..it.random.usize(least..=most)).for_each(|_| it.add_stream(master));
        }
        while it.streams.iter().any(|stream| stream.responses < RESPONSES) {
            assert!(it.now < Bits::new(100 * u64::from(BAUD)), "seed {seed} lost a request");
            it.step();
        }
        it
    }

    fn new(mut random: Rng) -> Self {
        let buses = random.usize(1..=3);
        let gateway_masters = 2 * (buses - 1);
        let mut homes: Vec<_> = (0..gateway_masters).map(|it| it.div_ceil(2)).collect();
        (0..buses).for_each(|bus| homes.extend(vec![bus; random.usize(1..=3)]));
        let (mut lines, mut free) = (Vec::new(), Vec::new());
        for bus in 0..buses {
            let used = homes.iter().filter(|&&home| home == bus).count() as u8;
            let addresses = used + random.u8(..8).saturating_sub(3);
            lines.push(Line { bus: Bus::default(), addresses, turn: (0, Bits::ZERO) });
            free.push(Vec::from_iter(1..=addresses));
            random.shuffle(&mut free[bus]);
        }
        let seat = |bus: usize| {
            let address = NodeAddress::new(free[bus].pop().unwrap()).unwrap();
            let settings = Settings::new(address, lines[bus].addresses, BAUD);
            let seat = lines[bus].bus.add_seat(settings, Timing::Exact);
            Master { bus, seat, address, queue: VecDeque::new(), longest_cycle: Bits::CHARACTER }
        };
        let masters = homes.into_iter().map(seat).collect();
        let longest_pause = [0, 300, 3000, 20_000][random.usize(..4)];
        let (bridge, (now, routers, streams)) =
            (LinkClock::new(Instant::now(), BAUD), Default::default());
        Self {
            random,
            now,
            longest_pause,
            lines,
            masters,
            gateway_masters,
            routers,
            bridge,
            streams,
        }
    }

    fn add_routers(&mut self) {
        for first in (0..self.gateway_masters).step_by(2) {
            let rules = |index: usize| {
                let Master { bus, address, .. } = self.masters[index];
                let medium = Medium::Bus { masters: self.lines[bus].addresses };
                (port(index), PortRules::new(address, medium))
            };
            let limits = Limits { timeout: Duration::from_secs(600), ..Limits::default() };
            let ports = [first, first + 1].map(rules).into();
            let mut engine = Engine::new(0);
            engine.configure(
                RoutingTable { limits, ports, ..RoutingTable::default() },
                &[],
                self.bridge.instant(self.now),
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
            self.random.usize(..self.lines.len())
        };
        let via: Vec<_> = (2 * from..2 * to).chain((2 * to..2 * from).rev()).collect();
        let hops =
            via.chunks(2).flat_map(|it| [self.masters[it[0]].address.get(), port(it[1]).get()]);
        let node = FIRST_NODE + self.streams.len() as u8;
        let sources = [address.get(), node];
        let sources = &sources[..if via.is_empty() { 1 } else { 2 }];
        let route = Route::new(&Vec::from_iter(hops.chain([node])), sources).unwrap();
        let (size, due) = (self.random.u8(1..=20), Bits::new(START) + self.pause());
        let (asked, responses, longest) = Default::default();
        let last_route = route;
        self.streams.push(Stream {
            master,
            via,
            route,
            last_route,
            size,
            due,
            asked,
            responses,
            longest,
        });
    }

    fn pause(&mut self) -> Bits {
        Bits::new(self.random.u64(..=self.longest_pause))
    }

    fn step(&mut self) {
        let buses = self.lines.iter().map(|line| line.bus.next_event());
        let (bus_at, bus) = buses.zip(0..).min().unwrap();
        let (stream_at, index) = self.streams.iter().map(|it| it.due).zip(0..).min().unwrap();
        self.now = bus_at.min(stream_at);
        self.lines.iter_mut().for_each(|line| line.bus.wait_until(self.now));
        if stream_at < bus_at {
            let stream = &mut self.streams[index];
            (stream.asked, stream.due) = (self.now, Bits::NEVER);
            // A link machine would take the same request again for a repeat.
            let number = SoftwireNumber::new(stream.responses % 2);
            let body = Request::load(number, &stream.size).to_body().unwrap();
            let (master, route) = (stream.master, stream.route);
            return self.enqueue(master, index, route, body);
        }
        for happening in self.lines[bus].bus.step() {
            match happening {
                Happening::Frame(frame) => self.hear(bus, &frame),
                Happening::Station(seat, event) => {
                    let master =
                        self.masters.iter().position(|it| (it.bus, it.seat) == (bus, seat));
                    self.handle(master.unwrap(), event);
                }
                Happening::Character(_) => {}
            }
        }
    }

    /// Measures each transaction, and plays the nodes.
    fn hear(&mut self, bus: usize, frame: &Heard) {
        let (line, Some(telegram)) = (&mut self.lines[bus], frame.telegram()) else { return };
        if let Telegram::Request { route, .. } = telegram {
            let sender =
                self.masters.iter().position(|it| (it.bus, it.address) == (bus, route.sender()));
            line.turn = (sender.unwrap(), frame.start);
            if route.receiver().get() >= FIRST_NODE {
                let data = vec![0; self.streams[stream_of(&route)].size.into()];
                let response = Telegram::response_to(&route, Body::new(Status(2), &data).unwrap());
                let at = self.now + Bits::new(self.random.u64(11..=29));
                line.bus.transmit(at, Sender::Node(route.receiver()), &response.to_frame());
            }
        }
        let longest = &mut self.masters[line.turn.0].longest_cycle;
        *longest = (frame.end() - line.turn.1).max(*longest);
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
            return self.tell_router(master, self.bridge.input(event, self.now).unwrap());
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
                let (index, Outcome::Response(body)) = (id as usize, outcome) else { return };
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
        let (gateway, bridge, now) = (master / 2, self.bridge, self.now);
        let instant = bridge.instant(now);
        self.routers[gateway].step([(port(master), input)], instant, instant);
        while let Some(output) = self.routers[gateway].poll_output(instant) {
            let (port, command) = match output {
                Output::Submit(port, job) => (port, Command::Submit(job)),
                Output::Reply(port, Reply::Ticket { ticket, body }) => {
                    (port, Command::Answer { ticket, body })
                }
                _ => continue,
            };
            let Master { bus, seat, .. } = self.masters[2 * gateway + usize::from(port.get()) - 1];
            self.lines[bus].bus.with_station(seat, |it, host| bridge.apply(command, it, now, host));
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
        let Master { bus, seat, queue, .. } = &self.masters[master];
        if let Some(&job) = queue.front() {
            self.lines[*bus].bus.submit(*seat, job);
        }
    }

    fn finish(&mut self, stream: usize, result: Body) {
        let (pause, stream) = (self.pause(), &mut self.streams[stream]);
        assert_eq!(result.info().len(), usize::from(stream.size), "{result:?}");
        stream.longest = stream.longest.max(self.now - stream.asked);
        stream.responses += 1;
        stream.due = self.now + pause;
    }

    pub fn longest_ms(&self) -> impl Iterator<Item = f64> {
        self.streams.iter().map(|it| it.longest.to_duration(BAUD).as_secs_f64() * 1000.0)
    }

    /// The plant as a file, with the longest transactions that were seen.
    pub fn plan(&self) -> String {
        let mut text = String::new();
        for (bus, line) in self.lines.iter().enumerate() {
            let here = || self.masters.iter().enumerate().filter(|it| it.1.bus == bus);
            let unused = usize::from(line.addresses) - here().count();
            writeln!(text, "[[segment]]\nname = 'b{bus}'\nunused_addresses = {unused}").unwrap();
            for (index, master) in here() {
                let streams = self.streams.iter().filter(|it| it.master == index).count();
                let bits = master.longest_cycle.whole();
                writeln!(text, "[[segment.masters]]\nname = 'm{index}'").unwrap();
                writeln!(text, "streams = {streams}\ncycle_bits = {bits}").unwrap();
            }
        }
        for (index, Stream { master, via, .. }) in self.streams.iter().enumerate() {
            let via: Vec<_> = via.iter().map(|it| format!("m{it}")).collect();
            writeln!(text, "[[stream]]\nname = 's{index}'\nmaster = 'm{master}'\nvia = {via:?}")
                .unwrap();
        }
        text
    }
}
