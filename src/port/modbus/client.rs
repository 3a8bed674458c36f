//! A port that leads to PLCs: takes one job at a time, and keeps its link open.

use std::any::Any;
use std::pin::pin;
use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, RouteForm, Status};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_modbus::{ExceptionCode, Request, Response, Slave};
use tokio_util::task::AbortOnDropHandle;

use super::translate::{Translation, status};
use super::{rtu, tcp};
use crate::base::clock::PauseWatch;
use crate::config::{ModbusClient, Transport};
use crate::engine::Receipt;
use crate::port::{
    EventQueue, Port, PortContext, PortDescription, PortEvent, PortEvents, PortSettings,
};
use crate::router::{Job, Limits, Medium, PortRules};
use crate::value::LoadBy;

/// The gateway has no address among Modbus units.
const NO_ADDRESS: NodeAddress = NodeAddress::from_route_byte(0);
const RETRY: Duration = Duration::from_millis(500);

/// A way to PLCs.
pub trait Link: Sized {
    type Settings;

    /// The error names the cause and the way out.
    async fn open(settings: &Self::Settings) -> Result<Self, String>;

    /// Returns when a link on which nothing is asked turns out to be broken.
    async fn lost(&mut self);

    /// Waits until a request may go out. False if the link is broken.
    async fn clear(&mut self) -> bool;

    /// Sends once. Without a reply, the status leaves open what became of the request.
    async fn ask(&mut self, unit: Slave, request: Request<'static>) -> Result<Reply, Status>;

    /// Follows a request that got no fitting reply. Says whether the link can be used again, once
    /// the router's hold-off has ended.
    fn recover(&mut self) -> bool;
}

pub type Reply = Result<Response, ExceptionCode>;

impl PortSettings for ModbusClient {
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

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        let (events, queue) = PortEvents::new(self.port);
        let (orders, inbox) = mpsc::channel(1);
        let worker = Worker { events, pauses: (context.pause_watch)(), inbox, waiting: None };
        let task = AbortOnDropHandle::new(match self.transport.clone() {
            Transport::Tcp(endpoint) => tokio::spawn(worker.run::<tcp::Connection>(endpoint)),
            Transport::Rtu(line) => tokio::spawn(worker.run::<rtu::Line>(line)),
        });
        Box::new(ModbusPort {
            settings: self.clone(),
            load_by: context.load_by,
            orders,
            queue,
            _task: task,
        })
    }
}

/// Dropping it closes the link.
struct ModbusPort {
    settings: ModbusClient,
    load_by: LoadBy,
    orders: mpsc::Sender<Order>,
    queue: EventQueue,
    _task: AbortOnDropHandle<()>,
}

struct Order {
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
        match self.orders.try_send(Order { job, translation }) {
            Ok(()) => Receipt::Taken,
            Err(_) => Receipt::Ended(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    fn reconfigure(&mut self, settings: &dyn Any, context: PortContext<'_>) -> bool {
        self.load_by = context.load_by;
        settings.downcast_ref() == Some(&self.settings)
    }
}

struct Worker {
    events: PortEvents,
    pauses: Arc<PauseWatch>,
    inbox: mpsc::Receiver<Order>,
    /// Nothing of it has been sent.
    waiting: Option<Order>,
}

impl Worker {
    async fn run<L: Link>(mut self, settings: L::Settings) {
        loop {
            let retry = Instant::now() + RETRY;
            match self.meanwhile(L::open(&settings), Status::PORT_NOT_MASTER).await {
                Ok(link) => {
                    self.events.send(PortEvent::Up).await;
                    // A PLC that hangs up on every connection is not dialled without pause.
                    if self.serve(link).await {
                        continue;
                    }
                }
                Err(cause) => {
                    self.events.send(PortEvent::Down(cause)).await;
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
                    Some(order) = self.inbox.recv() => self.waiting = Some(order),
                    () = link.lost() => return used,
                }
            }
            if !self.meanwhile(link.clear(), Status::TOO_BUSY).await {
                return used;
            }
            let in_time = |order: &mut Order| Instant::now() <= order.job.start_by.into();
            let Some(order) = self.waiting.take_if(in_time) else {
                self.refuse(Status::TOO_BUSY).await;
                continue;
            };
            used = true;
            let result = timeout_at(order.job.deadline.into(), carry_out(&mut link, &order)).await;
            let result = result.unwrap_or(Err(Status::TIME_OUT));
            self.report(order.job, result.map_or_else(Outcome::Failed, Outcome::Response)).await;
            if result.is_err() && !link.recover() {
                return used;
            }
        }
    }

    /// Does `work`. An order waits for that while it may, and is then refused with `status`.
    async fn meanwhile<T>(&mut self, work: impl Future<Output = T>, status: Status) -> T {
        let mut work = pin!(work);
        loop {
            match &self.waiting {
                Some(order) => match timeout_at(order.job.start_by.into(), &mut work).await {
                    Ok(result) => return result,
                    Err(_) => self.refuse(status).await,
                },
                None => tokio::select! {
                    result = &mut work => return result,
                    Some(order) = self.inbox.recv() => self.waiting = Some(order),
                },
            }
        }
    }

    async fn refuse(&mut self, status: Status) {
        if let Some(order) = self.waiting.take() {
            self.report(order.job, Outcome::NotSent(status)).await;
        }
    }

    async fn report(&self, job: Job, outcome: Outcome) {
        self.events.send_outcome(job.id, outcome, self.pauses.earliest_arrival()).await;
    }
}

/// After an error, a reply may still be on its way.
async fn carry_out(link: &mut impl Link, order: &Order) -> Result<Body, Status> {
    let Order { job, translation, .. } = order;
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
