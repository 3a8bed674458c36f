//! A plant of one tank for the browser to look at, and servers to stand beside its gateway.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Instruction, Request};

use crate::rig::*;

/// A token that may write, and one that may not.
pub const TOKEN: &str = "open-sesame";
pub const READERS_TOKEN: &str = "look-only";

pub const API: &str = r#"
[api]
listen = "127.0.0.1:0"
tokens = [
    { name = "anna", write = true, sha256 = "d7ecdf25eaf3deba0f2628771dbdd22d4138ab6cf38f91ed02a2ca0dec7c8ab7" },
    { name = "guest", sha256 = "b46133fc8be09e6c2396b07ca9086db2285bee6b893c827b19c03f3e536bc5c9" },
]
"#;

const TANK: &str = r#"
[[node]]
name = "tank"
route = "2.7"
type = "PD3221"
channels = { 1 = "valve", 8 = "temperature" }
watchdog = false
[[variable]]
name = "tank.heat"
at = "tank.temperature.AnalogIn"
unit = "°C"
poll = "200ms"
[[variable]]
name = "tank.setpoint"
at = "tank.temperature.HighLevel"
unit = "°C"
poll = "200ms"
writable = true
min = 60
max = 95
"#;

/// The softwire numbers of the valve's registers.
pub const VALVE_COUNTER: u32 = 0x12;
pub const VALVE_ERRORS: u32 = 0x1F;

/// The tank's module.
#[derive(Default)]
pub struct Module {
    registers: HashMap<u32, Vec<u8>>,
    /// It answers as a gateway does for a node that is silent, which takes no time.
    pub is_dead: bool,
    /// The softwire number of each read, and the value of each write.
    pub reads: Vec<u32>,
    pub writes: Vec<f32>,
}

impl Module {
    pub fn set(&mut self, number: u32, value: f32) {
        self.registers.insert(number, value.to_be_bytes().into());
    }

    fn reply(&mut self, body: &[u8]) -> Vec<u8> {
        if self.is_dead {
            return vec![0, 0];
        }
        let body = Body::from_prefix(body).unwrap();
        let request = Request::parse(&body).unwrap();
        let number = request.number.get();
        if request.instruction == Instruction::Store {
            self.writes.push(f32::from_be_bytes(request.data.try_into().unwrap()));
            self.registers.insert(number, request.data.into());
            return vec![1, 0];
        }
        self.reads.push(number);
        let length = request.data[0];
        let offset = request.offset.unwrap_or(0) as usize;
        let stored = self.registers.get(&number).into_iter().flatten().copied();
        let value = stored.chain(std::iter::repeat(0)).skip(offset).take(length.into());
        [2, length].into_iter().chain(value).collect()
    }
}

/// A gateway with the tank at 2.7. The same module answers at 2.8, which has no name.
pub struct Plant {
    pub gateway: Gateway,
    config: String,
    module: Arc<Mutex<Module>>,
    ready: Instant,
}

impl Plant {
    /// `more` continues the table `[api]`, and may add others.
    pub fn start(more: &str) -> Self {
        let registers = HashMap::from([
            (0x01, 3221_u16.to_be_bytes().into()),
            (VALVE_ERRORS, vec![0x40, 0x40]),
            (0x80, 21.456_78_f32.to_be_bytes().into()),
            (0x87, 80_f32.to_be_bytes().into()),
        ]);
        let module = Arc::new(Mutex::new(Module { registers, ..Module::default() }));
        let socket = Socket::new();
        let peer = peers(&[(7, socket.address()), (8, socket.address())]);
        let shared = Arc::downgrade(&module);
        thread::spawn(move || {
            while let Some(module) = shared.upgrade() {
                if is_readable_within(&socket.0, Duration::from_millis(100)) {
                    let (request, from) = socket.receive_from();
                    let reply = module.lock().unwrap().reply(&body_of(&request));
                    socket.send(from, &response_to(&request, &reply));
                }
            }
        });
        let config = format!("{UDP}{peer}{TANK}{API}{more}");
        Self { gateway: Gateway::ready(&config), config, module, ready: Instant::now() }
    }

    /// Reloads the first configuration, with one change.
    pub fn reload_with(&self, old: &str, new: &str) {
        let (status, errors) = self.gateway.reload_and_wait(&self.config.replace(old, new));
        assert_eq!(status, 0, "{errors}");
    }

    pub fn module(&self) -> MutexGuard<'_, Module> {
        self.module.lock().unwrap()
    }

    pub fn api(&self) -> SocketAddr {
        self.gateway.process.says("[api]: listening on ").parse().unwrap()
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.api())
    }

    /// A gateway refuses a write whose time is in its first 2 s, and the page's clock lags a little.
    pub fn wait_until_it_takes_writes(&self) {
        sleep_until(self.ready + Duration::from_secs(4));
    }
}

/// Serves each connection on a thread of its own, and gives the server's URL.
fn serve(connection: impl Fn(TcpStream) -> io::Result<()> + Copy + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    thread::spawn(move || {
        for stream in listener.incoming().map_while(Result::ok) {
            thread::spawn(move || connection(stream));
        }
    });
    url
}

/// Another site, whose page has no policy of its own to hold its scripts back.
pub fn other_site() -> String {
    serve(|mut stream| {
        BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
        stream.write_all(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n<p>Another site")
    })
}

/// A way to the gateway on which the answer to each write is lost.
pub fn lossy_relay(gateway: SocketAddr) -> String {
    serve(move |mut browser| {
        let mut requests = BufReader::new(browser.try_clone()?);
        let is_write = requests.fill_buf()?.starts_with(b"POST /api/v1/write");
        let mut answers = TcpStream::connect(gateway)?;
        let mut onward = answers.try_clone()?;
        thread::spawn(move || io::copy(&mut requests, &mut onward));
        if is_write {
            io::copy(&mut answers, &mut io::sink())?;
        } else {
            io::copy(&mut answers, &mut browser)?;
        }
        browser.shutdown(Shutdown::Both)
    })
}
