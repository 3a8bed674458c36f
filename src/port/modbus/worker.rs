//! The task that owns a port's link: it takes one job at a time, and keeps the link open.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, Status};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_modbus::ExceptionCode;

use super::link::{Link, LinkError, NoReply, Patience};
use super::pace::Pace;
use super::pdu;
use super::translate::{Translation, status};
use crate::base::clock::PauseWatch;
use crate::port::{PortEvent, PortEvents};
use crate::router::Job;

const RETRY: Duration = Duration::from_millis(500);
/// A link that breaks sooner than this, with nothing sent on it, was never good.
const SHORTEST_LIFE: Duration = Duration::from_secs(1);
/// After so many of those in a row the port is down, until one lasts.
const MOST_SHORT_LIVES: u32 = 2;
/// How long a probe is listened to. A USB adapter keeps an echo back for 255 ms at the most.
const PROBE_TIME: Duration = Duration::from_millis(500);

/// A job, with the Modbus requests that it comes to, and the unit that they are for.
pub struct TranslatedJob {
    pub job: Job,
    pub unit: u8,
    pub translation: Translation,
}

/// The task that owns the link.
pub struct Worker {
    events: PortEvents,
    pauses: Arc<PauseWatch>,
    response_timeout: Option<Duration>,
    inbox: mpsc::Receiver<TranslatedJob>,
    /// Nothing of it has been sent.
    waiting: Option<TranslatedJob>,
}

impl Worker {
    /// One that takes its jobs from `inbox`, and tells `events` of their outcomes and of its link.
    pub(super) fn new(
        events: PortEvents,
        pauses: Arc<PauseWatch>,
        response_timeout: Option<Duration>,
        inbox: mpsc::Receiver<TranslatedJob>,
    ) -> Self {
        Self { events, pauses, response_timeout, inbox, waiting: None }
    }

    /// Never ends.
    pub async fn run<L: Link>(mut self, mut target: L::Target, mut pace: Pace) {
        let mut short_lives = 0;
        loop {
            let retry = Instant::now() + RETRY;
            let opening = open::<L>(&mut target, short_lives >= MOST_SHORT_LIVES);
            match self.meanwhile(opening, Status::PORT_NOT_MASTER).await {
                Ok(link) => {
                    self.events.send(PortEvent::Up).await;
                    let opened = Instant::now();
                    let was_used = self.serve(link, &mut pace).await;
                    let was_good = was_used || opened.elapsed() >= SHORTEST_LIFE;
                    short_lives = if was_good { 0 } else { short_lives.saturating_add(1) };
                    if was_used {
                        continue;
                    }
                }
                Err(cause) => {
                    self.events.send(PortEvent::Down(cause.to_string())).await;
                    self.refuse(Status::PORT_NOT_MASTER).await;
                }
            }
            self.meanwhile(sleep_until(retry), Status::PORT_NOT_MASTER).await;
        }
    }

    /// Works until the link is gone, and says whether anything was sent on it.
    async fn serve(&mut self, mut link: impl Link, pace: &mut Pace) -> bool {
        let mut used = false;
        loop {
            if self.waiting.is_none() {
                tokio::select! {
                    Some(next) = self.inbox.recv() => self.waiting = Some(next),
                    () = link.lost() => return used,
                }
            }
            if !self.meanwhile(pace.clear(&mut link), Status::TOO_BUSY).await {
                return used;
            }
            if !self.probe(&mut link, pace).await {
                return used;
            }
            let in_time = |next: &mut TranslatedJob| Instant::now() <= next.job.start_by.into();
            let Some(next) = self.waiting.take_if(in_time) else {
                self.refuse(Status::TOO_BUSY).await;
                continue;
            };
            used = true;
            let deadline = next.job.deadline.into();
            let patience = Patience { response_timeout: self.response_timeout, deadline };
            let outcome = match carry_out(&mut link, pace, &next, patience).await {
                Ok(result) => Outcome::Response(result),
                // The unit has spoken, so the line needs no rest.
                Err(NoReply::Damaged) => Outcome::Response(Status::ERROR_DETECT_FAILURE.into()),
                Err(NoReply::Garbage) => Outcome::Failed(Status::ERROR_DETECT_FAILURE),
                Err(NoReply::Silence) => Outcome::Failed(Status::TIME_OUT),
            };
            let may_still_reply = matches!(outcome, Outcome::Failed(_));
            self.report(next.job, outcome).await;
            if may_still_reply && !link.recover() {
                return used;
            }
        }
    }

    /// Lets the link find out what it has to know for the job that waits. False if it is broken.
    async fn probe(&mut self, link: &mut impl Link, pace: &mut Pace) -> bool {
        let needed = self.waiting.as_ref().and_then(|next| {
            let function = next.translation.requests.first()?.function_code().value();
            Some((next.unit, link.probe_before(function)?))
        });
        let Some((unit, probe)) = needed else { return true };
        let deadline = Instant::now() + PROBE_TIME;
        let asking = async {
            // Its reply can come late without harm, since it has another function than the job.
            let _ =
                pace.ask(link, unit, probe, Patience { response_timeout: None, deadline }).await;
            pace.clear(link).await
        };
        self.meanwhile(asking, Status::TOO_BUSY).await
    }

    /// Does `work`. A job waits for that while it may, and is then refused with `status`.
    async fn meanwhile<T>(&mut self, work: impl Future<Output = T>, status: Status) -> T {
        let mut work = pin!(work);
        loop {
            match &self.waiting {
                Some(next) => match timeout_at(next.job.start_by.into(), &mut work).await {
                    Ok(result) => return result,
                    Err(_) => self.refuse(status).await,
                },
                None => tokio::select! {
                    result = &mut work => return result,
                    Some(next) = self.inbox.recv() => self.waiting = Some(next),
                },
            }
        }
    }

    async fn refuse(&mut self, status: Status) {
        if let Some(next) = self.waiting.take() {
            self.report(next.job, Outcome::NotSent(status)).await;
        }
    }

    async fn report(&self, job: Job, outcome: Outcome) {
        self.events.send_outcome(job.id, outcome, self.pauses.earliest_arrival()).await;
    }
}

/// Opens a link. One that `is_suspect` has to last for a while before it counts.
async fn open<L: Link>(target: &mut L::Target, is_suspect: bool) -> Result<L, LinkError> {
    let mut link = L::open(target).await?;
    if is_suspect && timeout(SHORTEST_LIFE, link.lost()).await.is_ok() {
        return Err(L::ends_at_once(target));
    }
    Ok(link)
}

/// Makes the requests of a job in turn, and gives the result of the last. An exception ends it with
/// an error status, whose one info byte is the exception's code.
async fn carry_out(
    link: &mut impl Link,
    pace: &mut Pace,
    next: &TranslatedJob,
    patience: Patience,
) -> Result<Body, NoReply> {
    let TranslatedJob { unit, translation, .. } = next;
    let mut result = Status::INFO_LENGTH_ERROR.into();
    for (step, request) in translation.requests.iter().enumerate() {
        let has_begun = step > 0;
        if has_begun && !is_clear_before(link, pace, patience.deadline).await {
            return Err(NoReply::Silence);
        }
        let Some(asked) = pdu::encode(request) else { return Ok(Status::INSTRUCTION_ERROR.into()) };
        let replied = pace.ask(link, *unit, &asked, patience).await?;
        let reply = pdu::decode(request.function_code().value(), &replied);
        result = match reply.ok_or(NoReply::Garbage)? {
            Ok(response) => translation.result(request, &response).ok_or(NoReply::Garbage)?,
            // The unit is still at work, and some then send the result unasked.
            Err(code) if ExceptionCode::new(code) == ExceptionCode::Acknowledge => {
                return Err(NoReply::Silence);
            }
            // Some registers have been changed, so the status must not say "not done".
            Err(code) if has_begun => return Ok(exception(Status::TIME_OUT, code)),
            Err(code) => return Ok(exception(status(ExceptionCode::new(code)), code)),
        };
    }
    Ok(result)
}

async fn is_clear_before(link: &mut impl Link, pace: &Pace, deadline: Instant) -> bool {
    timeout_at(deadline, pace.clear(link)).await == Ok(true) && Instant::now() < deadline
}

fn exception(status: Status, code: u8) -> Body {
    Body::new(status, &[code]).unwrap_or(status.into())
}
