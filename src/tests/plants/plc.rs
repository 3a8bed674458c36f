//! A port with registers, and the PLC behind it, which serves one request at a time.
//!
//! On a connection like Modbus TCP a late reply is known for what it is. On a line like Modbus RTU it
//! is taken for the reply to whatever has been asked since, so only the hold-off prevents that.

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, RouteForm, Status};

use super::address::{NODES, NodeSite, PLC_PORT};
use super::twins::TWIN_PORTS;
use super::{Event, Plant};
use crate::engine::Receipt;
use crate::router::Job;

impl Plant {
    /// Sends a job that is still in time.
    pub(super) fn ask_plc(&mut self, gateway: usize, port: u8, job: &Job) -> Receipt {
        let unit = job.route.receiver().get();
        if job.route.form() != RouteForm::Simple || !NODES.contains(&unit) {
            return Receipt::Ended(Outcome::NotSent(Status::NODE_ADDRESS_ERROR));
        }
        self.checker.passed_on(gateway, &job.body, self.now, self.now);
        let plan = &self.plan.gateways[gateway];
        let site = match TWIN_PORTS.iter().position(|&twin_port| twin_port == port) {
            Some(slot) => {
                NodeSite::TwinPlc { gateway, twin: self.gateways[gateway].pointing.twin_in(slot) }
            }
            None => NodeSite::Plc { gateway, unit },
        };
        let is_on_line = plan.has_plc_on_line && port == PLC_PORT;
        let least_time = plan.device_time;
        let longest_time = if is_on_line { plan.plc_hold_off() } else { plan.timeout * 2 };
        let patience = plan.timeout / 8;
        let call = self.open_job(gateway, port, job);
        if is_on_line {
            let outcome = Outcome::Failed(Status::NO_RESPONSE);
            self.schedule(patience, Event::EndJob { gateway, call, outcome });
        }
        if let Some(response) = self.serve(site, &job.route, &job.body) {
            let drawn = self.random.u64(1..if response.is_slow { longest_time } else { 300 });
            let body = response.body;
            let reply = match is_on_line {
                true => Event::ReplyOnLine { gateway, body },
                false => Event::EndJob { gateway, call, outcome: Outcome::Response(body) },
            };
            self.schedule(drawn.max(least_time), reply);
        }
        Receipt::Taken
    }

    pub(super) fn take_reply_on_line(&mut self, gateway: usize, body: Body) {
        if let Some(&call) = self.gateways[gateway].open_jobs_at(PLC_PORT).first() {
            self.end_job(gateway, call, Outcome::Response(body));
        }
    }
}
