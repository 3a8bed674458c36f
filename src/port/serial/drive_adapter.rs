//! Joins an adapter to the daemon. Nothing here has to be on time.
//!
//! A stuck adapter does not hold up a stop for long. The gateway waits 0.1 s for it to take the
//! last bytes. If it had still been working when the stop began, the gateway first waits up to 3 s
//! for its last answers. Opening or closing the port sends up to two requests over USB, and Linux
//! waits 5 s for each if the device responds to nothing at all, which cannot be cut short.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::thread::{Builder, JoinHandle, sleep};
use std::time::{Duration, Instant};

use pnet_proto::adapter::{self, Errors, Report};
use pnet_proto::link::{Bits, Event, Host, JobId, Outcome, Received, Sent, Span};
use pnet_proto::wire::Status;

use super::Command;
use super::adapter::{Adapter, AdapterError, LOOK};
use super::event_sink::{EventSink, FOR_REQUESTS};
use super::thread_end::{Stopped, ThreadEnd};
use crate::port::PortEvent;

/// How often to see whether an adapter's last answers are out, or whether it has been closed.
const LAST_LOOKS: Duration = Duration::from_millis(10);
const USUAL_CLOSE: Duration = Duration::from_millis(200);

/// Why a session is over.
enum End {
    Failed(AdapterError),
    Stopped,
}

impl From<AdapterError> for End {
    fn from(cause: AdapterError) -> Self {
        Self::Failed(cause)
    }
}

impl From<Stopped> for End {
    fn from(Stopped: Stopped) -> Self {
        Self::Stopped
    }
}

/// One session with an adapter.
struct AdapterDriver<'a> {
    adapter: &'a mut Adapter,
    sink: EventSink<'a>,
    /// The jobs that the adapter has, or may have.
    jobs: BTreeSet<JobId>,
    errors: Errors,
    /// When the gateway asked to finish.
    finishing: Option<Instant>,
}

/// Returns why the adapter cannot be used, or no longer can, with every job ended.
pub fn drive(thread: &ThreadEnd) -> Result<AdapterError, Stopped> {
    let mut adapter = match Adapter::open(&thread.config.device, thread.settings.get()) {
        Ok(adapter) => adapter,
        Err(cause) => return Ok(cause),
    };
    let Err(end) = AdapterDriver::start(thread, &mut adapter).and_then(|mut driver| {
        let ending = driver.run();
        driver.adapter.release();
        for id in driver.jobs {
            driver.sink.event(Event::Outcome(id, &Outcome::Failed(Status::TIME_OUT)));
        }
        ending
    });
    if matches!(end, End::Stopped) {
        adapter.hurry_closing();
    }
    // Closing a device that does not respond can last 5 s, and opening it again would wait for that.
    let closing = Builder::new().spawn(|| drop(adapter));
    let is_closed = || closing.as_ref().map_or(true, JoinHandle::is_finished);
    let End::Failed(cause) = end else {
        let until = Instant::now() + USUAL_CLOSE;
        while !is_closed() && Instant::now() < until {
            sleep(LOOK);
        }
        return Err(Stopped);
    };
    thread.announce(PortEvent::Down(cause.to_string()))?;
    while !is_closed() {
        thread.refuse_jobs_for(LAST_LOOKS)?;
    }
    Ok(cause)
}

impl<'a> AdapterDriver<'a> {
    fn start(thread: &'a ThreadEnd, adapter: &'a mut Adapter) -> Result<Self, End> {
        while !adapter.greet()? {
            thread.refuse_jobs_for(LOOK)?;
        }
        thread.announce(PortEvent::Up)?;
        // A reload may have come meanwhile.
        let settings = thread.settings.get();
        adapter.send(&adapter::Command::Adopt { settings });
        adapter.ping_at(Instant::now());
        let sink = EventSink::new(thread, adapter.clock, settings);
        Ok(Self {
            adapter,
            sink,
            jobs: BTreeSet::new(),
            errors: Errors::default(),
            finishing: None,
        })
    }

    fn run(&mut self) -> Result<std::convert::Infallible, End> {
        let thread = self.sink.thread;
        loop {
            while let Some(report) = self.adapter.receive()? {
                self.sink.clock = self.adapter.clock;
                self.take(report);
            }
            self.take_pong()?;
            if self.adapter.has_written() {
                while let Some(command) = thread.next_command()? {
                    self.pass_on(command);
                }
            }
            // More room than that could be taken by noise before the requests come.
            self.adapter.write(thread.room().min(FOR_REQUESTS) as u32)?;
            thread.sleep(Some(self.adapter.device.as_fd()), self.adapter.next_wake());
        }
    }

    fn pass_on(&mut self, command: Command) {
        let clock = self.adapter.clock;
        let command = match command {
            Command::Submit(job) => {
                self.jobs.insert(job.id);
                adapter::Command::Submit { job: clock.job(job) }
            }
            Command::Answer { ticket, body } => match clock.ticket(ticket) {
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
        let sink = &mut self.sink;
        match report {
            Report::Frame { seen } => sink.event(Event::Frame(&Received::from(seen))),
            Report::Sent { started, frame } => {
                let ends = Span::at(started + Bits::characters(frame.len()));
                sink.sent(&frame, Sent::Whole { started, ends });
            }
            Report::Request { ticket, arrived, ref route, ref body } => {
                sink.event(Event::Request { ticket, route, body, arrived });
            }
            Report::Closed { arrived, ref route, ref body } => {
                sink.event(Event::Closed { route, body, arrived });
            }
            Report::Outcome { id, outcome } => {
                self.jobs.remove(&id);
                sink.event(Event::Outcome(id, &outcome));
            }
            Report::Fault { fault } => sink.event(Event::Fault(fault)),
            Report::State { .. } | Report::Pong { .. } => {}
        }
    }

    fn take_pong(&mut self) -> Result<(), Stopped> {
        let Some(pong) = self.adapter.pong.take() else { return Ok(()) };
        let counts = |errors: Errors| [errors.framing, 0, errors.breaks, errors.unreported];
        self.sink.thread.meters.count_errors(counts(self.errors), counts(pong.errors));
        self.sink.has_missed |= pong.errors.unreported != self.errors.unreported;
        self.errors = pong.errors;
        self.sink.report_traffic(pong.now);
        match self.finishing {
            Some(since) if pong.asked >= since && !pong.has_answers => return Err(Stopped),
            Some(_) => self.adapter.ping_at(pong.asked + LAST_LOOKS),
            None => {}
        }
        Ok(())
    }
}
