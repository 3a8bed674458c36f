//! A plant of 50,000 variables: what each reading costs, and in how much memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use tempfile::NamedTempFile;

use crate::broker::Mosquitto;
use crate::rig::*;
use crate::{alternate, row};

pub const MANY: usize = 50_000;
const NODES: usize = 100;
const READINGS_A_SECOND: usize = 2500;

/// Nodes on UDP port 3, whose values differ at each read. They answer until this is dropped.
pub struct Plant {
    /// For a gateway's configuration.
    pub tables: String,
    _sheet: NamedTempFile,
    readings: Arc<AtomicU32>,
}

impl Plant {
    /// However many `variables` there are, they are polled at the same rate in all.
    pub fn new(variables: usize) -> Self {
        Self::at_rate(variables, READINGS_A_SECOND, true)
    }

    pub fn at_rate(variables: usize, readings_a_second: usize, history: bool) -> Self {
        let poll = format!("{}ms", 1000 * variables / readings_a_second);
        Self::polled_every(variables, &poll, history)
    }

    pub fn polled_every(variables: usize, poll: &str, history: bool) -> Self {
        let socket = Socket::new();
        let nodes: Vec<_> = (1..=NODES as u8).map(|node| (node, socket.address())).collect();
        let row = |index| {
            let (node, swno) = (1 + index % NODES, index / NODES);
            format!("tank{node}.value{swno},{node},{swno},long-integer,{history}\n")
        };
        let sheet = NamedTempFile::new().unwrap();
        let rows: String = (0..variables).map(row).collect();
        std::fs::write(&sheet, format!("name,node,swno,type,history\n{rows}")).unwrap();
        let tables = format!(
            "[[udp]]\nport = 3\naddress = 125\nlisten = '127.0.0.1:0'\n{}\n\
             [[variable_file]]\npath = {:?}\nport = 3\npoll = '{poll}'\n",
            peers(&nodes),
            sheet.path(),
        );
        let readings = Arc::new(AtomicU32::new(0));
        let count = Arc::downgrade(&readings);
        std::thread::spawn(move || {
            let mut request = [0; 128];
            while let Some(count) = count.upgrade() {
                let Ok((len, from)) = socket.0.recv_from(&mut request) else { continue };
                let value = count.fetch_add(1, Relaxed).to_be_bytes();
                let is_store = body_of(&request[..len])[0] == 1;
                let body = if is_store { vec![1, 0] } else { [&[2, 4][..], &value].concat() };
                socket.send(from, &response_to(&request[..len], &body));
            }
        });
        Self { tables, _sheet: sheet, readings }
    }

    pub fn wait_for_readings(&self, count: usize) {
        let end = self.readings.load(Relaxed) + count as u32;
        while self.readings.load(Relaxed) < end {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

pub fn cost_of_a_reading() {
    let cost = |variables| {
        let plant = Plant::new(variables);
        let gateway = Gateway::ready(&plant.tables);
        plant.wait_for_readings(variables);
        // No poll is repeated within half its interval after the start.
        plant.wait_for_readings(READINGS_A_SECOND);
        let look = || (gateway.process.processor_time(), plant.readings.load(Relaxed));
        let before = look();
        plant.wait_for_readings(3 * READINGS_A_SECOND);
        let after = look();
        (after.0 - before.0).as_secs_f64() * 1e6 / f64::from(after.1 - before.1)
    };
    let (many, few) = alternate(|| cost(MANY), || cost(500));
    row(
        "Processor time for a reading, at 50,000 variables",
        format!("{many:.1} µs ({:.2} ×)", many / few),
        format!("at 500: {few:.1} µs"),
        "at most 1.3 ×",
        many <= 1.3 * few,
    );
}

pub fn memory() {
    let (plant, broker) = (Plant::new(MANY), Mosquitto::start());
    let gateway = Gateway::ready(&(broker.table() + &plant.tables));
    plant.wait_for_readings(MANY);
    for path in ["/metrics", "/api/v1/variables", "/status.json"].repeat(3) {
        assert_eq!(gateway.get(path).0, 200);
    }
    let peak = gateway.process.peak_memory() as f64 / 1e6;
    let what = "Peak resident memory, with 50,000 variables scraped and published";
    row(what, format!("{peak:.1} MB"), String::new(), "80 MB", peak <= 80.0);
}
