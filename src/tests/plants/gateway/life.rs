//! Start, reload, stop and crash, and ports that come and go.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;
use pnet_proto::link::{Bits, Outcome};
use pnet_proto::wire::Status;

use super::{Life, Phase, PortState, Process, Reload, settings};
use crate::base::value::LoadBy;
use crate::engine::{Engine, Input};
use crate::plant::ledger::{Ledger, Moment};
use crate::port::serial::LinkClock;
use crate::tests::plants::address::{UDP_PORT, Way, port_number};
use crate::tests::plants::checker::Excuse;
use crate::tests::plants::twins::{Pointing, TWIN_PEERS, TWIN_PORTS, Twins};
use crate::tests::plants::{BAUD, Event, Plant, SECOND};
use crate::variables::{Keeper, PollPlan, Readings, Schedule};

impl Process {
    fn new(seed: u8, started: Bits, clocks: Moment) -> Self {
        Self {
            engine: Engine::new(seed),
            phase: Phase::Asleep,
            life: Life::Running,
            reload: None,
            inbox: Vec::new(),
            orders: VecDeque::new(),
            calls: HashMap::default(),
            jobs: BTreeMap::new(),
            variables: Vec::new(),
            polls: Arc::default(),
            keeper: Keeper::default(),
            paused_until: Bits::ZERO,
            started,
            ledger: Ledger::new(clocks),
        }
    }

    /// When it looks again whether the link machines have sent their last answers.
    pub(super) fn next_look(&self, now: Bits) -> Bits {
        match self.life {
            Life::Finishing { .. } => now + Bits::new(SECOND / 200),
            _ => Bits::NEVER,
        }
    }
}

impl Plant {
    pub(in crate::tests::plants) fn start(&mut self, index: usize) {
        self.checker.trace(format_args!("gateway {index} starts"));
        let clocks = self.gateways[index].both_clocks(self.now);
        self.gateways[index].process =
            Some(Process::new(self.random.u8(..), self.now, clocks).into());
        let ports = self.gateways[index].port_numbers();
        self.configure(index, &ports, None);
        self.start_polling(index);
        for port in ports {
            self.plug(index, port);
        }
    }

    pub(in crate::tests::plants) fn crash(&mut self, index: usize) {
        self.checker.loses(index, Excuse::LostInCrash, |_| true);
        self.end_process(index);
    }

    fn end_process(&mut self, index: usize) {
        self.checker.trace(format_args!("gateway {index} ends"));
        for port in self.gateways[index].port_numbers() {
            self.close_port(index, port);
        }
        self.gateways[index].process = None;
        self.gateways[index].wake = Bits::NEVER;
    }

    /// Goes on with a reload or a stop, once every output has been taken. Says whether it did.
    pub(super) fn heed_signals(&mut self, index: usize) -> bool {
        let gateway = &mut self.gateways[index];
        let clock = gateway.clock;
        let process = gateway.process();
        if let Some(reload) = process.reload.take() {
            self.reload(index, reload);
            return true;
        }
        let life = process.life;
        match life {
            Life::AskedToStop => {
                process.engine.stop(clock.instant(self.now));
                process.life = Life::Stopping;
            }
            Life::Stopping if process.engine.is_idle() => {
                let until = self.now + Bits::new(self.plan.gateways[index].timeout);
                process.life = Life::Finishing { until };
            }
            Life::Finishing { until } if self.now >= until || !self.has_answers(index) => {
                self.checker.loses_unread(index, Excuse::UnreadAtStop, |_| true);
                if self.has_answers(index) {
                    let is_on_bus = |way| matches!(way, Way::Bus(_));
                    self.checker.loses(index, Excuse::PortClosed, is_on_bus);
                }
                self.end_process(index);
                self.start(index);
            }
            _ => return false,
        }
        true
    }

    fn has_answers(&self, index: usize) -> bool {
        let mut stations = self.gateways[index].ports.values().filter_map(|port| port.station);
        stations.any(|(bus, station)| self.lines[bus].has_answers(station))
    }

    fn reload(&mut self, gateway: usize, reload: Reload) {
        self.checker.trace(format_args!("gateway {gateway} reloads: {reload:?}"));
        if let Reload::Reopen(port) | Reload::Remove(port) = reload {
            self.lose_answers_at(gateway, port);
            self.close_port(gateway, port);
        }

        let time = self.random.u64(..SECOND) >> self.random.u8(..16);
        match reload {
            Reload::SamePorts => self.configure(gateway, &[], None),
            Reload::Reopen(port) | Reload::Add(port) => {
                self.configure(gateway, &[port], None);
                self.schedule(time / 4, Event::Plug { gateway, port });
            }
            Reload::Remove(port) => {
                self.configure(gateway, &[], Some(port));
                self.schedule(time, Event::AddPort { gateway, port });
            }
            Reload::Repoint(pointing) => self.repoint(gateway, pointing, time / 4),
        }
        if matches!(reload, Reload::Repoint(_)) || self.random.bool() {
            self.start_polling(gateway);
        }
    }

    /// Puts another configuration of the twins in force. A port that is opened anew takes `time`.
    fn repoint(&mut self, index: usize, pointing: Pointing, time: u64) {
        let gateway = &mut self.gateways[index];
        let earlier = std::mem::replace(&mut gateway.pointing, pointing);
        gateway.earlier_pointing = (earlier, self.now);
        if earlier.are_devices_swapped == pointing.are_devices_swapped {
            return self.configure(index, &[], None);
        }
        if self.plan.gateways[index].twins == Some(Twins::Plcs) {
            for port in TWIN_PORTS {
                self.close_port(index, port);
                self.schedule(time, Event::Plug { gateway: index, port });
            }
            return self.configure(index, &TWIN_PORTS, None);
        }
        self.configure(index, &[], None);
        let peers = settings::udp_peers(&self.plan, index, pointing).into_iter();
        for (address, twin) in peers.filter(|(address, _)| TWIN_PEERS.contains(&address.get())) {
            for endpoint in [None, Some(twin.endpoint())] {
                self.gateways[index].take(UDP_PORT, Input::Endpoint(address, endpoint), self.now);
            }
        }
    }

    fn configure(&mut self, index: usize, opened: &[u8], absent: Option<u8>) {
        let pointing = self.gateways[index].pointing;
        let table = settings::routing_table(&self.plan, index, pointing, absent, &mut self.random);
        let opened: Vec<_> = opened.iter().copied().map(port_number).collect();
        let gateway = &mut self.gateways[index];
        let now = gateway.clock.instant(self.now);
        gateway.process().engine.configure(table, &opened, now);
    }

    fn start_polling(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        let now = gateway.clock.instant(self.now);
        let variables = self.plan.variables(index, gateway.pointing);
        let catalog = Arc::new(settings::catalog(&variables, &mut self.random));
        let process = gateway.process();
        process.variables = variables;
        let table = process.engine.router().table();
        let limits = table.limits;
        let plan = Arc::new(PollPlan::new(&catalog, table, LoadBy::Length));
        let earlier = process.keeper.readings();
        let readings = Readings::new(catalog, plan.clone(), limits.timeout, earlier);
        process.keeper.replace(readings.into(), now);
        process.engine.set_schedule(Schedule::new(plan.clone(), limits, now), now);
        process.polls = plan;
    }

    /// Ends a port without a word, and with it all that it has said and the engine has not read.
    fn close_port(&mut self, index: usize, port: u8) {
        self.take_down(index, port, PortState::Closed);
        let process = self.gateways[index].process();
        process.inbox.retain(|(number, _)| number.get() != port);
        process.jobs.retain(|_, (number, _)| *number != port);
    }

    /// A port fails. It reports the end of its jobs before its own.
    pub(in crate::tests::plants) fn unplug(&mut self, index: usize, port: u8) {
        // What waits in a socket that has failed can still be read.
        if port != UDP_PORT {
            self.lose_answers_at(index, port);
        }
        self.take_down(index, port, PortState::Unplugged);
        for call in self.gateways[index].open_jobs_at(port) {
            self.end_job(index, call, Outcome::Failed(Status::TIME_OUT));
        }
        self.gateways[index].take(port, Input::Up(false), self.now);
    }

    fn lose_answers_at(&mut self, index: usize, port: u8) {
        if let Some((bus, _)) = self.gateways[index].ports[&port].station {
            self.checker.loses(index, Excuse::PortClosed, |way| way == Way::Bus(bus));
        } else if port == UDP_PORT {
            self.checker.loses_unread(index, Excuse::PortClosed, |way| matches!(way, Way::Udp(_)));
        }
    }

    fn take_down(&mut self, index: usize, number: u8, state: PortState) {
        self.checker.trace(format_args!("gateway {index}, port {number}: {state:?}"));
        let port = self.gateways[index].ports.get_mut(&number).unwrap();
        port.state = state;
        if let Some((bus, station)) = port.station {
            self.lines[bus].unplug(station, self.now);
            self.step_bus(bus, &mut Vec::new());
        }
    }

    /// A port comes up, with a new link machine if it has one.
    pub(in crate::tests::plants) fn plug(&mut self, index: usize, number: u8) {
        // A device cannot be opened again while its last frame is still leaving.
        if let Some((bus, station)) = self.gateways[index].ports[&number].station
            && self.lines[bus].is_sending(station, self.now)
        {
            return self.schedule(1, Event::Plug { gateway: index, port: number });
        }
        self.checker.trace(format_args!("gateway {index}, port {number}: Up"));
        let gateway = &mut self.gateways[index];
        let port = gateway.ports.get_mut(&number).unwrap();
        port.state = PortState::Up;
        port.clock = LinkClock::new(gateway.clock.instant(Bits::ZERO), BAUD);
        if let Some((bus, station)) = port.station {
            self.lines[bus].replug(station, self.now);
        }
        if number == UDP_PORT {
            for (address, party) in settings::udp_peers(&self.plan, index, gateway.pointing) {
                gateway.take(number, Input::Endpoint(address, Some(party.endpoint())), self.now);
            }
        }
        gateway.take(number, Input::Up(true), self.now);
    }

    /// Holds up the thread of a port, if that has a UART.
    pub(in crate::tests::plants) fn stall_line(&mut self, index: usize, port: u8, until: Bits) {
        if let Some((bus, station)) = self.gateways[index].ports[&port].station {
            self.lines[bus].at(self.now, |bus| bus.stall(station, until));
        }
    }
}
