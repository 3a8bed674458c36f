//! A bus on a serial line. It has a thread of its own, since a response is due within 390 µs.

pub mod adapter;
mod bridge;
mod capture;
mod device;
mod drive;
pub mod escape;
mod faults;
pub mod line;
mod outbox;
pub mod realtime;
pub mod uart;
mod worker;

use std::any::Any;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Once};
use std::task::{Context, Poll};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use nix::sys::eventfd::{EfdFlags, EventFd};
use pnet_proto::link::{Outcome, Settings};
use pnet_proto::wire::{PortNumber, Status};
use tokio::sync::mpsc;

use super::{Port, PortContext, PortDescription, PortEvent, PortSettings};
use crate::config::Serial;
use crate::engine::{Receipt, Reply};
use crate::router::{Job, Limits, Medium, PortRules};
#[cfg(test)]
pub use bridge::Bridge;
pub use bridge::Command;
pub use device::Device;
use faults::Faults;
use line::LineMeters;
use worker::{Note, Worker};

/// Room for an answer to every request that the link machine can hold, several times over.
const COMMANDS: usize = 512;
const NOTES: usize = 256;

impl PortSettings for Serial {
    fn number(&self) -> PortNumber {
        self.port
    }

    fn rules(&self, _: &Limits) -> PortRules {
        let mut rules = PortRules::new(self.address, Medium::Bus { masters: self.masters });
        rules.access.urgent_nodes = self.urgent.iter().map(|master| master.0).collect();
        rules
    }

    fn describe(&self) -> PortDescription {
        PortDescription {
            kind: "serial",
            address: self.address,
            place: self.device.display().to_string(),
            bus_baud: Some(self.baud),
            peers: Vec::new(),
            has_links: false,
        }
    }

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        match SerialPort::start(self, context) {
            Ok(port) => Box::new(port),
            Err(error) => Box::new(WithoutThread(Some(error))),
        }
    }
}

fn link_settings(serial: &Serial, context: PortContext<'_>) -> Settings {
    serial.settings(context.limits.timeout, context.rules.aliases.keys().copied())
}

/// The engine's end of a bus thread.
#[derive(Debug)]
struct SerialPort {
    config: Serial,
    commands: SyncSender<Command>,
    bell: Arc<EventFd>,
    notes: mpsc::Receiver<Note>,
    /// Counting and logging are done here, since the bus thread has no time for them.
    faults: Faults,
    progress: Arc<AtomicBool>,
    is_finishing: bool,
    thread: JoinHandle<()>,
}

impl SerialPort {
    fn start(config: &Serial, context: PortContext<'_>) -> io::Result<Self> {
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
        let (commands, inbox) = sync_channel(COMMANDS);
        let (outbox, notes) = mpsc::channel(NOTES);
        let progress = Arc::new(AtomicBool::new(false));
        let worker = Worker {
            config: config.clone(),
            settings: link_settings(config, context).into(),
            node: context.rules.node.clone().into(),
            meters: LineMeters::new(config.port, config.driver),
            tap: context.tap.clone(),
            inbox,
            bell: bell.clone(),
            progress: progress.clone(),
            notes: outbox,
        };
        let thread = thread::Builder::new().name(format!("bus-{}", config.port));
        Ok(Self {
            config: config.clone(),
            commands,
            bell,
            notes,
            faults: Faults::new(config),
            progress,
            is_finishing: false,
            thread: thread.spawn(|| worker.run())?,
        })
    }

    /// Whether the thread had room for the command.
    fn send(&self, command: Command) -> bool {
        let taken = self.commands.try_send(command).is_ok();
        let _ = self.bell.write(1);
        taken
    }
}

impl Port for SerialPort {
    fn receive(&mut self, _: Instant, context: &mut Context<'_>, events: &mut Vec<PortEvent>) {
        for _ in 0..NOTES {
            let Poll::Ready(Some(note)) = self.notes.poll_recv(context) else { return };
            match note {
                Note::Event(event) => events.push(event),
                Note::Fault(fault) => self.faults.record(fault),
                Note::NoRealTime(warning) => {
                    static ONCE: Once = Once::new();
                    ONCE.call_once(|| tracing::warn!("{warning}"));
                }
                Note::GoodFrame => self.faults.record_good_frame(),
            }
        }
        context.waker().wake_by_ref();
    }

    fn submit(&mut self, job: Job) -> Receipt {
        match self.send(Command::Submit(job)) {
            true => Receipt::Taken,
            false => Receipt::Ended(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    fn reply(&mut self, reply: Reply) {
        if let Reply::Ticket { ticket, body } = reply {
            self.send(Command::Answer { ticket, body });
        }
    }

    /// It can if nothing has changed but priorities, which are the router's business.
    fn reconfigure(&mut self, settings: &dyn Any, context: PortContext<'_>) -> bool {
        let Some(new) = settings.downcast_ref::<Serial>() else { return false };
        self.config == Serial { urgent: self.config.urgent.clone(), ..new.clone() }
            && self.send(Command::Adopt(link_settings(new, context), context.rules.node.clone()))
    }

    fn finish(&mut self) -> bool {
        self.is_finishing = self.is_finishing || self.send(Command::Finish);
        self.thread.is_finished()
    }

    fn has_progressed(&mut self) -> bool {
        let has_progressed = self.progress.swap(false, Ordering::Relaxed);
        let _ = self.bell.write(1);
        has_progressed || self.is_finishing
    }

    fn close(self: Box<Self>) -> Option<JoinHandle<()>> {
        let Self { commands, bell, thread, .. } = *self;
        drop(commands);
        let _ = bell.write(1);
        Some(thread)
    }
}

/// Stands in for a bus for which the system had no thread. It is down until the next reload.
struct WithoutThread(Option<io::Error>);

impl Port for WithoutThread {
    fn receive(&mut self, _: Instant, _: &mut Context<'_>, events: &mut Vec<PortEvent>) {
        let cause = self.0.take().map(|error| format!("cannot start its thread: {error}"));
        events.extend(cause.map(PortEvent::Down));
    }

    fn submit(&mut self, _: Job) -> Receipt {
        Receipt::Ended(Outcome::NotSent(Status::PORT_NOT_MASTER))
    }

    fn reconfigure(&mut self, _: &dyn Any, _: PortContext<'_>) -> bool {
        false
    }
}
