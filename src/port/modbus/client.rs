//! A port that leads to PLCs: takes one job at a time, and keeps its link open.

use std::any::Any;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, RouteForm, Status};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_modbus::Slave;
use tokio_util::task::AbortOnDropHandle;

use super::link::{Link, LinkError};
use super::translate::{Translation, status};
use super::{rtu, tcp};
use crate::base::clock::PauseWatch;
use crate::base::value::LoadBy;
use crate::engine::Receipt;
use crate::port::modbus::{ModbusClientSettings, Transport};
use crate::port::{
    EventQueue, Port, PortContext, PortDescription, PortEvent, PortEvents, PortSettings,
};
use crate::router::{Job, Limits, Medium, PortRules};

/// The gateway has no address among Modbus units.
const NO_ADDRESS: NodeAddress = NodeAddress::from_route_byte(0);
const RETRY: Duration = Duration::from_millis(500);
/// A link that breaks sooner than this, with nothing sent on it, was never good.
const SHORTEST_LIFE: Duration = Duration::from_secs(1);
/// After so many of those in a row the port is down, until one lasts.
const MOST_SHORT_LIVES: u32 = 2;

impl PortSettings for ModbusClientSettings {
    fn number(&self) -> PortNumber {
        self.port
    }

    fn rules(&self, limits: &Limits) -> PortRules {
        let hold_off = match &self.transport {
            // A late reply finds its connection closed.
            Transport::Tcp(_) => Duration::ZERO,
            Transport::Rtu(line) => line.rest.unwrap_or(limits.timeout),
        };
        PortRules::new(NO_ADDRESS, Medium::Registers { hold_off })
    }

    fn describe(&self) -> PortDescription {
        let place = match &self.transport {
            Transport::Tcp(endpoint) => endpoint.0.clone(),
            Transport::Rtu(line) => line.device.display().to_string(),
        };
        PortDescription {
            kind: "modbus",
            address: NO_ADDRESS,
            place,
            bus_baud: None,
            peers: Vec::new(),
            has_links: false,
        }
    }

    fn device(&self) -> Option<&Path> {
        match &self.transport {
            Transport::Tcp(_) => None,
            Transport::Rtu(line) => Some(&line.device),
        }
    }

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        let (events, queue) = PortEvents::new(self.port);
        let (jobs, inbox) = mpsc::channel(1);
        let worker = Worker {
            events,
            pauses: (context.pause_watch)(),
            response_timeout: self.response_timeout,
            inbox,
            waiting: None,
        };
        let task = AbortOnDropHandle::new(match self.transport.clone() {
            Transport::Tcp(endpoint) => {
                tokio::spawn(worker.run::<tcp::Connection>(tcp::PlcAddress::new(endpoint)))
            }
            Transport::Rtu(line) => tokio::spawn(worker.run::<rtu::RtuLine>(line)),
        });
        Box::new(ModbusPort {
            settings: self.clone(),
            load_by: context.load_by,
            jobs,
            queue,
            _task: task,
        })
    }
}

/// Dropping it closes the link.
struct ModbusPort {
    settings: ModbusClientSettings,
    load_by: LoadBy,
    jobs: mpsc::Sender<TranslatedJob>,
    queue: EventQueue,
    _task: AbortOnDropHandle<()>,
}

/// A job, with the Modbus requests that it comes to.
struct TranslatedJob {
    job: Job,
    translation: Translation,
}

impl Port for ModbusPort {
    fn receive(
        &mut self,
        _: std::time::Instant,
        context: &mut Context<'_>,
        events: &mut Vec<PortEvent>,
    ) {
        self.queue.drain(context, events);
    }

    fn submit(&mut self, job: Job) -> Receipt {
        let unit = NodeAddress::new(job.route.receiver().get());
        if job.route.form() != RouteForm::Simple || unit.is_none() {
            return Receipt::Ended(Outcome::NotSent(Status::NODE_ADDRESS_ERROR));
        }
        let translation = match Translation::new(&job.body, self.load_by) {
            Ok(translation) => translation,
            // The port speaks for the unit here: its "write protection" is no matter of permissions.
            Err(status) => return Receipt::Ended(Outcome::Response(status.into())),
        };
        match self.jobs.try_send(TranslatedJob { job, translation }) {
            Ok(()) => Receipt::Taken,
            Err(_) => Receipt::Ended(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    fn reconfigure(&mut self, settings: &dyn Any, context: PortContext<'_>) -> bool {
        self.load_by = context.load_by;
        settings.downcast_ref() == Some(&self.settings)
    }
}

/// The task that owns the link.
struct Worker {
    events: PortEvents,
    pauses: Arc<PauseWatch>,
    response_timeout: Option<Duration>,
    inbox: mpsc::Receiver<TranslatedJob>,
    /// Nothing of it has been sent.
    waiting: Option<TranslatedJob>,
}

impl Worker {
    async fn run<L: Link>(mut self, mut settings: L::Settings) {
        let mut short_lives = 0;
        loop {
            let retry = Instant::now() + RETRY;
            let opening = open::<L>(&mut settings, short_lives >= MOST_SHORT_LIVES);
            match self.meanwhile(opening, Status::PORT_NOT_MASTER).await {
                Ok(link) => {
                    self.events.send(PortEvent::Up).await;
                    let opened = Instant::now();
                    let was_used = self.serve(link).await;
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
    async fn serve(&mut self, mut link: impl Link) -> bool {
        let mut used = false;
        loop {
            if self.waiting.is_none() {
                tokio::select! {
                    Some(next) = self.inbox.recv() => self.waiting = Some(next),
                    () = link.lost() => return used,
                }
            }
            if !self.meanwhile(link.clear(), Status::TOO_BUSY).await {
                return used;
            }
            let in_time = |next: &mut TranslatedJob| Instant::now() <= next.job.start_by.into();
            let Some(next) = self.waiting.take_if(in_time) else {
                self.refuse(Status::TOO_BUSY).await;
                continue;
            };
            used = true;
            let steps = next.translation.requests.len() as u32;
            let deadline = Instant::from(next.job.deadline);
            let patience = self.response_timeout.map(|time| Instant::now() + time * steps);
            let deadline = patience.map_or(deadline, |end| end.min(deadline));
            let result = timeout_at(deadline, carry_out(&mut link, &next)).await;
            let result = result.unwrap_or(Err(Status::TIME_OUT));
            self.report(next.job, result.map_or_else(Outcome::Failed, Outcome::Response)).await;
            if result.is_err() && !link.recover() {
                return used;
            }
        }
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
async fn open<L: Link>(settings: &mut L::Settings, is_suspect: bool) -> Result<L, LinkError> {
    let mut link = L::open(settings).await?;
    if is_suspect && timeout(SHORTEST_LIFE, link.lost()).await.is_ok() {
        return Err(L::ends_at_once(settings));
    }
    Ok(link)
}

/// After an error, a reply may still be on its way.
async fn carry_out(link: &mut impl Link, next: &TranslatedJob) -> Result<Body, Status> {
    let TranslatedJob { job, translation, .. } = next;
    let mut result = None;
    for request in &translation.requests {
        let has_begun = result.is_some();
        if has_begun && !(link.clear().await && Instant::now() < job.deadline.into()) {
            return Err(Status::TIME_OUT);
        }
        result = Some(match link.ask(Slave(job.route.receiver().get()), request.clone()).await? {
            Ok(response) => {
                translation.result(request, &response).ok_or(Status::ERROR_DETECT_FAILURE)?
            }
            // Some registers have been changed, so the status must not say "not done".
            Err(_) if has_begun => return Ok(Status::TIME_OUT.into()),
            Err(exception) => return Ok(status(exception).into()),
        });
    }
    result.ok_or(Status::INFO_LENGTH_ERROR)
}
