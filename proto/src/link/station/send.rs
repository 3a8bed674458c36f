//! What goes to the line: which frame is due, and what follows once the driver has sent it.

use super::Station;
use super::state::{Outgoing, Purpose, State};
use crate::link::echo::Echo;
use crate::link::time::Window;
use crate::link::{Bits, Event, Fault, Host, Sent, Transmit};
use crate::wire::{Frame, Status, Telegram};

impl Station {
    /// Does what is due at `now`, when the line had no further character.
    pub fn poll(&mut self, now: Bits, host: &mut impl Host) -> Option<Transmit> {
        self.last_poll = now;
        self.handle_timeouts(now, host);
        let outgoing = match self.state {
            State::Responding(response) if now > response.window.closes => {
                host.event(Event::Fault(Fault::MissedResponse));
                self.state = State::Listening(None);
                self.take_turn(now, None, host)?
            }
            State::Responding(response) if now >= response.window.opens && !self.line_is_busy() => {
                response
            }
            State::Listening(planned) => self.take_turn(now, planned, host)?,
            _ => return None,
        };
        self.state = State::Sending(outgoing);
        Some(Transmit { frame: outgoing.frame, start_by: outgoing.window.closes })
    }

    /// Picks what to send if it is our turn, and otherwise notes when that comes. Of a job and an
    /// answer, the older goes first. `planned` is the turn that we waited for, which counts as
    /// missed if it is over.
    fn take_turn(
        &mut self,
        now: Bits,
        planned: Option<Window>,
        host: &mut impl Host,
    ) -> Option<Outgoing> {
        self.state = State::Listening(None);
        let barred = self.settings.listen_only || self.muted || self.clash(now).is_some();
        if barred || self.line_is_busy() || self.awaited_echo().is_some() {
            return None;
        }
        if planned.is_some_and(|turn| now > turn.closes) {
            host.event(Event::Fault(Fault::MissedTurn));
        }
        let job = self.jobs.oldest();
        let answer = self.backlog.oldest_answer();
        let has_work = job.is_some() || answer.is_some();
        let mut window = self.token.next_turn(&self.settings, now, has_work);
        if now < window.opens {
            self.state = State::Listening(Some(window));
            return None;
        }
        let (frame, purpose) = match (job, answer) {
            (Some((job, since)), _) if answer.is_none_or(|answer| *since < answer.since) => {
                window.closes = window.closes.min(job.start_by);
                (Telegram::Request { route: job.route, body: job.body }.to_frame(), Purpose::Job)
            }
            (_, Some(entry)) => {
                let route = entry.route.answer()?;
                let body = entry.answer?;
                (Telegram::Request { route, body }.to_frame(), Purpose::Answer(entry.ticket))
            }
            _ => (Frame::sync(self.settings.address), Purpose::Sync),
        };
        Some(Outgoing { frame, window, purpose })
    }

    /// Takes the driver's report on the frame from [`poll`](Self::poll).
    pub fn handle_sent(&mut self, sent: Sent, host: &mut impl Host) {
        let State::Sending(Outgoing { frame, window, purpose }) = self.state else { return };
        self.state = State::Listening(None);
        let Sent::Whole { started, ends } = sent else {
            if let Sent::Cut(ended) = sent {
                self.token.frame_ended(None, ended);
            }
            let fault =
                if purpose.needs_turn() { Fault::MissedTurn } else { Fault::MissedResponse };
            return host.event(Event::Fault(fault));
        };
        let late = started > window.closes;
        if late {
            host.event(Event::Fault(Fault::Late));
        }
        let master = match Telegram::parse(&frame) {
            Ok(telegram) => telegram.master(),
            Err(_) => self.settings.address,
        };
        self.token.frame_ended(self.settings.is_master(master).then_some(master), ends);
        self.echo = Some(Echo::new(frame, ends));
        match purpose {
            Purpose::Sync | Purpose::Respond => {}
            Purpose::Answer(ticket) | Purpose::HandOver(ticket) => self.backlog.remove(ticket),
            Purpose::Job => self.await_response(ends, host),
            Purpose::Accept { route, body, arrived } => {
                let is_for_alias = route.receiver() != self.settings.address;
                let Some(ticket) = self.backlog.insert(route, body, is_for_alias, started) else {
                    return;
                };
                if late {
                    // The master may or may not have seen the acknowledge. This is true either way.
                    self.backlog.answer(ticket, Status::TOO_BUSY.into(), started);
                } else {
                    host.event(Event::Request { ticket, route: &route, body: &body, arrived });
                }
            }
        }
    }

    /// Takes back the frame from a [`poll`](Self::poll) that ran ahead of the clock, and
    /// found a turn which turned out not to be there.
    #[cfg(feature = "adapter")]
    pub(crate) fn withdraw(&mut self, host: &mut impl Host) {
        match self.state {
            State::Sending(Outgoing { purpose, .. }) if purpose.needs_turn() => {
                self.state = State::Listening(None);
            }
            _ => self.handle_sent(Sent::Skipped, host),
        }
    }
}
