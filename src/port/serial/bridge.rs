//! Translates between the router, which counts in seconds, and a link machine, which counts bits.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use pnet_proto::link::{self, Bits, Event, Host, Settings, Station, Ticket};
use pnet_proto::wire::Body;

use crate::node::Node;
use crate::router::{Input, Job};

#[derive(Clone, Copy, Debug)]
pub enum Command {
    Submit(Job),
    Answer {
        ticket: u64,
        body: Body,
    },
    /// Take over the timeout, the aliases and what the gateway is as a node.
    Adopt(Settings, Node),
    /// End the thread once no answer waits for a turn.
    Finish,
}

/// Belongs to one [`Station`], for as long as that lives.
#[derive(Clone, Copy, Debug)]
pub struct Bridge {
    origin: Instant,
    baud: u32,
    /// Every station counts tickets from 1. This keeps an answer for an earlier one from it.
    era: u64,
}

impl Bridge {
    pub fn new(origin: Instant, baud: u32) -> Self {
        static ERAS: AtomicU32 = AtomicU32::new(0);
        Self { origin, baud, era: ERAS.fetch_add(1, Ordering::Relaxed).into() }
    }

    pub fn bits(&self, moment: Instant) -> Bits {
        Bits::from_duration(moment.saturating_duration_since(self.origin), self.baud)
    }

    pub fn instant(&self, moment: Bits) -> Instant {
        self.origin + moment.to_duration(self.baud)
    }

    pub fn apply(&self, command: Command, station: &mut Station, now: Bits, host: &mut impl Host) {
        match command {
            Command::Submit(Job { id, route, body, start_by, ahead, .. }) => {
                let mut job = link::Job::new(id, route, body, self.bits(start_by));
                job.ahead = ahead;
                station.submit(job, now, host);
            }
            Command::Answer { ticket, body } if ticket >> 32 == self.era => {
                station.answer(Ticket(ticket as u32), body, now);
            }
            Command::Adopt(settings, _) => station.adopt(&settings),
            Command::Answer { .. } | Command::Finish => {}
        }
    }

    /// What an event means to the router, if anything.
    pub fn input(&self, event: Event<'_>) -> Option<Input> {
        Some(match event {
            Event::Request { ticket, route: &route, body: &body, arrived } => {
                let ticket = self.era << 32 | u64::from(ticket.0);
                Input::Request { ticket, route, body, arrived: self.instant(arrived) }
            }
            Event::Closed { route: &route, body: &body, arrived } => {
                Input::Closed { route, body, arrived: self.instant(arrived) }
            }
            Event::Outcome(id, &outcome) => Input::Outcome(id, outcome),
            _ => return None,
        })
    }
}
