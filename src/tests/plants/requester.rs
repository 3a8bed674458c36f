//! Hosts, callers and masters that ask. Hosts and masters match replies by route alone, as real ones
//! must, and use a task number again as soon as the rules allow.

use foldhash::HashSet;
use pnet_proto::link::{Bits, Job, JobId, Outcome, Settings};
use pnet_proto::wire::{Body, Progress, Route, RouteForm, Telegram};

use super::address::{BROADCAST, NodeSite, Party, Variable, node_address};
use super::checker::{Attempt, Question, Standing};
use super::fault::{Breach, Fault};
use super::gateway::Call;
use super::line::{Owner, PlantBus};
use super::payload::LOAD;
use super::plan::{Aim, Place, Plan, Target};
use super::setting::{PROXIED, Setting};
use super::twins::Pointing;
use super::{BAUD, Event, Plant};
use crate::tools::sim::event::{StationEvent, StationId};
use crate::tools::sim::station::Timing;

/// All hosts have the same node address, so only their sockets tell them apart.
const HOST_ADDRESS: u8 = 20;
const LAST_TASK: u8 = 125;

/// A request that has had no outcome yet.
#[derive(Clone, Copy)]
struct Open {
    /// Its id is the request's tag, and it is given up at `start_by`.
    job: Job,
    /// A master that has had no acknowledge yet still waits for its own link machine.
    awaits_answer: bool,
}

/// What a service has made of a twin's name, and under which configuration.
#[derive(Clone, Copy)]
struct LookUp {
    pointing: Pointing,
    meant: NodeSite,
}

/// Someone who asks, and what it waits for.
pub struct Requester {
    address: u8,
    /// A master's bus, and its station there.
    station: Option<(usize, StationId)>,
    open: Vec<Open>,
    /// The routes on which a host has given up, and whose task numbers it does not use again.
    retired: HashSet<Route>,
    /// The routes on which it may have taken an overdue answer for a newer request's.
    out_of_step: HashSet<Route>,
}

impl Requester {
    pub fn new(index: usize, plan: &Plan, lines: &mut [PlantBus]) -> Self {
        let mut requester = Self {
            address: HOST_ADDRESS,
            station: None,
            open: Vec::new(),
            retired: HashSet::default(),
            out_of_step: HashSet::default(),
        };
        if let Place::Master { bus, address } = plan.requesters[index].place {
            let settings = Settings::new(node_address(address), plan.buses[bus].masters, BAUD);
            let station = lines[bus].add_station(Owner::Requester(index), settings, Timing::Exact);
            requester.address = address;
            requester.station = Some((bus, station));
        }
        requester
    }

    fn take(&mut self, which: impl Fn(&Open) -> bool) -> Option<Job> {
        self.open.iter().position(which).map(|at| self.open.swap_remove(at).job)
    }

    fn give_up_old_requests(&mut self, keeps_tasks: bool, now: Bits) {
        let is_old = |open: &mut Open| open.awaits_answer && now >= open.job.start_by;
        for Open { job, .. } in self.open.extract_if(.., is_old) {
            if !keeps_tasks && job.route.form() != RouteForm::Simple {
                self.retired.insert(job.route);
            }
        }
    }

    /// A route with one of its first so many task numbers, on which nothing is open.
    fn free_route(&self, destinations: &[u8], tasks: u8) -> Option<Route> {
        let routes = (1..=LAST_TASK).map(|task| {
            let sources = [self.address, task];
            Route::new(destinations, &sources[..destinations.len().min(2)]).unwrap()
        });
        let mut usable = routes.filter(|route| !self.retired.contains(route)).take(tasks.into());
        usable.find(|route| self.open.iter().all(|open| open.job.route != *route))
    }
}

impl Plant {
    /// Has a requester make its next request, if it has a task free.
    pub(super) fn ask(&mut self, index: usize) {
        let pause = self.random.u64(1..2 * self.plan.requesters[index].interval);
        self.schedule(pause, Event::Ask { requester: index });
        let plan = &self.plan.requesters[index];
        let place = plan.place;
        let requester = &mut self.requesters[index];
        let keeps_tasks = plan.keeps_tasks || self.plan.breach == Some(Breach::GivingUpEarly);
        requester.give_up_old_requests(keeps_tasks, self.now);
        let Some(target) = self.random.choice(&plan.targets) else { return };
        let (target, tasks) = (target.clone(), plan.tasks);
        let (target, look_up) = self.find_twin(place, target);
        let free_route = self.requesters[index].free_route(&target.destinations, tasks);
        let Some(route) = free_route else { return };
        let question = self.question(index, &target, &route, look_up.map(|it| it.meant));
        let is_broadcast = question.is_broadcast;
        let (tag, body) = self.checker.asked(question);
        self.looked_up.extend(look_up.map(|it| (tag, it.pointing)));
        let mut job = Job::new(JobId(tag as u64), route, body, self.patience(index, &route));
        if is_broadcast && !place.asks_by_name() && self.random.bool() {
            job.route = Route::new(route.destinations(), &[route.sender().get(), 0]).unwrap();
        }
        match place {
            Place::Host { gateway } => self.ask_by_udp(index, gateway, job),
            Place::Api { gateway } if self.checker.records[tag].writes() => {
                self.write_by_name(index, gateway, job);
            }
            Place::Caller { gateway } | Place::Api { gateway } => {
                self.ask_by_call(index, gateway, job)
            }
            Place::Master { .. } => self.ask_on_bus(index, job),
        }
    }

    /// Completes a target that is a twin. A service looks its name up, and half of the time reads it.
    fn find_twin(&mut self, place: Place, mut target: Target) -> (Target, Option<LookUp>) {
        let Aim::Twin { gateway, which } = target.aim else { return (target, None) };
        let twins = self.plan.gateways[gateway].twins.unwrap();
        if !place.asks_by_name() {
            target.destinations.extend(twins.path(which));
            return (target, None);
        }
        let pointing = self.gateways[gateway].pointing_of_service(self.now, &mut self.random);
        let slot = pointing.slot_of_name(which);
        let meant = twins.site(gateway, pointing.twin_in(slot));
        target.destinations.extend(twins.path(slot));
        target.variable = self.random.bool().then_some(Variable { site: meant, number: 0 });
        (target, Some(LookUp { pointing, meant }))
    }

    fn question(
        &mut self,
        requester: usize,
        target: &Target,
        route: &Route,
        meant: Option<NodeSite>,
    ) -> Question {
        let variable = target.variable.filter(|_| self.random.u8(..16) > 0);
        let attempt = self.attempt(requester, target.aim).filter(|_| variable.is_none());
        // An alias on a bus takes nothing but LOAD.
        let is_on_bus = self.requesters[requester].station.is_some();
        let is_for_alias = route.form() == RouteForm::Simple && is_on_bus;
        let is_load = variable.is_some() || is_for_alias && self.random.u8(..8) > 0;
        let service = match attempt {
            Some(attempt) => attempt.setting.service,
            None if is_load => LOAD,
            None => self.random.u8(1..=7),
        };
        let is_broadcast = route.target().get() == BROADCAST;
        Question { requester, service, is_broadcast, variable, attempt, meant }
    }

    /// The setting for a target that takes settings.
    fn attempt(&mut self, requester: usize, aim: Aim) -> Option<Attempt> {
        let (gateways, is_proxied) = match aim {
            Aim::Routing => return None,
            Aim::Guarded { gateways, is_proxied } => (gateways, is_proxied),
            Aim::Twin { .. } => (1, false),
        };
        let mut setting = Setting::draw(&mut self.random);
        if is_proxied {
            setting.number = PROXIED;
        }
        let is_by_controller = self.plan.requesters[requester].is_controller;
        Some(Attempt { setting, is_by_controller, gateways })
    }

    /// When a requester gives up a request that it makes now.
    fn patience(&mut self, index: usize, route: &Route) -> Bits {
        let plan = &self.plan.requesters[index];
        let takes_new_task = !plan.keeps_tasks && route.form() != RouteForm::Simple;
        let is_hasty = match plan.place {
            Place::Host { .. } if self.plan.breach == Some(Breach::GivingUpEarly) => true,
            Place::Host { .. } => takes_new_task && self.strikes(Fault::GivingUp),
            // On a bus the gateway sees that a master has moved on, so it may do so at any time.
            Place::Master { .. } => self.strikes(Fault::GivingUp),
            Place::Caller { .. } | Place::Api { .. } => false,
        };
        let timeout = self.plan.timeout;
        self.now + Bits::new(if is_hasty { timeout / 64 } else { timeout * 5 / 4 })
    }

    fn ask_by_udp(&mut self, index: usize, gateway: usize, job: Job) {
        if job.route.expects_response() {
            self.requesters[index].open.push(Open { job, awaits_answer: true });
        }
        let request = Telegram::Request { route: job.route, body: job.body };
        self.send(Party::Host(index), Party::Gateway(gateway), request);
    }

    pub(super) fn ask_by_call(&mut self, index: usize, gateway: usize, job: Job) {
        self.requesters[index].open.push(Open { job, awaits_answer: true });
        let tag = job.id.0 as usize;
        let serial = self.next_serial();
        let call = Call { from: Party::Host(index), serial, route: job.route, tag: Some(tag) };
        let timeout = self.plan.timeout;
        let time = if self.random.u8(..8) == 0 { self.random.u64(..timeout) } else { timeout };
        self.call(gateway, call, job.body, time);
        let can_cancel = matches!(self.plan.requesters[index].place, Place::Caller { .. });
        if can_cancel && self.is_due(Fault::GivingUp) {
            let after = self.random.u64(..timeout) >> self.random.u8(..16);
            self.schedule(after, Event::GiveUp { gateway, tag, call: serial });
        }
    }

    pub(super) fn give_up(&mut self, gateway: usize, tag: usize, call: u64) {
        if self.checker.records[tag].told.is_none() {
            self.record(Fault::GivingUp);
            self.checker.records[tag].is_cancelled = true;
            self.gateways[gateway].cancel(call, self.now);
        }
    }

    fn ask_on_bus(&mut self, index: usize, job: Job) {
        let requester = &mut self.requesters[index];
        let Some((bus, station)) = requester.station else { return };
        requester.open.push(Open { job, awaits_answer: false });
        self.lines[bus].at(self.now, |bus| bus.submit(station, job));
    }

    pub(super) fn tell_caller(&mut self, index: usize, tag: usize, reply: &Body) {
        self.requesters[index].take(|open| open.job.id == JobId(tag as u64));
        self.checker.told(tag, reply, false);
    }

    pub(super) fn tell_host(&mut self, index: usize, telegram: &Telegram, standing: Standing) {
        let route = match *telegram {
            Telegram::Request { route, .. } => route.answered(),
            // A request for an `own_swno` has a simple route, and is acknowledged all the same.
            Telegram::Response { body, .. } if !body.status().is_final() => None,
            Telegram::Response { requester, responder, .. } => {
                Some(Route::simple(responder, requester))
            }
        };
        let Some(route) = route else { return };
        self.take_reply(index, route, telegram.body(), standing);
    }

    pub(super) fn tell_master(&mut self, index: usize, event: &StationEvent) {
        let requester = &mut self.requesters[index];
        match *event {
            StationEvent::Closed { route, body, .. } => {
                if let Some(request) = route.answered() {
                    self.take_reply(index, request, &body, Standing::Doubtful);
                }
            }
            StationEvent::Outcome(id, outcome) => {
                let job = requester.take(|open| open.job.id == id);
                let (Some(job), Outcome::Response(body)) = (job, outcome) else { return };
                match body.status().progress() {
                    Some(Progress::Wait) => self.ask_on_bus(index, job),
                    Some(Progress::AnswerComesLater) => {
                        requester.open.push(Open { job, awaits_answer: true });
                    }
                    _ => self.checker.told(id.0 as usize, &body, false),
                }
            }
            StationEvent::Request { .. } | StationEvent::Fault(_) => {}
        }
    }

    fn take_reply(&mut self, index: usize, route: Route, reply: &Body, standing: Standing) {
        let requester = &mut self.requesters[index];
        let awaits = |open: &Open| open.awaits_answer && open.job.route == route;
        let Some(job) = requester.take(awaits) else { return };
        let tag = job.id.0 as usize;
        let is_own = self.checker.is_echo_of(tag, reply);
        let has_kept_task =
            self.plan.requesters[index].keeps_tasks && route.form() != RouteForm::Simple;
        if is_own && standing == Standing::Last {
            requester.out_of_step.remove(&route);
        } else if !is_own && standing == Standing::MayCross && has_kept_task {
            requester.out_of_step.insert(route);
        }
        self.checker.told(tag, reply, requester.out_of_step.contains(&route));
    }
}
