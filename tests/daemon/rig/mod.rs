//! Processes, sockets and lines for the tests to play with. Everything waits for events.

mod broker;
mod browser;
mod device;
mod key;
mod line;
mod modbus;
mod process;
mod processor;

use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant, SystemTime};

use nix::poll::{PollFd, PollFlags, ppoll};
use pnet_proto::wire::{Body, Progress, Route, Telegram};

pub use broker::{Broker, Heard, Subscriber};
pub use browser::{Browser, Screen};
pub use device::{Device, Visit};
pub use key::Key;
pub use line::{Line, pseudo_terminal};
pub use modbus::{Wire, rtu_frame, server_address, variable};
pub use process::{Gateway, PROGRAM, Process, Sim, command, set_mode};
pub use processor::{keep_the_processor_free, take_the_processor};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub const LOAD: &[u8] = &[0x02, 0x03, 0x00, 0x80, 0x04];

pub fn hex(text: &str) -> Vec<u8> {
    text.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

pub fn request(destinations: &[u8], sources: &[u8], body: &[u8]) -> Vec<u8> {
    let route = Route::new(destinations, sources);
    let body = Body::from_prefix(body);
    Telegram::Request { route: route.unwrap(), body: body.unwrap() }.to_frame().to_vec()
}

pub fn response_to(request: &[u8], body: &[u8]) -> Vec<u8> {
    let Ok(Telegram::Request { route, .. }) = Telegram::parse(request) else {
        panic!("no request")
    };
    Telegram::response_to(&route, Body::from_prefix(body).unwrap()).to_frame().to_vec()
}

/// The answer that a gateway further on would send to `request`.
pub fn answer_to(request: &[u8], body: &[u8]) -> Vec<u8> {
    let Ok(Telegram::Request { route, .. }) = Telegram::parse(request) else {
        panic!("no request")
    };
    let body = Body::from_prefix(body).unwrap();
    Telegram::Request { route: route.answer().unwrap(), body }.to_frame().to_vec()
}

/// What follows a telegram's route, without the check.
pub fn body_of(telegram: &[u8]) -> Vec<u8> {
    Telegram::parse(telegram).unwrap().body().as_bytes().to_vec()
}

/// The body of a STORE of four bytes.
pub fn store(number: u16, value: u32) -> Vec<u8> {
    [&[1, 6][..], &number.to_be_bytes(), &value.to_be_bytes()].concat()
}

/// The body of a LOAD of four bytes.
pub fn load(number: u16) -> Vec<u8> {
    [&[2, 3][..], &number.to_be_bytes(), &[4]].concat()
}

/// The key `peers` of a UDP port.
pub fn peers(nodes: &[(u8, SocketAddr)]) -> String {
    let entry = |(address, at): &(u8, SocketAddr)| {
        format!("{{ address = {address}, endpoint = \"{at}\" }}")
    };
    format!("peers = [{}]\n", nodes.iter().map(entry).collect::<Vec<_>>().join(", "))
}

/// The table `[gateway]`, with a `timeout`.
pub fn timeout_of(time: Duration) -> String {
    format!("[gateway]\ntimeout = \"{}ms\"\n", time.as_millis())
}

/// An address that stays free while its gateway restarts. Its host is this process's own, and
/// `port` is below those that Linux hands out. Each test uses other ports.
pub fn lasting_address(port: u16) -> SocketAddr {
    let [.., high, low] = std::process::id().to_be_bytes();
    SocketAddr::from(([127, 0, 128 | high, low], port))
}

/// Port 2, with address 41, on which loopback may write.
pub const UDP: &str = r#"
[[udp]]
port = 2
address = 41
listen = "127.0.0.1:0"
allow_write = ["127.0.0.0/8"]
"#;

/// Port 1, on which the gateway is alone, and waits long for a node that a test plays.
pub fn sole_master(device: &std::path::Path) -> String {
    format!(
        "[[serial]]\nport = 1\naddress = 1\nmasters = 1\ndriver = \"virtual\"\ndevice = {device:?}\n\
         patience = \"5s\"\n"
    )
}

/// Polls for something that announces itself in no other way.
#[track_caller]
pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "it did not happen");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn unix_time() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

/// Waits until the present is a time that a gateway which is running now takes.
pub fn wait_out_the_start() {
    std::thread::sleep(Duration::from_millis(2100));
}

/// Returns at once if `moment` has passed.
pub fn sleep_until(moment: Instant) {
    std::thread::sleep(moment.saturating_duration_since(Instant::now()));
}

/// Whether a read would find something, or the end, within `time`.
pub fn is_readable_within(source: &impl AsFd, time: Duration) -> bool {
    let mut watched = [PollFd::new(source.as_fd(), PollFlags::POLLIN)];
    ppoll(&mut watched, Some(time.into()), None) == Ok(1)
}

/// A client or a node on UDP.
pub struct Socket(pub UdpSocket);

impl Socket {
    pub fn new() -> Self {
        Self::at("127.0.0.1:0")
    }

    pub fn at(address: &str) -> Self {
        let socket = UdpSocket::bind(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    pub fn send(&self, to: SocketAddr, bytes: &[u8]) {
        self.0.send_to(bytes, to).unwrap();
    }

    #[track_caller]
    pub fn receive_from(&self) -> (Vec<u8>, SocketAddr) {
        let mut buffer = [0; 128];
        let (len, from) = self.0.recv_from(&mut buffer).unwrap();
        (buffer[..len].to_vec(), from)
    }

    #[track_caller]
    pub fn receive(&self) -> Vec<u8> {
        self.receive_from().0
    }

    pub fn receive_within(&self, time: Duration) -> Option<Vec<u8>> {
        is_readable_within(&self.0, time).then(|| self.receive())
    }

    /// The next response or answer that is no acknowledge, unless there is silence for `time`.
    pub fn result_within(&self, time: Duration) -> Option<Telegram> {
        loop {
            let telegram = Telegram::parse(&self.receive_within(time)?).unwrap();
            if telegram.body().status().progress() != Some(Progress::AnswerComesLater) {
                return Some(telegram);
            }
        }
    }

    /// Plays a node, whose next request must have the body `expected`.
    #[track_caller]
    pub fn serve(&self, expected: &str, response: &str) {
        let (request, from) = self.receive_from();
        assert_eq!(body_of(&request), hex(expected), "the node got another request");
        self.send(from, &response_to(&request, &hex(response)));
    }

    /// The body of the next answer, after any acknowledges.
    #[track_caller]
    pub fn answer(&self) -> Vec<u8> {
        loop {
            if let Telegram::Request { body, .. } = Telegram::parse(&self.receive()).unwrap() {
                return body.as_bytes().to_vec();
            }
        }
    }
}
