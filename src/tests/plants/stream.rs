//! Stream ports, like QUIC: each job goes by itself to the far gateway, with the time that is left.

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, Route, Status};

use super::address::{Party, STREAM_PORT, gateway_at};
use super::fault::Fault;
use super::gateway::Call;
use super::plan::LATENCY;
use super::{Event, Plant};
use crate::engine::Receipt;
use crate::router::Job;

/// A request on its way through a stream.
#[derive(Clone, Copy, Debug)]
pub struct StreamRequest {
    from: usize,
    call: u64,
    route: Route,
    body: Body,
    time_left: u64,
}

impl Plant {
    /// Sends a job that is still in time.
    pub(super) fn open_stream(&mut self, gateway: usize, job: &Job) -> Receipt {
        if !self.gateways[gateway_at(job.route.receiver())].is_up(STREAM_PORT) {
            return Receipt::Ended(Outcome::NotSent(Status::PORT_NOT_MASTER));
        }
        self.checker.passed_on(gateway, &job.body, self.now, self.now);
        let time = (self.gateways[gateway].moment(job.start_by) - self.now).whole();
        let request = StreamRequest {
            from: gateway,
            call: self.open_job(gateway, STREAM_PORT, job),
            route: job.route,
            body: job.body,
            time_left: time - (2 * LATENCY).min(time / 2),
        };
        self.send_on_stream(Event::DeliverStream(request));
        Receipt::Taken
    }

    pub(super) fn deliver_stream(&mut self, request: StreamRequest) {
        let StreamRequest { from, call, route, body, time_left } = request;
        let gateway = gateway_at(route.receiver());
        if self.gateways[gateway].is_up(STREAM_PORT) {
            let call = Call { from: Party::Gateway(from), serial: call, route, tag: None };
            self.call(gateway, call, body, time_left);
        }
    }

    /// Sends the reply to a call that came on a stream from `gateway`.
    pub(super) fn reply_on_stream(&mut self, gateway: usize, call: u64, body: Body) {
        self.send_on_stream(Event::EndJob { gateway, call, outcome: Outcome::Response(body) });
    }

    /// A stream has no limit to keep, so it may take far longer than a datagram.
    fn send_on_stream(&mut self, arrival: Event) {
        if self.strikes(Fault::LostStream) {
            return;
        }
        let delay = match self.strikes(Fault::DelayedStream) {
            true => self.random.u64(..2 * self.plan.timeout) >> self.random.u8(..8),
            false => 0,
        };
        self.schedule(LATENCY + delay, arrival);
    }
}
