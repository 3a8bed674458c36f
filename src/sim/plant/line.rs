//! A plant's bus: who sits on it, the harm to its frames, and what the checker hears of them.

use std::ops::Range;

use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::{NodeAddress, Progress, Route, RouteForm, Telegram};

use super::checker::Way;
use super::faults::Fault;
use super::plan::{BROADCAST, NODES};
use super::{Event, Plant, SECOND};
use crate::sim::bus::{Bus, Happening};
use crate::sim::referee::{Foul, Referee};
use crate::sim::seat::{SeatId, Timing};
use crate::sim::wire::{Damage, Heard, Sender};

#[derive(Clone, Copy, Debug)]
pub enum Owner {
    /// With its port.
    Gateway(usize, u8),
    Requester(usize),
}

pub struct Line {
    bus: Bus,
    pub wake: Bits,
    /// In the order of their seats.
    owners: Vec<(NodeAddress, Owner)>,
    referee: Referee,
    /// The last frame, if it was a routed request to a gateway.
    pub request: Option<Route>,
    /// The last frame was damaged, so masters cannot agree on whose turn it is.
    confused: bool,
    /// The last two frames overlapped. Whoever sent one was deaf to the end of the other.
    collided: bool,
    /// Frames that nobody could foresee: a slow node's, and those of a confused master.
    intrusions: Vec<Range<Bits>>,
    /// When the last two damaged frames ended that look like syncs, the older first.
    false_syncs: [Option<Bits>; 2],
}

impl Line {
    pub fn new(masters: u8) -> Self {
        let (bus, wake, owners, request, confused, collided, intrusions, false_syncs) =
            Default::default();
        let referee = Referee::new(masters);
        Self { bus, wake, owners, referee, request, confused, collided, intrusions, false_syncs }
    }

    pub fn seat(&mut self, owner: Owner, settings: Settings, timing: Timing) -> SeatId {
        self.owners.push((settings.address, owner));
        self.referee.grant_spare_slots(settings.address, settings.spare_slots);
        self.bus.add_seat(settings, timing)
    }

    pub fn at(&mut self, now: Bits, act: impl FnOnce(&mut Bus)) {
        self.bus.wait_until(now);
        act(&mut self.bus);
        self.wake = self.bus.next_event();
    }

    fn gateway(&self, address: NodeAddress) -> Option<usize> {
        match self.owners.iter().find(|it| it.0 == address)? {
            &(_, Owner::Gateway(index, _)) => Some(index),
            _ => None,
        }
    }

    /// The rule that a frame broke, unless its sender could not have known.
    fn judge(&mut self, frame: &Heard) -> Option<Foul> {
        let foul = self.referee.judge(frame).foul;
        let confused = std::mem::replace(&mut self.confused, !frame.intact);
        let deafened = std::mem::replace(&mut self.collided, foul == Some(Foul::Collision));
        let foul = foul.filter(|foul| {
            !(deafened && matches!(foul, Foul::OutOfTurn(idle) if idle.whole() < 40))
        });
        let intruded = self.intrusions.iter().any(|it| {
            let unseen = frame.start < it.start + Bits::characters(2);
            it.start < frame.end() && unseen
        });
        self.intrusions.retain(|it| frame.start < it.end);
        self.intrusions.extend(confused.then(|| frame.start..frame.end()));
        foul.filter(|&foul| !(intruded || confused && foul == Foul::Collision))
    }
}

impl Plant {
    pub(super) fn step_bus(&mut self, bus: usize, happenings: &mut Vec<Happening>) {
        self.lines[bus].at(self.now, |bus| bus.step_into(happenings));
        for happening in happenings.iter() {
            match happening {
                Happening::Frame(frame) => self.hear(bus, frame),
                Happening::Station(seat, event) => match self.lines[bus].owners[seat.0].1 {
                    Owner::Gateway(it, port) => self.gateways[it].take_event(port, event, self.now),
                    Owner::Requester(it) => self.tell_master(it, event),
                },
                Happening::Character(_) => {}
            }
        }
        happenings.clear();
    }

    fn hear(&mut self, bus: usize, frame: &Heard) {
        let (line, way) = (&mut self.lines[bus], Way::Bus(bus));
        let (foul, asked) = (line.judge(frame), line.request.take());
        let telegram = (frame.bytes.len() > 1).then(|| frame.telegram()).flatten();
        self.checker.trace(format_args!("bus {bus}: {frame:02X?} {telegram:?}"));
        let from = if let Sender::Master(it) = frame.sender { line.gateway(it) } else { None };
        if let Some(gateway) = from {
            if let Some(foul) = foul {
                self.checker.fouled(gateway, foul);
            }
            match telegram {
                Some(Telegram::Request { route, body }) if route.is_closed() => {
                    self.checker.answered(gateway, way, route.answered(), &body);
                }
                Some(Telegram::Request { body, .. }) => {
                    self.checker.passed_on(gateway, &body, frame.start);
                }
                Some(Telegram::Response { body, .. }) => {
                    let promises = body.status().progress() == Some(Progress::AnswerComesLater);
                    if let Some(route) = asked.filter(|_| promises) {
                        self.checker.accepted(gateway, way, route);
                    }
                }
                None if !frame.intact => self.checker.excuse(gateway, |it| it == way),
                None => {}
            }
        }
        match telegram {
            Some(Telegram::Request { route, body }) if !route.is_closed() => {
                let receiver = route.receiver().get();
                if let Some(gateway) = line.gateway(route.receiver()) {
                    self.checker.reached(gateway, way, route, &body);
                    line.request = Some(route).filter(|it| it.form() != RouteForm::Simple);
                } else if receiver == BROADCAST {
                    self.checker.carried_out(&body);
                } else if NODES.contains(&receiver)
                    && let Some((reply, slow)) = self.serve(way, &route, &body)
                {
                    self.respond(bus, receiver, &Telegram::response_to(&route, reply), slow);
                }
            }
            _ => {}
        }
        self.harm_next_frame(bus, frame);
    }

    fn harm_next_frame(&mut self, bus: usize, last: &Heard) {
        let false_syncs = &mut self.lines[bus].false_syncs;
        if !last.intact && last.bytes.len() == 1 {
            *false_syncs = [false_syncs[1], Some(self.now)];
        }
        // A third within a second passes for a clash of masters. The gateway then stays silent
        // for a second, which is a longer wait for the token than the promises allow.
        if false_syncs[0].is_some_and(|at| self.now <= at + Bits::new(SECOND)) {
            return;
        }
        let damage = if self.strikes(Fault::FlippedBit) {
            Damage::Flip(self.random.usize(..1024))
        } else if self.strikes(Fault::CutFrame) {
            Damage::Cut(self.random.usize(1..8))
        } else {
            return;
        };
        self.lines[bus].bus.damage_next(damage);
    }

    fn respond(&mut self, bus: usize, node: u8, response: &Telegram, slow: bool) {
        let after = match slow {
            true => self.random.u64(30..self.plan.timeout / 5),
            false => self.random.u64(11..=29),
        };
        self.schedule(after, Event::Respond { bus, node, frame: response.to_frame(), slow });
    }

    pub(super) fn send_response(&mut self, bus: usize, node: u8, frame: &[u8], slow: bool) {
        let (line, now) = (&mut self.lines[bus], self.now);
        if slow {
            line.intrusions.push(now..now + Bits::characters(frame.len()));
        }
        line.at(now, |it| {
            it.transmit(now, Sender::Node(NodeAddress::from_route_byte(node)), frame)
        });
    }
}
