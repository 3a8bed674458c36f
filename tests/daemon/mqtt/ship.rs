//! A gateway behind a relay, whose store outlasts its restarts, and what the shore has of it.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::PathBuf;

use data_encoding::HEXLOWER;
use flate2::read::GzDecoder;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::*;

pub const SATELLITE: Duration = Duration::from_millis(1200);

pub struct Ship {
    pub gateway: Gateway,
    pub relay: Relay,
    pub subscriber: Subscriber,
    /// It prints each batch in hexadecimal.
    batch_subscriber: Process,
    pub broker: Broker,
    pub device: Device,
    /// All of the configuration, up to the keys of `[mqtt]` that a test adds.
    start_of_config: String,
    /// The shell's commands before each start.
    script: String,
    directory: TempDir,
}

/// A good change of a variable.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub value: u32,
    /// Unix milliseconds.
    pub time: i64,
}

#[derive(Default)]
pub struct Voyage<'a> {
    /// Lines of `mosquitto.conf`.
    pub broker: &'a str,
    pub round_trip: Duration,
    /// The shell's commands before each start, in which `$HERE` is [`Ship::path`].
    pub script: &'a str,
    pub starts_cut_off: bool,
}

impl Voyage<'_> {
    /// `more` follows the keys of `[mqtt]`.
    pub fn begin(self, more: &str) -> Ship {
        let broker = Broker::start(self.broker);
        let (subscriber, batch_subscriber) = (broker.subscribe(), broker.subscribe_to_batches());
        let relay = Relay::start(broker.address, self.round_trip);
        if self.starts_cut_off {
            relay.cut();
        }
        let (device, node) = Device::udp_node(|| Some(Duration::ZERO));
        let directory = TempDir::new().unwrap();
        let start_of_config = format!(
            "{UDP}{}[store]\ndirectory = {:?}\n[mqtt]\nbroker = 'mqtt://{}'\nprefix = 'plant'\n",
            peers(&[(7, node)]),
            directory.path().join("store"),
            relay.address
        );
        let script = format!("HERE={}; true; {}", directory.path().display(), self.script);
        let script = script.trim_end_matches([';', ' ']).to_owned();
        let gateway = Gateway::after(&script, &(start_of_config.clone() + more));
        Ship {
            gateway,
            relay,
            subscriber,
            batch_subscriber,
            broker,
            device,
            start_of_config,
            script,
            directory,
        }
    }
}

impl Ship {
    pub fn start(more: &str) -> Self {
        Voyage::default().begin(more)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn config(&self, more: &str) -> String {
        self.start_of_config.clone() + more
    }

    pub fn stop(&mut self, signal: Signal) {
        self.gateway.process.signal(signal);
        self.gateway.process.exit_status();
    }

    pub fn start_again(&mut self, more: &str) {
        self.gateway = Gateway::after(&self.script, &self.config(more));
    }

    /// Each value that the device has given for [`counter`].
    pub fn counts(&self) -> Vec<u32> {
        counts_of(&self.device)
    }

    /// Waits for so many more polls of [`counter`], and gives the last one's value.
    pub fn wait_for_polls(&self, polls: usize) -> u32 {
        wait_for_polls_of(&self.device, polls)
    }

    /// Waits until all that has been read so far is on disk. A save may be under way already.
    pub fn wait_until_stored(&self) {
        self.wait_for_polls(5);
        let written = || self.gateway.metric(&["pnet_store_written_bytes_total"]);
        for _ in 0..2 {
            let before = written();
            eventually(|| {
                std::thread::sleep(Duration::from_millis(200));
                (written() > before).then_some(())
            });
        }
    }

    /// As they came, with any repeats.
    pub fn batches(&self) -> Vec<Json> {
        let unpack = |line: &String| {
            let gzip = HEXLOWER.decode(line.split_once('\t').unwrap().1.as_bytes()).unwrap();
            let mut text = String::new();
            GzDecoder::new(&gzip[..]).read_to_string(&mut text).unwrap();
            serde_json::from_str(&text).unwrap()
        };
        self.batch_subscriber.lines_with("plant/batch\t").iter().map(unpack).collect()
    }

    /// A variable's rows, for a shore that takes only the first batch with each number.
    pub fn rows_in_batches(&self, name: &str) -> Vec<Row> {
        let mut numbers = BTreeSet::new();
        let mut rows = Vec::new();
        for batch in self.batches() {
            let columns = &batch["variables"][name];
            if !numbers.insert(batch["sequence"].as_u64().unwrap()) || columns.is_null() {
                continue;
            }
            let mut time = 0;
            for (index, step) in columns["time"].as_array().unwrap().iter().enumerate() {
                time += step.as_i64().unwrap();
                let value = columns["value"][index].as_u64();
                rows.extend(value.map(|value| Row { value: value as u32, time }));
            }
        }
        rows
    }

    /// A variable's rows in single messages, each where it first came.
    pub fn rows_in_messages(&self, name: &str) -> Vec<Row> {
        let read = |message: &Heard| {
            let reading: Json = serde_json::from_str(&message.payload).ok()?;
            let time = humantime::parse_rfc3339(reading["time"].as_str()?).unwrap();
            let time = time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_millis() as i64;
            Some(Row { value: reading["value"].as_u64()? as u32, time })
        };
        let mut seen = BTreeSet::new();
        let messages = self.subscriber.on(&format!("value/{name}"));
        messages.iter().filter_map(read).filter(|row| seen.insert(row.value)).collect()
    }

    /// Waits until `rows` has a value of [`counter`] that is read from now on.
    #[track_caller]
    pub fn rows_until_now(&self, rows: fn(&Self, &str) -> Vec<Row>) -> Vec<Row> {
        let fresh = self.wait_for_polls(1);
        eventually(|| {
            std::thread::sleep(Duration::from_millis(100));
            Some(rows(self, "counter")).filter(|rows| rows.iter().any(|row| row.value >= fresh))
        })
    }

    /// `rows` are in order, and are all that the device has given, but for those in `excused`.
    #[track_caller]
    pub fn assert_whole(&self, rows: &[Row], excused: &[std::ops::RangeInclusive<u32>]) {
        assert!(rows.is_sorted_by(|a, b| a.value < b.value && a.time <= b.time), "{rows:?}");
        let is_owed = |value: &u32| {
            *value <= rows.last().unwrap().value && !excused.iter().any(|it| it.contains(value))
        };
        let heard: Vec<_> = rows.iter().map(|row| row.value).filter(is_owed).collect();
        assert_eq!(heard, self.counts().into_iter().filter(is_owed).collect::<Vec<_>>());
    }
}
