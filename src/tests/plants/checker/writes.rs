//! Judges the writes that leave a gateway: in time, and in their order. A read that has an effect counts too.

use foldhash::HashMap;
use pnet_proto::link::Bits;
use pnet_proto::wire::{Body, Route};

use super::{Checker, Excuse, Violation};
use crate::tests::plants::address::Way;
use crate::tests::plants::payload::{BUFFER, Payload};

/// One client's writes to one variable, through one gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Series {
    gateway: usize,
    /// Without the number of a call.
    way: Way,
    /// Without the task number, or any source but the first.
    route: Route,
    number: u8,
}

/// A write's stay at a gateway.
#[derive(Clone, Copy, Debug)]
struct Visit {
    series: Series,
    /// Later arrivals have higher ones.
    serial: u64,
    deadline: Bits,
}

/// Every write that has reached a gateway.
#[derive(Debug, Default)]
pub(super) struct Writes {
    arrivals: u64,
    /// By gateway and tag.
    visits: HashMap<(usize, usize), Visit>,
    /// The serial number of the newest that has left.
    newest_sent: HashMap<Series, u64>,
}

impl Checker {
    /// A request arrives at a gateway, which may send it on for so much `time`.
    pub fn reached(&mut self, gateway: usize, way: Way, route: Route, request: &Body, time: u64) {
        let Some(Payload::Tagged { number, tag }) = Payload::of(request) else { return };
        if !self.records.get(tag).is_some_and(|record| record.writes()) {
            return;
        }
        let way = if let Way::Call(party, _) = way { Way::Call(party, 0) } else { way };
        let route = Route::new(route.destinations(), &route.sources()[..1]).unwrap();
        self.writes.arrivals += 1;
        let visit = Visit {
            series: Series { gateway, way, route, number },
            serial: self.writes.arrivals,
            deadline: self.now + Bits::new(time),
        };
        self.writes.visits.insert((gateway, tag), visit);
    }

    /// A gateway sends a request on, beginning at `start`. It last `looked` at its clock then.
    pub fn passed_on(&mut self, gateway: usize, request: &Body, looked: Bits, start: Bits) {
        if Payload::of(request) == Some(Payload::Load { number: BUFFER }) {
            self.report(Violation::ReadUnasked, format_args!("gateway {gateway}"));
        }
        let Some(tag) = self.tag_in(request) else { return };
        self.records[tag].sent_by = Some(gateway);
        let Some(&visit) = self.writes.visits.get(&(gateway, tag)) else { return };
        let which = format_args!("request {tag:06X}, gateway {gateway}");
        if looked > visit.deadline {
            self.report(Violation::WriteAfterDeadline, which);
        } else if start > visit.deadline {
            self.excuse(Excuse::PauseWhileSending);
        }
        let newest = self.writes.newest_sent.entry(visit.series).or_default();
        *newest = visit.serial.max(*newest);
        if visit.serial < *newest {
            self.report(Violation::OvertakenWrite, which);
        }
    }
}
