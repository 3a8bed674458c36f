//! Leaving by a bus, a stream or a PLC's link: the port sends each job, and brings its response.

use std::time::{Duration, Instant};

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, Instruction, Progress, Route, RouteForm, Status};

use super::{OutboundPort, Stage, Transaction};
use crate::router::{Action, Job, Medium, RequestId};

/// One job on the line and one ready for the next turn. More would only get in the way of
/// requests that come later and rank higher.
pub const BUS_WINDOW: usize = 2;

impl OutboundPort {
    /// Hands jobs to the port until it has `window` of them.
    pub(super) fn submit_jobs(&mut self, window: usize, now: Instant) {
        while self.submitted < window
            && let Some((id, ahead)) = self.queue.pop()
        {
            if let Some(job) = self.start(id, now) {
                self.actions.push(Action::Submit(self.number, Job { ahead, ..job }));
            }
        }
    }

    /// Takes the port's word on a job. A response in it `arrived` no earlier than then.
    pub fn handle_outcome(
        &mut self,
        id: RequestId,
        outcome: Outcome,
        arrived: Instant,
        now: Instant,
    ) {
        let Some(&Transaction { request, stage: Stage::Submitted, .. }) =
            self.transactions.get(&id)
        else {
            return;
        };
        self.submitted -= 1;
        self.last_refusal = match outcome {
            Outcome::NotSent(Status::OUT_OF_SYNC) => Status::OUT_OF_SYNC,
            _ => Status::TOO_BUSY,
        };
        match outcome {
            Outcome::Response(body) if self.may_be_late(&request.route, &body, arrived) => {
                // Its own may be still to come. But routed requests do not wait for each other, so
                // a stream of them would never be believed again.
                if request.route.form() == RouteForm::Simple {
                    self.expect_late_response(request.route, now);
                }
                self.handle_failure(id, Status::ERROR_DETECT_FAILURE, now);
            }
            Outcome::Response(body) => {
                if !body.status().is_final() {
                    self.queue.narrow(&request.route);
                }
                self.handle_response(id, body, arrived, Duration::ZERO, now);
            }
            Outcome::Sent => self.end_sent(id),
            Outcome::NotSent(refusal) => self.end_unsent(id, refusal),
            Outcome::Returned => self.put_back(id),
            Outcome::Failed(status) => {
                self.expect_late_response(request.route, now);
                self.handle_failure(id, status, now);
            }
            _ => self.handle_failure(id, Status::TIME_OUT, now),
        }
    }

    /// Makes a job wait again that the link machine has returned unsent.
    fn put_back(&mut self, id: RequestId) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        if transaction.is_completed || !self.is_up {
            return self.end_unsent(id, Status::PORT_NOT_MASTER);
        }
        if transaction.tried.is_none() {
            transaction.started = None;
        }
        let Transaction { request, place, .. } = *transaction;
        self.queue.narrow(&request.route);
        self.queue.put_back(&place);
        self.enter(id, Stage::Waiting, request.deadline);
    }

    /// A request has missed its response, which on a bus may yet come.
    fn expect_late_response(&mut self, route: Route, now: Instant) {
        if matches!(self.medium, Medium::Bus { .. }) {
            self.late_responses.insert(route.receiver(), (route, now + self.limits.round_trip()));
        }
    }

    /// Whether a response could be meant for an earlier request to the same node. It names no route,
    /// and a hold-off keeps back only the requests with the same one. An acknowledge does no harm.
    fn may_be_late(&self, route: &Route, response: &Body, arrived: Instant) -> bool {
        let expected = self.late_responses.get(&route.receiver());
        response.status().progress() != Some(Progress::AnswerComesLater)
            && expected.is_some_and(|(earlier, until)| earlier != route && arrived < *until)
    }

    /// A job has left, and got no good response.
    fn handle_failure(&mut self, id: RequestId, status: Status, now: Instant) {
        match self.medium {
            Medium::Bus { masters } => return self.handle_failure_on_bus(id, status, masters, now),
            Medium::Datagram { .. } => {
                return self.hold_off(id, status, now + self.limits.answer_hold_off());
            }
            Medium::Registers { hold_off } => self.hold_off_port(now + hold_off),
            Medium::Stream { .. } => {}
        }
        // No late reply will tell how long it would have taken, so guess at twice what it had.
        if status == Status::TIME_OUT {
            self.learn_pace(id, now, 2);
        }
        self.end(id, status.into());
    }

    fn handle_failure_on_bus(&mut self, id: RequestId, status: Status, masters: u8, now: Instant) {
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        let request = transaction.request;
        self.queue.narrow(&request.route);
        // A master may have acknowledged without being heard, and then answers much later.
        if request.route.receiver().get() <= masters || request.route.form() != RouteForm::Simple {
            return self.hold_off(id, status, now + self.limits.answer_hold_off());
        }
        let again = now + self.limits.round_trip();
        let is_load = request.body.control().instruction() == Some(Instruction::Load);
        if is_load && transaction.retries_left > 0 && again < request.deadline && self.is_up {
            transaction.retries_left -= 1;
            self.try_again(id, status, again);
        } else {
            self.hold_off(id, status, again);
        }
    }
}
