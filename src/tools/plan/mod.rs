//! Worst-case response times, after Tovar and Vasques. `plan --help` has the assumptions.
//!
//! The file's limits keep every whole number here far below 2^64.
//!
//! # The method
//!
//! A token cycle takes at most 7 + `cycle_bits` + 40 bits for each master, and 10 for each unused
//! address. A master with *n* streams serves a request within *n* token cycles. A routed stream
//! adds one to *n* at both masters of each gateway: the far one sends its request, and the near one
//! its answer. Its bound is the sum of the waits at all its masters, plus `gateway_delay` twice for
//! each gateway.
//!
//! The published formula leaves out that a request can arrive just as its idle master begins a
//! sync, which takes 11 bits. We add them on a bus with one master. With several masters we keep
//! the published figure, since the 7 bits allowed for each late start usually cover the sync.
//!
//! # Priorities
//!
//! At each outgoing port, two requests are committed: one on the line and one ready. After those,
//! urgent requests go first, but after 3 in a row one other goes. Among the others, normal ones go
//! before polling, but after 15 in a row one polling request goes. Answers have no priority, and
//! take turns with the committed requests in order of arrival.
//!
//! With *u* urgent, *n* normal and *p* polling streams at the port, so many requests go up to and
//! including one's own. A term for another class counts only if that class has a stream.
//!
//! | Class | Requests |
//! |---|---|
//! | urgent | *u* + ⌈*u* / 3⌉ others |
//! | normal | *m* + 3*m* urgent, where *m* = *n* + ⌈*n* / 15⌉ polling |
//! | polling | *m* + 3*m* urgent, where *m* = *p* + 15*p* normal |
//!
//! Add up to two committed requests of other classes to get *r*. If the answers of *a* streams
//! leave by the port, the request takes at most *r* + *a* × ⌈*r* / 2⌉ token cycles. An answer takes
//! at most *a* + 2.

mod file;
mod plant;
mod queue;
#[cfg(test)]
mod tests;

use std::path::Path;

use crate::config::{LoadError, Source};
use file::{File, Segment};
use plant::{Plant, Stop};

/// A master may start 7 bits into its turn, and the token moves on after 40 idle bits.
const TURN_OVERHEAD: u64 = 7 + 40;
const UNUSED_ADDRESS: u64 = 10;
/// The published bound leaves out that a request may find its master sending a sync.
const SYNC: u64 = 11;

/// What has to be true for the bounds to hold. Every report prints it.
pub const ASSUMPTIONS: &[&str] = &[
    "The file counts every master and stream, and a stream has one request under way at a time.",
    "No transaction outlasts its master's cycle_bits, and every node responds with its result.",
    "No frame is lost or repeated, no queue is full, and no master misses a turn or loses sync.",
    "A master sends one telegram in each turn, in order of arrival unless it is by_priority.",
    "At a pnet-gateway, each stream of a class is a client of its own, or all share one client.",
    "On a bus with several masters, a sync can add up to 11 bits to each wait; it is not counted.",
];

/// What a plan comes to, in the order of its file.
#[derive(Debug)]
pub struct Report {
    pub segments: Vec<Cycle>,
    pub streams: Vec<Bound>,
}

/// A segment's longest token cycle.
#[derive(Debug)]
pub struct Cycle {
    pub segment: String,
    pub baud: u32,
    pub bits: u64,
    pub ms: f64,
}

/// A stream's longest response time, and what it is made of.
#[derive(Debug)]
pub struct Bound {
    pub stream: String,
    pub deadline_ms: Option<f64>,
    pub waits: Vec<Wait>,
    pub gateways_ms: f64,
}

/// The time from joining a master's queue to the end of the transaction.
#[derive(Debug)]
pub struct Wait {
    pub master: String,
    pub segment: String,
    pub token_cycles: u64,
    pub ms: f64,
}

impl Bound {
    /// The bound, in milliseconds.
    pub fn ms(&self) -> f64 {
        self.waits.iter().map(|wait| wait.ms).sum::<f64>() + self.gateways_ms
    }

    /// Rounding in the sum must not fail a deadline that is met exactly.
    pub fn misses(&self) -> bool {
        self.deadline_ms.is_some_and(|deadline| self.ms() > deadline + 1e-7)
    }
}

/// Reads a plan and works it out. The error names the file, the line and the key.
pub fn load(path: &Path) -> Result<Report, LoadError> {
    interpret(&Source::read(path)?)
}

/// Works out the plan that `source` holds.
fn interpret(source: &Source) -> Result<Report, LoadError> {
    let file: File = source.deserialize()?;
    let plant = Plant::new(&file).map_err(|diagnostic| source.error(diagnostic))?;
    let bound = |(stream, stops): (&file::Stream, &Vec<Stop>)| Bound {
        stream: stream.name.0.clone(),
        deadline_ms: stream.deadline.map(|deadline| deadline.ms()),
        waits: stops.iter().map(|stop| wait(&plant, stop)).collect(),
        // Each gateway is crossed twice, and has two masters in the list.
        gateways_ms: file.gateway_delay.ms() * stream.via.len() as f64,
    };
    Ok(Report {
        segments: file.segment.iter().map(cycle).collect(),
        streams: file.stream.iter().zip(&plant.journeys).map(bound).collect(),
    })
}

/// The token cycle in which every master makes its longest transaction.
fn cycle(segment: &Segment) -> Cycle {
    let turns: u64 = segment.masters.iter().map(|master| master.cycle_bits + TURN_OVERHEAD).sum();
    let bits = turns + UNUSED_ADDRESS * segment.unused_addresses;
    Cycle { segment: segment.name.0.clone(), baud: segment.baud, bits, ms: segment.ms(bits) }
}

/// The longest that a stream spends in one queue.
fn wait(plant: &Plant, stop: &Stop) -> Wait {
    let station = &plant.stations[stop.station];
    let segment = station.segment;
    let token_cycles = match station.master.by_priority {
        true => station.load.turns_by_priority(stop.class),
        false => station.load.turns_in_order(),
    };
    let sync = if segment.masters.len() == 1 { SYNC } else { 0 };
    Wait {
        master: station.master.name.0.clone(),
        segment: segment.name.0.clone(),
        token_cycles,
        ms: segment.ms(token_cycles * cycle(segment).bits + sync),
    }
}
