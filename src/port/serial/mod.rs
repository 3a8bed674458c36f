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

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Once};
use std::thread::{self, JoinHandle};

use nix::sys::eventfd::{EfdFlags, EventFd};
use pnet_proto::link::Settings;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::{Message, Uplink};
use crate::config::Serial;
use crate::node::Node;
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

/// Dropping it ends the thread, and closes the line.
#[derive(Debug)]
pub struct SerialPort {
    config: Serial,
    commands: Option<SyncSender<Command>>,
    bell: Arc<EventFd>,
    progress: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    _relay: AbortOnDropHandle<()>,
}

impl SerialPort {
    /// If the system has no thread for it, the port is reported down until the next reload.
    pub fn start(config: &Serial, settings: Settings, node: Node, uplink: Uplink) -> Option<Self> {
        let report = |error| {
            let (uplink, cause) = (uplink.clone(), format!("cannot start its thread: {error}"));
            tokio::spawn(async move { uplink.send(Message::Down(cause)).await });
        };
        Self::spawn(config, settings, node, uplink.clone()).map_err(report).ok()
    }

    fn spawn(config: &Serial, settings: Settings, node: Node, uplink: Uplink) -> io::Result<Self> {
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
        let (commands, inbox) = sync_channel(COMMANDS);
        let (notes, outbox) = mpsc::channel(NOTES);
        let meters = LineMeters::new(config.port, config.driver);
        let progress = Arc::new(AtomicBool::new(false));
        let worker = Worker {
            config: config.clone(),
            settings: settings.into(),
            node: node.into(),
            meters,
            tap: uplink.tap.clone(),
            inbox,
            bell: bell.clone(),
            progress: progress.clone(),
            notes,
        };
        let thread = thread::Builder::new().name(format!("bus-{}", config.port));
        let thread = Some(thread.spawn(|| worker.run())?);
        let _relay =
            AbortOnDropHandle::new(tokio::spawn(relay(outbox, Faults::new(config), uplink)));
        Ok(Self {
            config: config.clone(),
            commands: Some(commands),
            bell,
            progress,
            thread,
            _relay,
        })
    }

    /// Whether nothing has changed but priorities, which are the router's business.
    pub fn can_serve(&self, config: &Serial) -> bool {
        self.config == Serial { urgent: self.config.urgent.clone(), ..config.clone() }
    }

    pub fn has_progressed(&self) -> bool {
        self.progress.load(Ordering::Relaxed)
    }

    pub fn expect_progress(&self) {
        self.progress.store(false, Ordering::Relaxed);
        let _ = self.bell.write(1);
    }

    /// Whether the thread had room for the command.
    pub fn send(&self, command: Command) -> bool {
        let taken = self.commands.as_ref().is_some_and(|it| it.try_send(command).is_ok());
        let _ = self.bell.write(1);
        taken
    }

    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }
}

impl Drop for SerialPort {
    fn drop(&mut self) {
        self.commands = None;
        let _ = self.bell.write(1);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Does what the bus thread has no time for: counting, logging, and waiting for the daemon.
async fn relay(mut notes: mpsc::Receiver<Note>, mut faults: Faults, uplink: Uplink) {
    while let Some(note) = notes.recv().await {
        match note {
            Note::Message(message) => uplink.send(message).await,
            Note::Fault(fault) => faults.record(fault),
            Note::NoRealTime(warning) => {
                static ONCE: Once = Once::new();
                ONCE.call_once(|| tracing::warn!("{warning}"));
            }
            Note::GoodFrame => faults.record_good_frame(),
        }
    }
}
