//! A mosquitto, and a client of it that does next to nothing.

use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;

use tempfile::TempDir;

use crate::rig::*;

/// MQTT 3.1.1, with a clean session and no client id.
const CONNECT: &[u8] = b"\x10\x0C\0\x04MQTT\x04\x02\0\0\0\0";
const PUBLISH: u8 = 0x30;
const SUBSCRIBE: u8 = 0x82;

pub struct Mosquitto {
    pub address: SocketAddr,
    _process: Process,
    _directory: TempDir,
}

impl Mosquitto {
    /// As it comes, but that it drops nothing for a slow subscriber.
    pub fn start() -> Self {
        Self::with("")
    }

    /// For timing one message. By default it holds small packets back, for up to 40 ms.
    pub fn prompt() -> Self {
        Self::with("set_tcp_nodelay true")
    }

    fn with(setting: &str) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let directory = TempDir::new().unwrap();
        let file = directory.path().join("mosquitto.conf");
        let text = format!(
            "listener {} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n{setting}\n",
            address.port()
        );
        std::fs::write(&file, text).unwrap();
        let process = Process::spawn(Command::new("/usr/sbin/mosquitto").arg("-c").arg(file));
        eventually(|| TcpStream::connect(address).ok());
        Self { address, _process: process, _directory: directory }
    }

    pub fn table(&self) -> String {
        format!("[mqtt]\nbroker = 'mqtt://{}'\nprefix = 'bench'\n", self.address)
    }
}

pub fn connect(broker: SocketAddr) -> TcpStream {
    let mut stream = TcpStream::connect(broker).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(CONNECT).unwrap();
    stream.read_exact(&mut [0; 4]).unwrap();
    stream
}

/// A packet whose `parts` have under 128 bytes in all.
pub fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let rest = parts.concat();
    [&[kind, i8::try_from(rest.len()).unwrap() as u8][..], &rest].concat()
}

/// It sends and receives at QoS 0.
pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn subscribed(broker: SocketAddr, filter: &str) -> Self {
        let mut stream = connect(broker);
        let parts = [&[0, 1, 0, filter.len() as u8], filter.as_bytes(), &[0]];
        stream.write_all(&packet(SUBSCRIBE, &parts)).unwrap();
        stream.read_exact(&mut [0; 5]).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn publish(&mut self, topic: &str, payload: &str) {
        let parts = [&[0, topic.len() as u8], topic.as_bytes(), payload.as_bytes()];
        self.0.get_mut().write_all(&packet(PUBLISH, &parts)).unwrap();
    }

    /// The next message's topic and payload, in one text.
    pub fn receive(&mut self) -> String {
        let mut header = self.0.by_ref().bytes().skip(1).map(Result::unwrap);
        let mut length = 0;
        for shift in (0..).step_by(7) {
            let byte = header.next().unwrap();
            length |= usize::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                break;
            }
        }
        let mut message = vec![0; length];
        self.0.read_exact(&mut message).unwrap();
        String::from_utf8_lossy(&message).into()
    }
}
