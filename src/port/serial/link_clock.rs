//! Translates between the router, which counts in seconds, and a link machine, which counts bits.
//!
//! That covers the [`Command`]s that go to a link machine, and the events that come back. A *ticket*
//! names a request that it has acknowledged, and to which it therefore owes an answer.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use pnet_proto::link::{self, Bits, Event, Host, Settings, Station, Ticket};
use pnet_proto::wire::Body;

use crate::engine::Input;
use crate::router::{Job, OwnNode};
use crate::variables::Exchange;

/// What the engine wants of a bus.
#[derive(Clone, Debug)]
pub enum Command {
    /// Send this in one of our turns. Exactly one outcome follows.
    Submit(Job),
    /// Answer a request that the link machine has acknowledged.
    Answer { ticket: u64, body: Body },
    /// Take over the timeout, the aliases and what the gateway is as a node.
    Adopt(Settings, OwnNode),
    /// End the thread once no answer waits for a turn.
    Finish,
}

/// Belongs to one link machine, a [`Station`]. Each opening of a device starts a new one.
#[derive(Clone, Copy, Debug)]
pub struct LinkClock {
    /// When the link machine's clock showed 0.
    origin: Instant,
    /// An adapter's did so at some moment between these. Deadlines are reckoned on the safe side.
    earliest: Instant,
    latest: Instant,
    baud: u32,
    /// Every station counts tickets from 1. This keeps an old answer from matching a new ticket.
    generation: u64,
}

impl LinkClock {
    pub fn new(origin: Instant, baud: u32) -> Self {
        static GENERATIONS: AtomicU32 = AtomicU32::new(0);
        let generation = GENERATIONS.fetch_add(1, Ordering::Relaxed).into();
        Self { origin, earliest: origin, latest: origin, baud, generation }
    }

    /// Takes note that a clock of the link machine's own showed `time` between two moments.
    pub fn calibrate(&mut self, time: Bits, from: Instant, to: Instant) {
        let origin =
            |moment: Instant| moment.checked_sub(time.to_duration(self.baud)).unwrap_or(moment);
        self.earliest = origin(from);
        self.latest = origin(to);
        // Moving it no more than it must keeps the gaps between frames true in a capture.
        self.origin = self.origin.max(self.earliest).min(self.latest);
    }

    /// What the link machine's clock shows at `moment`.
    pub fn bits(&self, moment: Instant) -> Bits {
        self.between(self.origin, moment)
    }

    fn between(&self, from: Instant, to: Instant) -> Bits {
        Bits::from_duration(to.saturating_duration_since(from), self.baud)
    }

    /// The reverse of [`bits`](Self::bits).
    pub fn instant(&self, moment: Bits) -> Instant {
        self.origin + moment.to_duration(self.baud)
    }

    /// Hands a command to a link machine that runs on this thread.
    pub fn apply(&self, command: Command, station: &mut Station, now: Bits, host: &mut impl Host) {
        match command {
            Command::Submit(job) => station.submit(self.job(job), now, host),
            Command::Answer { ticket, body } => {
                if let Some(ticket) = self.ticket(ticket) {
                    station.answer(ticket, body, now);
                }
            }
            Command::Adopt(settings, _) => station.adopt(&settings),
            Command::Finish => {}
        }
    }

    /// A job as the link machine takes it.
    pub fn job(&self, Job { id, route, body, start_by, ahead, .. }: Job) -> link::Job {
        let mut job = link::Job::new(id, route, body, self.between(self.latest, start_by));
        job.ahead = ahead;
        job
    }

    /// The link machine's name for one of the router's tickets, if it came from this one.
    pub fn ticket(&self, ticket: u64) -> Option<Ticket> {
        (ticket >> 32 == self.generation).then_some(Ticket(ticket as u32))
    }

    /// What the engine is told of another master's request, which ended then at the earliest.
    pub fn heard(&self, (exchange, ended): (Exchange, Bits)) -> Input {
        Input::Heard { exchange, arrived: self.earliest + ended.to_duration(self.baud) }
    }

    /// What an event means to the engine, if anything. `heard` is the earliest that the last frame
    /// can have ended, which dates a response.
    pub fn input(&self, event: Event<'_>, heard: Bits) -> Option<Input> {
        let earliest = |time: Bits| self.earliest + time.to_duration(self.baud);
        Some(match event {
            Event::Request { ticket, route: &route, body: &body, arrived } => {
                let ticket = self.generation << 32 | u64::from(ticket.0);
                Input::Request { ticket, route, body, arrived: earliest(arrived) }
            }
            Event::Closed { route: &route, body: &body, arrived } => {
                Input::Closed { route, body, arrived: earliest(arrived) }
            }
            Event::Outcome(id, &outcome) => {
                Input::Outcome { id, outcome, arrived: earliest(heard) }
            }
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pnet_proto::link::JobId;
    use pnet_proto::wire::{Route, Status};

    use super::*;

    #[test]
    fn doubt_about_an_adapters_clock_shortens_deadlines_and_ages_requests() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut clock = LinkClock::new(start, 1000);
        // It showed 1 s at some moment from 3 s to 5 s.
        clock.calibrate(Bits::new(1000), at(3), at(5));
        let route = Route::new(&[57], &[1]).unwrap();
        let body = Status::TOO_BUSY.into();
        let job = Job {
            id: JobId(1),
            route,
            body,
            start_by: at(10),
            deadline: at(11),
            ahead: false,
            endpoints: Vec::new(),
        };
        assert_eq!(clock.job(job).start_by, Bits::new(6000));
        let closed = Event::Closed { route: &route, body: &body, arrived: Bits::new(6000) };
        assert!(
            matches!(clock.input(closed, Bits::ZERO), Some(Input::Closed { arrived, .. }) if arrived == at(8))
        );
    }
}
