//! The stages of a request at its outgoing port, and the steps between them.
//!
//! ```text
//! Waiting --> Submitted --> Sent     Any stage can be the last. A response on a bus ends
//!    ^          |  |         |       `Submitted`, and a refusal ends `Waiting`.
//!    +----------+  v         |       A link machine has handed the job back unsent.
//!    +--------- Paused <-----+       After "wait", or for a LOAD's retry.
//! ```
//!
//! A request is *completed* once, in any stage. On a bus or UDP, one that got no reply outlives its
//! completion: it stays `Sent` for a *hold-off*, still holding its route, so that a late reply finds
//! it and not the next request. On a PLC's link the whole port is held off instead. A stream needs none.

use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Progress, RouteForm, Status};

use super::OutboundPort;
use super::queue::Place;
use super::request::QueuedRequest;
use crate::router::request::is_about_a_variable;
use crate::router::{
    Action, Certainty, Completion, DropReason, Exception, Job, Limits, Medium, RequestId,
};

/// How far a request has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// In the queue, or behind an older write of its client.
    Waiting,
    /// To be sent again when its timer runs out.
    Paused,
    /// The port has it, and must say what became of it.
    Submitted,
    /// It has left, and a reply can come until the hold-off ends.
    Sent { hold_off_ends: Instant },
}

/// A request, and how far it has got.
#[derive(Clone, Copy, Debug)]
pub(super) struct Transaction {
    pub request: QueuedRequest,
    pub place: Place,
    pub stage: Stage,
    /// When its stage ends by itself.
    pub timer: Instant,
    pub is_completed: bool,
    /// When the port first got it.
    pub started: Option<Instant>,
    /// When its last datagram began to leave. What arrived before is not its reply.
    pub departed: Option<Instant>,
    /// The status of an earlier attempt, which may have been carried out. It is reported in place of
    /// any later refusal.
    pub tried: Option<Status>,
    pub retries_left: u8,
}

impl Transaction {
    /// Whether a reply with this status, which arrived then, can be this request's.
    pub fn fits(&self, status: Status, arrived: Instant) -> bool {
        matches!(self.stage, Stage::Sent { .. })
            && self.departed.is_none_or(|departed| departed <= arrived)
            && status.fits(self.request.body.control())
    }
}

impl OutboundPort {
    /// Makes a request's job for the port. If it is too late for that, or a reload has put another
    /// device at its address, the request ends instead.
    pub(super) fn start(&mut self, id: RequestId, now: Instant) -> Option<Job> {
        let Transaction { request, tried, .. } = *self.transactions.get(&id)?;
        if now > request.start_by() {
            self.end_unsent(id, self.last_refusal);
            return None;
        }
        let is_for_another_device =
            request.device != self.wiring.device_at(request.route.receiver());
        if is_for_another_device || (tried.is_none() && !self.can_finish(&request, now)) {
            self.end_unsent(id, Status::TOO_BUSY);
            return None;
        }
        self.transactions.get_mut(&id)?.started.get_or_insert(now);
        self.enter(id, Stage::Submitted, request.deadline);
        self.submitted += 1;
        let QueuedRequest { route, body, deadline, .. } = request;
        let start_by = request.start_by();
        Some(Job { id, route, body, start_by, deadline, ahead: false, endpoints: Vec::new() })
    }

    /// A fresh request is always tried. That is how a node that has become quicker is found out.
    fn can_finish(&self, request: &QueuedRequest, now: Instant) -> bool {
        now <= Limits::fresh_until(request.arrived, request.deadline)
            || now + self.pace.time_needed(&request.node, self.limits.timeout) <= request.deadline
    }

    /// Takes note that a request needs `factor` times as long as it has had until `end`.
    pub(super) fn learn_pace(&mut self, id: RequestId, end: Instant, factor: u32) {
        let Some(&Transaction { request, started: Some(started), .. }) = self.transactions.get(&id)
        else {
            return;
        };
        let on_line = request.route.form() == RouteForm::Simple
            && matches!(self.medium, Medium::Bus { .. } | Medium::Registers { .. });
        let time = end.saturating_duration_since(started) * factor;
        self.pace.record(request.node, on_line, time, self.limits.timeout);
    }

    pub(super) fn handle_timer(&mut self, id: RequestId, read_until: Instant, now: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        let deadline = transaction.request.deadline;
        match transaction.stage {
            Stage::Paused if now < deadline => {
                self.queue.repeat(&mut transaction.place);
                self.enter(id, Stage::Waiting, deadline);
            }
            Stage::Waiting | Stage::Paused => self.end_unsent(id, self.last_refusal),
            Stage::Submitted => self.complete(id, Status::TIME_OUT.into()),
            Stage::Sent { hold_off_ends } if now < hold_off_ends => {
                self.hold_off(id, Status::TIME_OUT, hold_off_ends);
            }
            // Its reply may have come in time and still be unread, so it stays for another step.
            stage @ Stage::Sent { hold_off_ends } if read_until < hold_off_ends => {
                self.complete(id, Status::TIME_OUT.into());
                self.enter(id, stage, now + Duration::from_nanos(1));
            }
            Stage::Sent { .. } => self.end(id, Status::TIME_OUT.into()),
        }
    }

    /// Takes the response to a request. After "wait" it is sent again, `pause` later.
    pub(super) fn handle_response(
        &mut self,
        id: RequestId,
        body: Body,
        arrived: Instant,
        pause: Duration,
        now: Instant,
    ) {
        let Some(transaction) = self.transactions.get(&id) else { return };
        match (body.status().progress(), transaction.stage) {
            (Some(Progress::AnswerComesLater), Stage::Sent { .. }) => {}
            (Some(Progress::AnswerComesLater), _) => self.await_reply(id, now),
            (Some(Progress::Wait), _) => self.try_again(id, Status::WAIT_TOO_LONG, now + pause),
            _ => self.end_with_reply(id, body, arrived),
        }
    }

    /// A request has left, no later than `sent`, and its reply is still to come.
    pub(super) fn await_reply(&mut self, id: RequestId, sent: Instant) {
        let Some(transaction) = self.transactions.get(&id) else { return };
        let hold_off_ends = sent + self.limits.answer_hold_off();
        let timer =
            if transaction.is_completed { hold_off_ends } else { transaction.request.deadline };
        self.enter(id, Stage::Sent { hold_off_ends }, timer);
    }

    /// Has a request sent again `at` that time. `so_far` is its status if that comes to nothing.
    pub(super) fn try_again(&mut self, id: RequestId, so_far: Status, at: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if so_far != Status::WAIT_TOO_LONG || transaction.tried.is_none() {
            transaction.tried = Some(so_far);
        }
        if transaction.is_completed || !self.is_up {
            return self.end(id, so_far.into());
        }
        let timer = at.min(transaction.request.deadline);
        self.enter(id, Stage::Paused, timer);
    }

    /// Completes a request that got no reply, and keeps its route unused `until` then.
    pub(super) fn hold_off(&mut self, id: RequestId, status: Status, until: Instant) {
        self.complete(id, status.into());
        self.enter(id, Stage::Sent { hold_off_ends: until }, until);
    }

    pub(super) fn enter(&mut self, id: RequestId, stage: Stage, timer: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if timer != transaction.timer {
            self.timers.remove(&(transaction.timer, id));
        }
        self.timers.insert((timer, id));
        transaction.stage = stage;
        transaction.timer = timer;
    }

    pub(super) fn end_with_reply(&mut self, id: RequestId, body: Body, arrived: Instant) {
        let Some(&Transaction { is_completed, tried, .. }) = self.transactions.get(&id) else {
            return;
        };
        if is_completed {
            self.count(DropReason::Late);
        }
        let status = body.status();
        let was_turned_away =
            Certainty::of(status) == Certainty::NotDone && !is_about_a_variable(status);
        if !was_turned_away {
            self.learn_pace(id, arrived, 1);
        }
        // A refusal of the second try says nothing about a first one that met silence.
        let doubt = tried.filter(|&earlier| earlier != Status::WAIT_TOO_LONG && was_turned_away);
        let mut reply = Completion::reply(body, arrived);
        // A PLC's port gives the code of an exception as the info of its status.
        if let (true, &[code]) = (status.is_error() && self.medium.has_registers(), body.info()) {
            reply.body = status.into();
            reply.exception = Some(Exception(code));
        }
        self.end(id, doubt.map_or(reply, Completion::from));
    }

    /// Ends a request that has left, and needs no response.
    pub(super) fn end_sent(&mut self, id: RequestId) {
        let Some(transaction) = self.transactions.get(&id) else { return };
        self.end(id, Status::new(transaction.request.body.control(), Progress::Ok).into());
    }

    /// Ends a request with a refusal, unless an earlier attempt may have been carried out.
    pub(super) fn end_unsent(&mut self, id: RequestId, refusal: Status) {
        let tried = self.transactions.get(&id).and_then(|transaction| transaction.tried);
        self.end(id, tried.unwrap_or(refusal).into());
    }

    /// Completes a request if that is still to be done, and frees its route.
    pub(super) fn end(&mut self, id: RequestId, completion: Completion) {
        self.complete(id, completion);
        let Some(transaction) = self.transactions.remove(&id) else { return };
        self.timers.remove(&(transaction.timer, id));
        self.queue.leave(&transaction.place);
        let receiver = transaction.request.route.receiver();
        if let Some(peer) = self.peers.get_mut(&receiver) {
            peer.forget(id);
            self.ready_peers.push(receiver);
        }
    }

    fn complete(&mut self, id: RequestId, completion: Completion) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if std::mem::replace(&mut transaction.is_completed, true) {
            return;
        }
        self.pending -= 1;
        let client = transaction.request.origin.client;
        match self.shares.get_mut(&client) {
            Some(share @ 2..) => *share -= 1,
            _ => drop(self.shares.remove(&client)),
        }
        self.actions.push(Action::Complete(id, completion));
        for write in self.write_order.complete(client, id) {
            self.offer(write);
        }
    }

    pub(super) fn count(&mut self, reason: DropReason) {
        self.actions.push(Action::Dropped(self.number, reason));
    }
}
