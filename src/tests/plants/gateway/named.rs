//! Writes by name: each passes its process's ledger, however often it comes.

use std::time::{Duration, SystemTime};

use pnet_proto::link::{Bits, Job};
use pnet_proto::wire::Body;

use super::Gateway;
use crate::plant::ledger::{Claim, KEPT_FOR, MOST_AHEAD, Moment, Verdict};
use crate::plant::{WriteResult, explain};
use crate::tests::plants::fault::{Breach, Fault};
use crate::tests::plants::{Event, Plant, SECOND};

/// What a wall clock shows at the plant's time 0.
const FIRST_READING: Duration = Duration::from_secs(1_800_000_000);
/// "Too busy", which the checker takes to mean that a write is not done.
const NOT_DONE: [u8; 2] = [0x10, 0];

/// A write whose id is its tag.
#[derive(Clone, Copy, Debug)]
pub struct NamedWrite {
    requester: usize,
    gateway: usize,
    job: Job,
    time: SystemTime,
    first_sent: Bits,
}

/// How a machine's clocks, as its ledger sees them, differ from the plant's time.
#[derive(Default)]
pub(super) struct WallClock {
    /// So much time has passed at once, on the monotonic clock too.
    skipped: Duration,
    /// The sums of its steps.
    forward: Duration,
    back: Duration,
    last_set_back: Option<Bits>,
}

impl Gateway {
    pub(super) fn both_clocks(&self, now: Bits) -> Moment {
        let WallClock { skipped, forward, back, .. } = self.wall_clock;
        let steady = self.clock.instant(now) + skipped;
        let elapsed = steady - self.clock.instant(Bits::ZERO);
        (steady, SystemTime::UNIX_EPOCH + FIRST_READING + elapsed + forward - back)
    }
}

impl Plant {
    /// A caller makes a new write. Its clock may be ahead, and now and then is too far behind.
    pub(in crate::tests::plants) fn write_by_name(
        &mut self,
        requester: usize,
        gateway: usize,
        job: Job,
    ) {
        let lag = Duration::from_millis(self.random.u64(..16_000) >> self.random.u8(..8));
        let time = self.gateways[gateway].both_clocks(self.now).1 + MOST_AHEAD - lag;
        self.deliver_write(NamedWrite { requester, gateway, job, time, first_sent: self.now });
    }

    /// A write comes again, unless that is past the limits.
    pub(in crate::tests::plants) fn repeat_write(&mut self, write: NamedWrite) {
        let gateway = &self.gateways[write.gateway];
        let process = gateway.process.as_ref();
        let has_restarted = process.is_some_and(|process| process.started >= write.first_sent);
        let was_set_back = gateway.wall_clock.last_set_back >= Some(write.first_sent);
        let may_breach = self.plan.breach == Some(Breach::RepeatAfterRestartAndStepBack);
        if may_breach || !(has_restarted && was_set_back) {
            self.deliver_write(write);
        }
    }

    fn deliver_write(&mut self, write: NamedWrite) {
        if self.strikes(Fault::RepeatedId) {
            let after = self.random.u64(..8 * SECOND) >> self.random.u8(..6);
            self.schedule(after, Event::Repeat(write));
        }
        let NamedWrite { requester, gateway, job, time, .. } = write;
        let clocks = self.gateways[gateway].both_clocks(self.now);
        let Some(process) = &mut self.gateways[gateway].process else { return };
        let id = job.id.0.into();
        let claim =
            Claim { caller: requester as u128, id: Some(id), content: id, time: Some(time) };
        let verdict = process.ledger.enter(claim, (), clocks);
        self.checker.trace(format_args!("request {id:06X} is {verdict:?} to gateway {gateway}"));
        let is_not_done = match verdict {
            Verdict::New => return self.ask_by_call(requester, gateway, job),
            Verdict::Repeat(()) => false,
            Verdict::Untimely(why) => WriteResult::from(explain(why)).outcome.name() == "not_done",
            Verdict::IdReused | Verdict::Full => true,
        };
        if is_not_done {
            self.checker.told(id as usize, &Body::from_prefix(&NOT_DONE).unwrap(), false);
        }
    }

    /// Gives a gateway one chance of each fault of its clocks.
    pub(in crate::tests::plants) fn disturb_clocks(&mut self, gateway: usize) {
        if self.strikes(Fault::AgedIds) {
            self.gateways[gateway].wall_clock.skipped += KEPT_FOR;
        }
        if self.strikes(Fault::ClockStep) {
            let step = Duration::from_millis(self.random.u64(..16_000) >> self.random.u8(..5));
            let clock = &mut self.gateways[gateway].wall_clock;
            if self.random.bool() {
                clock.forward += step;
            } else {
                clock.back += step;
                clock.last_set_back = Some(self.now);
            }
        }
    }
}
