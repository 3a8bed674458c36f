//! Joins an adapter to the daemon. Nothing here has to be on time.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use pnet_proto::adapter::{self, Errors, Report};
use pnet_proto::link::{Bits, Event, Host, JobId, Outcome, Received, Sent, Span};
use pnet_proto::wire::Status;

use super::{Adapter, LOOK};
use crate::port::PortEvent;
use crate::port::serial::Command;
use crate::port::serial::outbox::{FOR_REQUESTS, Outbox};
use crate::port::serial::worker::{Stopped, Worker};

/// How often to see whether an adapter's last answers are out, or whether it has been closed.
const LAST_LOOKS: Duration = Duration::from_millis(10);
const USUAL_CLOSE: Duration = Duration::from_millis(200);

enum End {
    Failed(String),
    Stopped,
}

impl From<String> for End {
    fn from(cause: String) -> Self {
        Self::Failed(cause)
    }
}

impl From<Stopped> for End {
    fn from(Stopped: Stopped) -> Self {
        Self::Stopped
    }
}

struct Driver<'a> {
    adapter: &'a mut Adapter,
    outbox: Outbox<'a>,
    /// The jobs that the adapter has, or may have.
    jobs: BTreeSet<JobId>,
    errors: Errors,
    /// When the gateway asked to finish.
    finishing: Option<Instant>,
}

/// Returns why the adapter cannot be used, or no longer can, with every job ended.
pub fn drive(worker: &Worker) -> Result<String, Stopped> {
    let mut adapter = match Adapter::open(&worker.config.device, worker.settings.get()) {
        Ok(adapter) => adapter,
        Err(cause) => return Ok(cause),
    };
    let Err(end) = Driver::start(worker, &mut adapter).and_then(|mut driver| {
        let ending = driver.run();
        driver.adapter.release();
        for id in driver.jobs {
            driver.outbox.event(Event::Outcome(id, &Outcome::Failed(Status::TIME_OUT)));
        }
        ending
    });
    // Closing a device that takes no data can last 30 s, and opening it again would wait for that.
    let closing = thread::Builder::new().spawn(|| drop(adapter));
    let is_closed = || closing.as_ref().map_or(true, JoinHandle::is_finished);
    let End::Failed(cause) = end else {
        let until = Instant::now() + USUAL_CLOSE;
        while !is_closed() && Instant::now() < until {
            thread::sleep(LOOK);
        }
        return Err(Stopped);
    };
    worker.announce(PortEvent::Down(cause.clone()))?;
    while !is_closed() {
        worker.refuse_jobs_for(LAST_LOOKS)?;
    }
    Ok(cause)
}

impl<'a> Driver<'a> {
    fn start(worker: &'a Worker, adapter: &'a mut Adapter) -> Result<Self, End> {
        while !adapter.greet()? {
            worker.refuse_jobs_for(LOOK)?;
        }
        worker.announce(PortEvent::Up)?;
        // A reload may have come meanwhile.
        let settings = worker.settings.get();
        adapter.send(&adapter::Command::Adopt { settings });
        adapter.ping_at(Instant::now());
        let outbox = Outbox::new(worker, adapter.bridge, settings);
        Ok(Self {
            adapter,
            outbox,
            jobs: BTreeSet::new(),
            errors: Errors::default(),
            finishing: None,
        })
    }

    fn run(&mut self) -> Result<std::convert::Infallible, End> {
        let worker = self.outbox.worker;
        loop {
            while let Some(report) = self.adapter.receive()? {
                self.outbox.bridge = self.adapter.bridge;
                self.take(report);
            }
            self.take_pong()?;
            if self.adapter.has_written() {
                while let Some(command) = worker.next_command()? {
                    self.pass_on(command);
                }
            }
            // More room than that could be taken by noise before the requests come.
            self.adapter.write(worker.room().min(FOR_REQUESTS) as u32)?;
            worker.sleep(Some(self.adapter.device.as_fd()), self.adapter.next_wake());
        }
    }

    fn pass_on(&mut self, command: Command) {
        let bridge = self.adapter.bridge;
        let command = match command {
            Command::Submit(job) => {
                self.jobs.insert(job.id);
                adapter::Command::Submit { job: bridge.job(job) }
            }
            Command::Answer { ticket, body } => match bridge.ticket(ticket) {
                Some(ticket) => adapter::Command::Answer { ticket, body },
                None => return,
            },
            Command::Adopt(settings, _) => adapter::Command::Adopt { settings },
            Command::Finish => {
                self.finishing = Some(Instant::now());
                return self.adapter.ping_at(Instant::now());
            }
        };
        self.adapter.send(&command);
    }

    fn take(&mut self, report: Report) {
        let outbox = &mut self.outbox;
        match report {
            Report::Frame { seen } => outbox.event(Event::Frame(&Received::from(seen))),
            Report::Sent { started, frame } => {
                let ends = Span::at(started + Bits::characters(frame.len()));
                outbox.sent(&frame, Sent::Whole { started, ends });
            }
            Report::Request { ticket, arrived, ref route, ref body } => {
                outbox.event(Event::Request { ticket, route, body, arrived });
            }
            Report::Closed { arrived, ref route, ref body } => {
                outbox.event(Event::Closed { route, body, arrived });
            }
            Report::Outcome { id, outcome } => {
                self.jobs.remove(&id);
                outbox.event(Event::Outcome(id, &outcome));
            }
            Report::Fault { fault } => outbox.event(Event::Fault(fault)),
            Report::State { .. } | Report::Pong { .. } => {}
        }
    }

    fn take_pong(&mut self) -> Result<(), Stopped> {
        let Some(pong) = self.adapter.pong.take() else { return Ok(()) };
        let counts = |it: Errors| [it.framing, 0, it.breaks, it.unreported];
        self.outbox.worker.meters.count_errors(counts(self.errors), counts(pong.errors));
        self.errors = pong.errors;
        self.outbox.report_traffic(pong.now);
        match self.finishing {
            Some(since) if pong.asked >= since && !pong.has_answers => return Err(Stopped),
            Some(_) => self.adapter.ping_at(pong.asked + LAST_LOOKS),
            None => {}
        }
        Ok(())
    }
}
