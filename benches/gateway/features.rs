//! Each feature through the interface that users call, with a large plant and one ten times as large.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};

use crate::broker::{Client, Mosquitto};
use crate::percentile;
use crate::plant::Plant;
use crate::rig::*;

const SIZES: [usize; 2] = [5000, 50_000];
const TRIES: usize = 5;
const TOKEN: &str = "pnet_bench";
/// The variables that the Modbus server offers, beside those of the sheet.
const OFFERED: u16 = 60;

/// A gateway with every service. Each of its variables has been read, and the next poll is far off.
struct Site {
    gateway: Gateway,
    broker: Mosquitto,
    config: String,
    _plant: Plant,
}

impl Site {
    /// Also gives the time that each step of the start has taken.
    fn start(variables: usize) -> (Self, Vec<(&'static str, Duration)>) {
        let (plant, broker) = (Plant::polled_every(variables, "10m", true), Mosquitto::prompt());
        let offered = |index: u16| {
            let swno = 10_000 + u32::from(index);
            variable(&format!("set{index}"), "[3, 1]", swno, "long-integer", 2 * index)
                + "poll = '10m'\n"
        };
        let config = format!(
            "{}{}{}{}write = true\n[metrics]\nlisten = '{}'\n\
             [modbus_server]\nlisten = '127.0.0.1:0'\nallow_write = ['127.0.0.1']\n\
             [api]\nlisten = '127.0.0.1:0'\n\
             tokens = [{{ name = 'bench', sha256 = '{}', write = true }}]\n",
            UDP.replace("127.0.0.1:0", &lasting_address(23_000).to_string()),
            plant.tables,
            (0..OFFERED).map(offered).collect::<String>(),
            broker.table(),
            lasting_address(23_001),
            HEXLOWER.encode(digest(&SHA256, TOKEN.as_bytes()).as_ref()),
        );
        let mut subscriber = Client::subscribed(broker.address, "bench/value/#");
        let start = Instant::now();
        let gateway = Gateway::ready(&config);
        let ready = start.elapsed();
        let messages = std::iter::repeat_with(|| subscriber.receive());
        messages.filter(|it| it.contains("\"good\"")).nth(variables - 1);
        let times =
            vec![("A start", ready), ("The same, until a broker has every value", start.elapsed())];
        wait_out_the_start();
        (Self { gateway, broker, config, _plant: plant }, times)
    }

    /// After a reload every variable is read and published again.
    fn wait_until_quiet(&self) {
        eventually(|| {
            let before = self.gateway.process.processor_time();
            std::thread::sleep(Duration::from_millis(20));
            (self.gateway.process.processor_time() < before + Duration::from_millis(2))
                .then_some(())
        });
    }

    fn command(&self, line: &str) {
        let (status, _, errors) =
            command(&format!("{line} --config {}", self.gateway.file().display()));
        assert_eq!(status, 0, "{line}: {errors}");
    }

    fn send(&self, method: &str, path: &str, body: &str) -> TcpStream {
        let mut stream =
            TcpStream::connect(self.gateway.process.says("[api]: listening on ")).unwrap();
        let request = format!(
            "{method} /api/v1{path} HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\n\
             Content-Type: application/json\r\nIdempotency-Key: {}\r\nContent-Length: {}\r\n\r\n{body}",
            fastrand::u64(..),
            body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    fn call(&self, method: &str, path: &str, body: &str) {
        let mut reply = String::new();
        self.send(method, path, body).read_to_string(&mut reply).unwrap();
        assert_eq!(&reply[9..12], "200", "{path}: {reply}");
    }

    fn get(&self, path: &str) {
        self.call("GET", path, "");
    }

    /// Follows a stream of events until it has had so many.
    fn follow(&self, path: &str, events: usize) {
        let lines = BufReader::new(self.send("GET", path, "")).lines().map(Result::unwrap);
        lines.filter(|line| line.starts_with("data:")).nth(events - 1).unwrap();
    }

    fn scrape(&self, path: &str) {
        assert_eq!(self.gateway.get(path).0, 200);
    }

    fn ask_by_modbus(&self, pdu: &str) {
        let mut wire = Wire::to(&self.gateway);
        wire.send(pdu);
        assert_eq!(wire.read().unwrap()[0], hex(pdu)[0]);
    }

    fn command_by_mqtt(&self) {
        let mut client = Client::subscribed(self.broker.address, "bench/result/#");
        let (id, time) = (fastrand::u64(..), unix_time());
        client.publish("bench/set/set1", &format!(r#"{{"id":"{id}","time":{time},"value":7}}"#));
        assert!(client.receive().contains("\"done\""));
    }

    /// With one variable more or less than before.
    fn reload(&self) {
        let name = format!("new{}", fastrand::u64(..));
        let config = self.config.clone() + &variable(&name, "[3, 1]", 20_000, "long-integer", 500);
        assert_eq!(self.gateway.reload_and_wait(&config).0, 0);
    }
}

/// Its name, and a use of it in a plant of so many variables.
type Feature = (&'static str, fn(&Site, usize));

const FEATURES: &[Feature] = &[
    ("`check`", |site, _| site.command("check")),
    ("`read NAME`", |site, _| site.command("read tank7.value9")),
    ("`read --all`", |site, _| site.command("read --all")),
    ("`write NAME`", |site, _| site.command("write set2 7")),
    ("`status`", |site, _| site.command("status")),
    ("`history NAME`", |site, _| site.command("history tank7.value9")),
    ("`history --csv`, of all", |site, _| site.command("history --csv")),
    ("`journal`", |site, _| site.command("journal")),
    ("`/metrics`", |site, _| site.scrape("/metrics")),
    ("`/status.json`", |site, _| site.scrape("/status.json")),
    ("API: one reading", |site, _| site.get("/variables?name=tank7.value9")),
    ("API: 1,000 readings", |site, _| site.get("/variables")),
    ("API: 1,000 definitions", |site, _| site.get("/definitions")),
    ("API: the nodes", |site, _| site.get("/nodes")),
    ("API: every reading, as events", |site, variables| site.follow("/events", variables)),
    ("API: a variable's history", |site, _| site.get("/history?name=tank7.value9")),
    ("API: the journal", |site, _| site.get("/journal")),
    ("API: a read", |site, _| site.call("POST", "/read", r#"{"name": "tank7.value9"}"#)),
    ("API: a write with a key", |site, _| {
        site.call("POST", "/write", r#"{"name": "set3", "value": 7}"#)
    }),
    ("The page: its first values", |site, _| site.follow("/watch?order=node&limit=100", 1)),
    ("The page: their trends", |site, _| site.get("/trends?order=node&limit=100")),
    ("The page: a search", |site, _| site.follow("/watch?search=tank7+value9&limit=100", 1)),
    ("Modbus: a connection and a read", |site, _| site.ask_by_modbus("03 00 10 00 40")),
    ("Modbus: a connection and a write", |site, _| {
        site.ask_by_modbus("10 00 00 00 02 04 00 00 00 07")
    }),
    ("MQTT: a command", |site, _| site.command_by_mqtt()),
    ("A reload", |site, _| site.reload()),
];

pub fn at_two_sizes() {
    let [small, large] = SIZES.map(|variables| {
        let (site, start) = Site::start(variables);
        let time = |&(name, feature): &Feature| {
            let times = [(); TRIES].map(|()| {
                site.wait_until_quiet();
                let start = Instant::now();
                feature(&site, variables);
                start.elapsed().as_secs_f64()
            });
            (name, Duration::from_secs_f64(percentile(&times, 50)))
        };
        Vec::from_iter(start.into_iter().chain(FEATURES.iter().map(time)))
    });
    println!("\n| Milliseconds for | 5,000 variables | 50,000 |\n|---|---|---|");
    for ((name, small), (_, large)) in small.into_iter().zip(large) {
        let [small, large] = [small, large].map(|time| time.as_secs_f64() * 1e3);
        println!("| {name} | {small:.1} | {large:.1} |");
    }
}
