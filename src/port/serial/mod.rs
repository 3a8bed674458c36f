//! A bus on a serial line. It has a thread of its own, since a response is due within 390 µs.
//!
//! This file is the engine's end of that thread, and [`thread_end`] the other. [`bus_thread`] is what
//! the thread does. Jobs and answers go to it as [`Command`]s, and what it hears comes back as events.

pub mod adapter;
mod bus_thread;
mod capture;
mod device;
mod drive_adapter;
mod drive_line;
pub mod escape;
mod event_sink;
mod faults;
mod head_start;
pub mod line;
mod link_clock;
mod pairing;
pub mod realtime;
mod settings;
mod thread_end;
mod traffic;
pub mod uart;

use std::any::Any;
use std::io;
use std::path::Path;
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
use crate::engine::{Receipt, Reply};
use crate::router::{Job, Limits, Medium, PortRules, Wiring};
pub use device::{Device, DeviceError, Resting};
use faults::Faults;
use line::LineMeters;
pub use link_clock::Command;
#[cfg(test)]
pub use link_clock::LinkClock;
pub use pairing::Pairing;
pub use settings::{Direction, Driver, Master, SerialSettings, default_baud};
use thread_end::{BusEvent, ThreadEnd};
pub use traffic::Traffic;

/// Room for an answer to every request that the link machine can hold, several times over.
const COMMANDS: usize = 512;
const EVENTS: usize = 256;

impl PortSettings for SerialSettings {
    fn number(&self) -> PortNumber {
        self.port
    }

    fn rules(&self, _: &Limits) -> PortRules {
        let medium = Medium::Bus { masters: self.masters };
        let wiring = Wiring::new(("serial", &self.device));
        let listed = self.controllers.as_ref();
        PortRules {
            access: self.access(),
            listens_only: self.listen_only,
            controllers: listed.map(|masters| masters.iter().map(|master| master.0).collect()),
            ..PortRules::new(self.address, medium, wiring)
        }
    }

    fn describe(&self) -> PortDescription {
        PortDescription {
            kind: "serial",
            address: self.address,
            place: self.device.display().to_string(),
            bus_baud: Some(self.baud),
            peers: Vec::new(),
            has_links: false,
            listen_only: self.listen_only,
        }
    }

    fn device(&self) -> Option<&Path> {
        Some(&self.device)
    }

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        match SerialPort::start(self, context) {
            Ok(port) => Box::new(port),
            Err(error) => Box::new(WithoutThread(Some(error))),
        }
    }
}

fn link_settings(serial: &SerialSettings, context: PortContext<'_>) -> Settings {
    serial.link_settings(context.limits.timeout, context.rules.aliases.keys().copied())
}

/// The engine's end of a bus thread.
#[derive(Debug)]
struct SerialPort {
    config: SerialSettings,
    commands: SyncSender<Command>,
    waker: Arc<EventFd>,
    bus_events: mpsc::Receiver<BusEvent>,
    /// Counting and logging are done here, since the bus thread has no time for them.
    faults: Faults,
    progress: Arc<AtomicBool>,
    is_finishing: bool,
    thread: JoinHandle<()>,
}

impl SerialPort {
    fn start(config: &SerialSettings, context: PortContext<'_>) -> io::Result<Self> {
        let waker = Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
        let (commands, inbox) = sync_channel(COMMANDS);
        let (sink, bus_events) = mpsc::channel(EVENTS);
        let progress = Arc::new(AtomicBool::new(false));
        let thread_end = ThreadEnd {
            config: config.clone(),
            settings: link_settings(config, context).into(),
            node: context.rules.node.clone().into(),
            meters: LineMeters::new(config.port, config.driver),
            tap: context.tap.clone(),
            inbox,
            waker: waker.clone(),
            was_woken: false.into(),
            progress: progress.clone(),
            bus_events: sink,
        };
        let thread = thread::Builder::new().name(format!("bus-{}", config.port));
        Ok(Self {
            config: config.clone(),
            commands,
            waker,
            bus_events,
            faults: Faults::new(config),
            progress,
            is_finishing: false,
            thread: thread.spawn(move || bus_thread::run(&thread_end))?,
        })
    }

    /// Whether the thread had room for the command.
    fn send(&self, command: Command) -> bool {
        let taken = self.commands.try_send(command).is_ok();
        let _ = self.waker.write(1);
        taken
    }
}

impl Port for SerialPort {
    fn receive(&mut self, _: Instant, context: &mut Context<'_>, events: &mut Vec<PortEvent>) {
        for _ in 0..EVENTS {
            let Poll::Ready(Some(note)) = self.bus_events.poll_recv(context) else { return };
            match note {
                BusEvent::Event(event) => events.push(event),
                BusEvent::Fault(fault) => self.faults.record(fault),
                BusEvent::NoRealTime(warning) => {
                    static ONCE: Once = Once::new();
                    ONCE.call_once(|| tracing::warn!("{warning}"));
                }
                BusEvent::GoodFrame => self.faults.record_good_frame(),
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

    /// It can if its own table differs only in `urgent`. A new timeout, new aliases and the
    /// gateway's own node are passed to the thread.
    fn reconfigure(&mut self, settings: &dyn Any, context: PortContext<'_>) -> bool {
        let Some(new) = settings.downcast_ref::<SerialSettings>() else { return false };
        self.config.has_line_of(new)
            && self.send(Command::Adopt(link_settings(new, context), context.rules.node.clone()))
    }

    fn finish(&mut self) -> bool {
        self.is_finishing = self.is_finishing || self.send(Command::Finish);
        self.thread.is_finished()
    }

    fn has_progressed(&mut self) -> bool {
        let has_progressed = self.progress.swap(false, Ordering::Relaxed);
        let _ = self.waker.write(1);
        has_progressed || self.is_finishing
    }

    fn close(self: Box<Self>) -> Option<JoinHandle<()>> {
        let Self { commands, waker, thread, .. } = *self;
        drop(commands);
        let _ = waker.write(1);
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
