//! The bus thread's end of its two queues: commands from the engine, and events to it.
//!
//! Both are bounded, and while a link machine runs the thread waits for neither. The queue to the engine
//! keeps room for the outcome of every job, so only what can be missed, or refused on the bus, finds it full.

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

use super::line::LineMeters;
use super::link_clock::Command;
use super::realtime::RealTimeError;
use crate::base::capture::Tap;
use crate::engine::Input;
use crate::port::PortEvent;
use crate::port::serial::SerialSettings;
use crate::router::OwnNode;

/// How long to wait before a device, or a full queue, is tried again.
pub const RETRY: Duration = Duration::from_millis(250);
/// Places that are kept for the outcomes of the jobs that a bus can have, and its going down.
const FOR_OUTCOMES: usize = 8;

/// What the bus thread tells the engine's thread, which counts and logs for it.
#[derive(Debug)]
pub enum BusEvent {
    Event(PortEvent),
    Fault(Fault),
    /// After bad frames, several in a row have been good.
    GoodFrame,
    NoRealTime(RealTimeError),
}

/// The port has been closed or has finished, so the thread is to end.
pub struct Stopped;

/// All that a bus thread keeps from one opening of its device to the next.
pub struct ThreadEnd {
    pub config: SerialSettings,
    /// The link machine's. A reload can change these and `node`.
    pub settings: Cell<Settings>,
    /// The gateway's own node, for which the thread responds by itself.
    pub node: RefCell<OwnNode>,
    pub meters: LineMeters,
    pub tap: Tap,
    pub inbox: Receiver<Command>,
    /// Written to after each command, to end the thread's sleep.
    pub waker: Arc<EventFd>,
    pub was_woken: Cell<bool>,
    /// Set on each round of any loop, for the watchdog.
    pub progress: Arc<AtomicBool>,
    pub bus_events: mpsc::Sender<BusEvent>,
}

impl ThreadEnd {
    /// The free places in the queue to the engine, beyond those that outcomes can need.
    pub fn room(&self) -> usize {
        self.bus_events.capacity().saturating_sub(FOR_OUTCOMES)
    }

    /// Queues an event, or drops it if the queue is full. Look at [`room`](Self::room) first.
    pub fn tell(&self, event: BusEvent) {
        let _ = self.bus_events.try_send(event);
    }

    /// Queues an event that must not be lost. Use it only while no link machine runs.
    pub fn announce(&self, event: PortEvent) -> Result<(), Stopped> {
        while self.room() == 0 {
            self.refuse_jobs_for(RETRY)?;
        }
        self.tell(BusEvent::Event(event));
        Ok(())
    }

    /// Passes the time with no device, and ends each job that comes as not sent.
    pub fn refuse_jobs_for(&self, time: Duration) -> Result<(), Stopped> {
        let until = Instant::now() + time;
        while Instant::now() < until {
            while let Some(command) = self.next_command()? {
                let outcome = Outcome::NotSent(Status::PORT_NOT_MASTER);
                match command {
                    Command::Submit(job) => {
                        let input = Input::Outcome { id: job.id, outcome, arrived: Instant::now() };
                        self.tell(BusEvent::Event(PortEvent::Input(input)));
                    }
                    Command::Answer { .. } | Command::Adopt(..) => {}
                    Command::Finish => return Err(Stopped),
                }
            }
            self.sleep(None, until);
        }
        Ok(())
    }

    /// The next command, if one waits. It keeps the settings of an `Adopt` for later openings.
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

    /// Sleeps until a command, a character on `line`, or `until`. It may end sooner.
    pub fn sleep(&self, line: Option<BorrowedFd<'_>>, until: Instant) {
        // The waker is cleared only now, so that the command did not have to wait for that.
        if self.was_woken.take() {
            let _ = self.waker.read();
            return;
        }
        let waker = self.waker.as_fd();
        let mut watched =
            [waker, line.unwrap_or(waker)].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let time = until.saturating_duration_since(Instant::now());
        let has_slept = ppoll(&mut watched, Some(time.into()), None).is_ok();
        self.was_woken.set(has_slept && watched[0].any() == Some(true));
    }
}
