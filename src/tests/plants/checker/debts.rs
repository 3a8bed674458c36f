//! Judges promise 1: each request that a gateway accepts is answered once, by its deadline.

use std::ops::Range;

use pnet_proto::link::Bits;
use pnet_proto::wire::{Body, Route, RouteForm};

use super::{Checker, Excuse, Violation};
use crate::tests::plants::address::{Party, Way};
use crate::tests::plants::payload::{LOAD, Payload};

/// What the simulation's own rounding can add to a deadline.
const ROUNDING: Bits = Bits::new(3);

/// How an answer stands among the others on its route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// No other is owed, or on its way. That is known only once it is delivered.
    Last,
    /// Others may follow.
    Doubtful,
    /// It is overdue, and its gateway has read no newer request. So it is sent, and may cross one.
    MayCross,
}

/// An answer that a gateway owes.
#[derive(Clone, Copy, Debug)]
struct Debt {
    way: Way,
    route: Route,
    request: Body,
    arrived: Bits,
    /// When its gateway could first read it. From a bus that is only once it is acknowledged.
    readable: Bits,
    /// Its datagram lies in the socket. The times cannot tell, if the gateway read in the same bit.
    is_unread: bool,
    /// When the first came of the same requests that have had no answer.
    first_arrived: Bits,
    deadline: Bits,
    /// Its requester had moved on from the first of those, which the gateway does not forget.
    had_moved_on: bool,
    /// Its requester has since asked something else on the same route.
    has_moved_on: bool,
    /// No other has been open on its route, so no error code can have been booked to the wrong one.
    is_alone: bool,
    /// An error code that was booked to another request on its route may have been its own.
    may_be_paid: bool,
    /// Why it may never be paid.
    lost: Option<Excuse>,
}

/// A time in which a gateway could not answer.
#[derive(Clone, Copy, Debug)]
struct Silence {
    from: Bits,
    until: Bits,
    cause: Cause,
}

/// Why a gateway could not answer.
#[derive(Clone, Copy, Debug)]
enum Cause {
    Pause,
    /// Its turns on this bus went to other answers that a pause had held up.
    Backlog(usize),
    /// It saw a clash on this bus.
    Clash(usize),
}

/// When a debt is due, once the silences are allowed for.
struct Extension {
    due: Bits,
    is_for_pause: bool,
    is_for_clash: bool,
}

/// What one gateway owes.
#[derive(Debug)]
pub(super) struct Ledger {
    timeout: u64,
    /// The oldest first.
    debts: Vec<Debt>,
    silences: Vec<Silence>,
    /// The routes on which a host has asked the same again with an answer outstanding, once for each
    /// time. If an error code had been booked to the wrong request, that makes one answer more.
    asked_again: Vec<(Way, Route)>,
    /// It has seen all that arrived before this.
    read_until: Bits,
}

impl Ledger {
    pub fn new(timeout: u64) -> Self {
        Self {
            timeout,
            debts: Vec::new(),
            silences: Vec::new(),
            asked_again: Vec::new(),
            read_until: Bits::ZERO,
        }
    }

    /// How long an answer may take to leave. On a bus it waits for the token.
    fn leeway(&self, debt: &Debt) -> Bits {
        if let Way::Bus(_) = debt.way { Bits::new(self.timeout / 4) } else { ROUNDING }
    }

    fn is_overdue(&self, debt: &Debt, moment: Bits) -> bool {
        moment > debt.arrived + Bits::new(self.timeout + self.timeout / 16)
    }

    fn extension(&self, debt: &Debt) -> Extension {
        let leeway = self.leeway(debt);
        let mut extension =
            Extension { due: debt.deadline + leeway, is_for_pause: false, is_for_clash: false };
        for silence in &self.silences {
            let is_on_its_way = match silence.cause {
                Cause::Pause => true,
                Cause::Backlog(bus) | Cause::Clash(bus) => debt.way == Way::Bus(bus),
            };
            let is_clash = matches!(silence.cause, Cause::Clash(_));
            let ends = silence.until + leeway;
            if is_on_its_way && silence.from <= extension.due && ends > debt.deadline {
                extension.due = extension.due.max(ends);
                extension.is_for_pause |= !is_clash;
                extension.is_for_clash |= is_clash;
            }
        }
        extension
    }

    /// Whether an answer has waited out a pause, and leaves ahead of others that fell due in it.
    fn is_ahead_in_backlog(&self, debt: &Debt, now: Bits) -> bool {
        let is_waited_out = |silence: &Silence| {
            matches!(silence.cause, Cause::Pause) && silence.until > debt.arrived
        };
        let is_held_up = |other: &Debt| {
            other.way == debt.way && other.deadline < now && self.extension(other).is_for_pause
        };
        matches!(debt.way, Way::Bus(_))
            && self.silences.iter().any(is_waited_out)
            && self.debts.iter().any(is_held_up)
    }

    /// An answer that a pause has held up takes a turn on its bus from the others.
    fn spend_turn(&mut self, debt: &Debt, now: Bits) {
        if let Way::Bus(bus) = debt.way {
            self.silences.push(Silence { from: now, until: now, cause: Cause::Backlog(bus) });
        }
    }

    /// The places of the debts on one route, the oldest first.
    fn on_route(&self, way: Way, route: Route) -> impl Iterator<Item = usize> {
        let places = 0..self.debts.len();
        places.filter(move |&at| self.debts[at].way == way && self.debts[at].route == route)
    }

    /// The debt that an answer pays. An error code does not say, so it is the likeliest.
    fn paid_by(&self, way: Way, route: Route, answer: &Body, now: Bits) -> Option<usize> {
        let request = match Payload::of(answer) {
            Some(Payload::Reading { number, .. }) => Payload::Load { number }.to_body(LOAD),
            _ => *answer,
        };
        let is_echoed = |&at: &usize| match Payload::tag_in(answer) {
            Some(tag) => Payload::tag_in(&self.debts[at].request) == Some(tag),
            None => self.debts[at].request == request,
        };
        let has_come = |&at: &usize| {
            !self.debts[at].is_unread && self.debts[at].first_arrived <= self.read_until
        };
        let is_read = |at: &usize| has_come(at) && self.debts[*at].lost.is_none();
        let is_current = |&at: &usize| !self.is_overdue(&self.debts[at], now);
        (self.on_route(way, route).find(is_echoed))
            .or_else(|| self.on_route(way, route).filter(is_read).find(is_current))
            // One that is booked as lost may be answered all the same: the repeat of a withheld LOAD,
            // or what was read in the very bit in which it came.
            .or_else(|| self.on_route(way, route).filter(has_come).find(is_current))
            .or_else(|| self.on_route(way, route).filter(is_read).last())
            .or_else(|| self.on_route(way, route).filter(has_come).last())
            .or_else(|| self.on_route(way, route).last())
    }

    /// Why an answer that never came was not owed after all, if there is a reason.
    fn excuse_for_silence(&self, debt: &Debt) -> Option<Excuse> {
        let extension = self.extension(debt);
        let has_no_task = debt.route.form() == RouteForm::Simple;
        let could_be_mistaken = match debt.way {
            Way::Bus(_) => true,
            Way::Udp(Party::Host(_)) if !has_no_task && !debt.has_moved_on => false,
            Way::Udp(_) => self.is_overdue(debt, extension.due),
            Way::Call(..) => false,
        };
        let is_withheld = extension.is_for_pause && could_be_mistaken;
        let first = debt.had_moved_on.then(|| Debt {
            arrived: debt.first_arrived,
            deadline: debt.first_arrived + Bits::new(self.timeout),
            had_moved_on: false,
            has_moved_on: true,
            ..*debt
        });
        (debt.lost)
            .or_else(|| self.excuse_for_silence(&first?))
            .or(is_withheld.then_some(Excuse::WithheldAfterPause))
            .or(extension.is_for_clash.then_some(Excuse::FalseClash))
            .or(debt.may_be_paid.then_some(Excuse::CrossedInFlight))
    }
}

impl Checker {
    /// A gateway owes an answer to a request, at the latest when its `time` ends.
    pub fn accepted(
        &mut self,
        gateway: usize,
        way: Way,
        route: Route,
        request: &Body,
        time: Range<Bits>,
    ) {
        self.asks_on_route(gateway, way, route, request);
        let ledger = &mut self.ledgers[gateway];
        if let Way::Bus(_) = way {
            // It has heard that its master has moved on, so an older answer would be surplus.
            let is_older = |debt: &Debt| debt.route == route && debt.request != *request;
            ledger.debts.retain(|debt| debt.way != way || !is_older(debt));
        }
        let mut debt = Debt {
            way,
            route,
            request: *request,
            arrived: time.start,
            readable: self.now,
            is_unread: matches!(way, Way::Udp(_)),
            first_arrived: time.start,
            deadline: time.end,
            had_moved_on: false,
            has_moved_on: false,
            is_alone: ledger.on_route(way, route).next().is_none(),
            may_be_paid: false,
            lost: None,
        };
        // The same bytes again get one answer for both. Only a plain LOAD comes again so.
        let same = ledger.on_route(way, route).find(|&at| ledger.debts[at].request == *request);
        if let Some(older) = same.map(|at| ledger.debts.remove(at)) {
            debt.first_arrived = older.first_arrived;
            debt.is_unread = older.is_unread;
            debt.had_moved_on = older.had_moved_on || older.has_moved_on;
            debt.lost = ledger.excuse_for_silence(&older);
            let has_others = ledger.on_route(way, route).next().is_some();
            if older.has_moved_on || older.may_be_paid || has_others {
                ledger.asked_again.push((way, route));
            }
        }
        self.ledgers[gateway].debts.push(debt);
    }

    /// A requester sends a request, and so no longer waits for any other on that route.
    pub fn asks_on_route(&mut self, gateway: usize, way: Way, route: Route, request: &Body) {
        // To move on does not excuse an answer that was overdue already.
        if self.ledgers[gateway].on_route(way, route).next().is_some() {
            self.settle_debts(gateway);
        }
        let debts = self.ledgers[gateway].debts.iter_mut();
        for older in debts.filter(|debt| debt.way == way && debt.route == route) {
            older.has_moved_on |= older.request != *request;
            older.is_alone = false;
        }
    }

    /// Whether a copy of this request would come before its answer.
    pub fn is_pending(&self, gateway: usize, way: Way, route: Route, request: &Body) -> bool {
        let ledger = &self.ledgers[gateway];
        let mut debts = ledger.on_route(way, route).map(|at| &ledger.debts[at]);
        debts.any(|debt| debt.request == *request && debt.is_alone && debt.lost.is_none())
    }

    /// A gateway sends its answer to whatever came with `route`.
    pub fn answered(&mut self, gateway: usize, way: Way, route: Route, answer: &Body) -> Standing {
        let ledger = &mut self.ledgers[gateway];
        let Some(at) = ledger.paid_by(way, route, answer, self.now) else {
            if let Some(at) = ledger.asked_again.iter().position(|&again| again == (way, route)) {
                ledger.asked_again.swap_remove(at);
                self.excuse(Excuse::CrossedInFlight);
            } else {
                let what = format_args!("gateway {gateway} sent {answer:?} for {route} by {way:?}");
                self.report(Violation::SurplusAnswer, what);
            }
            return Standing::Doubtful;
        };
        let read_since = ledger.debts[at].arrived..ledger.read_until;
        let is_known_newer = |other: usize| {
            let Debt { first_arrived, arrived, lost, .. } = ledger.debts[other];
            let is_read = read_since.contains(&first_arrived) || read_since.contains(&arrived);
            other > at && is_read && lost != Some(Excuse::PortClosed)
        };
        let knows_of_newer = ledger.on_route(way, route).any(is_known_newer);
        let debt = ledger.debts.remove(at);
        if let (Way::Udp(Party::Host(_)), None) = (way, Payload::of(answer)) {
            let others =
                ledger.debts.iter_mut().filter(|other| other.way == way && other.route == route);
            others.for_each(|other| other.may_be_paid = true);
        }
        let first = Debt { arrived: debt.first_arrived, ..debt };
        let may_cross = ledger.is_overdue(&first, self.now) && !knows_of_newer;
        if self.now > debt.deadline + ledger.leeway(&debt) {
            self.judge_late(gateway, &debt);
        } else if self.ledgers[gateway].is_ahead_in_backlog(&debt, self.now) {
            self.ledgers[gateway].spend_turn(&debt, self.now);
        }
        self.check_age(gateway, debt.first_arrived, answer);
        if may_cross { Standing::MayCross } else { Standing::Doubtful }
    }

    /// Whether a gateway still has an answer to give on a route.
    pub fn owes(&self, gateway: usize, way: Way, route: Route) -> bool {
        self.ledgers[gateway].on_route(way, route).next().is_some()
    }

    fn judge_late(&mut self, gateway: usize, debt: &Debt) {
        let extension = self.ledgers[gateway].extension(debt);
        if self.now > extension.due && debt.may_be_paid {
            self.excuse(Excuse::CrossedInFlight);
        } else if self.now > extension.due {
            self.report_debt(gateway, debt);
        } else if extension.is_for_pause {
            self.excuse(Excuse::LateAfterPause);
            self.ledgers[gateway].spend_turn(debt, self.now);
        } else {
            self.excuse(Excuse::FalseClash);
        }
    }

    fn judge_unpaid(&mut self, gateway: usize, debt: &Debt) {
        // Promise 1 itself says that a master which has moved on is not answered.
        if debt.has_moved_on && matches!(debt.way, Way::Bus(_)) {
            return;
        }
        match self.ledgers[gateway].excuse_for_silence(debt) {
            Some(excuse) => self.excuse(excuse),
            None => self.report_debt(gateway, debt),
        }
    }

    fn report_debt(&mut self, gateway: usize, debt: &Debt) {
        let Debt { request, route, way, .. } = debt;
        let due = debt.deadline.whole();
        let what =
            format_args!("gateway {gateway} owed {request:?} for {route} by {way:?} at {due}");
        self.report(Violation::Unanswered, what);
    }

    /// Judges the debts of a gateway that can no longer be paid in time.
    pub fn settle_debts(&mut self, gateway: usize) {
        let mut at = 0;
        while let Some(&debt) = self.ledgers[gateway].debts.get(at) {
            if self.now > debt.deadline && self.now > self.ledgers[gateway].extension(&debt).due {
                self.ledgers[gateway].debts.remove(at);
                self.judge_unpaid(gateway, &debt);
            } else {
                at += 1;
            }
        }
    }

    /// A gateway takes all that lies in its socket.
    pub fn empties_socket(&mut self, gateway: usize) {
        self.ledgers[gateway].debts.iter_mut().for_each(|debt| debt.is_unread = false);
    }

    /// A gateway has handed its engine all that arrived before `moment`.
    pub fn has_read(&mut self, gateway: usize, moment: Bits) {
        self.ledgers[gateway].read_until = moment;
    }

    pub fn stands_still(&mut self, gateway: usize, until: Bits) {
        self.trace(format_args!("gateway {gateway} stands still until {}", until.whole()));
        self.ledgers[gateway].silences.push(Silence { from: self.now, until, cause: Cause::Pause });
    }

    /// When the silence began that a gateway kept at `moment` or since. Without one, `moment`.
    pub fn start_of_silence(&self, gateway: usize, moment: Bits) -> Bits {
        let silences = self.ledgers[gateway].silences.iter().rev();
        silences.fold(moment, |start, silence| match silence.until >= start {
            true => start.min(silence.from),
            false => start,
        })
    }

    /// Damaged frames have made a gateway keep silent on a bus.
    pub fn sees_false_clash(&mut self, gateway: usize, bus: usize, until: Bits) {
        self.ledgers[gateway].silences.push(Silence {
            from: self.now,
            until,
            cause: Cause::Clash(bus),
        });
    }

    /// A gateway can no longer give the answers that it owes by some ways.
    pub fn loses(&mut self, gateway: usize, excuse: Excuse, which: impl Fn(Way) -> bool) {
        self.lose_since(gateway, excuse, Bits::ZERO, which);
    }

    /// The same for the requests that it has not read yet.
    pub fn loses_unread(&mut self, gateway: usize, excuse: Excuse, which: impl Fn(Way) -> bool) {
        self.lose_since(gateway, excuse, self.ledgers[gateway].read_until, which);
    }

    fn lose_since(
        &mut self,
        gateway: usize,
        excuse: Excuse,
        since: Bits,
        which: impl Fn(Way) -> bool,
    ) {
        // What was overdue before stays so.
        self.settle_debts(gateway);
        for debt in &mut self.ledgers[gateway].debts {
            if debt.readable >= since && which(debt.way) {
                debt.lost.get_or_insert(excuse);
            }
        }
    }
}
