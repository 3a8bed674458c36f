//! Hosts and masters that ask. They match replies by route alone, as real ones must, and use a
//! task number again as soon as the rules allow.

use pnet_proto::link::{Bits, Job, JobId, Outcome, Settings};
use pnet_proto::wire::{Body, NodeAddress, Progress, Route, Telegram};

use super::line::{Line, Owner};
use super::network::Party;
use super::plan::{BROADCAST, Breach, Place, Plan};
use super::{BAUD, Event, Plant};
use crate::sim::seat::{SeatId, StationEvent, Timing};

/// All hosts have the same node address, so only their sockets tell them apart.
const HOST_ADDRESS: u8 = 20;

#[derive(Clone, Copy)]
struct Open {
    job: Job,
    /// A master that has had no acknowledge yet still waits for its own link machine.
    awaits_answer: bool,
}

pub struct Requester {
    address: u8,
    seat: Option<(usize, SeatId)>,
    open: Vec<Open>,
}

impl Requester {
    pub fn new(index: usize, plan: &Plan, lines: &mut [Line]) -> Self {
        let Place::Master { bus, address } = plan.requesters[index].place else {
            return Self { address: HOST_ADDRESS, seat: None, open: Vec::new() };
        };
        let node = NodeAddress::from_route_byte(address);
        let settings = Settings::new(node, plan.buses[bus].masters, BAUD);
        let seat = lines[bus].seat(Owner::Requester(index), settings, Timing::Exact);
        Self { address, seat: Some((bus, seat)), open: Vec::new() }
    }

    fn take(&mut self, which: impl Fn(&Open) -> bool) -> Option<Job> {
        self.open.iter().position(which).map(|at| self.open.swap_remove(at).job)
    }
}

impl Plant {
    pub(super) fn ask(&mut self, index: usize) {
        let pause = self.random.u64(1..2 * self.plan.requesters[index].interval);
        self.schedule(pause, Event::Ask { requester: index });
        let (plan, requester) = (&self.plan.requesters[index], &mut self.requesters[index]);
        requester.open.retain(|it| !it.awaits_answer || self.now < it.job.start_by);
        let destinations = &plan.routes[self.random.usize(..plan.routes.len())];
        let mut routes = (1..=plan.tasks).map(|task| {
            let sources = [requester.address, task];
            Route::new(destinations, &sources[..destinations.len().min(2)]).unwrap()
        });
        let is_free = |route: &Route| requester.open.iter().all(|it| it.job.route != *route);
        let Some(route) = routes.find(is_free) else { return };
        // An alias on a bus takes nothing but LOAD.
        let is_load =
            destinations.len() == 1 && requester.seat.is_some() && self.random.u8(..8) > 0;
        let service = if is_load { 2 } else { self.random.u8(1..=7) };
        let (tag, body) = self.checker.asked(index, service, route.target().get() == BROADCAST);
        // On a bus the gateway sees that a master has moved on, so it may do so at any time.
        let hasty = match plan.place {
            Place::Host { .. } => self.plan.breach == Some(Breach::GivingUpEarly),
            Place::Master { .. } => self.random.u8(..20) == 0,
        };
        let patience = if hasty { self.plan.timeout / 64 } else { self.plan.timeout * 5 / 4 };
        let job = Job::new(JobId(tag as u64), route, body, self.now + Bits::new(patience));
        match plan.place {
            Place::Host { gateway } => {
                requester.open.push(Open { job, awaits_answer: true });
                let request = Telegram::Request { route, body };
                self.send(Party::Host(index), Party::Gateway(gateway), request);
            }
            Place::Master { .. } => self.submit(index, job),
        }
    }

    fn submit(&mut self, index: usize, job: Job) {
        let requester = &mut self.requesters[index];
        let Some((bus, seat)) = requester.seat else { return };
        requester.open.push(Open { job, awaits_answer: false });
        self.lines[bus].at(self.now, |bus| bus.submit(seat, job));
    }

    pub(super) fn tell_host(&mut self, index: usize, telegram: &Telegram) {
        match *telegram {
            Telegram::Request { route, body } => self.take_reply(index, route.answered(), &body),
            Telegram::Response { requester, responder, body } => {
                self.take_reply(index, Some(Route::simple(responder, requester)), &body);
            }
        }
    }

    pub(super) fn tell_master(&mut self, index: usize, event: &StationEvent) {
        let requester = &mut self.requesters[index];
        match *event {
            StationEvent::Closed { route, body, .. } => {
                self.take_reply(index, route.answered(), &body);
            }
            StationEvent::Outcome(id, outcome) => {
                let job = requester.take(|it| it.job.id == id);
                let (Some(job), Outcome::Response(body)) = (job, outcome) else { return };
                match body.status().progress() {
                    Some(Progress::Wait) => self.submit(index, job),
                    Some(Progress::AnswerComesLater) => {
                        requester.open.push(Open { job, awaits_answer: true });
                    }
                    _ => self.checker.told(id.0 as usize, &body),
                }
            }
            StationEvent::Request { .. } | StationEvent::Fault(_) => {}
        }
    }

    fn take_reply(&mut self, index: usize, request: Option<Route>, reply: &Body) {
        let awaits = |it: &Open| it.awaits_answer && Some(it.job.route) == request;
        if let Some(job) = self.requesters[index].take(awaits) {
            self.checker.told(job.id.0 as usize, reply);
        }
    }
}
