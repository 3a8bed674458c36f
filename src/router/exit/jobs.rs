//! Leaving by a bus or a stream: the port sends each job, and says what became of it.

use std::time::{Duration, Instant};

use pnet_proto::link::{JobId, Outcome};
use pnet_proto::wire::{Instruction, Route, RouteForm, Status};

use super::{Effect, Exit, Stage, Transaction};
use crate::router::{Action, Job, Medium};

/// One job on the line and one ready for the next turn. More would only get in the way of
/// requests that come later and rank higher.
pub const BUS_WINDOW: usize = 2;

impl Exit {
    pub(super) fn submit_jobs(&mut self, window: usize, now: Instant) {
        while self.submitted < window
            && let Some((id, ahead)) = self.queue.pop()
        {
            let transaction = self.transactions[&id];
            let start_by = transaction.start_by;
            if now > start_by {
                self.end_unsent(id, self.hindrance);
                continue;
            }
            self.enter(id, Stage::Submitted, transaction.deadline);
            self.submitted += 1;
            let Transaction { place, body, deadline, .. } = transaction;
            let job = Job { id, route: place.route, body, start_by, deadline, ahead };
            self.effects.push(Effect::Act(Action::Submit { port: self.port, job }));
        }
    }

    pub fn handle_outcome(&mut self, id: JobId, outcome: Outcome, now: Instant) {
        let submitted = self.transactions.get(&id).filter(|it| it.stage == Stage::Submitted);
        let Some(&Transaction { place, settled, deadline, .. }) = submitted else { return };
        self.submitted -= 1;
        self.hindrance = match outcome {
            Outcome::NotSent(Status::OUT_OF_SYNC) => Status::OUT_OF_SYNC,
            _ => Status::TOO_BUSY,
        };
        match outcome {
            Outcome::Response(_) if self.may_be_late_response(&place.route, outcome) => {
                self.handle_failure(id, Status::ERROR_DETECT_FAILURE, now);
            }
            Outcome::Response(body) => {
                if !body.status().is_final() {
                    self.queue.narrow(&place.route);
                }
                self.handle_response(id, body, Duration::ZERO, now);
            }
            Outcome::Sent => self.end_sent(id),
            Outcome::NotSent(cause) => self.end_unsent(id, cause),
            Outcome::Returned if settled || !self.up => {
                self.end_unsent(id, Status::PORT_NOT_MASTER)
            }
            Outcome::Returned => {
                self.queue.narrow(&place.route);
                self.queue.put_back(&place);
                self.enter(id, Stage::Waiting, deadline);
            }
            Outcome::Failed(status) => self.handle_failure(id, status, now),
            _ => self.handle_failure(id, Status::TIME_OUT, now),
        }
    }

    /// Whether a result that follows a routed request could be meant for a simple one that rests.
    fn may_be_late_response(&self, route: &Route, outcome: Outcome) -> bool {
        let simple = Route::simple(route.receiver(), route.sender());
        let rests = |id| matches!(self.transactions[&id].stage, Stage::Sent { .. });
        matches!(outcome, Outcome::Response(body) if body.status().is_final())
            && *route != simple
            && self.queue.holder(&simple).is_some_and(rests)
    }

    fn handle_failure(&mut self, id: JobId, status: Status, now: Instant) {
        let Medium::Bus { masters } = self.medium else { return self.end(id, status.into()) };
        let (long_rest, short_rest) = (self.long_rest(), self.limits.timeout / 4);
        let Some(transaction) = self.transactions.get_mut(&id) else { return };
        let route = transaction.place.route;
        self.queue.narrow(&route);
        // A master may have acknowledged without being heard, and then answers much later.
        if route.receiver().get() <= masters || route.form() != RouteForm::Simple {
            return self.rest(id, status, now + long_rest);
        }
        let again = now + short_rest;
        let is_load = transaction.body.control().instruction() == Some(Instruction::Load);
        if is_load && transaction.retries > 0 && again < transaction.deadline && self.up {
            transaction.retries -= 1;
            self.try_again(id, status, again);
        } else {
            self.rest(id, status, again);
        }
    }
}
