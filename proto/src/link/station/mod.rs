//! One master on a bus.
//!
//! A [`Station`] is always in one of the four states that [`State`] lists, along with what leads
//! from each to the next. It spends most of its time listening, and leaves that for two reasons:
//!
//! - **Its turn has come.** It sends its oldest job or answer, or else a sync. After a job it
//!   awaits the node's response, and tells the host the outcome.
//! - **Another master has asked it.** It responds within 30 bits, mostly with an acknowledge. The
//!   request then waits in the [`Backlog`] until the host's answer has been delivered.
//!
//! This file has the station's data, and the calls by which a host hands over work. Each job has
//! a file of its own, which calls only on those below it in this table:
//!
//! | File | Job |
//! |---|---|
//! | [`send`] | Picks the frame that is due, and takes the driver's report on it |
//! | [`timers`] | Says when to wake, and ends whatever has run out of time |
//! | [`receive`] | Takes characters, sets our echo aside, and passes frames on |
//! | [`respond`] | Chooses the response to another master's request |
//! | [`transaction`] | Follows our own request to its outcome |
//! | [`state`] | Lists the states |

mod receive;
mod respond;
mod send;
mod state;
mod timers;
mod transaction;

use self::state::{Outgoing, Purpose, State};
use super::backlog::Backlog;
use super::clash::ClashWatch;
use super::echo::Echo;
use super::jobs::Jobs;
use super::token::Token;
use super::{Bits, Clash, Event, Host, Job, Outcome, Receiver, Settings, Ticket};
use crate::wire::{Body, Status};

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
    /// Our last frame, while the line may still return it.
    echo: Option<Echo>,
    /// Whether the line has ever returned a whole frame, as the settings say that it does.
    echo_proven: bool,
    muted: bool,
    /// When the character now on the line began, where the hardware tells.
    start_bit: Option<Bits>,
    /// When we last looked at the line.
    last_poll: Bits,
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
            last_poll: now,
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

    /// Whether a character or a frame has begun, and not yet ended.
    pub(crate) fn line_is_busy(&self) -> bool {
        self.start_bit.is_some() || self.receiver.last_character().is_some()
    }

    /// Our last frame, if the line is set to return it or has begun to. Nothing is sent meanwhile.
    fn awaited_echo(&self) -> Option<&Echo> {
        self.echo.as_ref().filter(|echo| self.settings.echo || echo.has_begun())
    }
}
