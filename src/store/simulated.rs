//! Gives a new store a past that has not happened, for the demo.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use super::clock::{self, Clocks, length_of, rfc3339};
use super::recorder::Recorder;
use super::write::Writer;
use super::{Entry, Kind, Store, StoreError, StoreSettings};
use crate::variables::{Reading, Readings};

/// The note that says when such a past ends, in RFC 3339.
pub const SIMULATED_UNTIL: &str = "simulated_until";

/// A run of the gateway, on a clock that its caller moves.
pub struct SimulatedPast {
    store: Store,
    recorder: Recorder,
    /// How far that clock is behind, in milliseconds.
    behind: Arc<AtomicI64>,
}

impl SimulatedPast {
    pub fn begin(settings: StoreSettings, ago: Duration) -> Self {
        let behind = Arc::new(AtomicI64::new(length_of(ago)));
        let (now, shared) = (Clocks::read(), behind.clone());
        let store = Store::with_clocks(settings, move || {
            let behind = shared.load(Ordering::Relaxed);
            Clocks { wall: now.wall - behind, since_boot: now.since_boot - behind }
        });
        let detail = Some("the simulated day begins".into());
        store.add_entry(Entry { detail, ..Entry::new(Kind::Start) });
        Self { recorder: Recorder::new(store.clone(), &Readings::default()), store, behind }
    }

    /// What follows happens so long before [`begin`](Self::begin) was called.
    pub fn move_to(&mut self, ago: Duration) {
        self.behind.store(length_of(ago), Ordering::Relaxed);
    }

    pub fn record(&mut self, reading: Reading) {
        self.recorder.replay(reading);
    }

    pub fn journal(&self, entry: Entry) {
        self.store.add_entry(entry);
    }

    /// Saves all of it.
    pub fn end(self) -> Result<(), StoreError> {
        let Self { store, recorder, .. } = self;
        recorder.finish();
        let detail = Some("the simulated day ends".into());
        store.add_entry(Entry { detail, ..Entry::new(Kind::Stop) });
        store.set_note(SIMULATED_UNTIL, &rfc3339(store.clock().latest));
        let mut writer = Writer::new(store.clone(), clock::boot_id());
        writer.round();
        writer.close();
        store.0.health.borrow().error.clone().map_or(Ok(()), Err)
    }
}
