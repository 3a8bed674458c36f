//! Judges promise 7 from the wire alone: the gateway's reads delay the watchdog of a controlled
//! module by no more than half its time.

use std::collections::BTreeMap;

use pnet_proto::link::Bits;

use crate::tests::plants::payload::LOAD;
use crate::tools::sim::wire::{Heard, Sender};

/// A controller's requests for one module, since its watchdog last ran out.
#[derive(Clone, Copy, Debug)]
struct Feeding {
    first: Bits,
    last: Bits,
}

/// The judge of one bus, whose modules all have the same watchdog.
#[derive(Debug)]
pub struct WatchdogChecker {
    time: Bits,
    controller: u8,
    feedings: BTreeMap<u8, Feeding>,
    /// How long after its controller's last request each watchdog ran out, by module.
    pub falls: BTreeMap<u8, Bits>,
    pub violations: Vec<String>,
}

impl WatchdogChecker {
    pub fn new(time: Bits, controller: u8) -> Self {
        let (feedings, falls, violations) = Default::default();
        Self { time, controller, feedings, falls, violations }
    }

    pub fn frame(&mut self, frame: &Heard) {
        let (Sender::Master(master), &[module, _, service, ..], true) =
            (frame.sender, &frame.bytes[..], frame.intact)
        else {
            return;
        };
        let now = frame.end();
        if master.get() == self.controller {
            self.feedings.entry(module).or_insert(Feeding { first: now, last: now }).last = now;
        } else if let Some(&Feeding { first, last }) = self.feedings.get(&module)
            && service == LOAD
            && last - first > self.time
            && (now - last) * 2 > self.time
        {
            let delay = (now - last).whole();
            self.violations.push(format!("a read delays module {module} by {delay} bits"));
        }
    }

    pub fn watchdog_ran_out(&mut self, module: u8, now: Bits) {
        if let Some(Feeding { last, .. }) = self.feedings.remove(&module) {
            self.falls.insert(module, now - last);
        }
    }
}
