//! The bus thread: opens the line, drives it until it fails, and opens it again.

use std::cell::{Cell, RefCell};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::EventFd;
use pnet_proto::link::{Fault, Outcome, Settings};
use pnet_proto::wire::Status;
use tokio::sync::mpsc;

use super::drive::drive;
use super::line::{Line, LineMeters, OpenError};
use super::{Command, adapter, device, realtime};
use crate::config::{Driver, Serial};
use crate::engine::Input;
use crate::observe::capture::Tap;
use crate::port::PortEvent;
use crate::router::OwnNode;

const RETRY: Duration = Duration::from_millis(250);
/// Each opening raises RTS for a moment, which can disturb a live bus.
const RETRY_UNFIT: Duration = Duration::from_secs(60);

/// From the bus thread to the task that serves it.
#[derive(Debug)]
pub enum Note {
    Event(PortEvent),
    Fault(Fault),
    GoodFrame,
    NoRealTime(String),
}

/// The port has been dropped.
pub struct Stopped;

pub struct Worker {
    pub config: Serial,
    pub settings: Cell<Settings>,
    pub node: RefCell<OwnNode>,
    pub meters: LineMeters,
    pub tap: Tap,
    pub inbox: Receiver<Command>,
    /// Rung after each command.
    pub bell: Arc<EventFd>,
    /// Set on each round of any loop, for the watchdog.
    pub progress: Arc<AtomicBool>,
    pub notes: mpsc::Sender<Note>,
}

impl Worker {
    pub fn run(self) {
        realtime::sharpen_timers();
        let keeps_time = self.config.driver != Driver::Adapter;
        if let Some(Err(warning)) = (keeps_time && self.config.realtime).then(realtime::claim) {
            self.note(Note::NoRealTime(warning));
        }
        let Err(Stopped) = self.serve();
    }

    fn serve(&self) -> Result<std::convert::Infallible, Stopped> {
        loop {
            let (cause, pause) = match self.config.driver {
                Driver::Adapter => (adapter::drive(self)?, RETRY),
                Driver::Uart | Driver::Virtual => self.drive_line()?,
            };
            self.announce(PortEvent::Down(cause))?;
            self.refuse_jobs_for(pause)?;
        }
    }

    /// Gives the cause of the line's end, and how long to wait before the next try.
    fn drive_line(&self) -> Result<(String, Duration), Stopped> {
        Ok(match Line::open(&self.config) {
            Err(OpenError::Unavailable(cause)) => (cause, RETRY),
            Err(OpenError::Unfit(cause)) => (cause, RETRY_UNFIT),
            Ok(mut line) => {
                self.announce(PortEvent::Up)?;
                (device::failure(&self.config.device, &drive(self, &mut line)?), RETRY)
            }
        })
    }

    /// The places in the queue to the daemon, beyond those that outcomes can need.
    pub fn room(&self) -> usize {
        self.notes.capacity().saturating_sub(8)
    }

    pub fn note(&self, note: Note) {
        let _ = self.notes.try_send(note);
    }

    pub fn announce(&self, message: PortEvent) -> Result<(), Stopped> {
        while self.room() == 0 {
            self.refuse_jobs_for(RETRY)?;
        }
        self.note(Note::Event(message));
        Ok(())
    }

    pub fn refuse_jobs_for(&self, time: Duration) -> Result<(), Stopped> {
        let until = Instant::now() + time;
        while Instant::now() < until {
            while let Some(command) = self.next_command()? {
                let outcome = Outcome::NotSent(Status::PORT_NOT_MASTER);
                match command {
                    Command::Submit(job) => {
                        let input = Input::Outcome { id: job.id, outcome, arrived: Instant::now() };
                        self.note(Note::Event(PortEvent::Input(input)));
                    }
                    Command::Answer { .. } | Command::Adopt(..) => {}
                    Command::Finish => return Err(Stopped),
                }
            }
            self.sleep(None, until);
        }
        Ok(())
    }

    pub fn next_command(&self) -> Result<Option<Command>, Stopped> {
        self.progress.store(true, Ordering::Relaxed);
        let command = match self.inbox.try_recv() {
            Err(TryRecvError::Disconnected) => return Err(Stopped),
            result => result.ok(),
        };
        if let Some(Command::Adopt(settings, node)) = &command {
            self.node.replace(node.clone());
            self.settings.set(*settings);
        }
        Ok(command)
    }

    /// Sleeps until a command, a character on `line`, or `until`.
    pub fn sleep(&self, line: Option<BorrowedFd<'_>>, until: Instant) {
        let bell = self.bell.as_fd();
        let mut watched = [bell, line.unwrap_or(bell)].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let time = until.saturating_duration_since(Instant::now());
        if ppoll(&mut watched, Some(time.into()), None).is_ok() && watched[0].any() == Some(true) {
            let _ = self.bell.read();
        }
    }
}
