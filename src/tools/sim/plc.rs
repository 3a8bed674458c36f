//! A master that runs the plant: it makes the same requests of its modules in every cycle.

use pnet_proto::link::{Bits, Job, JobId, Settings};
use pnet_proto::wire::{Body, Instruction, NodeAddress, Request, Route, SoftwireNumber, Status};

use super::bus::Bus;
use super::event::{StationEvent, StationId};
use super::station::Timing;
use crate::base::value::{DataType, LoadBy};

/// What a PLC does.
#[derive(Clone, Debug)]
pub struct Program {
    /// Each with its module.
    pub requests: Vec<(NodeAddress, Body)>,
    /// From the start of one cycle to the start of the next, at the least.
    pub cycle: Bits,
    /// From then on it only keeps the token going.
    pub stops_at: Bits,
}

impl Program {
    /// It reads both analogue inputs of each module, and switches its first output on.
    pub fn for_modules(modules: &[NodeAddress], load_by: LoadBy, cycle: Bits) -> Self {
        let wanted = load_by.wanted(DataType::Real, size_of::<f32>() as u8);
        let requests = [
            Request::load(SoftwireNumber::new(0x80), &wanted),
            Request::load(SoftwireNumber::new(0x90), &wanted),
            Request::new(Instruction::Store, SoftwireNumber::new(0x10), &[0x80]),
        ];
        let bodies: Vec<_> = requests.iter().filter_map(|request| request.to_body().ok()).collect();
        let of_module = |&module| bodies.iter().map(move |&body| (module, body));
        Self {
            requests: modules.iter().flat_map(of_module).collect(),
            cycle,
            stops_at: Bits::NEVER,
        }
    }
}

/// It has at most one request under way, and takes no notice of the results.
#[derive(Debug)]
pub struct Plc {
    pub program: Program,
    pub(super) station: StationId,
    /// When its next request is due.
    pub(super) wake: Bits,
    address: NodeAddress,
    next: usize,
    cycle_began: Bits,
}

impl Plc {
    pub(super) fn new(bus: &mut Bus, settings: Settings, program: Program) -> Self {
        let (station, now) = (bus.add_station(settings, Timing::Exact), bus.now());
        Self { program, station, wake: now, address: settings.address, next: 0, cycle_began: now }
    }

    pub(super) fn handle_wake(&mut self, bus: &mut Bus) {
        self.wake = Bits::NEVER;
        if self.next == 0 {
            self.cycle_began = bus.now();
        }
        let Some(&(module, body)) = self.program.requests.get(self.next) else { return };
        if bus.now() >= self.program.stops_at {
            self.wake = bus.now() + self.program.cycle.max(Bits::new(1000));
            return;
        }
        self.next = (self.next + 1) % self.program.requests.len();
        let route = Route::simple(module, self.address);
        bus.submit(self.station, Job::new(JobId(0), route, body, Bits::NEVER));
    }

    pub(super) fn handle_event(&mut self, event: &StationEvent, bus: &mut Bus) {
        match *event {
            StationEvent::Outcome(..) if self.next == 0 => {
                self.wake = bus.now().max(self.cycle_began + self.program.cycle);
            }
            StationEvent::Outcome(..) => self.wake = bus.now(),
            // It is no gateway, so no route leads through it.
            StationEvent::Request { ticket, .. } => {
                bus.answer(self.station, ticket, Status::NODE_ADDRESS_ERROR.into());
            }
            StationEvent::Closed { .. } | StationEvent::Fault(_) => {}
        }
    }
}
