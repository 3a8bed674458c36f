//! Tests on virtual time, and the rig that they share.

mod endurance;
mod faults;
mod link;
mod module;
mod pty;
mod referee;

use std::time::Duration;

use pnet_proto::link::{Bits, Fault, Job, JobId, Outcome, Settings, Ticket};
use pnet_proto::wire::{Body, NodeAddress, Request, Route, SoftwireNumber, Status};

use super::event::{Happening, StationEvent, StationId};
use super::master::Transaction;
use super::net::Net;
use super::referee::Foul;
use super::station::Timing;
use super::wire::{Heard, Sender};
use super::{Layout, Observation, Poll};
use crate::base::value::LoadBy;

const BAUD: u32 = 76_800;

fn node(address: u8) -> NodeAddress {
    NodeAddress::new(address).unwrap()
}

fn load(number: u32) -> Body {
    Request::load(SoftwireNumber::new(number), &4).to_body().unwrap()
}

fn real(value: f32) -> Body {
    Body::new(Status(2), &value.to_be_bytes()).unwrap()
}

/// A bus with module 57. Each other master reads from its route without pause, or has none.
fn layout(masters: u8, gateway: u8, others: &[(u8, &[u8])]) -> Layout {
    let other = |&(address, route): &(u8, &[u8])| {
        let number = SoftwireNumber::new(0x87);
        let poll = Poll { destinations: route.to_vec(), number, interval: Duration::ZERO };
        (node(address), (!route.is_empty()).then_some(poll))
    };
    Layout {
        baud: BAUD,
        masters,
        gateway: node(gateway),
        spare_slots: 0,
        modules: vec![node(57)],
        other_masters: others.iter().map(other).collect(),
        load_by: LoadBy::Length,
    }
}

/// A net with a station for the gateway, and a record of all that happens there.
struct Rig {
    net: Net,
    gateway: StationId,
    address: NodeAddress,
    frames: Vec<(Heard, Option<Bits>)>,
    transactions: Vec<Transaction>,
    fouls: Vec<Foul>,
    events: Vec<StationEvent>,
}

impl Rig {
    fn new(masters: u8, gateway: u8, others: &[(u8, &[u8])]) -> Self {
        Self::with(&layout(masters, gateway, others), Timing::Exact, |_| {})
    }

    fn with(layout: &Layout, timing: Timing, adjust: impl FnOnce(&mut Settings)) -> Self {
        let mut net = Net::new(layout);
        let mut settings = Settings::new(layout.gateway, layout.masters, layout.baud);
        settings.spare_slots = layout.spare_slots;
        adjust(&mut settings);
        let gateway = net.bus.add_station(settings, timing);
        let (frames, transactions, fouls, events) = Default::default();
        Self { net, gateway, address: layout.gateway, frames, transactions, fouls, events }
    }

    fn step(&mut self) {
        let happenings = self.net.step(&mut |observation| match observation {
            Observation::Frame { frame, delay } => self.frames.push((frame, delay)),
            Observation::Transaction(transaction) => self.transactions.push(transaction),
            Observation::Fault { foul, .. } => self.fouls.push(foul),
            Observation::Watchdog { .. } => {}
        });
        self.events.extend(happenings.into_iter().filter_map(|happening| match happening {
            Happening::Station(station, event) if station == self.gateway => Some(event),
            _ => None,
        }));
    }

    fn run(&mut self, bits: u64) {
        let end = self.net.bus.now() + Bits::new(bits);
        while self.net.next_event() <= end {
            self.step();
        }
        self.net.bus.wait_until(end);
    }

    #[track_caller]
    fn until<T>(&mut self, mut found: impl FnMut(&mut Self) -> Option<T>) -> T {
        let limit = self.net.bus.now() + Bits::new(10 * u64::from(BAUD));
        loop {
            if let Some(value) = found(self) {
                return value;
            }
            assert!(self.net.next_event() < limit, "it did not happen within ten seconds");
            self.step();
        }
    }

    /// Waits for an event of the gateway's that `pick` takes.
    #[track_caller]
    fn event<T>(&mut self, pick: impl Fn(StationEvent) -> Option<T>) -> T {
        self.until(|rig| {
            let index = rig.events.iter().position(|&event| pick(event).is_some())?;
            pick(rig.events.remove(index))
        })
    }

    #[track_caller]
    fn ticket(&mut self) -> Ticket {
        self.event(|event| match event {
            StationEvent::Request { ticket, .. } => Some(ticket),
            _ => None,
        })
    }

    #[track_caller]
    fn outcome(&mut self) -> Outcome {
        self.event(|event| match event {
            StationEvent::Outcome(_, outcome) => Some(outcome),
            _ => None,
        })
    }

    fn submit(&mut self, to: u8) {
        let route = Route::simple(node(to), self.address);
        self.net.bus.submit(self.gateway, Job::new(JobId(0), route, load(0x87), Bits::NEVER));
    }

    /// Has the gateway read HighLevel from a node.
    #[track_caller]
    fn ask(&mut self, to: u8) -> Outcome {
        self.submit(to);
        self.outcome()
    }

    fn count(&self, fault: Fault) -> usize {
        self.events.iter().filter(|&&event| event == StationEvent::Fault(fault)).count()
    }

    /// Who began each turn, and when.
    fn turns(&self) -> Vec<(u8, u64)> {
        let turns = self.frames.iter().filter_map(|(frame, delay)| match (frame.sender, delay) {
            (Sender::Master(master), None) => Some((master.get(), frame.start.whole())),
            _ => None,
        });
        turns.collect()
    }

    /// How long the gateway took for each of its responses.
    fn delays(&self) -> Vec<u64> {
        let own =
            self.frames.iter().filter(|(frame, _)| frame.sender == Sender::Master(self.address));
        own.filter_map(|(_, delay)| delay.map(Bits::whole)).collect()
    }
}
