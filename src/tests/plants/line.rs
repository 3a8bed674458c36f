//! A plant's bus: who sits on it, the harm to its frames, and what the checker hears of them.

use std::collections::{BTreeMap, VecDeque};

use pnet_proto::link::{self, Bits, Outcome, Settings};
use pnet_proto::wire::{Body, NodeAddress, Progress, Route, Telegram};

use super::address::{BROADCAST, NODES, NodeSite, Way, is_answer, node_address};
use super::checker::{Excuse, Violation};
use super::fault::Fault;
use super::fouls::{FoulWatch, Harm};
use super::{Event, Plant, SECOND};
use crate::tools::sim::bus::Bus;
use crate::tools::sim::event::{Happening, StationEvent, StationId};
use crate::tools::sim::station::Timing;
use crate::tools::sim::wire::{Damage, Heard, Sender};

/// Whose a station is.
#[derive(Clone, Copy, Debug)]
pub enum Owner {
    /// With its port.
    Gateway(usize, u8),
    Requester(usize),
}

/// A request that may be about to get its response.
struct HeardRequest {
    route: Route,
    body: Body,
    ended: Bits,
}

/// A bus, and what has been heard on it lately.
pub struct PlantBus {
    bus: Bus,
    pub wake: Bits,
    /// In the order of their stations.
    owners: Vec<(NodeAddress, Owner)>,
    fouls: FoulWatch,
    /// The last frame, if it was a good request.
    request: Option<HeardRequest>,
    /// When each damaged frame ended.
    damaged: Vec<Bits>,
    /// The latest responses to each gateway, and when each ended. A UART may report one much later.
    responses: BTreeMap<usize, VecDeque<(Body, Bits)>>,
}

impl PlantBus {
    pub fn new(masters: u8) -> Self {
        Self {
            bus: Bus::default(),
            wake: Bits::ZERO,
            owners: Vec::new(),
            fouls: FoulWatch::new(masters),
            request: None,
            damaged: Vec::new(),
            responses: BTreeMap::new(),
        }
    }

    pub fn add_station(&mut self, owner: Owner, settings: Settings, timing: Timing) -> StationId {
        self.owners.push((settings.address, owner));
        self.fouls.grant_spare_slots(settings.address, settings.spare_slots);
        self.bus.add_station(settings, timing)
    }

    /// Does something to the bus at `now`.
    pub fn at(&mut self, now: Bits, act: impl FnOnce(&mut Bus)) {
        self.bus.wait_until(now);
        act(&mut self.bus);
        self.wake = self.bus.next_event();
    }

    pub fn has_answers(&self, station: StationId) -> bool {
        self.bus.has_answers(station)
    }

    pub fn is_sending(&self, station: StationId, now: Bits) -> bool {
        self.bus.is_sending(station, now)
    }

    /// The wire finishes an acknowledge that is under way, although its sender is gone.
    pub fn unplug(&mut self, station: StationId, now: Bits) {
        self.at(now, |bus| bus.unplug(station));
        let (address, _) = self.owners[station.0];
        self.request.take_if(|request| request.route.receiver() == address);
    }

    pub fn replug(&mut self, station: StationId, now: Bits) {
        self.at(now, |bus| bus.replug(station));
        self.fouls.note_connection(self.owners[station.0].0, now);
    }

    /// When the response ended that an event reports, if it reports one.
    fn end_of_response(&self, gateway: usize, event: &StationEvent) -> Option<Bits> {
        let StationEvent::Outcome(_, Outcome::Response(reported)) = event else { return None };
        let mut responses = self.responses.get(&gateway)?.iter();
        responses.find(|(body, _)| body == reported).map(|&(_, ended)| ended)
    }

    fn gateway(&self, address: NodeAddress) -> Option<usize> {
        match self.owners.iter().find(|(own, _)| *own == address)? {
            &(_, Owner::Gateway(index, _)) => Some(index),
            _ => None,
        }
    }
}

impl Plant {
    pub(super) fn step_bus(&mut self, bus: usize, happenings: &mut Vec<Happening>) {
        self.lines[bus].at(self.now, |bus| bus.step_into(happenings));
        for happening in happenings.iter() {
            match happening {
                Happening::Frame(frame) => self.hear(bus, frame),
                Happening::Station(station, event) => match self.lines[bus].owners[station.0].1 {
                    Owner::Gateway(gateway, port) => {
                        if let StationEvent::Fault(link::Fault::Clash(_)) = event {
                            self.judge_clash(gateway, bus);
                        }
                        let heard =
                            self.lines[bus].end_of_response(gateway, event).unwrap_or(self.now);
                        self.gateways[gateway].take_event(port, event, heard, self.now);
                    }
                    Owner::Requester(requester) => self.tell_master(requester, event),
                },
                Happening::Character(_) | Happening::Received(..) => {}
            }
        }
        happenings.clear();
    }

    /// No plant has a true clash. One is excused if the gateway has seen three damaged or disputed
    /// frames within a second, and what came during a pause it sees all at once.
    fn judge_clash(&mut self, gateway: usize, bus: usize) {
        let second = Bits::new(SECOND);
        let since = self.checker.start_of_silence(gateway, self.now - second) - second;
        if self.lines[bus].damaged.iter().rev().nth(2).is_some_and(|&third| third >= since) {
            self.checker.sees_false_clash(gateway, bus, self.now + second);
        }
    }

    fn hear(&mut self, bus: usize, frame: &Heard) {
        let line = &mut self.lines[bus];
        let before_damage = line.bus.take_undamaged(frame);
        let bytes = before_damage.as_ref().unwrap_or(&frame.bytes);
        let as_sent = (bytes.len() > 1).then(|| Telegram::parse(bytes).ok()).flatten();
        let is_cut = bytes.len() > frame.bytes.len();
        let forgery = before_damage.and_then(|_| telegram_at_start_of(&frame.bytes));
        let is_misleading = !frame.intact && (frame.bytes.len() == 1 || forgery.is_some());
        let ruling = line.fouls.judge(frame, Harm { is_misleading, is_cut });
        // A gateway that sends right behind another master takes its own echo for a stranger.
        if !frame.intact || matches!(ruling, Some((_, Some(Excuse::DisputedTurn)))) {
            line.damaged.push(self.now);
        }
        // A late node's frame can collide with the response, and end before that does.
        let is_intruder = !frame.intact && matches!(frame.sender, Sender::Node(_));
        let last_request = line.request.take_if(|_| !is_intruder);
        self.checker.trace(format_args!("bus {bus}: {frame:02X?} {as_sent:?}"));
        if let Some(forgery) = forgery {
            self.checker.damage_passed(*forgery.body());
        }
        if let Sender::Master(master) = frame.sender
            && let Some(gateway) = self.lines[bus].gateway(master)
        {
            match ruling {
                Some((_, Some(excuse))) => self.checker.excuse(excuse),
                Some((foul, None)) => {
                    self.checker.report(Violation::Foul, format_args!("gateway {gateway} {foul}"));
                }
                None => {}
            }
            if let Some(telegram) = as_sent {
                self.watch_sender(gateway, bus, frame, &telegram, last_request);
            }
        }
        if let Some(telegram) = as_sent {
            self.watch_receiver(bus, frame, &telegram);
        }
        self.harm_next_frame(bus);
    }

    /// A gateway has done its part by sending a telegram, whatever became of that on the wire.
    fn watch_sender(
        &mut self,
        gateway: usize,
        bus: usize,
        frame: &Heard,
        telegram: &Telegram,
        last_request: Option<HeardRequest>,
    ) {
        match telegram {
            Telegram::Request { route, body } if is_answer(route) => {
                self.checker.answered(gateway, Way::Bus(bus), route.answered().unwrap(), body);
            }
            Telegram::Request { body, .. } => {
                self.checker.passed_on(gateway, body, frame.start, frame.start);
            }
            Telegram::Response { body, .. } => {
                let Some(HeardRequest { route, body: request, ended }) = last_request else {
                    return;
                };
                let time = ended..ended + Bits::new(self.plan.gateways[gateway].timeout);
                match body.status().progress() {
                    Some(Progress::AnswerComesLater) => {
                        self.checker.accepted(gateway, Way::Bus(bus), route, &request, time);
                    }
                    Some(Progress::Wait) => self.checker.waits_at_alias(&request),
                    _ => {}
                }
            }
        }
    }

    fn watch_receiver(&mut self, bus: usize, frame: &Heard, telegram: &Telegram) {
        let (receiver, request) = match *telegram {
            Telegram::Response { requester, .. } => (requester, None),
            Telegram::Request { route, .. } if is_answer(&route) => (route.receiver(), None),
            Telegram::Request { route, .. } => (route.receiver(), Some(route)),
        };
        let body = telegram.body();
        match (self.lines[bus].gateway(receiver), request) {
            (Some(gateway), None) => {
                if let Telegram::Response { .. } = telegram {
                    let responses = self.lines[bus].responses.entry(gateway).or_default();
                    responses.truncate(63);
                    responses.push_front((*body, self.now));
                }
                self.checker.reply_reached(gateway, body);
            }
            (Some(gateway), Some(route)) => {
                self.checker.asks_on_route(gateway, Way::Bus(bus), route, body);
                if frame.intact {
                    let timeout = self.plan.gateways[gateway].timeout;
                    self.checker.reached(gateway, Way::Bus(bus), route, body, timeout);
                }
            }
            (None, Some(route)) if frame.intact => self.tell_modules(bus, &route, body),
            (None, _) => {}
        }
        if let Some(route) = request.filter(|_| frame.intact) {
            self.lines[bus].request = Some(HeardRequest { route, body: *body, ended: self.now });
        }
    }

    fn tell_modules(&mut self, bus: usize, route: &Route, request: &Body) {
        let node = route.receiver().get();
        if node == BROADCAST {
            self.checker.lands(NodeSite::Module { bus, address: *NODES.start() }, request);
            return self.checker.carried_out(request);
        }
        if !NODES.contains(&node) || route.is_closed() {
            return;
        }
        let site = NodeSite::Module { bus, address: node };
        let Some(response) = self.serve(site, route, request) else { return };
        let after = match response.is_slow {
            true => self.random.u64(30..self.plan.timeout / 5),
            false => self.random.u64(11..=29),
        };
        let frame = Telegram::response_to(route, response.body).to_frame();
        self.schedule(after, Event::Respond { bus, node, frame, is_slow: response.is_slow });
    }

    fn harm_next_frame(&mut self, bus: usize) {
        let damage = if self.strikes(Fault::FlippedBit) {
            Damage::Flip(self.random.usize(..1024))
        } else if self.strikes(Fault::CutFrame) {
            Damage::Cut(self.random.usize(1..8))
        } else {
            return;
        };
        self.lines[bus].bus.damage_next(damage);
    }

    pub(super) fn send_response(&mut self, bus: usize, node: u8, frame: &[u8], is_slow: bool) {
        let now = self.now;
        let line = &mut self.lines[bus];
        if is_slow {
            line.fouls.note_late_response(now..now + Bits::characters(frame.len()));
        }
        line.at(now, |bus| bus.transmit(now, Sender::Node(node_address(node)), frame));
    }
}

/// A receiver takes a telegram as soon as it is whole, and does not wait for the frame's end.
fn telegram_at_start_of(bytes: &[u8]) -> Option<Telegram> {
    (2..=bytes.len()).find_map(|length| Telegram::parse(&bytes[..length]).ok())
}
