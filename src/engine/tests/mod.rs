//! The engine's rules, one by one, on a gateway with two buses and two UDP ports.

mod bus;
mod callers;
mod failures;
mod marks;
mod own_node;
mod pauses;
mod permissions;
mod priorities;
mod queues;
mod reloads;
mod reports;
mod streams;
mod udp;
mod write_order;

use std::net::SocketAddr;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Status, Telegram};

use super::*;
use crate::router::NodePath;

const CONFIG: &str = r#"
serial = [
    { port = 1, address = 5, masters = 8, device = "a" },
    { port = 3, address = 1, masters = 1, device = "b" },
]
route = [{ port = 2, address = 60, to = [1, 57] }, { port = 1, address = 61, to = [2, 32, 1, 57] }]

[[udp]]
port = 2
address = 41
listen = "0.0.0.0:1"
allow = ["10.0.0.0/24"]
urgent = ["10.0.0.9"]
allow_write = [
    "10.0.0.1",
    { from = "10.0.0.5", nodes = [[1, 57]], swno = [0x87, "0x90-0x9F"] },
    { from = "10.0.0.6", swno = [0x87], offsets = true, max_bytes = 2 },
]
peers = [{ address = 32, endpoint = "10.0.1.32:1" }, { address = 33, endpoint = "10.0.1.33:1" }]

[[udp]]
port = 4
address = 42
listen = "0.0.0.0:2"
peers = [{ address = 7, endpoint = "10.0.1.7:1" }, { address = 8, endpoint = "unresolved:1" }]
"#;

/// A fifth port, for the tests that want one.
const PLC: &str = "[[modbus_client]]\nport = 5\nendpoint = '10.0.2.1:502'";

const LOAD: &[u8] = &[0x02, 0x03, 0x00, 0x80, 0x04];
const STORE: &[u8] = &[0x01, 0x03, 0x00, 0x87, 0x07];
const VALUE: &[u8] = &[0x02, 0x01, 0x2A];
const STORED: &[u8] = &[0x01, 0x00];
const ACKNOWLEDGE: &[u8] = &[0x52, 0x00];

fn port(number: u8) -> PortNumber {
    PortNumber::new(number).unwrap()
}

fn body(bytes: &[u8]) -> Body {
    Body::from_prefix(bytes).unwrap()
}

fn table(config: &str) -> RoutingTable {
    crate::config::parse("test", config).unwrap().config.table()
}

/// The reverse of a route's `Display`.
fn route(text: &str) -> Route {
    let hops = |text: &str| text.split('.').map(|hop| hop.parse().unwrap()).collect::<Vec<u8>>();
    let (sources, destinations) = text.split_once(" > ").unwrap();
    Route::new(&hops(destinations), &hops(sources)).unwrap()
}

fn host(number: u8) -> SocketAddr {
    ([10, 0, 0, number], 1).into()
}

fn peer(address: u8) -> SocketAddr {
    ([10, 0, 1, address], 1).into()
}

struct Rig {
    /// Callers are known by numbers.
    engine: Engine<u64>,
    now: Instant,
    /// What the router has done, in words.
    said: Vec<String>,
    jobs: VecDeque<(PortNumber, Job)>,
    tickets: u64,
    /// What a UDP port says of its next job, if not that it has left.
    next_receipt: Option<Receipt>,
}

impl Rig {
    fn new() -> Self {
        Self::with("")
    }

    /// With these keys under `[gateway]`, and any tables after them.
    fn with(gateway: &str) -> Self {
        Self::of(&format!("{CONFIG}\n[gateway]\n{gateway}"))
    }

    fn of(config: &str) -> Self {
        let mut rig = Self {
            engine: Engine::new(0),
            now: Instant::now(),
            said: Vec::new(),
            jobs: VecDeque::new(),
            tickets: 0,
            next_receipt: None,
        };
        rig.engine.configure(table(config), &[], rig.now);
        (1..=5).for_each(|number| rig.input(number, Input::Up(true)));
        for (on, address) in [(2, 32), (2, 33), (4, 7)] {
            rig.input(
                on,
                Input::Endpoint(NodeAddress::from_route_byte(address), Some(peer(address))),
            );
        }
        rig
    }

    fn input(&mut self, on: u8, input: Input) {
        self.step([(port(on), input)]);
    }

    fn step(&mut self, inputs: impl IntoIterator<Item = (PortNumber, Input)>) {
        self.engine.step(inputs, self.now, self.now);
        self.collect();
    }

    fn collect(&mut self) {
        let hex = |body: &Body| crate::base::text::hex(body.as_bytes());
        while let Some(output) = self.engine.poll_output(self.now) {
            self.said.push(match output {
                Output::Reply(_, Reply::Datagram { endpoints, telegram }) => match telegram {
                    Telegram::Request { route, body } => {
                        format!("{}: {route}: {}", endpoints.remote.ip(), hex(&body))
                    }
                    _ => format!("{}: response {}", endpoints.remote.ip(), hex(telegram.body())),
                },
                Output::Submit(port, job) if job.endpoints.is_empty() => {
                    self.jobs.push_back((port, job.clone()));
                    format!("bus {port}: {}: {}", job.route, hex(&job.body))
                }
                Output::Submit(port, job) => {
                    let line =
                        |to: &SocketAddr| format!("{}: {}: {}", to.ip(), job.route, hex(&job.body));
                    self.said.extend(job.endpoints.iter().map(line));
                    let departed = Receipt::Departed { began: self.now, ended: self.now };
                    let receipt = self.next_receipt.take().unwrap_or(departed);
                    self.engine.receipt(port, job.id, receipt, self.now);
                    continue;
                }
                Output::Reply(_, Reply::Ticket { ticket, body }) => {
                    format!("ticket {ticket}: {}", hex(&body))
                }
                Output::Complete(call, completion) => {
                    format!("call {call}: {}", hex(&completion.body))
                }
                Output::Polled(result) => {
                    format!("poll {}: {}", result.poll, hex(&result.completion.body))
                }
                Output::Node(node, state) => format!("node {node}: {state:?}"),
                Output::Dropped { reason, .. } => format!("dropped: {reason:?}"),
                Output::Watchdog(change) => format!("{}: {:?}", change.node, change.after.control),
                Output::Finished(_) | Output::Written(_) | Output::Overwritten(_) => continue,
            });
        }
    }

    fn pass(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(wake) = self.engine.next_wake().filter(|&wake| wake <= end) {
            self.now = self.now.max(wake);
            self.step([]);
        }
        self.now = end;
    }

    /// Makes a request of the gateway's own, which has just arrived.
    fn call(&mut self, number: u64, origin: Origin, node: &[u8], bytes: &[u8]) -> RequestId {
        let request = Request {
            origin,
            destination: Destination::Node(NodePath::new(node)),
            body: body(bytes),
            by_name: None,
            arrived: self.now,
            deadline: self.now + Duration::from_secs(600),
        };
        let id = self.engine.submit(request, number, self.now);
        self.step([]);
        id
    }

    fn datagram(&mut self, on: u8, remote: SocketAddr, telegram: Telegram) {
        let endpoints = UdpEndpoints { remote, local: None };
        self.input(on, Input::Datagram { endpoints, telegram, arrived: self.now });
    }

    /// A datagram in request form comes to port 2.
    fn send(&mut self, from: SocketAddr, text: &str, bytes: &[u8]) {
        self.datagram(2, from, Telegram::Request { route: route(text), body: body(bytes) });
    }

    /// The same, leaving out the acknowledge that it must get.
    #[track_caller]
    fn ask(&mut self, from: u8, text: &str, bytes: &[u8]) {
        let at = self.said.len();
        self.send(host(from), text, bytes);
        let acknowledge = format!("10.0.0.{from}: response 5{} 00", bytes[0] & 7);
        let jobs = self.said[at..].iter().take_while(|line| !line.starts_with("10.0.0.")).count();
        assert_eq!(self.said.remove(at + jobs), acknowledge);
    }

    fn peer_responds(&mut self, address: u8, bytes: &[u8]) {
        let asked = route(&format!("41 > {address}"));
        self.datagram(2, peer(address), Telegram::response_to(&asked, body(bytes)));
    }

    /// The link machine of port 1 hands over a telegram.
    fn bus_brings(&mut self, text: &str, bytes: &[u8]) {
        let route = route(text);
        let body = body(bytes);
        let arrived = self.now;
        if route.is_closed() {
            return self.input(1, Input::Closed { route, body, arrived });
        }
        self.tickets += 1;
        self.input(1, Input::Request { ticket: self.tickets, route, body, arrived });
    }

    /// The oldest job ends.
    fn job_ends(&mut self, outcome: Outcome) {
        let (port, job) = self.jobs.pop_front().unwrap();
        self.input(port.get(), Input::Outcome { id: job.id, outcome, arrived: self.now });
    }

    fn node_responds(&mut self, bytes: &[u8]) {
        self.job_ends(Outcome::Response(body(bytes)));
    }

    /// Checks all that the router has done since the last check.
    #[track_caller]
    fn expect(&mut self, lines: &[&str]) {
        assert_eq!(std::mem::take(&mut self.said), lines);
    }

    fn forget(&mut self) {
        self.said.clear();
    }
}
