//! Another master on the bus. It keeps the token going, and may read one real again and again.

use std::time::Duration;

use pnet_proto::link::{Bits, Job, JobId, Outcome, Settings};
use pnet_proto::wire::{Body, NodeAddress, Progress, Request, Route, SoftwireNumber, Status};

use super::bus::Bus;
use super::event::{StationEvent, StationId};
use super::station::Timing;
use crate::base::value::{DataType, LoadBy};

/// How long a master waits for a result: well beyond a gateway's timeout, and on a slow bus long
/// enough for many rounds of the token.
const PATIENCE: Duration = Duration::from_secs(5);
const LEAST_PATIENCE: Bits = Bits::new(20_000);

/// The real that a master reads.
#[derive(Clone, Debug)]
pub struct Poll {
    /// Gateway addresses and ports in turn, then the node.
    pub destinations: Vec<u8>,
    pub number: SoftwireNumber,
    /// From the start of one LOAD to the start of the next, at the least.
    pub interval: Duration,
}

impl Poll {
    /// The route of `master`'s LOAD, if it and its answer fit in a telegram.
    pub fn route(&self, master: NodeAddress, task: u8) -> Option<Route> {
        let sources = [master.get(), task];
        let sources = if self.destinations.len() > 1 { &sources[..] } else { &sources[..1] };
        Route::new(&self.destinations, sources).ok().filter(|route| route.answer().is_some())
    }
}

/// A LOAD that has ended.
#[derive(Clone, Copy, Debug)]
pub struct Transaction {
    pub route: Route,
    pub number: SoftwireNumber,
    /// When it began to wait for the token.
    pub start: Bits,
    pub end: Bits,
    pub result: Body,
}

impl Transaction {
    /// The real that was read.
    pub fn value(&self) -> Option<f32> {
        let bytes = self.result.info().try_into().ok()?;
        self.result.status().is_ok().then_some(f32::from_be_bytes(bytes))
    }
}

/// The LOAD that is under way.
#[derive(Clone, Copy, Debug)]
struct Pending {
    job: Job,
    start: Bits,
    told_to_wait: bool,
}

/// A master beside the gateway, with at most one LOAD under way.
#[derive(Debug)]
pub(super) struct Master {
    pub station: StationId,
    /// When the next LOAD starts, or the acknowledged one is given up.
    pub wake: Bits,
    settings: Settings,
    poll: Option<Poll>,
    wanted: u8,
    loads: u64,
    pending: Option<Pending>,
}

impl Master {
    pub fn new(bus: &mut Bus, settings: Settings, poll: Option<Poll>, load_by: LoadBy) -> Self {
        let wanted = load_by.wanted(DataType::Real, size_of::<f32>() as u8);
        let station = bus.add_station(settings, Timing::Exact);
        Self { station, wake: bus.now(), settings, poll, wanted, loads: 0, pending: None }
    }

    /// Starts the next LOAD, or gives up the one under way and returns it.
    pub fn handle_wake(&mut self, bus: &mut Bus) -> Option<Transaction> {
        self.wake = Bits::NEVER;
        if self.pending.is_some() {
            return self.finish(Status::TIME_OUT.into(), bus.now());
        }
        let poll = self.poll.as_ref()?;
        // A new task number each time keeps a late answer from passing for the next.
        let route = poll.route(self.settings.address, (self.loads % 125) as u8 + 1)?;
        let body = Request::load(poll.number, &self.wanted).to_body().ok()?;
        let patience = Bits::from_duration(PATIENCE, self.settings.baud).max(LEAST_PATIENCE);
        let job = Job::new(JobId(self.loads), route, body, bus.now() + patience);
        self.loads += 1;
        self.pending = Some(Pending { job, start: bus.now(), told_to_wait: false });
        bus.submit(self.station, job);
        None
    }

    /// Takes an event of its own station, and returns the LOAD if that ends it.
    pub fn handle_event(&mut self, event: &StationEvent, bus: &mut Bus) -> Option<Transaction> {
        let result = match (*event, &mut self.pending) {
            (StationEvent::Request { ticket, .. }, _) => {
                // It is no gateway, so no route leads through it.
                bus.answer(self.station, ticket, Status::NODE_ADDRESS_ERROR.into());
                return None;
            }
            (StationEvent::Closed { route, body, .. }, Some(pending))
                if route.answered() == Some(pending.job.route) =>
            {
                body
            }
            (StationEvent::Outcome(id, outcome), Some(pending)) if id == pending.job.id => {
                match outcome {
                    Outcome::Response(body) => match body.status().progress() {
                        Some(Progress::Wait) => {
                            pending.told_to_wait = true;
                            bus.submit(self.station, pending.job);
                            return None;
                        }
                        Some(Progress::AnswerComesLater) => {
                            self.wake = pending.job.start_by;
                            return None;
                        }
                        _ => body,
                    },
                    Outcome::NotSent(_) if pending.told_to_wait => Status::WAIT_TOO_LONG.into(),
                    Outcome::Failed(status) | Outcome::NotSent(status) => status.into(),
                    _ => Status::NO_RESPONSE.into(),
                }
            }
            _ => return None,
        };
        self.finish(result, bus.now())
    }

    /// Ends the LOAD under way, and sets the time of the next.
    fn finish(&mut self, result: Body, end: Bits) -> Option<Transaction> {
        let Pending { job, start, .. } = self.pending.take()?;
        let poll = self.poll.as_ref()?;
        self.wake = end.max(start + Bits::from_duration(poll.interval, self.settings.baud));
        Some(Transaction { route: job.route, number: poll.number, start, end, result })
    }
}
