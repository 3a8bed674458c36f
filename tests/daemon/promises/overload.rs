//! A port that is offered more than it can serve goes on doing useful work.
//!
//! The measure is the share of the time in which a slow device works on requests that are then
//! answered ok. A busy machine hardly changes that.

use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::Instant;

use pnet_proto::wire::{Status, Telegram};
use tempfile::TempDir;

use super::*;

/// What a device takes for one request.
const SERVICE_TIME: Duration = Duration::from_millis(200);
const TIMEOUT: Duration = Duration::from_millis(1600);
/// Even the mildest overload has built up a queue as long as [`TIMEOUT`] by then.
const WARM_UP: Duration = Duration::from_secs(4);
const OFFERING_TIME: Duration = Duration::from_secs(10);
/// How many task numbers there are, from 1 up.
const TASKS: u32 = 125;

/// The kinds of port.
#[derive(Clone, Copy, Debug)]
enum Kind {
    Bus,
    Udp,
    Quic,
    ModbusTcp,
    ModbusRtu,
}

/// A gateway with one slow device.
struct Site {
    gateway: Gateway,
    device: Device,
    /// The destinations that lead to the device.
    route: &'static [u8],
    _far_gateway: Option<Gateway>,
}

impl Site {
    /// A device on a line appears in `directory`.
    fn new(kind: Kind, directory: &TempDir) -> Self {
        let pace = || Some(SERVICE_TIME);
        let link = directory.path().join("line");
        match kind {
            Kind::Bus => {
                Self::with(Device::bus_node(&link, pace), &sole_master(&link), &[41, 1, 57])
            }
            Kind::Udp => {
                let (node, endpoint) = Device::udp_node(pace);
                Self::with(node, &peers(&[(7, endpoint)]), TO_NODE)
            }
            Kind::Quic => Self::behind_quic(Device::udp_node(pace)),
            Kind::ModbusTcp => {
                let (plc, endpoint) = Device::tcp_plc(pace);
                let port = format!("[[modbus_client]]\nport = 4\nendpoint = \"{endpoint}\"\n");
                Self::with(plc, &port, &[41, 4, 1])
            }
            Kind::ModbusRtu => {
                let port = format!("[[modbus_client]]\nport = 4\ndevice = {link:?}\n");
                Self::with(Device::rtu_plc(&link, pace), &port, &[41, 4, 1])
            }
        }
    }

    fn with(device: Device, config: &str, route: &'static [u8]) -> Self {
        Self { gateway: start(config), device, route, _far_gateway: None }
    }

    fn behind_quic((node, endpoint): (Device, SocketAddr)) -> Self {
        let near_key = Key::new();
        let far_key = Key::new();
        let listening = far_key.listening_port("127.0.0.1:0", &near_key);
        let far = start(&(peers(&[(7, endpoint)]) + &listening));
        let near = start(&near_key.dialling_port(far.address(3), &far_key));
        near.process.says("linked with peer 8");
        Self { gateway: near, device: node, route: &[41, 3, 8, 2, 7], _far_gateway: Some(far) }
    }

    /// Sends `count` writes evenly from `start` on, each with its own number as its value and on
    /// a route of its own. Gives the status of each that was answered.
    fn offer(&self, start: Instant, count: u32) -> HashMap<u32, Status> {
        let client = Socket::new();
        let address = self.gateway.address(2);
        let mut statuses = HashMap::new();
        let mut take_answer_within = |time| {
            let Some(Telegram::Request { route, body }) = client.result_within(time) else {
                return false;
            };
            let &[master, task] = route.destinations() else { panic!("{route:?}") };
            statuses.insert(u32::from(master - 1) * TASKS + u32::from(task - 1), body.status());
            true
        };
        for number in 0..count {
            sleep_until(start + OFFERING_TIME * number / count);
            let sources = [1 + (number / TASKS) as u8, 1 + (number % TASKS) as u8];
            client.send(address, &request(self.route, &sources, &store(0x80, number)));
            while take_answer_within(Duration::ZERO) {}
        }
        while take_answer_within(TIMEOUT * 5 / 4) {}
        statuses
    }
}

/// Starts a gateway with port 2, which `config` may continue.
fn start(config: &str) -> Gateway {
    Gateway::ready(&format!("{UDP}{config}{}", timeout_of(TIMEOUT)))
}

/// What became of the requests to one kind of port.
struct Figures {
    kind: Kind,
    /// How many times the device's capacity was offered.
    load: f64,
    offered: usize,
    ok: usize,
    /// Those that got `10`.
    turned_away: usize,
    /// Those that got `10`, and reached the device.
    sent_although_turned_away: usize,
    /// The share of the time after the warm-up that went into requests which were answered ok.
    useful_work: f64,
    connections: usize,
}

impl Figures {
    fn measure(kind: Kind, load: f64) -> Self {
        let directory = TempDir::new().unwrap();
        let site = Site::new(kind, &directory);
        let offered = (load * OFFERING_TIME.div_duration_f64(SERVICE_TIME)) as u32;
        let start = Instant::now();
        let statuses = site.offer(start, offered);

        let visits = site.device.visits();
        let status_of = |visit: &Visit| statuses.get(&visit.written.unwrap()).copied();
        let useful = visits.iter().filter(|visit| status_of(visit).is_some_and(Status::is_ok));
        let measured = start + WARM_UP..start + OFFERING_TIME;
        let useful_time: Duration = useful.map(|visit| time_within(visit, &measured)).sum();
        let refused = visits.iter().filter(|visit| status_of(visit) == Some(Status::TOO_BUSY));
        Self {
            kind,
            load,
            offered: offered as usize,
            ok: statuses.values().filter(|status| status.is_ok()).count(),
            turned_away: statuses.values().filter(|&&status| status == Status::TOO_BUSY).count(),
            sent_although_turned_away: refused.count(),
            useful_work: useful_time.div_duration_f64(OFFERING_TIME - WARM_UP),
            connections: site.device.connections(),
        }
    }

    /// Those with any other status, or with no answer.
    fn in_doubt(&self) -> usize {
        self.offered - self.ok - self.turned_away
    }

    /// A hiccup of the machine may leave a few requests in doubt, and cost a connection for each.
    fn are_good(&self) -> bool {
        self.useful_work >= 0.85
            && self.sent_although_turned_away == 0
            && self.in_doubt() <= self.offered / 20
            && self.connections <= 4
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} at {} times: ", self.kind, self.load)?;
        write!(f, "{:.0} % useful work; ", self.useful_work * 100.0)?;
        write!(f, "of {} offered, {} ok, {} in doubt, ", self.offered, self.ok, self.in_doubt())?;
        write!(f, "{} turned away ({} sent); ", self.turned_away, self.sent_although_turned_away)?;
        write!(f, "{} connections", self.connections)
    }
}

/// The part of a visit that lies within `span`.
fn time_within(visit: &Visit, span: &Range<Instant>) -> Duration {
    visit.ended.min(span.end).saturating_duration_since(visit.arrived.max(span.start))
}

#[test]
fn every_kind_of_port_keeps_85_percent_of_its_useful_work_and_turns_the_rest_away_unsent() {
    let _processor = keep_the_processor_free();
    let kinds = [Kind::Bus, Kind::Udp, Kind::Quic, Kind::ModbusTcp, Kind::ModbusRtu];
    let mut runs = Vec::new();
    for kind in kinds {
        for load in [1.5, 10.0] {
            runs.push(std::thread::spawn(move || Figures::measure(kind, load)));
        }
    }
    let mut failures = Vec::new();
    for run in runs {
        let figures = run.join().unwrap();
        println!("{figures}");
        if !figures.are_good() {
            failures.push((figures.kind, figures.load));
        }
    }
    assert!(failures.is_empty(), "{failures:?}");
}
