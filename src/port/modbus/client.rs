//! A port that leads to PLCs: takes one job at a time, and keeps its link open.

use std::pin::pin;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, NodeAddress, RouteForm, Status};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_modbus::{ExceptionCode, Request, Response, Slave};
use tokio_util::task::AbortOnDropHandle;

use super::translate::{Translation, status};
use super::{rtu, tcp};
use crate::config::{Config, ModbusClient, Transport};
use crate::port::{Message, Uplink};
use crate::router::{Input, Job};
use crate::value::LoadBy;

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

    /// Follows a request that got no fitting reply. Gives the link back once that reply can no
    /// longer be expected on it, or closes it.
    async fn recover(self, timeout: Duration) -> Option<Self>;
}

pub type Reply = Result<Response, ExceptionCode>;

/// Dropping it closes the link.
pub struct ModbusPort {
    pub config: ModbusClient,
    load_by: LoadBy,
    timeout: Duration,
    orders: mpsc::Sender<Order>,
    _task: AbortOnDropHandle<()>,
}

struct Order {
    job: Job,
    translation: Translation,
    timeout: Duration,
}

impl ModbusPort {
    pub fn start(client: &ModbusClient, config: &Config, uplink: Uplink) -> Self {
        let (orders, inbox) = mpsc::channel(1);
        let worker = Worker { uplink, inbox, waiting: None };
        let task = AbortOnDropHandle::new(match client.transport.clone() {
            Transport::Tcp(endpoint) => tokio::spawn(worker.run::<tcp::Connection>(endpoint)),
            Transport::Rtu(line) => tokio::spawn(worker.run::<rtu::Line>(line)),
        });
        let (load_by, timeout) = (config.gateway.load_by, config.gateway.timeout);
        Self { config: client.clone(), load_by, timeout, orders, _task: task }
    }

    pub fn adopt(&mut self, config: &Config) {
        (self.load_by, self.timeout) = (config.gateway.load_by, config.gateway.timeout);
    }

    pub fn submit(&self, job: Job) -> Result<(), Outcome> {
        let unit = NodeAddress::new(job.route.receiver().get());
        if job.route.form() != RouteForm::Simple || unit.is_none() {
            return Err(Outcome::NotSent(Status::NODE_ADDRESS_ERROR));
        }
        // The port speaks for the unit here: its "write protection" is no matter of permissions.
        let translation = Translation::new(&job.body, self.load_by)
            .map_err(|status| Outcome::Response(status.into()))?;
        let order = Order { job, translation, timeout: self.timeout };
        self.orders.try_send(order).map_err(|_| Outcome::NotSent(Status::TOO_BUSY))
    }
}

struct Worker {
    uplink: Uplink,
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
                    self.uplink.send(Message::Up).await;
                    // A PLC that hangs up on every connection is not dialled without pause.
                    if self.serve(link).await {
                        continue;
                    }
                }
                Err(cause) => {
                    self.uplink.send(Message::Down(cause)).await;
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
            if result.is_err() {
                match self.meanwhile(link.recover(order.timeout), Status::TOO_BUSY).await {
                    Some(recovered) => link = recovered,
                    None => return used,
                }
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
        self.uplink.send(Message::Input(Input::Outcome(job.id, outcome))).await;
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
