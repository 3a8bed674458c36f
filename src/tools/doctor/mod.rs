//! Finds out what a serial port or an adapter can do, without sending on its bus.

mod ports;

use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use nix::unistd::{Gid, Group};
use pnet_proto::adapter::VERSION;
use pnet_proto::link::Bits;
use serde::Serialize;

use super::sim::has_mark;
use crate::port::serial::adapter::{self, Adapter, AdapterError, Identity};
use crate::port::serial::realtime::{self, WakeDelay};
use crate::port::serial::uart::{Facts, Fitness, Limit, Uart};
use crate::port::serial::{Device, Direction, Driver};
pub use ports::serial_ports;

/// A response has a window of 17 bits, and takes two wake-ups.
const LONGEST_WAKE: Bits = Bits::new(8);

/// What has been found out about a device.
pub struct Examination {
    pub device: String,
    pub baud: u32,
    pub permissions: Option<String>,
    pub is_adapter: bool,
    /// `None` if it cannot be opened. The advice then says why.
    pub facts: Option<Facts>,
    pub adapter: Option<AdapterFacts>,
    /// Whether real-time scheduling is allowed.
    pub has_realtime: bool,
    pub wake: WakeDelay,
    /// In milliseconds, if one below the default is safe.
    pub patience: Option<u128>,
    pub verdict: Fitness,
    pub advice: Vec<String>,
}

/// Whether it is the bus of `sim`.
pub fn is_simulated(path: &Path) -> bool {
    Driver::of(path) == Driver::Virtual
        && Device::open_raw(path).is_ok_and(|it| has_mark(it.as_fd()))
}

/// A `patience` that is shorter than the default, and still leaves this port a wide margin.
///
/// A node responds within 390 µs. The rest is for the way to the gateway: an adapter keeps time by
/// itself, while a port whose FIFO is not known may be on USB, which holds characters for 16 ms.
fn safe_patience(facts: &Facts, is_adapter: bool, wake: &WakeDelay) -> Option<u128> {
    let held = Duration::from_millis(if facts.fifo_trigger.is_some() { 5 } else { 20 });
    let patience = if is_adapter { Duration::from_millis(2) } else { held + 4 * wake.worst };
    Some(patience.as_micros().div_ceil(1000)).filter(|&milliseconds| milliseconds < 40)
}

impl Examination {
    /// `driver` overrules what the device says that it is. It fails only for an adapter's bit rate.
    pub fn of(
        path: &Path,
        driver: Option<Driver>,
        baud: u32,
        direction: Direction,
    ) -> Result<Self, String> {
        let device = path.display().to_string();
        let identity = Identity::of(path);
        let is_adapter = driver.unwrap_or(identity.driver()) == Driver::Adapter;
        let mut adapter = None;
        let facts = if is_adapter {
            adapter::check_baud(baud).map_err(|error| error.to_string())?;
            AdapterFacts::gather(path, baud, identity)
                .map(|found| {
                    adapter = Some(found);
                    Facts::of_adapter(baud)
                })
                .map_err(|error| error.to_string())
        } else {
            Uart::open(path, baud, direction)
                .map(|uart| uart.facts.clone())
                .map_err(|error| error.to_string())
        };
        // On a thread of its own, so that no later one inherits its priority.
        let measuring = std::thread::spawn(|| {
            realtime::sharpen_timers();
            (realtime::claim(), WakeDelay::measure())
        });
        let (realtime, wake) =
            measuring.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));

        let mut limits = facts.as_ref().map(Facts::limits).unwrap_or_default();
        // How promptly the machine wakes matters only for a port that it has to time.
        let keeps_time = !is_adapter && facts.is_ok();
        if keeps_time && wake.p99 > LONGEST_WAKE.to_duration(baud) {
            limits.push(Limit {
            at_most: Fitness::SoleMaster,
            cause: "is on a machine that often wakes too late for a response".into(),
            remedy: "take load off it, keep its processors out of deep sleep, use a real-time kernel, \
                     or use a pnet-adapter",
        });
        }
        let verdict = match facts {
            Ok(_) => limits.first().map_or(Fitness::SharedBus, |limit| limit.at_most),
            Err(_) => Fitness::Unusable,
        };
        let limits =
            limits.iter().map(|limit| format!("{device} {}; {}", limit.cause, limit.remedy));
        let cautions = facts.as_ref().map(Facts::cautions).unwrap_or_default();
        let advice: Vec<_> = facts
        .clone()
        .err()
        .into_iter()
        .chain(limits)
        .chain((!is_adapter && Driver::of(path) == Driver::Virtual).then(|| {
            format!("{device} is a virtual line; if a program plays a bus on it, set `driver = \"virtual\"`")
        }))
        .chain(cautions.iter().map(|caution| format!("{device} {caution}")))
        .chain(realtime.err().filter(|_| keeps_time).map(|error| error.to_string()))
        .collect();

        let facts = facts.ok();
        let can_ask = facts.as_ref().filter(|_| verdict >= Fitness::SoleMaster);
        let patience = can_ask.and_then(|facts| safe_patience(facts, is_adapter, &wake));
        let (permissions, has_realtime) = (permissions(path), realtime.is_ok());
        Ok(Self {
            device,
            baud,
            permissions,
            is_adapter,
            facts,
            adapter,
            has_realtime,
            wake,
            patience,
            verdict,
            advice,
        })
    }
}

/// What an adapter says of itself.
#[derive(Serialize)]
pub struct AdapterFacts {
    pub serial_number: Option<String>,
    pub protocol: u8,
    pub round_trip_us: u64,
}

impl AdapterFacts {
    fn gather(path: &Path, baud: u32, identity: Identity) -> Result<Self, AdapterError> {
        let pong = Adapter::listen(path, baud)?.pong;
        Ok(Self {
            serial_number: if let Identity::Adapter(number) = identity {
                Some(number)
            } else {
                None
            },
            protocol: VERSION,
            round_trip_us: pong.map_or(0, |pong| pong.round_trip.as_micros() as u64),
        })
    }
}

fn permissions(device: &Path) -> Option<String> {
    let found = device.metadata().ok()?;
    let group = Group::from_gid(Gid::from_raw(found.gid())).ok().flatten();
    let group = group.map_or(found.gid().to_string(), |group| group.name);
    Some(format!("mode {:o}, owner {}, group {group}", found.mode() & 0o777, found.uid()))
}
