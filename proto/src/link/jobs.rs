//! The requests that wait for one of our turns.

use super::{Bits, Event, Host, Job, Outcome};
use crate::wire::{NodeAddress, RouteForm, Status};

/// Enough to have the next request ready when a turn comes. The real queue is the host's.
const CAPACITY: usize = 4;

/// The jobs that have not been sent yet, and the nodes to which none may be sent
/// [ahead](Job::ahead).
#[derive(Clone, Debug, Default)]
pub(super) struct Jobs {
    /// With the time at which each came, the oldest first.
    queue: heapless::Vec<(Job, Bits), CAPACITY>,
    /// A bit for each node whose last simple request had no final response.
    in_doubt: u128,
}

/// The node that a job asks, if its route is a simple one.
fn simple_target(job: &Job) -> Option<NodeAddress> {
    (job.route.form() == RouteForm::Simple).then(|| job.route.receiver())
}

impl Jobs {
    /// Queues a job. It ends at once if the queue is full, or if it is ahead and its node is in
    /// doubt.
    pub fn submit(&mut self, job: Job, now: Bits, host: &mut impl Host) {
        let node = simple_target(&job).map_or(0, |node| 1 << node.get());
        if !job.ahead {
            self.in_doubt &= !node;
        }
        if self.in_doubt & node != 0 {
            host.event(Event::Outcome(job.id, &Outcome::Returned));
        } else if self.queue.push((job, now)).is_err() {
            host.event(Event::Outcome(job.id, &Outcome::NotSent(Status::TOO_BUSY)));
        }
    }

    /// The job that is next, and when it was submitted.
    pub fn oldest(&self) -> Option<&(Job, Bits)> {
        self.queue.first()
    }

    pub fn take_oldest(&mut self) -> Option<Job> {
        (!self.queue.is_empty()).then(|| self.queue.remove(0).0)
    }

    /// Reports the end of a job that was sent, and returns those that counted on a better one.
    pub fn finish(&mut self, job: &Job, outcome: Outcome, host: &mut impl Host) {
        host.event(Event::Outcome(job.id, &outcome));
        let settled = match outcome {
            Outcome::Response(body) => body.status().is_final(),
            outcome => outcome == Outcome::Sent,
        };
        if let Some(node) = simple_target(job).filter(|_| !settled) {
            self.in_doubt |= 1 << node.get();
            self.remove(
                |job| job.ahead && simple_target(job) == Some(node),
                Outcome::Returned,
                host,
            );
        }
    }

    /// Ends with `outcome` every queued job that `which` picks.
    pub fn remove(&mut self, which: impl Fn(&Job) -> bool, outcome: Outcome, host: &mut impl Host) {
        self.queue.retain(|(job, _)| {
            let goes = which(job);
            if goes {
                host.event(Event::Outcome(job.id, &outcome));
            }
            !goes
        });
    }

    /// The first moment at which a queued job is too late to start.
    pub fn next_expiry(&self) -> Option<Bits> {
        self.queue.iter().map(|(job, _)| job.start_by.next()).min()
    }
}
