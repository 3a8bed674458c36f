//! What goes wrong in a plant, and how often.

use super::plan::{Breach, UDP_PORT};
use super::{Event, Plant, SECOND};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    LostDatagram,
    DelayedDatagram,
    /// Follows from delays.
    ReorderedDatagram,
    DoubledRequest,
    FlippedBit,
    CutFrame,
    SlowNode,
    SilentNode,
    WaitingNode,
    StalledRouter,
    StalledLine,
    UnpluggedPort,
    Restart,
}

impl Fault {
    /// Each strikes at one in so many of its chances, in a plant of average luck.
    pub const ODDS: [(Self, u32); 13] = [
        (Self::LostDatagram, 500),
        (Self::DelayedDatagram, 40),
        (Self::ReorderedDatagram, 1),
        (Self::DoubledRequest, 10),
        (Self::FlippedBit, 800),
        (Self::CutFrame, 800),
        (Self::SlowNode, 400),
        (Self::SilentNode, 600),
        (Self::WaitingNode, 50),
        (Self::StalledRouter, 4),
        (Self::StalledLine, 2),
        (Self::UnpluggedPort, 60),
        (Self::Restart, 400),
    ];
}

impl Plant {
    pub(super) fn is_due(&mut self, fault: Fault) -> bool {
        self.plan.odds[fault as usize].is_some_and(|odds| self.random.u32(..odds) == 0)
    }

    pub(super) fn record(&mut self, fault: Fault) {
        self.checker.trace(format_args!("fault: {fault:?}"));
        *self.faults.entry(fault).or_default() += 1;
    }

    pub(super) fn strikes(&mut self, fault: Fault) -> bool {
        let due = self.is_due(fault);
        if due {
            self.record(fault);
        }
        due
    }

    /// Gives one gateway a chance of each fault that no telegram sets off.
    pub(super) fn cause_mishap(&mut self) {
        let pause = self.random.u64(..SECOND / 4 / self.gateways.len() as u64);
        self.schedule(pause, Event::Mishap);
        let gateway = self.random.usize(..self.gateways.len());
        if !self.gateways[gateway].is_calm(self.now) {
            return;
        }
        let stall = self.random.u64(..=self.plan.longest_stall());
        let seats = &self.plan.gateways[gateway].seats;
        let seat = seats[self.random.usize(..seats.len())];
        if self.strikes(Fault::Restart) {
            self.kill(gateway);
            let pause = if self.plan.breach == Some(Breach::QuickRestart) { 0 } else { 3 * SECOND };
            self.schedule(pause, Event::Start { gateway });
        } else if self.strikes(Fault::UnpluggedPort) {
            let port = if self.random.u8(..3) == 0 { UDP_PORT } else { seat.port };
            self.plug(gateway, port, false);
            let pause = self.random.u64(SECOND / 4..SECOND);
            self.schedule(pause, Event::Replug { gateway, port });
        } else if self.strikes(Fault::StalledRouter) {
            self.stall_router(gateway, stall);
        } else if seat.uart && self.strikes(Fault::StalledLine) {
            self.stall_line(gateway, seat.port, stall);
        }
    }
}
