//! Drives an engine in the order that [`crate::engine`] lays down, and stands still anywhere in it.

use std::time::SystemTime;

use pnet_proto::link::{Bits, Outcome};
use pnet_proto::wire::{Body, PortNumber, Status, Telegram};

use super::{Call, GatewayPort, Order, Phase, PortState};
use crate::engine::{Input, Output, Receipt, Reply};
use crate::port::serial::Command;
use crate::router::{Job, RequestId};
use crate::tests::plants::Plant;
use crate::tests::plants::address::{PLC_PORT, Party, STREAM_PORT, UDP_PORT, Way, port_number};
use crate::tests::plants::checker::Excuse;
use crate::tests::plants::fault::{Breach, Fault};
use crate::tests::plants::twins::TWIN_PORTS;
use crate::variables::PollResult;

impl Plant {
    /// Runs a gateway until it sleeps or stands still.
    pub(in crate::tests::plants) fn run_gateway(&mut self, index: usize) {
        while self.gateways[index].is_awake(self.now) {
            let process = self.gateways[index].process();
            match std::mem::replace(&mut process.phase, Phase::TakingOutputs) {
                Phase::Asleep => {
                    self.read_input(index);
                    self.may_pause(index, Fault::PauseBeforeStep);
                }
                Phase::HasRead { inputs, until } => {
                    self.step(index, inputs, until);
                    self.may_pause(index, Fault::PauseAfterStep);
                }
                Phase::TakingOutputs => {
                    if !self.take_output(index) && !self.heed_signals(index) {
                        return self.fall_asleep(index);
                    }
                }
                Phase::Sending { job, began, has_left } => {
                    self.finish_sending(index, &job, began, has_left);
                }
                Phase::Replying { to, telegram } => self.send_reply(index, to, telegram),
            }
        }
    }

    /// Wakes a gateway that sleeps, and makes it stand still once it has read its input.
    pub(in crate::tests::plants) fn pause_before_slow_reply(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        if gateway.is_awake(self.now) && matches!(gateway.process().phase, Phase::Asleep) {
            self.record(Fault::PauseBeforeSlowReply);
            self.read_input(index);
            let time = self.random.u64(1..self.plan.timeout);
            self.pause_for(index, time);
        }
    }

    fn read_input(&mut self, index: usize) {
        if self.random.u8(..8) == 0 {
            self.look_at_readings(index);
        }
        self.checker.empties_socket(index);
        let process = self.gateways[index].process();
        let inputs = std::mem::take(&mut process.inbox);
        process.phase = Phase::HasRead { inputs, until: self.now };
        self.hand_over_calls(index);
    }

    fn hand_over_calls(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        if gateway.process().orders.is_empty() {
            return;
        }
        let now = gateway.clock.instant(self.now);
        let process = gateway.process();
        while let Some(order) = process.orders.pop_front() {
            match order {
                Order::Submit(request, call) => {
                    let id = process.engine.submit(*request, call, now);
                    process.calls.insert(call.serial, id);
                }
                Order::Cancel(call) => {
                    if let Some(&id) = process.calls.get(&call) {
                        process.engine.cancel(id, now);
                    }
                }
            }
        }
    }

    fn step(&mut self, index: usize, inputs: Vec<(PortNumber, Input)>, read_until: Bits) {
        self.checker.has_read(index, read_until);
        let gateway = &mut self.gateways[index];
        let clock = gateway.clock;
        let engine = &mut gateway.process().engine;
        engine.step(inputs, clock.instant(read_until), clock.instant(self.now));
        let longest = engine.router().pending().map(|(_, count)| count).max();
        gateway.longest_queue = gateway.longest_queue.max(longest.unwrap_or(0));
    }

    fn fall_asleep(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        let clock = gateway.clock;
        let process = gateway.process();
        process.phase = Phase::Asleep;
        let has_input = !process.inbox.is_empty() || !process.orders.is_empty();
        let timer = process.engine.next_wake().map_or(Bits::NEVER, |at| clock.bits(at));
        let wake = timer.min(process.next_look(self.now)).max(self.now) + Bits::new(1);
        gateway.wake = if has_input { self.now } else { wake };
    }

    /// Carries out the engine's next output, and says whether there was one.
    fn take_output(&mut self, index: usize) -> bool {
        let gateway = &mut self.gateways[index];
        let now = gateway.clock.instant(self.now);
        let Some(output) = gateway.process().engine.poll_output(now) else { return false };
        match output {
            Output::Submit(port, job) => self.submit(index, port.get(), job),
            Output::Reply(_, Reply::Datagram { endpoints, telegram }) => {
                self.reply_by_udp(index, Party::at(endpoints.remote), telegram);
            }
            Output::Reply(port, Reply::Ticket { ticket, body }) => {
                self.command(index, port.get(), Command::Answer { ticket, body });
            }
            Output::Complete(call, completion) => self.complete(index, call, completion.body),
            Output::Polled(result) => self.take_poll(index, &result),
            Output::Node(node, state) => {
                let now = gateway.clock.instant(self.now);
                gateway.process().keeper.set_node_state(node, state, now);
            }
            Output::Finished(_)
            | Output::Written(_)
            | Output::Overwritten(_)
            | Output::Watchdog(_) => {}
            Output::Dropped { reason, .. } => {
                self.checker.trace(format_args!("gateway {index} drops one as {reason:?}"));
            }
        }
        if self.gateways[index].is_awake(self.now) {
            self.may_pause(index, Fault::PauseBetweenOutputs);
        }
        true
    }

    fn submit(&mut self, index: usize, port: u8, job: Job) {
        let id = job.id;
        let gateway = &self.gateways[index];
        let is_late = gateway.clock.instant(self.now) > job.start_by;
        let receipt = match port {
            _ if !gateway.is_up(port) => Receipt::Ended(Outcome::NotSent(Status::PORT_NOT_MASTER)),
            _ if is_late && gateway.ports[&port].station.is_none() => {
                Receipt::Ended(Outcome::NotSent(Status::TOO_BUSY))
            }
            UDP_PORT => return self.begin_sending(index, job),
            STREAM_PORT => self.open_stream(index, &job),
            _ if port == PLC_PORT || TWIN_PORTS.contains(&port) => self.ask_plc(index, port, &job),
            _ => {
                self.command(index, port, Command::Submit(job));
                Receipt::Taken
            }
        };
        self.give_receipt(index, port, id, receipt);
    }

    fn give_receipt(&mut self, index: usize, port: u8, id: RequestId, receipt: Receipt) {
        let gateway = &mut self.gateways[index];
        let now = gateway.clock.instant(self.now);
        gateway.process().engine.receipt(port_number(port), id, receipt, now);
    }

    /// If the gateway stands still now, the datagram leaves before the pause or after it.
    fn begin_sending(&mut self, index: usize, job: Job) {
        if !self.may_pause(index, Fault::PauseWhileSending) {
            return self.finish_sending(index, &job, self.now, false);
        }
        let has_left = self.random.bool();
        if has_left {
            self.send_job(index, &job, self.now);
        }
        let phase = Phase::Sending { job: job.into(), began: self.now, has_left };
        self.gateways[index].process().phase = phase;
    }

    fn finish_sending(&mut self, index: usize, job: &Job, began: Bits, has_left: bool) {
        if !has_left {
            self.send_job(index, job, began);
        }
        let clock = self.gateways[index].clock;
        let receipt =
            Receipt::Departed { began: clock.instant(began), ended: clock.instant(self.now) };
        self.give_receipt(index, UDP_PORT, job.id, receipt);
    }

    fn send_job(&mut self, index: usize, job: &Job, looked: Bits) {
        self.checker.passed_on(index, &job.body, looked, self.now);
        let telegram = Telegram::Request { route: job.route, body: job.body };
        for &endpoint in &job.endpoints {
            self.send(Party::Gateway(index), Party::at(endpoint), telegram);
        }
    }

    fn reply_by_udp(&mut self, index: usize, to: Party, telegram: Telegram) {
        if self.plan.breach == Some(Breach::PauseAsReplyLeaves) && self.random.u16(..200) == 0 {
            self.gateways[index].process().phase = Phase::Replying { to, telegram };
            return self.pause(index);
        }
        self.send_reply(index, to, telegram);
    }

    /// Hands something to the link machine of a port, if that is up.
    fn command(&mut self, index: usize, port: u8, command: Command) {
        let now = self.now;
        let port = &self.gateways[index].ports[&port];
        if let &GatewayPort { station: Some((bus, station)), clock, state: PortState::Up } = port {
            self.lines[bus].at(now, |bus| {
                bus.with_station(station, |link, host| clock.apply(command, link, now, host));
            });
        }
    }

    fn complete(&mut self, index: usize, call: Call, result: Body) {
        self.gateways[index].process().calls.remove(&call.serial);
        self.checker.answered(index, Way::Call(call.from, call.serial), call.route, &result);
        match (call.from, call.tag) {
            (Party::Host(caller), Some(tag)) => self.tell_caller(caller, tag, &result),
            (Party::Gateway(peer), _) if self.gateways[index].is_up(STREAM_PORT) => {
                self.reply_on_stream(peer, call.serial, result);
            }
            _ => self.checker.excuse(Excuse::PortClosed),
        }
    }

    fn take_poll(&mut self, index: usize, result: &PollResult) {
        let gateway = &mut self.gateways[index];
        let began = gateway.moment(result.began);
        let now = gateway.clock.instant(self.now);
        let process = gateway.process();
        process.keeper.record(result, now, SystemTime::UNIX_EPOCH);
        for member in process.polls.members(&process.polls.polls[result.poll]) {
            if let Some(polled) = process.variables.get(member.variable) {
                self.checker.polled(index, polled.variable, began, &result.completion.body);
            }
        }
    }

    /// Does what a service does, and shows the checker each reading that is good.
    fn look_at_readings(&mut self, index: usize) {
        let gateway = &mut self.gateways[index];
        let now = gateway.clock.instant(self.now);
        let plan = &self.plan.gateways[index];
        let process = gateway.process();
        for (place, variable) in process.variables.iter().enumerate() {
            if let Some(data) = process.keeper.readings().reading(place, now).value() {
                let limit = 2 * variable.poll_interval.unwrap_or(0) + plan.timeout;
                self.checker.shown_as_good(index, variable.variable, data, limit);
            }
        }
    }
}
