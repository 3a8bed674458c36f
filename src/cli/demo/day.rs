//! The simulated day that the demo has behind it: the same dairy, moving more slowly.

use std::time::{Duration, Instant, SystemTime};

use super::dairy;
use crate::config::Config;
use crate::store::{Entry, Kind, SimulatedPast, StoreError};
use crate::variables::{AlarmDelay, Fault, Reading, Variable};

/// All times here are in seconds, and a moment is how long ago it was.
const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const LENGTH: u64 = 25 * HOUR;
const BETWEEN_READINGS: u64 = 2 * MINUTE;
const SLOWER: u32 = 300;

/// One reading, which the next puts right a second later.
const DIP: (u64, &str, f32) = (20 * HOUR, "pasteuriser.temperature", 68.4);
const COLD_STORE: &str = "cold_store";
/// The cold store is offline from the first until the second.
const OUTAGE: (u64, u64) = (9 * HOUR, 8 * HOUR + 20 * MINUTE);
/// A write, with the value before it. It leaves the value that the module starts with.
const WRITES: [(u64, &str, f32); 3] = [
    (19 * HOUR + 40 * MINUTE, "pasteuriser.low_limit", 73.0),
    (8 * HOUR, "cold_store.high_limit", 5.0),
    (3 * HOUR, "silo.high_level", 85.0),
];

pub fn write(config: &Config) -> Result<(), StoreError> {
    let mut past = SimulatedPast::begin(config.store.clone(), Duration::from_secs(LENGTH));
    let unread = |variable| (Reading::missing(variable, Fault::NotReadYet), AlarmDelay::default());
    let mut readings: Vec<_> = config.catalog.variables().iter().cloned().map(unread).collect();
    let mut modules = dairy::Registers::new();
    let start = Instant::now();
    let regular = (0..=LENGTH).rev().step_by(BETWEEN_READINGS as usize);
    for ago in regular.flat_map(|ago| [Some(ago), (ago == DIP.0).then(|| ago - 1)]).flatten() {
        past.move_to(Duration::from_secs(ago));
        let elapsed = Duration::from_secs(LENGTH - ago);
        for (reading, alarm_delay) in &mut readings {
            poll(reading, &mut modules, ago);
            alarm_delay.judge(reading, start + elapsed);
            past.record(reading.clone());
            write_entry(reading, ago).into_iter().for_each(|entry| past.journal(entry));
        }
        node_entry(ago).into_iter().for_each(|entry| past.journal(entry));
    }
    past.end()
}

fn poll(reading: &mut Reading, modules: &mut dairy::Registers, ago: u64) {
    let Variable { name, .. } = &*reading.variable;
    let is_away = name.starts_with(COLD_STORE) && ago <= OUTAGE.0 && ago > OUTAGE.1;
    let exception = exception(name, ago).map(f32::to_be_bytes);
    let response = modules.load(&reading.variable, Duration::from_secs(LENGTH - ago) / SLOWER);
    let reply = response.as_ref().filter(|_| !is_away).map(|response| {
        (response.status(), exception.as_ref().map_or(response.info(), |bytes| bytes))
    });
    reading.update(reply.ok_or(Fault::NodeOffline), SystemTime::now());
}

/// A value that is not what the module would give.
fn exception(name: &str, ago: u64) -> Option<f32> {
    let not_yet_written = WRITES.iter().find(|write| write.1 == name && ago > write.0);
    not_yet_written.or((DIP.0 == ago && DIP.1 == name).then_some(&DIP)).map(|&(.., value)| value)
}

fn write_entry(reading: &Reading, ago: u64) -> Option<Entry> {
    let Variable { name, unit, .. } = &*reading.variable;
    let &(.., old) = WRITES.iter().find(|write| write.0 == ago && write.1 == &**name)?;
    Some(Entry {
        name: Some(name.to_string()),
        who: Some("a simulated operator".into()),
        old_value: old.into(),
        value: reading.number().into(),
        unit: unit.as_deref().map(Into::into),
        outcome: Some("done".into()),
        ..Entry::new(Kind::Write)
    })
}

fn node_entry(ago: u64) -> Option<Entry> {
    let changes = [(OUTAGE.0, "online", "offline"), (OUTAGE.1, "offline", "online")];
    let (_, old, new) = changes.into_iter().find(|&(then, ..)| then == ago)?;
    let (name, old_value, value) = (Some(COLD_STORE.into()), old.into(), new.into());
    Some(Entry { name, old_value, value, ..Entry::new(Kind::Node) })
}
