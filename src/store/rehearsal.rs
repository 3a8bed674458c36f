//! A store on virtual time, with made-up readings, for the tests and for `cargo bench`.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::clock::{Clocks, MINUTE, Millis, SECOND, length_of};
use super::queue::Item;
use super::read::{Moment, Period, Reader};
use super::settings::StoreSettings;
use super::state::{Label, State, Value};
use super::write::{BETWEEN_ROUNDS, Writer, bytes_written_by_this_thread};
use super::{Store, file, lock};

/// The start of 2030.
pub(super) const START: Millis = 1_893_456_000_000;

/// One run of a gateway. Its writer works on the caller's thread. Its methods panic if it fails.
pub struct Rehearsal {
    pub(super) store: Store,
    pub(super) writer: Writer,
    pub(super) clocks: Arc<Mutex<Clocks>>,
    settings: StoreSettings,
    random: fastrand::Rng,
}

impl Rehearsal {
    /// With the default settings.
    pub fn new(directory: &Path) -> Self {
        let settings = StoreSettings { directory: directory.into(), ..StoreSettings::default() };
        Self::start(settings, "boot", Clocks { wall: START, since_boot: MINUTE })
    }

    pub(super) fn start(settings: StoreSettings, boot: &str, clocks: Clocks) -> Self {
        let clocks = Arc::new(Mutex::new(clocks));
        let shared = clocks.clone();
        let store = Store::with_clocks(settings.clone(), move || *lock(&shared));
        let mut writer = Writer::new(store.clone(), boot.into());
        writer.round();
        Self { store, writer, clocks, settings, random: fastrand::Rng::with_seed(1) }
    }

    pub(super) fn pass(&mut self, time: Millis) {
        let mut clocks = lock(&self.clocks);
        clocks.wall += time;
        clocks.since_boot += time;
        drop(clocks);
        lock(&self.store.0.queue).until = self.store.clock().latest;
    }

    pub(super) fn record(&mut self, label: &Arc<Label>, state: State) {
        let (label, at) = (label.clone(), self.store.clock().latest);
        lock(&self.store.0.queue).items.push_back(Item::Change { label, at, state });
    }

    pub(super) fn save(&mut self) {
        self.writer.round();
        assert_eq!(self.store.0.health.borrow().error, None);
    }

    /// Polls so many reals `every` so often, with some jitter, and saves after each `batch` of
    /// time, or else as the gateway does. Each is about 20 to 80, with noise of 1 % in all its
    /// digits. They are called `v0`, `v1` and so on. Gives the number of readings.
    pub fn poll(
        &mut self,
        variables: usize,
        every: Duration,
        total: Duration,
        batch: Option<Duration>,
    ) -> u64 {
        let label = |index| Label { name: format!("v{index}").into(), unit: Some("°C".into()) };
        let labels: Vec<_> = (0..variables).map(label).map(Arc::new).collect();
        let [every, total, batch] = [every, total, batch.unwrap_or(BETWEEN_ROUNDS)].map(length_of);
        let (mut elapsed, mut saved) = (0, 0);
        let readings = total / every * variables as i64;
        for (count, (index, label)) in (0..readings).zip(labels.iter().enumerate().cycle()) {
            let due = count * every / variables as i64 + self.random.i64(0..=5);
            self.pass((due - elapsed).max(0));
            elapsed = elapsed.max(due);
            let level = 20.0 + (index % 60) as f32;
            let value = Value::Real(level * (0.99 + 0.02 * self.random.f32()));
            self.record(label, State { value: Some(value), ..State::default() });
            if elapsed - saved >= batch {
                saved += batch;
                self.save();
            }
        }
        self.save();
        readings.unsigned_abs()
    }

    /// Ends the history as a stop does.
    pub fn stop(&mut self) {
        let end = Item::End(self.store.clock().latest);
        lock(&self.store.0.queue).items.push_back(end);
        self.save();
        self.writer.close();
    }

    pub(super) fn reader(&self) -> Reader {
        Reader::open(&self.settings.directory).expect("the store opens")
    }

    /// The bytes of its pages that are in use.
    pub fn bytes_stored(&self) -> u64 {
        let db = file::open_to_read(&self.settings.directory.join(file::NAME));
        db.and_then(|db| super::write::bytes_used(&db)).expect("the store opens")
    }

    /// What this thread has written to any file so far.
    pub fn bytes_written() -> u64 {
        bytes_written_by_this_thread().expect("the kernel counts each thread's output")
    }

    /// Asks for the last so much of `v0`, as readings or in buckets. Gives how many there are.
    pub fn ask(&self, length: Duration, points: Option<usize>) -> usize {
        let end = lock(&self.clocks).wall + SECOND;
        let [from, to] = [end - length_of(length), end].map(Moment::At).map(Some);
        let (names, period, mut reader) = (["v0".into()], Period { from, to }, self.reader());
        let count = match points {
            Some(points) => reader.buckets(&names, period, points).map(|all| all[0].buckets.len()),
            None => reader.history(&names, period, 1_000_000).map(|page| page.readings.len()),
        };
        count.expect("the store answers")
    }
}
