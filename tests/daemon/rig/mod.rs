//! Processes, sockets and lines for the tests to play with. Everything waits for events.

mod line;
mod process;

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Route, Telegram};

pub use line::{Line, pseudo_terminal};
pub use process::{Gateway, Process, Sim, command, set_mode};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub const LOAD: &[u8] = &[0x02, 0x03, 0x00, 0x80, 0x04];

pub fn hex(text: &str) -> Vec<u8> {
    text.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

pub fn request(destinations: &[u8], sources: &[u8], body: &[u8]) -> Vec<u8> {
    let (route, body) = (Route::new(destinations, sources), Body::from_prefix(body));
    Telegram::Request { route: route.unwrap(), body: body.unwrap() }.to_frame().to_vec()
}

pub fn response_to(request: &[u8], body: &[u8]) -> Vec<u8> {
    let Ok(Telegram::Request { route, .. }) = Telegram::parse(request) else {
        panic!("no request")
    };
    Telegram::response_to(&route, Body::from_prefix(body).unwrap()).to_frame().to_vec()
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
