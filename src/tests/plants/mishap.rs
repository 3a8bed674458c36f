//! When faults strike, and those that no telegram sets off.

use pnet_proto::link::Bits;

use super::fault::{Breach, Fault};
use super::gateway::Reload;
use super::{Event, Plant, SECOND};

impl Plant {
    /// Gives a fault one chance, and does not count it yet.
    pub(super) fn is_due(&mut self, fault: Fault) -> bool {
        self.plan.odds[fault as usize].is_some_and(|odds| self.random.u32(..odds) == 0)
    }

    pub(super) fn record(&mut self, fault: Fault) {
        self.checker.trace(format_args!("fault: {fault:?}"));
        self.faults[fault as usize] += 1;
    }

    /// Gives a fault one chance, and counts it if it strikes.
    pub(super) fn strikes(&mut self, fault: Fault) -> bool {
        let is_due = self.is_due(fault);
        if is_due {
            self.record(fault);
        }
        is_due
    }

    /// Gives a pause one chance, and says whether the gateway now stands still.
    pub(super) fn may_pause(&mut self, gateway: usize, moment: Fault) -> bool {
        let strikes = self.strikes(moment);
        if strikes {
            self.pause(gateway);
        }
        strikes
    }

    /// Makes a gateway stand still for up to three timeouts. Most pauses are far shorter.
    pub(super) fn pause(&mut self, gateway: usize) {
        let time = 1 + (self.random.u64(..3 * self.plan.timeout) >> self.random.u8(..10));
        self.pause_for(gateway, time);
    }

    pub(super) fn pause_for(&mut self, gateway: usize, time: u64) {
        let until = self.now + Bits::new(time);
        self.gateways[gateway].stand_still(until);
        self.checker.stands_still(gateway, until);
        if self.strikes(Fault::PauseOfWholeProcess) {
            for port in self.gateways[gateway].port_numbers() {
                self.stall_line(gateway, port, until);
            }
        }
        if self.is_due(Fault::CopyDuringPause) {
            self.repeat_last_request(gateway, time);
        }
    }

    /// Gives one gateway a chance of each fault that no telegram sets off.
    pub(super) fn cause_mishap(&mut self) {
        let next = self.random.u64(..SECOND / 4 / self.gateways.len() as u64);
        self.schedule(next, Event::Mishap);
        let gateway = self.random.usize(..self.gateways.len());
        self.checker.settle_debts(gateway);
        if self.gateways[gateway].is_awake(self.now) {
            self.may_pause(gateway, Fault::PauseInSleep);
        }
        self.disturb_clocks(gateway);
        if self.gateways[gateway].is_in_order() {
            self.disturb(gateway);
        }
    }

    fn disturb(&mut self, gateway: usize) {
        let port = self.random.choice(self.gateways[gateway].port_numbers()).unwrap();
        if self.strikes(Fault::Crash) {
            self.crash(gateway);
            let is_quick = self.plan.breach == Some(Breach::QuickStartAfterCrash);
            self.schedule(if is_quick { 0 } else { 3 * SECOND }, Event::Start { gateway });
        } else if self.strikes(Fault::Restart) {
            self.gateways[gateway].ask_to_restart(self.now);
        } else if self.strikes(Fault::UnpluggedPort) {
            self.unplug(gateway, port);
            let time = self.random.u64(SECOND / 4..SECOND);
            self.schedule(time, Event::Plug { gateway, port });
        } else if self.strikes(Fault::ReopenedPort) {
            self.gateways[gateway].ask_to_reload(Reload::Reopen(port), self.now);
        } else if self.strikes(Fault::RemovedPort) {
            self.gateways[gateway].ask_to_reload(Reload::Remove(port), self.now);
        } else if self.strikes(Fault::Reload) {
            self.gateways[gateway].ask_to_reload(Reload::SamePorts, self.now);
        } else if self.plan.gateways[gateway].twins.is_some() && self.strikes(Fault::SwappedTwins) {
            let mut pointing = self.gateways[gateway].pointing;
            let swaps = self.random.choice([(true, false), (false, true), (true, true)]);
            let (swaps_devices, swaps_routes) = swaps.unwrap();
            pointing.are_devices_swapped ^= swaps_devices;
            pointing.are_routes_swapped ^= swaps_routes;
            self.gateways[gateway].ask_to_reload(Reload::Repoint(pointing), self.now);
        } else if self.plan.gateways[gateway].has_uart_at(port) && self.strikes(Fault::StalledLine)
        {
            // It is part of the wait for the token, which must fit in a quarter of the timeout.
            let time = self.random.u64(..=self.plan.timeout / 40);
            self.stall_line(gateway, port, self.now + Bits::new(time));
        }
    }
}
