//! A request of our own, from the moment that it is sent until it has an outcome.

use super::Station;
use super::state::State;
use crate::link::{Bits, Event, Fault, Host, Outcome, Span};
use crate::wire::{Progress, Telegram};

/// By then the slowest node's first character has ended.
const RESPONSE_SEEN: Bits = Bits::new(30 + 11 + 1);

impl Station {
    /// Takes the oldest job, which has just been sent, out of the queue. If it expects no response,
    /// it ends at once.
    pub(super) fn await_response(&mut self, request_ends: Span, host: &mut impl Host) {
        let Some(job) = self.jobs.take_oldest() else { return };
        if !job.route.expects_response() {
            return self.jobs.finish(&job, Outcome::Sent, host);
        }
        // Waiting until our own next turn costs nothing, and forgives a slow operating system.
        let next_turn = self.token.next_turn(&self.settings, request_ends.earliest, true);
        let wait = RESPONSE_SEEN + self.settings.lag + self.settings.granted_patience();
        let silent_at = next_turn.opens.max(request_ends.latest + wait);
        self.state = State::Awaiting { job, silent_at };
    }

    /// Ends the transaction if `response` fits its request. Any other response to us is reported as
    /// stray, unless it is an acknowledge.
    pub(super) fn handle_response(&mut self, response: &Telegram, host: &mut impl Host) {
        let body = *response.body();
        match self.state {
            State::Awaiting { job, .. }
                if *response == Telegram::response_to(&job.route, body)
                    && body.status().fits(job.body.control()) =>
            {
                self.end_transaction(Outcome::Response(body), host);
            }
            // A node may acknowledge an answer.
            _ if body.status().progress() == Some(Progress::AnswerComesLater) => {}
            _ if response.master() == self.settings.address && !self.settings.listen_only => {
                host.event(Event::Fault(Fault::StrayResponse));
            }
            _ => {}
        }
    }

    /// Gives `outcome` to the job that awaits a response. Does nothing if there is none.
    pub(super) fn end_transaction(&mut self, outcome: Outcome, host: &mut impl Host) {
        if let State::Awaiting { job, .. } = self.state {
            self.state = State::Listening(None);
            self.jobs.finish(&job, outcome, host);
        }
    }
}
