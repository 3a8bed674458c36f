//! A bus with all that is on it beside the gateway: modules, other masters and a referee.

use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::NodeAddress;

use super::bus::Bus;
use super::event::Happening;
use super::master::{Master, Poll, Transaction};
use super::module::Module;
use super::plc::{Plc, Program};
use super::referee::{Foul, Referee};
use super::wire::{Heard, Sender};
use crate::base::value::LoadBy;

/// The modules are as quick as the protocol allows.
const TURNAROUND: Bits = Bits::new(11);

/// What is on a bus.
#[derive(Clone, Debug)]
pub struct Layout {
    pub baud: u32,
    /// The number of master addresses.
    pub masters: u8,
    /// The gateway's address, whose spare slots the referee has to know.
    pub gateway: NodeAddress,
    pub spare_slots: u8,
    pub modules: Vec<NodeAddress>,
    /// The masters beside the gateway, and what each reads.
    pub other_masters: Vec<(NodeAddress, Option<Poll>)>,
    pub load_by: LoadBy,
}

/// What an onlooker sees.
#[derive(Clone, Debug)]
pub enum Observation {
    /// A frame has ended. A response comes with its delay after the request.
    Frame { frame: Heard, delay: Option<Bits> },
    /// One of the other masters has finished a LOAD.
    Transaction(Transaction),
    /// The frame that began at `start` broke a rule.
    Fault { start: Bits, sender: Sender, foul: Foul },
    /// A module's watchdog has run out, and has switched its outputs off.
    Watchdog { at: Bits, module: NodeAddress },
}

/// A bus on which the modules respond, the other masters poll, and the referee judges each frame.
#[derive(Debug)]
pub struct Net {
    pub bus: Bus,
    pub referee: Referee,
    pub modules: Vec<Module>,
    pub plc: Option<Plc>,
    masters: Vec<Master>,
    /// The number of master addresses.
    addresses: u8,
    /// No watchdog runs out before this.
    watchdog_wake: Bits,
    baud: u32,
}

impl Net {
    /// The gateway is left to the owner: as a station on the bus, or at its tap.
    pub fn new(layout: &Layout) -> Self {
        let &Layout { baud, masters, load_by, .. } = layout;
        let mut bus = Bus::default();
        let mut referee = Referee::new(masters);
        referee.grant_spare_slots(layout.gateway, layout.spare_slots);
        let modules = layout
            .modules
            .iter()
            .map(|&address| Module::new(address).loading_by(load_by))
            .collect();
        let connect = |(address, poll)| {
            Master::new(&mut bus, Settings::new(address, masters, baud), poll, load_by)
        };
        let masters = layout.other_masters.iter().cloned().map(connect).collect();
        let addresses = layout.masters;
        Self {
            bus,
            referee,
            modules,
            plc: None,
            masters,
            addresses,
            watchdog_wake: Bits::NEVER,
            baud,
        }
    }

    pub fn add_plc(&mut self, address: NodeAddress, program: Program) {
        let settings = Settings::new(address, self.addresses, self.baud);
        self.plc = Some(Plc::new(&mut self.bus, settings, program));
    }

    /// When a master or the bus next has something to do.
    pub fn next_event(&self) -> Bits {
        let masters = self.masters.iter().map(|master| master.wake);
        let others = self.plc.iter().map(|plc| plc.wake).chain([self.watchdog_wake]);
        masters.chain(others).fold(self.bus.next_event(), Bits::min)
    }

    /// Like [`Bus::step`]. The modules and masters have already acted on what it returns.
    pub fn step(&mut self, observe: &mut impl FnMut(Observation)) -> Vec<Happening> {
        let next = self.next_event();
        if next < self.bus.next_event() {
            self.bus.wait_until(next);
            if self.watchdog_wake == next {
                self.run_watchdogs(observe);
                return Vec::new();
            }
            if let Some(plc) = self.plc.as_mut().filter(|plc| plc.wake == next) {
                plc.handle_wake(&mut self.bus);
                return Vec::new();
            }
        }
        if let Some(master) = self.masters.iter_mut().min_by_key(|master| master.wake)
            && master.wake < self.bus.next_event()
        {
            self.bus.wait_until(master.wake);
            if let Some(transaction) = master.handle_wake(&mut self.bus) {
                observe(Observation::Transaction(transaction));
            }
            return Vec::new();
        }
        let happenings = self.bus.step();
        for happening in &happenings {
            match happening {
                Happening::Frame(frame) => self.handle_frame(frame, observe),
                Happening::Station(station, event) => {
                    if let Some(plc) = self.plc.as_mut().filter(|plc| plc.station == *station) {
                        plc.handle_event(event, &mut self.bus);
                    }
                    if let Some(master) =
                        self.masters.iter_mut().find(|master| master.station == *station)
                        && let Some(transaction) = master.handle_event(event, &mut self.bus)
                    {
                        observe(Observation::Transaction(transaction));
                    }
                }
                _ => {}
            }
        }
        happenings
    }

    fn run_watchdogs(&mut self, observe: &mut impl FnMut(Observation)) {
        let at = self.bus.now();
        self.watchdog_wake = Bits::NEVER;
        for module in &mut self.modules {
            if watchdog_end(module, self.baud) <= at {
                module.trip_watchdog();
                observe(Observation::Watchdog { at, module: module.address() });
            }
            self.watchdog_wake = self.watchdog_wake.min(watchdog_end(module, self.baud));
        }
    }

    /// Has a frame judged, and lets the modules respond to it.
    fn handle_frame(&mut self, frame: &Heard, observe: &mut impl FnMut(Observation)) {
        let ruling = self.referee.judge(frame);
        observe(Observation::Frame { frame: frame.clone(), delay: ruling.delay });
        if let Some(foul) = ruling.foul {
            observe(Observation::Fault { start: frame.start, sender: frame.sender, foul });
        }
        let Some(telegram) = frame.telegram() else { return };
        let now = frame.end().to_duration(self.baud);
        for module in &mut self.modules {
            let sender = Sender::Node(module.address());
            if let Some(response) = module.hear(&telegram, now) {
                self.bus.transmit(frame.end() + TURNAROUND, sender, &response.to_frame());
                self.watchdog_wake = self.watchdog_wake.min(watchdog_end(module, self.baud));
            }
        }
    }
}

fn watchdog_end(module: &Module, baud: u32) -> Bits {
    module.watchdog_ends().map_or(Bits::NEVER, |end| Bits::from_duration(end, baud))
}
