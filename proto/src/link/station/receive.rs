//! What comes from the line: our own echo is set aside, and other nodes' frames are acted on.

use super::Station;
use super::state::State;
use crate::link::echo::EchoMatch;
use crate::link::{
    Bits, Character, Content, Event, Fault, FrameError, Host, Outcome, Received, Span,
};
use crate::wire::{ParseError, Status, Telegram};

impl Station {
    /// Another node has begun a character. Hardware that reports this needs no spare slots.
    pub fn handle_start_bit(&mut self, now: Bits) {
        self.start_bit = Some(now);
    }

    /// Takes a character that became visible within `seen`.
    pub fn handle_character(&mut self, character: Character, seen: Span, host: &mut impl Host) {
        let ended = Span { earliest: seen.earliest - self.settings.lag, ..seen };
        self.start_bit = None;
        match self.state {
            State::Responding(_) => {
                host.event(Event::Fault(Fault::MissedResponse));
                self.state = State::Listening(None);
            }
            State::Listening(turn) => {
                if turn.is_some_and(|turn| turn.closes + Bits::CHARACTER < ended.latest) {
                    host.event(Event::Fault(Fault::MissedTurn));
                }
                self.state = State::Listening(None);
            }
            State::Sending(_) | State::Awaiting { .. } => {}
        }
        if !self.consume_echo(character, ended, host) {
            self.receive(character, ended, host);
        }
    }

    /// Compares a character with our own last frame. Returns `true` if that has dealt with it, as
    /// our echo or as a collision, and `false` if it is another node's and has yet to be received.
    fn consume_echo(&mut self, character: Character, ended: Span, host: &mut impl Host) -> bool {
        let Some(mut echo) = self.echo.take() else { return false };
        match echo.compare(&self.settings, self.echo_proven, character, ended) {
            EchoMatch::Ours => self.echo = Some(echo),
            EchoMatch::Complete if self.settings.echo => self.echo_proven = true,
            EchoMatch::Complete => {
                // It may as well have been another node's, and then the line was not idle.
                self.token.was_busy_until(ended);
                host.event(Event::Fault(Fault::UnexpectedEcho));
            }
            EchoMatch::Foreign(held_back)
                if !echo.overlaps(ended) || self.settings.is_sole_master() =>
            {
                if self.settings.echo {
                    host.event(Event::Fault(Fault::EchoMissing));
                }
                for (index, &byte) in held_back.iter().enumerate() {
                    let sometime_before = Span { earliest: Bits::ZERO, ..ended };
                    self.receive(Character { byte, address: index == 0 }, sometime_before, host);
                }
                return false;
            }
            EchoMatch::Damaged | EchoMatch::Foreign(_) => {
                self.handle_collision(ended, host);
                // Without its address bit, what is left cannot pass for a frame. Taken for one, it
                // would set the token's counter, although ours may have been the later frame.
                self.receive(Character { address: false, ..character }, ended, host);
            }
        }
        true
    }

    /// Reports the fault, puts the station out of sync, and fails the transaction, if there is one.
    pub(super) fn handle_collision(&mut self, at: Span, host: &mut impl Host) {
        host.event(Event::Fault(Fault::Collision));
        self.token.frame_ended(None, at);
        self.end_transaction(Outcome::Failed(Status::OVERRUN_OR_FRAMING_ERROR), host);
    }

    /// Adds another node's character to the frame in progress, and acts on a frame that it ends.
    fn receive(&mut self, character: Character, ended: Span, host: &mut impl Host) {
        if let Some(received) = self.receiver.handle_character(character, ended) {
            self.handle_frame(&received, host);
        }
    }

    /// Acts on another node's frame, good or bad: tells the host, and moves the token on. Anything
    /// but a response fails the transaction that awaits one.
    pub(super) fn handle_frame(&mut self, received: &Received, host: &mut impl Host) {
        host.event(Event::Frame(received));
        let ended = received.ended;
        let master = received.content.ok().map(|content| content.master());
        self.token.frame_ended(master.filter(|&master| self.settings.is_master(master)), ended);
        match received.content {
            Err(error) => {
                host.event(Event::Fault(Fault::BadFrame(error)));
                let status = match error {
                    FrameError::NoAddressBit | FrameError::Malformed(ParseError::Truncated) => {
                        Status::OVERRUN_OR_FRAMING_ERROR
                    }
                    FrameError::Malformed(_) => Status::ERROR_DETECT_FAILURE,
                };
                self.end_transaction(Outcome::Failed(status), host);
            }
            Ok(Content::Telegram(response @ Telegram::Response { .. })) => {
                self.handle_response(&response, host);
            }
            // A response that is cut after its first character looks like a sync of our own.
            Ok(Content::Sync(master))
                if master == self.settings.address
                    && matches!(self.state, State::Awaiting { .. }) =>
            {
                host.event(Event::Fault(Fault::BadFrame(ParseError::Truncated.into())));
                self.end_transaction(Outcome::Failed(Status::OVERRUN_OR_FRAMING_ERROR), host);
            }
            Ok(content) => {
                self.end_transaction(Outcome::Failed(Status::NO_RESPONSE), host);
                if self.settings.listen_only {
                    return;
                }
                if let Some(clash) =
                    self.clashes.observe(&self.settings, content.master(), ended.latest)
                {
                    host.event(Event::Fault(Fault::Clash(clash)));
                }
                if let Content::Telegram(Telegram::Request { route, body }) = content {
                    self.handle_request(&route, &body, ended, host);
                }
            }
        }
    }
}
