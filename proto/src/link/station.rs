//! One master on a bus.

use super::backlog::Backlog;
use super::clash::ClashWatch;
use super::echo::{Echo, Verdict};
use super::jobs::Jobs;
use super::time::Window;
use super::token::{SILENT, SYNC_DUE, Token};
use super::{
    Bits, Character, Clash, Content, Event, Fault, FrameError, Host, Job, Outcome, Received,
    Receiver, Sent, Settings, Span, Ticket, Transmit,
};
use crate::wire::{
    Body, Frame, Instruction, ParseError, Progress, Route, RouteForm, Status, Telegram,
};

/// A response starts 11 to 29 bits after its request. One more allows for the requester's clock.
const RESPONSE_FROM: Bits = Bits::new(12);
const RESPONSE_TO: Bits = Bits::new(29);
/// By then the slowest node's first character has ended.
const RESPONSE_SEEN: Bits = Bits::new(30 + 11 + 1);
/// How often to look at a line whose characters carry no time, while their time matters.
const LOOK: Bits = Bits::new(4);

/// What a frame of ours is for, and so what follows once it is sent.
#[derive(Clone, Copy, Debug)]
enum Purpose {
    Sync,
    /// The oldest job.
    Job,
    /// The answer to a ticket, in our own turn.
    Answer(Ticket),
    /// A response that settles nothing: a refusal, or a repeated acknowledge.
    Respond,
    /// The first acknowledge or "wait", after which the request goes to the host.
    Accept {
        route: Route,
        body: Body,
        arrived: Bits,
    },
    /// The result for a master that was told to wait.
    HandOver(Ticket),
}

impl Purpose {
    const fn needs_turn(&self) -> bool {
        matches!(self, Self::Sync | Self::Job | Self::Answer(_))
    }
}

#[derive(Clone, Copy, Debug)]
struct Outgoing {
    frame: Frame,
    window: Window,
    purpose: Purpose,
}

#[derive(Clone, Copy, Debug)]
enum State {
    /// Waiting for the turn that was last worked out, if any.
    Listening(Option<Window>),
    /// A response is due.
    Responding(Outgoing),
    /// The driver has a frame, and has not said what became of it.
    Sending(Outgoing),
    /// Our request is out, and the node has until `silent_at` to start responding.
    Awaiting { job: Job, silent_at: Bits },
}

/// A master's whole part in bus access: the token, responses, and its own transactions.
///
/// It reads no clock and does no I/O. Its driver repeats these steps:
///
/// 1. Hand over new work with [`submit`](Self::submit) and [`answer`](Self::answer).
/// 2. Hand over every character that has come, with [`handle_character`](Self::handle_character).
/// 3. Call [`poll`](Self::poll) with a time at which the line had no further character. If that
///    gives a frame, send it at once, report with [`handle_sent`](Self::handle_sent), and start over.
/// 4. Sleep until [`next_wake`](Self::next_wake), a character, or new work.
#[derive(Clone, Debug)]
pub struct Station {
    settings: Settings,
    state: State,
    receiver: Receiver,
    token: Token,
    jobs: Jobs,
    backlog: Backlog,
    clashes: ClashWatch,
    echo: Option<Echo>,
    echo_proven: bool,
    muted: bool,
    /// When the character now on the line began, where the hardware tells.
    start_bit: Option<Bits>,
    /// When we last looked at the line.
    looked: Bits,
}

impl Station {
    /// A station that has just been connected, and so is out of sync.
    pub fn new(settings: Settings, now: Bits) -> Self {
        Self {
            settings,
            state: State::Listening(None),
            receiver: Receiver::new(settings.lag),
            token: Token::new(now),
            jobs: Jobs::default(),
            backlog: Backlog::default(),
            clashes: ClashWatch::default(),
            echo: None,
            echo_proven: false,
            muted: false,
            start_bit: None,
            looked: now,
        }
    }

    /// Takes over the timeout and the aliases of `settings`. The rest needs a new station.
    pub const fn adopt(&mut self, settings: &Settings) {
        self.settings.timeout = settings.timeout;
        self.backlog.handle_new_timeout();
        self.settings.aliases = settings.aliases;
    }

    /// A muted station sends nothing, but keeps its jobs and its answers, and goes on listening.
    #[cfg(feature = "adapter")]
    pub(crate) const fn set_muted(&mut self, muted: bool) {
        self.muted = muted;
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

    /// Whether the station knows whose turn it is.
    pub const fn in_sync(&self) -> bool {
        self.token.in_sync()
    }

    /// Whether the next wake is for a turn that a job waits for.
    pub fn is_about_to_ask(&self) -> bool {
        matches!(self.state, State::Listening(Some(_))) && self.jobs.oldest().is_some()
    }

    /// Whether an answer waits for one of the station's turns.
    pub fn has_answers(&self) -> bool {
        self.backlog.oldest_answer().is_some()
    }

    /// What keeps the station from starting transactions at `now`, if anything.
    pub fn clash(&self, now: Bits) -> Option<Clash> {
        self.clashes.at(now)
    }

    /// Queues a request. A few fit; the host should keep the rest until outcomes come.
    pub fn submit(&mut self, job: Job, now: Bits, host: &mut impl Host) {
        if self.settings.listen_only {
            host.event(Event::Outcome(job.id, &Outcome::NotSent(Status::PORT_NOT_MASTER)));
        } else {
            self.jobs.submit(job, now, host);
        }
    }

    /// Queues the answer to an [`Event::Request`], unless its master has moved on.
    pub fn answer(&mut self, ticket: Ticket, answer: Body, now: Bits) {
        self.backlog.answer(ticket, answer, now);
    }

    /// Ends every job, because the line has gone.
    pub fn close(mut self, host: &mut impl Host) {
        match self.state {
            State::Awaiting { .. } => self.end_transaction(Outcome::Failed(Status::TIME_OUT), host),
            State::Sending(Outgoing { purpose: Purpose::Job, .. }) => {
                if let Some(job) = self.jobs.take_oldest() {
                    self.jobs.finish(&job, Outcome::Failed(Status::TIME_OUT), host);
                }
            }
            _ => {}
        }
        self.jobs.remove(|_| true, Outcome::NotSent(Status::PORT_NOT_MASTER), host);
    }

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
        if !self.is_echo(character, ended, host) {
            self.receive(character, ended, host);
        }
    }

    /// Does what is due at `now`, when the line had no further character.
    pub fn poll(&mut self, now: Bits, host: &mut impl Host) -> Option<Transmit> {
        self.looked = now;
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
        self.token.frame_ended(Some(master).filter(|&it| self.settings.is_master(it)), ends);
        self.echo = Some(Echo::new(frame, ends));
        match purpose {
            Purpose::Sync | Purpose::Respond => {}
            Purpose::Answer(ticket) | Purpose::HandOver(ticket) => self.backlog.remove(ticket),
            Purpose::Job => self.await_response(ends, host),
            Purpose::Accept { route, body, arrived } => {
                let fetched = route.receiver() != self.settings.address;
                let Some(ticket) = self.backlog.insert(route, body, fetched, started) else {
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

    /// When [`poll`](Self::poll) has something to do, if nothing else happens first.
    pub fn next_wake(&self) -> Bits {
        let own = match self.state {
            _ if self.line_is_busy() || self.awaited_echo().is_some() => None,
            State::Listening(turn) => {
                turn.map(Window::due).or(Some(self.clashes.until()).filter(|&at| at > self.looked))
            }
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
            return (last.latest - last.earliest > LOOK + lag).then(|| self.looked + LOOK);
        }
        let idle = self.token.idle_since();
        let sync_expected = (idle.earliest + SYNC_DUE).max(self.looked) + LOOK;
        (sync_expected < idle.latest + SILENT).then_some(sync_expected)
    }

    /// When the frame that is coming in ends, if nothing more of it does.
    pub(crate) fn frame_over_at(&self) -> Option<Bits> {
        self.receiver.next_wake(self.patience())
    }

    pub(crate) fn line_is_busy(&self) -> bool {
        self.start_bit.is_some() || self.receiver.last_character().is_some()
    }

    fn awaited_echo(&self) -> Option<&Echo> {
        self.echo.as_ref().filter(|echo| self.settings.echo || echo.has_begun())
    }

    fn patience(&self) -> Bits {
        let awaiting = matches!(self.state, State::Awaiting { .. });
        if self.receiver.holds_sync() && !awaiting {
            return Bits::ZERO;
        }
        self.settings.granted_patience()
    }

    fn handle_timeouts(&mut self, now: Bits, host: &mut impl Host) {
        if let Some(began) = self.start_bit.take_if(|began| now >= *began + Bits::characters(2)) {
            self.token.frame_ended(None, Span::at(began));
        }
        if let Some(received) = self.receiver.poll(now, self.patience()) {
            self.handle_frame(&received, host);
        }
        if let Some(echo) = self.awaited_echo().filter(|echo| now >= echo.overdue(&self.settings)) {
            if echo.has_begun() {
                self.collide(self.token.idle_since(), host);
            } else {
                host.event(Event::Fault(Fault::EchoMissing));
            }
            self.echo = None;
        }
        let quiet = !self.line_is_busy() && self.awaited_echo().is_none();
        if quiet && matches!(self.state, State::Awaiting { silent_at, .. } if now >= silent_at) {
            self.end_transaction(Outcome::Failed(Status::NO_RESPONSE), host);
        }
        let able = self.in_sync() && self.clash(now).is_none();
        let cause = if able { Status::TOO_BUSY } else { Status::OUT_OF_SYNC };
        self.jobs.remove(|job| now > job.start_by, Outcome::NotSent(cause), host);
        self.backlog.expire(now, self.settings.timeout, host);
    }

    /// Picks what to send if it is our turn, and otherwise notes when that comes.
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
        let (job, answer) = (self.jobs.oldest(), self.backlog.oldest_answer());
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
                let (route, body) = entry.route.answer().zip(entry.answer)?;
                (Telegram::Request { route, body }.to_frame(), Purpose::Answer(entry.ticket))
            }
            _ => (Frame::sync(self.settings.address), Purpose::Sync),
        };
        Some(Outgoing { frame, window, purpose })
    }

    fn await_response(&mut self, request_ends: Span, host: &mut impl Host) {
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

    fn end_transaction(&mut self, outcome: Outcome, host: &mut impl Host) {
        if let State::Awaiting { job, .. } = self.state {
            self.state = State::Listening(None);
            self.jobs.finish(&job, outcome, host);
        }
    }

    /// Whether a character is part of our own last frame.
    fn is_echo(&mut self, character: Character, ended: Span, host: &mut impl Host) -> bool {
        let Some(mut echo) = self.echo.take() else { return false };
        match echo.judge(&self.settings, self.echo_proven, character, ended) {
            Verdict::Ours => self.echo = Some(echo),
            Verdict::Complete if self.settings.echo => self.echo_proven = true,
            Verdict::Complete => {
                // It may as well have been another node's, and then the line was not idle.
                self.token.was_busy_until(ended);
                host.event(Event::Fault(Fault::UnexpectedEcho));
            }
            Verdict::Foreign(held_back)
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
            Verdict::Damaged | Verdict::Foreign(_) => {
                self.collide(ended, host);
                // Without its address bit, what is left cannot pass for a frame. Taken for one, it
                // would set the token's counter, although ours may have been the later frame.
                self.receive(Character { address: false, ..character }, ended, host);
            }
        }
        true
    }

    fn collide(&mut self, at: Span, host: &mut impl Host) {
        host.event(Event::Fault(Fault::Collision));
        self.token.frame_ended(None, at);
        self.end_transaction(Outcome::Failed(Status::OVERRUN_OR_FRAMING_ERROR), host);
    }

    fn receive(&mut self, character: Character, ended: Span, host: &mut impl Host) {
        if let Some(received) = self.receiver.handle_character(character, ended) {
            self.handle_frame(&received, host);
        }
    }

    fn handle_frame(&mut self, received: &Received, host: &mut impl Host) {
        host.event(Event::Frame(received));
        let ended = received.ended;
        let master = received.content.ok().map(|content| content.master());
        self.token.frame_ended(master.filter(|&it| self.settings.is_master(it)), ended);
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

    fn handle_response(&mut self, response: &Telegram, host: &mut impl Host) {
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

    fn handle_request(&mut self, route: &Route, body: &Body, ended: Span, host: &mut impl Host) {
        let for_us = route.receiver() == self.settings.address;
        if for_us && route.is_closed() {
            return host.event(match host.has_room() {
                true => Event::Closed { route, body, arrived: ended.earliest },
                false => Event::Fault(Fault::NoRoom),
            });
        }
        let for_alias = self.settings.is_alias(route.receiver()) && !route.is_closed();
        if !(for_us || for_alias) || self.clash(ended.latest) == Some(Clash::OwnAddress) {
            return;
        }
        if self.muted {
            // Its master may have moved on all the same.
            self.backlog.repeated(route, body, host);
            return host.event(Event::Fault(Fault::MissedResponse));
        }
        let (response, purpose) = self.choose_response(route, body, ended, host);
        let frame = Telegram::response_to(route, response).to_frame();
        let window = ended.window(RESPONSE_FROM, RESPONSE_TO);
        self.state = State::Responding(Outgoing { frame, window, purpose });
    }

    fn choose_response(
        &mut self,
        route: &Route,
        body: &Body,
        ended: Span,
        host: &mut impl Host,
    ) -> (Body, Purpose) {
        let control = body.control();
        let simple = route.form() == RouteForm::Simple;
        let for_us = route.receiver() == self.settings.address;
        let progress = if for_us { Progress::AnswerComesLater } else { Progress::Wait };
        let promise = Status::new(control, progress).into();
        if let Some(entry) = self.backlog.repeated(route, body, host) {
            return match entry.answer {
                Some(result) if entry.fetched => (result, Purpose::HandOver(entry.ticket)),
                _ => (promise, Purpose::Respond),
            };
        }
        if let Some(refusal) = route.refusal(control) {
            return (refusal.into(), Purpose::Respond);
        }
        if let Some(response) = (for_us && simple).then(|| host.respond(body)).flatten() {
            return (response, Purpose::Respond);
        }
        let refusal = match (for_us, simple) {
            (false, false) => Status::NODE_ADDRESS_ERROR,
            // "Wait" invites a repeat, which only a LOAD can bear.
            (false, true) if control.instruction() != Some(Instruction::Load) => {
                Status::INSTRUCTION_ERROR
            }
            _ if self.clash(ended.latest).is_some() => Status::OUT_OF_SYNC,
            _ if host.has_room() && self.backlog.has_room_for(route.sender()) => {
                let arrived = ended.earliest;
                return (promise, Purpose::Accept { route: *route, body: *body, arrived });
            }
            _ => {
                host.event(Event::Fault(Fault::NoRoom));
                Status::TOO_BUSY
            }
        };
        (refusal.into(), Purpose::Respond)
    }
}
