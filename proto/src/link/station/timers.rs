//! What silence brings about: when to wake next, and what has run out by then.

use super::Station;
use super::state::State;
use crate::link::time::Window;
use crate::link::token::{SILENT, SYNC_DUE};
use crate::link::{Bits, Event, Fault, Host, Outcome, Settings, Span};
use crate::wire::Status;

/// How often to look at a line whose characters carry no time, while their time matters.
const LOOK_INTERVAL: Bits = Bits::new(4);

impl Station {
    /// When [`poll`](Self::poll) has something to do, if nothing else happens first.
    pub fn next_wake(&self) -> Bits {
        let own = match self.state {
            _ if self.line_is_busy() || self.awaited_echo().is_some() => None,
            State::Listening(turn) => turn
                .map(Window::due)
                .or(Some(self.clashes.until()).filter(|&at| at > self.last_poll)),
            State::Responding(response) => Some(response.window.due()),
            State::Sending(_) => None,
            State::Awaiting { silent_at, .. } => Some(silent_at),
        };
        let others = [
            self.start_bit.map(|began| began + Bits::characters(2)),
            self.frame_over_at(),
            self.awaited_echo().map(|echo| echo.overdue(&self.settings)),
            self.jobs.next_expiry(),
            self.next_look(),
        ];
        others.into_iter().chain([own]).flatten().min().unwrap_or(Bits::NEVER)
    }

    /// A character's time is known only as closely as we look. One close look within a frame
    /// dates all the rest of it, but a sync is a single character.
    fn next_look(&self) -> Option<Bits> {
        let Settings { exact_times, listen_only, lag, .. } = self.settings;
        if exact_times || listen_only || self.settings.is_sole_master() {
            return None;
        }
        if let Some(last) = self.receiver.last_character() {
            return (last.latest - last.earliest > LOOK_INTERVAL + lag)
                .then(|| self.last_poll + LOOK_INTERVAL);
        }
        let idle = self.token.idle_since();
        let sync_expected = (idle.earliest + SYNC_DUE).max(self.last_poll) + LOOK_INTERVAL;
        (sync_expected < idle.latest + SILENT).then_some(sync_expected)
    }

    /// When the frame that is coming in ends, if nothing more of it does.
    pub(crate) fn frame_over_at(&self) -> Option<Bits> {
        self.receiver.next_wake(self.patience())
    }

    /// How late the next character of the frame that is coming in may be. A sync is granted
    /// nothing, unless it may be the start of the response that we await.
    fn patience(&self) -> Bits {
        let awaiting = matches!(self.state, State::Awaiting { .. });
        if self.receiver.holds_sync() && !awaiting {
            return Bits::ZERO;
        }
        self.settings.granted_patience()
    }

    /// Ends all that has run out at `now`: a start bit without a character, the frame that was
    /// coming in, the wait for our echo or for a response, and jobs and answers that are too old.
    pub(super) fn handle_timeouts(&mut self, now: Bits, host: &mut impl Host) {
        if let Some(began) = self.start_bit.take_if(|began| now >= *began + Bits::characters(2)) {
            self.token.frame_ended(None, Span::at(began));
        }
        if let Some(received) = self.receiver.poll(now, self.patience()) {
            self.handle_frame(&received, host);
        }
        if let Some(echo) = self.awaited_echo().filter(|echo| now >= echo.overdue(&self.settings)) {
            if echo.has_begun() {
                self.handle_collision(self.token.idle_since(), host);
            } else {
                host.event(Event::Fault(Fault::EchoMissing));
            }
            self.echo = None;
        }
        let quiet = !self.line_is_busy() && self.awaited_echo().is_none();
        if quiet && matches!(self.state, State::Awaiting { silent_at, .. } if now >= silent_at) {
            self.end_transaction(Outcome::Failed(Status::NO_RESPONSE), host);
        }
        let may_send = self.in_sync() && self.clash(now).is_none();
        let cause = if may_send { Status::TOO_BUSY } else { Status::OUT_OF_SYNC };
        self.jobs.remove(|job| now > job.start_by, Outcome::NotSent(cause), host);
        self.backlog.expire(now, self.settings.timeout, host);
    }
}
