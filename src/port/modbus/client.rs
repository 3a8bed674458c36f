//! A port that leads to PLCs: it translates each job, and hands it to its [`Worker`].

use std::any::Any;
use std::path::Path;
use std::task::Context;
use std::thread::JoinHandle;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{NodeAddress, PortNumber, RouteForm, Status};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::pace::Pace;
use super::rtu::{Lease, RtuLink, RtuTarget};
use super::tcp::{Connection, Plc};
use super::translate::Translation;
use super::worker::{TranslatedJob, Worker};
use crate::base::value::LoadBy;
use crate::engine::Receipt;
use crate::port::modbus::{ModbusClientSettings, Transport};
use crate::port::{
    EventQueue, Port, PortContext, PortDescription, PortEvent, PortEvents, PortSettings,
};
use crate::router::{Job, Limits, Medium, PortRules, Wiring};

/// The gateway has no address among Modbus units.
const NO_ADDRESS: NodeAddress = NodeAddress::from_route_byte(0);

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
        let addresses = (1..=u8::MAX).filter_map(NodeAddress::new);
        let units = addresses.map(|address| (address, self.unit_at(address)));
        let line = match &self.transport {
            Transport::Tcp(endpoint) => endpoint.canonical(),
            Transport::Rtu(line) => line.device.display().to_string(),
        };
        let wiring = Wiring::new(("modbus", line)).with_nodes(units);
        PortRules::new(NO_ADDRESS, Medium::Registers { hold_off }, wiring)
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
            listen_only: false,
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
        let worker = Worker::new(events, (context.pause_watch)(), self.response_timeout, inbox);
        let tap = context.tap.clone();
        let lease = Lease::default();
        let pace = Pace::new(self.port, self.gap);
        let task = AbortOnDropHandle::new(match self.transport.clone() {
            Transport::Tcp(endpoint) => tokio::spawn(
                worker.run::<Connection>(Plc::new(endpoint, self.connect_delay, tap), pace),
            ),
            Transport::Rtu(settings) => {
                let target = RtuTarget { port: self.port, settings, lease: lease.clone(), tap };
                tokio::spawn(worker.run::<RtuLink>(target, pace))
            }
        });
        Box::new(ModbusPort {
            settings: self.clone(),
            load_by: context.load_by,
            jobs,
            queue,
            lease,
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
    /// Never taken on TCP.
    lease: Lease,
    _task: AbortOnDropHandle<()>,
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
        let address = NodeAddress::new(job.route.receiver().get());
        let unit = address.and_then(|address| self.settings.unit_at(address));
        let Some(unit) = unit.filter(|_| job.route.form() == RouteForm::Simple) else {
            return Receipt::Ended(Outcome::NotSent(Status::NODE_ADDRESS_ERROR));
        };
        let single_writes = self.settings.single_writes;
        let translation = match Translation::new(&job.body, self.load_by, single_writes) {
            Ok(translation) => translation,
            // The port speaks for the unit here: its "write protection" is no matter of permissions.
            Err(status) => return Receipt::Ended(Outcome::Response(status.into())),
        };
        match self.jobs.try_send(TranslatedJob { job, unit, translation }) {
            Ok(()) => Receipt::Taken,
            Err(_) => Receipt::Ended(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    /// It can if nothing has changed that the worker goes by.
    fn reconfigure(&mut self, settings: &dyn Any, context: PortContext<'_>) -> bool {
        let Some(new) = settings.downcast_ref::<ModbusClientSettings>() else { return false };
        let keeps_link = new.port == self.settings.port
            && new.transport == self.settings.transport
            && new.connect_delay == self.settings.connect_delay
            && new.gap == self.settings.gap
            && new.response_timeout == self.settings.response_timeout;
        if keeps_link {
            self.settings = new.clone();
            self.load_by = context.load_by;
        }
        keeps_link
    }

    fn close(self: Box<Self>) -> Option<JoinHandle<()>> {
        let lease = self.lease.clone();
        drop(self);
        lease.watch()
    }
}
