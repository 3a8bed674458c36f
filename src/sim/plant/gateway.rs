//! Does for a router what the daemon does. No other file of the plant knows the router.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use fastrand::Rng;
use pnet_proto::link::{Bits, Event, Outcome, Settings};
use pnet_proto::wire::{NodeAddress, PortNumber, Status, Telegram};

use super::checker::Way;
use super::line::{Line, Owner};
use super::network::Party;
use super::plan::{DEVICE, Plan, SPARE_SLOTS, UDP_PORT, alias_address, udp_address};
use super::{BAUD, Plant, SECOND};
use crate::engine::{Engine, Input, Output, Receipt, Reply, UdpEndpoints};
use crate::port::serial::{Bridge, Command};
use crate::router::{Grant, Limits, Medium, NodePath, PortRules, RoutingTable, Scope};
use crate::sim::seat::{SeatId, StationEvent, Timing};
use crate::sim::uart::Uart;

const UART_LAG: u64 = 3;

struct Port {
    /// The bus and the seat on it, unless it is the UDP port.
    seat: Option<(usize, SeatId)>,
    bridge: Bridge,
    up: bool,
}

pub struct Gateway {
    table: RoutingTable,
    peers: Vec<(NodeAddress, Party)>,
    /// `None` between a crash and the restart.
    router: Option<Engine<()>>,
    ports: BTreeMap<u8, Port>,
    clock: Bridge,
    inbox: VecDeque<(u8, Input)>,
    stalled_until: Bits,
    pub wake: Bits,
    /// The most requests that one port has held.
    pub longest_queue: usize,
}

fn number(port: u8) -> PortNumber {
    PortNumber::new(port).unwrap()
}

impl Gateway {
    pub fn new(
        index: usize,
        all: &Plan,
        lines: &mut [Line],
        at: Instant,
        random: &mut Rng,
    ) -> Self {
        let (plan, clock) = (&all.gateways[index], Bridge::new(at, BAUD));
        let node = NodeAddress::from_route_byte;
        let peers = plan.peers.iter().flat_map(|&it| {
            [udp_address(it), alias_address(it)].map(|address| (node(address), Party::Gateway(it)))
        });
        let peers: Vec<_> = peers.chain([(node(DEVICE), Party::Device(index))]).collect();
        let medium = Medium::Datagram { peers: peers.iter().map(|it| it.0).collect() };
        let mut udp = PortRules::new(node(udp_address(index)), medium);
        let everyone = "10.0.0.0/8".parse().unwrap();
        udp.access.writers.push(Grant { to: everyone, scope: Scope::default() });
        let mut rules = BTreeMap::from([(number(UDP_PORT), udp)]);
        let mut ports = BTreeMap::from([(UDP_PORT, Port { seat: None, bridge: clock, up: false })]);
        for seat in &plan.seats {
            let (address, masters) = (node(seat.address), all.buses[seat.bus].masters);
            let mut settings = Settings::new(address, masters, BAUD);
            (settings.timeout, settings.patience) =
                (Bits::new(plan.timeout), Bits::new(SECOND / 20));
            settings.add_alias(node(alias_address(index)));
            let mut timing = Timing::Exact;
            if seat.uart {
                (settings.exact_times, settings.lag) = (false, Bits::new(UART_LAG));
                (settings.spare_slots, settings.echo) = (SPARE_SLOTS, random.u8(..4) == 0);
                timing = Timing::Uart(Uart::new(UART_LAG, random.u64(..)).with_stalls(5000, 300));
            }
            let id = lines[seat.bus].seat(Owner::Gateway(index, seat.port), settings, timing);
            ports.insert(seat.port, Port { seat: Some((seat.bus, id)), bridge: clock, up: false });
            rules.insert(number(seat.port), PortRules::new(address, Medium::Bus { masters }));
        }
        for port in rules.values_mut() {
            port.aliases.insert(node(alias_address(index)), NodePath::new(&plan.alias));
        }
        let (timeout, load_retries) = (Bits::new(plan.timeout).to_duration(BAUD), random.u8(..2));
        let mut limits = Limits { timeout, load_retries, ..Limits::default() };
        if let Some(queues) = plan.queues {
            (limits.client_queue, limits.port_queue) = queues;
        }
        let (table, wake) =
            (RoutingTable { limits, ports: rules, ..RoutingTable::default() }, Bits::NEVER);
        let (router, inbox, stalled_until, longest_queue) = Default::default();
        Self { table, peers, router, ports, clock, inbox, stalled_until, wake, longest_queue }
    }

    /// Whether it runs, with every port up and no stall.
    pub fn is_calm(&self, now: Bits) -> bool {
        self.ports.values().all(|port| port.up) && now > self.stalled_until
    }

    pub fn is_on_network(&self) -> bool {
        self.ports[&UDP_PORT].up
    }

    pub fn take_datagram(&mut self, remote: SocketAddr, telegram: Telegram, now: Bits) {
        let (endpoints, arrived) = (UdpEndpoints { remote, local: None }, self.clock.instant(now));
        self.take(UDP_PORT, Input::Datagram { endpoints, telegram, arrived }, now);
    }

    pub fn take_event(&mut self, port: u8, event: &StationEvent, now: Bits) {
        let event = match *event {
            StationEvent::Request { ticket, ref route, ref body, arrived } => {
                Event::Request { ticket, route, body, arrived }
            }
            StationEvent::Closed { ref route, ref body, arrived } => {
                Event::Closed { route, body, arrived }
            }
            StationEvent::Outcome(id, ref outcome) => Event::Outcome(id, outcome),
            StationEvent::Fault(fault) => Event::Fault(fault),
        };
        if let Some(input) = self.ports[&port].bridge.input(event, now) {
            self.take(port, input, now);
        }
    }

    fn take(&mut self, port: u8, input: Input, now: Bits) {
        if self.router.is_some() {
            self.inbox.push_back((port, input));
            self.wake = now.max(self.stalled_until);
        }
    }
}

impl Plant {
    pub(super) fn start(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        let engine = gateway.router.insert(Engine::new(self.random.u8(..)));
        engine.configure(gateway.table.clone(), &[], gateway.clock.instant(self.now));
        for (address, party) in gateway.peers.clone() {
            gateway.take(UDP_PORT, Input::Endpoint(address, Some(party.endpoint())), self.now);
        }
        let ports: Vec<_> = gateway.ports.keys().copied().collect();
        ports.into_iter().for_each(|port| self.plug(index, port, true));
    }

    pub(super) fn kill(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        (gateway.router, gateway.wake) = (None, Bits::NEVER);
        gateway.inbox.clear();
        let ports: Vec<_> = gateway.ports.keys().copied().collect();
        ports.into_iter().for_each(|port| self.plug(index, port, false));
        self.checker.excuse(index, |_| true);
        self.network.forget(index);
    }

    pub(super) fn plug(&mut self, index: usize, port: u8, up: bool) {
        self.checker.trace(format_args!("gateway {index}, port {port}: up is {up}"));
        let gateway = &mut self.gateways[index];
        let origin = gateway.clock.instant(Bits::ZERO);
        let state = gateway.ports.get_mut(&port).unwrap();
        (state.up, state.bridge) = (up, Bridge::new(origin, BAUD));
        if let Some((bus, seat)) = state.seat {
            self.lines[bus].at(self.now, |it| if up { it.replug(seat) } else { it.unplug(seat) });
            // A line reports the end of its jobs before its own.
            self.step_bus(bus, &mut Vec::new());
            self.checker.excuse(index, |way| way == Way::Bus(bus));
            // The wire still finishes an acknowledge that is under way.
            self.lines[bus].request = None;
        }
        self.gateways[index].take(port, Input::Up(up), self.now);
    }

    pub(super) fn stall_router(&mut self, index: usize, time: u64) {
        let gateway = &mut self.gateways[index];
        gateway.stalled_until = self.now + Bits::new(time);
        gateway.wake = gateway.wake.max(gateway.stalled_until);
    }

    pub(super) fn stall_line(&mut self, index: usize, port: u8, time: u64) {
        if let Some((bus, seat)) = self.gateways[index].ports[&port].seat {
            self.lines[bus].at(self.now, |it| it.stall(seat, self.now + Bits::new(time)));
        }
    }

    pub(super) fn run_gateway(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        let Some(router) = &mut gateway.router else { return };
        let now = gateway.clock.instant(self.now);
        router.step(gateway.inbox.drain(..).map(|(port, input)| (number(port), input)), now, now);
        let queues = router.router().pending().map(|(_, count)| count);
        gateway.longest_queue = queues.fold(gateway.longest_queue, usize::max);
        while let Some(output) = self.gateways[index].router.as_mut().unwrap().poll_output(now) {
            match output {
                Output::Reply(_, Reply::Datagram { endpoints, telegram }) => {
                    self.send(Party::Gateway(index), Party::at(endpoints.remote), telegram);
                }
                Output::Reply(port, Reply::Ticket { ticket, body }) => {
                    self.command(index, port.get(), Command::Answer { ticket, body });
                }
                Output::Submit(port, job) if port.get() == UDP_PORT => {
                    let telegram = Telegram::Request { route: job.route, body: job.body };
                    for &remote in &job.endpoints {
                        self.send(Party::Gateway(index), Party::at(remote), telegram);
                    }
                    let receipt = Receipt::Departed { began: now, ended: now };
                    self.gateways[index]
                        .router
                        .as_mut()
                        .unwrap()
                        .receipt(port, job.id, receipt, now);
                }
                Output::Submit(port, job) => self.command(index, port.get(), Command::Submit(job)),
                _ => {}
            }
        }
        let gateway = &mut self.gateways[index];
        if gateway.inbox.is_empty() {
            let wake = gateway.router.as_ref().and_then(Engine::next_wake);
            let wake = wake.map_or(Bits::NEVER, |at| gateway.clock.bits(at));
            gateway.wake = wake.max(self.now) + Bits::new(1);
        }
    }

    fn command(&mut self, index: usize, port: u8, command: Command) {
        let (gateway, now) = (&mut self.gateways[index], self.now);
        match (&gateway.ports[&port], command) {
            (&Port { seat: Some((bus, seat)), bridge, up: true }, command) => {
                self.lines[bus].at(now, |bus| {
                    bus.with_station(seat, |it, host| bridge.apply(command, it, now, host));
                });
            }
            (_, Command::Submit(job)) => {
                let outcome = Outcome::NotSent(Status::PORT_NOT_MASTER);
                let arrived = gateway.clock.instant(now);
                gateway.take(port, Input::Outcome { id: job.id, outcome, arrived }, now);
            }
            _ => {}
        }
    }
}
