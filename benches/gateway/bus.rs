//! How well the gateway fills a bus, and what an idle one costs.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use pnet_proto::link::{
    Bits, Character, Event, Host, Job, JobId, Outcome, Sent, Settings, Span, Station,
};
use pnet_proto::wire::{Body, NodeAddress, Route, Telegram};

use crate::rig::*;
use crate::{alternate, percentile, row};

pub const BAUD: f64 = 76_800.0;
/// The request, the quickest turnaround and the response, in bits.
const LOAD_BITS: f64 = 88.0 + 11.0 + 99.0;
const MOST: f64 = BAUD / (LOAD_BITS + 40.0);
const TIME: Duration = Duration::from_secs(2);

struct Tally(u32);

impl Host for Tally {
    fn has_room(&self) -> bool {
        true
    }

    fn event(&mut self, event: Event<'_>) {
        self.0 += u32::from(matches!(event, Event::Outcome(_, Outcome::Response(_))));
    }
}

pub fn on_virtual_time() {
    const SECONDS: u64 = 100;
    let [own, node] = [1, 57].map(NodeAddress::from_route_byte);
    let job =
        Job::new(JobId(0), Route::simple(node, own), Body::from_prefix(LOAD).unwrap(), Bits::NEVER);
    let response = response_to(&request(&[57], &[1], LOAD), &[2, 4, 0, 0, 0, 0]);
    let mut now = Bits::ZERO;
    let mut tally = Tally(0);
    let mut station = Station::new(Settings::new(own, 1, BAUD as u32), now);
    station.submit(job, now, &mut tally);
    while now < Bits::new(SECONDS * BAUD as u64) {
        let Some(transmit) = station.poll(now, &mut tally) else {
            now = station.next_wake();
            continue;
        };
        let ends = now + Bits::characters(transmit.frame.len());
        station.handle_sent(Sent::Whole { started: now, ends: Span::at(ends) }, &mut tally);
        station.submit(job, now, &mut tally);
        now = ends + Bits::new(11);
        for (index, &byte) in response.iter().enumerate() {
            now = now + Bits::CHARACTER;
            station.handle_character(
                Character { byte, address: index == 0 },
                Span::at(now),
                &mut tally,
            );
        }
    }
    let rate = f64::from(tally.0) / SECONDS as f64;
    let measured = format!("{rate:.1} ({:.1} %)", 100.0 * rate / MOST);
    row(
        "LOADs a second, on virtual time",
        measured,
        format!("{MOST:.1}"),
        "99 %",
        rate >= 0.99 * MOST,
    );
}

/// Keeps the queues of the buses on `devices` full, and gives the good answers a second.
fn saturate(devices: &[PathBuf]) -> f64 {
    let port = |index: usize| 11 + index as u8;
    let table = |(index, device): (_, &PathBuf)| {
        sole_master(device).replace("port = 1", &format!("port = {}", port(index)))
    };
    let gateway =
        Gateway::ready(&(devices.iter().enumerate().map(table).collect::<String>() + UDP));
    let client = Socket::new();
    let address = gateway.address(2);
    for (index, task) in (0..devices.len()).flat_map(|index| (1..=8).map(move |task| (index, task)))
    {
        client.send(address, &request(&[41, port(index), 57], &[9, task], LOAD));
    }
    let start = Instant::now();
    let mut good = 0.0;
    while start.elapsed() < TIME {
        if let Ok(Telegram::Request { route, body }) = Telegram::parse(&client.receive()) {
            let asked = route.answered().unwrap();
            client.send(address, &request(asked.destinations(), asked.sources(), LOAD));
            good += f64::from(u8::from(body.status().is_ok()));
        }
    }
    good / start.elapsed().as_secs_f64()
}

/// Sends a response at the wire's pace, as the quickest node would after a request of so many
/// characters that `began` then. Gives the moment of its last character.
pub fn respond(line: &mut Line, began: Instant, request: usize, response: &[u8]) -> Instant {
    let mut ended = began;
    for (index, &byte) in response.iter().enumerate() {
        while began.elapsed().as_secs_f64() * BAUD < 11.0 * (request + 2 + index) as f64 {
            std::thread::yield_now();
        }
        ended = Instant::now();
        match (index, byte) {
            (0, _) => line.send_raw(&[0xFF, 0, byte]),
            (_, 0xFF) => line.send_raw(&[0xFF, 0xFF]),
            _ => line.send_raw(&[byte]),
        }
    }
    ended
}

/// Plays the wire and the quickest node, and gives each gap after a response in bits. It watches
/// the clock and the line without sleeping, so that its own delays are not counted.
fn play_node(line: &mut Line) -> Vec<f64> {
    let response = response_to(&request(&[57], &[1], LOAD), &[2, 4, 0, 0, 0, 0]);
    let mut gaps = Vec::new();
    let mut ended = None::<Instant>;
    let start = Instant::now();
    while start.elapsed() < TIME * 9 / 10 {
        if !line.has_bytes_within(Duration::ZERO) {
            std::thread::yield_now();
            continue;
        }
        let began = Instant::now();
        gaps.extend(ended.take().map(|ended| (began - ended).as_secs_f64() * BAUD));
        if !line.receive_raw().windows(LOAD.len()).any(|bytes| bytes == LOAD) {
            continue;
        }
        ended = Some(respond(line, began, 8, &response));
    }
    gaps
}

pub fn in_real_time() {
    let directory = tempfile::TempDir::new().unwrap();
    let device = directory.path().join("bus");
    let mut line = Line::plug_in(&device);
    let gaps = std::thread::scope(|scope| {
        // Unplugging the line at the end settles what is pending.
        let node = scope.spawn(move || play_node(&mut line));
        saturate(&[device]);
        node.join().unwrap()
    });
    let mean_gap = gaps.iter().sum::<f64>() / gaps.len() as f64;
    let [median, mean] = [percentile(&gaps, 50), mean_gap].map(|gap| BAUD / (LOAD_BITS + gap));
    let least = percentile(&gaps, 0);
    let measured =
        format!("{median:.1} by the median gap, {mean:.1} by the mean; least gap {least:.1} bits");
    let target = "318, no gap under 40 bits";
    row(
        "The same in real time",
        measured,
        format!("{MOST:.1}"),
        target,
        median >= 318.0 && least >= 40.0,
    );
}

pub fn four_at_once() {
    let rate = |count| {
        let buses: Vec<_> = (0..count).map(|_| Sim::start("")).collect();
        saturate(&buses.iter().map(|bus| bus.device.clone()).collect::<Vec<_>>())
    };
    let (four, one) = alternate(|| rate(4), || rate(1));
    let measured = format!("{four:.0} ({:.2} ×)", four / one);
    row(
        "LOADs a second on four buses",
        measured,
        format!("one bus: {one:.0}"),
        "3.8 ×",
        four >= 3.8 * one,
    );
}

pub fn idle() {
    let share = |flags: &str, place: &str| {
        let bus = Sim::start(flags);
        let gateway = Gateway::ready(
            &(sole_master(&bus.device).replace("address = 1\nmasters = 1", place) + UDP),
        );
        let before = gateway.process.processor_time();
        std::thread::sleep(2 * TIME);
        100.0 * (gateway.process.processor_time() - before).div_duration_f64(2 * TIME)
    };
    let sole = share("", "address = 1\nmasters = 1");
    let shared = share(
        "--masters 8 --gateway 5 --master 1 --master 2 --master 8",
        "address = 5\nmasters = 8",
    );
    let measured = format!("{sole:.1} % as sole master, {shared:.1} % beside three others");
    row(
        "Share of a core, with an idle bus",
        measured,
        String::new(),
        "under 2 % as sole master",
        sole < 2.0,
    );
}

pub fn scan_of_the_demo() {
    let demo = Process::start("demo --listen 127.0.0.1:0 --http 127.0.0.1:0");
    let gateway = demo.says("read --gateway ");
    let start = Instant::now();
    let (status, found, _) =
        command(&format!("scan --gateway {} 41.1", gateway.split(' ').next().unwrap()));
    let time = start.elapsed().as_secs_f64();
    assert!(status == 0 && found.contains("57"), "{found}");
    row("A `scan` of the demo's bus", format!("{time:.1} s"), String::new(), "10 s", time <= 10.0);
}
