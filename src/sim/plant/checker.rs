//! Judges promises 1 to 4 from what requesters, nodes and cables saw.
//!
//! It knows nothing of a router's state or reports, and reads statuses and services by their
//! published numbers. Each request's payload is a tag, which its node echoes.

use std::collections::BTreeMap;
use std::fmt;

use pnet_proto::link::Bits;
use pnet_proto::wire::{Body, Route};

use super::network::Party;
use super::plan::MAX_GATEWAYS;
use crate::sim::referee::Foul;

/// The statuses that say "not carried out". The plant's nodes give none of them after they began.
const REFUSALS: [u8; 6] = [0x10, 0x38, 0x40, 0x50, 0x98, 0xA0];
const TIME_OUT: u8 = 0x08;
const READS: [u8; 2] = [2, 6];
/// No flipped bit makes this length 0, so a shortened payload never passes for a bare status.
const TAG: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Violation {
    /// Promise 1: an accepted request had no answer by its deadline.
    Unanswered,
    /// Promise 1: an answer that was not owed, or no longer.
    SurplusAnswer,
    /// Promise 2.
    WrongAnswer,
    /// Promise 3.
    RepeatedWrite,
    /// Promise 3.
    WriteAfterDeadline,
    /// Promise 3: it was carried out, although its status said otherwise.
    FalseRefusal,
    /// Promise 4.
    Foul,
}

/// How a request came to a gateway or a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Bus(usize),
    Udp(Party),
}

/// All that was seen of one request.
#[derive(Clone, Debug)]
pub struct Record {
    pub requester: usize,
    pub service: u8,
    pub asked: Bits,
    /// The status that its requester got, and when.
    pub told: Option<(u8, Bits)>,
    /// When a node last carried it out.
    pub carried_out: Option<Bits>,
    broadcast: bool,
    reached: [Option<Bits>; MAX_GATEWAYS],
}

impl Record {
    pub fn writes(&self) -> bool {
        !READS.contains(&self.service)
    }

    pub fn succeeded(&self) -> bool {
        self.told.is_some_and(|(status, _)| status == self.service)
    }

    pub fn was_written_after_time_out(&self) -> bool {
        let late = |(status, at)| status == TIME_OUT && self.carried_out > Some(at);
        self.writes() && self.told.is_some_and(late)
    }
}

/// An answer that a gateway may give.
struct Debt {
    tag: Option<usize>,
    due: Bits,
    /// It must: it accepted the request, and no fault since can have hidden the answer.
    binding: bool,
}

pub struct Checker {
    pub now: Bits,
    /// By tag.
    pub records: Vec<Record>,
    /// The first of each kind.
    pub violations: BTreeMap<Violation, String>,
    debts: Vec<BTreeMap<(Way, Route), Debt>>,
    timeouts: Vec<u64>,
    longest_stall: u64,
    tracing: bool,
}

impl Checker {
    pub fn new(timeouts: Vec<u64>, longest_stall: u64, tracing: bool) -> Self {
        let debts = timeouts.iter().map(|_| BTreeMap::new()).collect();
        let (now, records, violations) = Default::default();
        Self { now, records, violations, debts, timeouts, longest_stall, tracing }
    }

    pub fn trace(&self, line: fmt::Arguments) {
        if self.tracing {
            println!("{:>8} {line}", self.now.whole());
        }
    }

    /// A requester makes a new request. Gives its tag and its body.
    pub fn asked(&mut self, requester: usize, service: u8, broadcast: bool) -> (usize, Body) {
        let (tag, asked) = (self.records.len(), self.now);
        let (told, carried_out, reached) = Default::default();
        let record = Record { requester, service, asked, told, carried_out, broadcast, reached };
        self.records.push(record);
        let [_, high, middle, low] = (tag as u32).to_be_bytes();
        let body = Body::from_prefix(&[service, TAG as u8, high, middle, low]).unwrap();
        self.trace(format_args!("requester {requester} asks {body:?}"));
        (tag, body)
    }

    /// A requester takes `reply` for the outcome of a request.
    pub fn told(&mut self, tag: usize, reply: &Body) {
        self.trace(format_args!("request {tag:06X} ends with {reply:?}"));
        let (status, echo) = (reply.as_bytes()[0], self.tag_in(reply));
        let record = &mut self.records[tag];
        record.told = Some((status, self.now));
        let is_own = match reply.info().len() {
            0 => status & 7 == 0 || record.broadcast && status == record.service,
            TAG => echo == Some(tag),
            // One damaged frame in 256 with a shortened length passes P-NET's check.
            _ => true,
        };
        if !is_own {
            self.report(Violation::WrongAnswer, format!("request {tag:06X} got {reply:?}"));
        }
        self.check_refusal(tag);
    }

    /// A node begins to carry out a request.
    pub fn carried_out(&mut self, request: &Body) {
        let Some(tag) = self.tag_in(request) else { return };
        let record = &mut self.records[tag];
        if record.carried_out.replace(self.now).is_some() && record.writes() {
            self.report(Violation::RepeatedWrite, format!("request {tag:06X}"));
        }
        self.check_refusal(tag);
    }

    fn check_refusal(&mut self, tag: usize) {
        if let Record { told: Some((status, _)), carried_out: Some(_), .. } = self.records[tag]
            && REFUSALS.contains(&status)
        {
            self.report(Violation::FalseRefusal, format!("request {tag:06X} got {status:02X}"));
        }
    }

    /// A request arrives at a gateway. It replaces any older one on its route.
    pub fn reached(&mut self, gateway: usize, way: Way, route: Route, request: &Body) {
        let (tag, timeout) = (self.tag_in(request), self.timeouts[gateway]);
        if let Some(tag) = tag {
            self.records[tag].reached[gateway] = Some(self.now);
        }
        let leeway = if let Way::Bus(_) = way { timeout / 4 } else { self.longest_stall + 2 };
        let debt = Debt { tag, due: self.now + Bits::new(timeout + leeway), binding: false };
        if let Some(older) = self.debts[gateway].insert((way, route), debt) {
            self.check_debt(gateway, &older);
        }
    }

    /// The gateway now owes an answer to the request that has just reached it.
    pub fn accepted(&mut self, gateway: usize, way: Way, route: Route) {
        self.debts[gateway].entry((way, route)).and_modify(|debt| debt.binding = true);
    }

    /// A gateway sends a request on, beginning at `start`.
    pub fn passed_on(&mut self, gateway: usize, request: &Body, start: Bits) {
        let Some(tag) = self.tag_in(request) else { return };
        let (record, timeout) = (&self.records[tag], Bits::new(self.timeouts[gateway]));
        if record.writes() && record.reached[gateway].is_some_and(|at| start > at + timeout) {
            self.report(
                Violation::WriteAfterDeadline,
                format!("request {tag:06X}, gateway {gateway}"),
            );
        }
    }

    /// A gateway sends its answer to whatever came with the route `request`.
    pub fn answered(&mut self, gateway: usize, way: Way, request: Option<Route>, answer: &Body) {
        match request.and_then(|route| self.debts[gateway].remove(&(way, route))) {
            Some(debt) => self.check_debt(gateway, &debt),
            None => {
                let what = format!("gateway {gateway} sent {answer:?} for {request:?} by {way:?}");
                self.report(Violation::SurplusAnswer, what);
            }
        }
    }

    /// A fault may have destroyed the answers that a gateway owes by some ways.
    pub fn excuse(&mut self, gateway: usize, lost: impl Fn(Way) -> bool) {
        for debt in self.debts[gateway].iter_mut().filter(|(key, _)| lost(key.0)).map(|it| it.1) {
            // What was overdue before the fault stays so.
            debt.binding &= self.now > debt.due;
        }
    }

    pub fn fouled(&mut self, gateway: usize, foul: Foul) {
        self.report(Violation::Foul, format!("gateway {gateway} {foul}"));
    }

    /// The run is over.
    pub fn close(&mut self) {
        for (gateway, debts) in std::mem::take(&mut self.debts).iter().enumerate() {
            debts.values().for_each(|debt| self.check_debt(gateway, debt));
        }
    }

    fn check_debt(&mut self, gateway: usize, debt: &Debt) {
        if let &Debt { tag: Some(tag), due, binding: true } = debt
            && self.now > due
        {
            let what =
                format!("request {tag:06X} was due from gateway {gateway} at {}", due.whole());
            self.report(Violation::Unanswered, what);
        }
    }

    fn tag_in(&self, body: &Body) -> Option<usize> {
        let &[high, middle, low] = body.info() else { return None };
        Some(u32::from_be_bytes([0, high, middle, low]) as usize)
            .filter(|&it| it < self.records.len())
    }

    fn report(&mut self, violation: Violation, what: String) {
        self.trace(format_args!("VIOLATION {violation:?}: {what}"));
        self.violations.entry(violation).or_insert(format!("at bit {}: {what}", self.now.whole()));
    }
}
