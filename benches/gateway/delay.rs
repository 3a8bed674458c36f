//! The delay that the gateway adds to one transaction, beside ser2net's on the same kind of line.

use std::net::SocketAddr;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::broker::Mosquitto;
use crate::plant::{MANY, Plant};
use crate::rig::*;
use crate::{ROUNDS, alternate, percentile, row};

const SAMPLES: usize = 200;

struct Subject {
    client: Socket,
    address: SocketAddr,
    line: Line,
    /// In microseconds.
    delays: Vec<f64>,
}

impl Subject {
    /// From sending the datagram to reading the line, plus from writing the line to the datagram.
    fn measure(&mut self) {
        let asked = request(&[41, 1, 57], &[9, 1], LOAD);
        let response = response_to(&request(&[57], &[1], LOAD), &[2, 4, 0, 0, 0, 0]);
        // Requests come at any moment of the gateway's round of syncs.
        std::thread::sleep(Duration::from_micros(fastrand::u64(2000..8000)));
        let start = Instant::now();
        self.client.send(self.address, &asked);
        while !self.line.receive_raw().windows(LOAD.len()).any(|bytes| bytes == LOAD) {}
        let there = start.elapsed();
        // The time of both frames on the wire. An acknowledge has come by then.
        std::thread::sleep(Duration::from_secs(198) / 76_800);
        self.client.0.set_nonblocking(true).unwrap();
        while self.client.0.recv(&mut [0; 128]).is_ok() {}
        self.client.0.set_nonblocking(false).unwrap();
        let start = Instant::now();
        self.line.send(&response);
        self.client.receive();
        self.delays.push((there + start.elapsed()).as_secs_f64() * 1e6);
    }
}

pub fn added() {
    let directory = TempDir::new().unwrap();
    let [ours, theirs, settings] =
        ["ours", "theirs", "ser2net.yaml"].map(|name| directory.path().join(name));
    let lines = [Line::plug_in(&ours), Line::plug_in(&theirs)];
    let gateway = Gateway::ready(&(sole_master(&ours) + UDP));
    let free = Socket::new().address();
    let text = format!(
        "connection: &bus\n  accepter: udp,127.0.0.1,{}\n  connector: serialdev,{},115200n81,local\n  options:\n    chardelay: false\n",
        free.port(),
        theirs.canonicalize().unwrap().display()
    );
    std::fs::write(&settings, text).unwrap();
    assert!(
        Command::new("/usr/sbin/ser2net").arg("-v").output().is_ok(),
        "install the package ser2net"
    );
    let _ser2net =
        Process::spawn(Command::new("/usr/sbin/ser2net").args(["-n", "-c"]).arg(settings));

    let mut lines = lines.into_iter();
    let mut subjects = [gateway.address(2), free].map(|address| Subject {
        client: Socket::new(),
        address,
        line: lines.next().unwrap(),
        delays: Vec::new(),
    });
    // ser2net opens its line when the first datagram comes.
    let Subject { client, address, line, .. } = &mut subjects[1];
    eventually(|| {
        client.send(*address, b"?");
        line.has_bytes_within(Duration::from_millis(100)).then_some(())
    });
    for _ in 0..ROUNDS {
        subjects.iter_mut().for_each(|subject| (0..SAMPLES).for_each(|_| subject.measure()));
    }
    let [ours, theirs] =
        subjects.map(|subject| [50, 99].map(|percent| percentile(&subject.delays, percent)));
    let measured = format!(
        "median {:.0} µs ({:.2} ×), 99 % within {:.0} µs",
        ours[0],
        ours[0] / theirs[0],
        ours[1]
    );
    let baseline = format!("ser2net: {:.0} µs, {:.0} µs", theirs[0], theirs[1]);
    row(
        "Delay added to a transaction",
        measured,
        baseline,
        "median at most 1.15 ×",
        ours[0] <= 1.15 * theirs[0],
    );
}

/// The 99th percentile of a gateway that has `tables` beside its bus, and is scraped each second.
fn tail(tables: &str, wait_until_busy: impl FnOnce()) -> f64 {
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let line = Line::plug_in(&device);
    let gateway = Gateway::ready(&(sole_master(&device) + UDP + tables));
    let address = gateway.address(2);
    let mut subject = Subject { client: Socket::new(), address, line, delays: Vec::new() };
    wait_until_busy();
    while subject.line.has_bytes_within(Duration::ZERO) {
        subject.line.receive_raw();
    }
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                gateway.get("/metrics");
                std::thread::sleep(Duration::from_secs(1));
            }
        });
        (0..3 * SAMPLES).for_each(|_| subject.measure());
        is_done.store(true, Relaxed);
    });
    percentile(&subject.delays, 99)
}

pub fn under_load() {
    let loaded = || {
        let (plant, broker) = (Plant::new(MANY), Mosquitto::start());
        tail(&(broker.table() + &plant.tables), || plant.wait_for_readings(MANY + 2500))
    };
    let (loaded, idle) = alternate(loaded, || tail("", || ()));
    row(
        "The same, 99th percentile, while 50,000 variables are scraped and published",
        format!("{loaded:.0} µs ({:.2} ×)", loaded / idle),
        format!("with none: {idle:.0} µs"),
        "at most 1.5 ×",
        loaded <= 1.5 * idle,
    );
}

pub fn with_history() {
    let [with, without] = [true, false].map(|history| {
        move || {
            let plant = Plant::at_rate(300, 300, history);
            tail(&plant.tables, || plant.wait_for_readings(600))
        }
    });
    let (with, without) = alternate(with, without);
    row(
        "The same, 99th percentile, while 300 changes a second are stored",
        format!("{with:.0} µs ({:.2} ×)", with / without),
        format!("with `history = false`: {without:.0} µs"),
        "at most 1.2 ×",
        with <= 1.2 * without,
    );
}
