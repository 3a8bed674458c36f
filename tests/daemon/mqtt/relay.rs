//! Stands before mosquitto, as a slow line or as a broker with other habits.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::spawn;
use std::time::{Duration, Instant};

use crate::rig::sleep_until;

/// What becomes of a message that the gateway publishes.
pub enum Fate {
    Passed,
    /// The relay answers with this reason code, and the words "not now".
    Refused(u8),
    Ignored,
    /// The connection is closed over it.
    Fatal,
}

type Rule = Box<dyn FnMut(&str) -> Fate + Send>;

struct State {
    /// It is given the topic.
    rule: Rule,
    is_cut: bool,
    gateway: Option<TcpStream>,
}

pub struct Relay {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Relay {
    pub fn start(broker: SocketAddr, round_trip: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = State { rule: Box::new(|_| Fate::Passed), is_cut: false, gateway: None };
        let relay = Self { address: listener.local_addr().unwrap(), state: Arc::new(state.into()) };
        let shared = relay.state.clone();
        spawn(move || {
            for gateway in listener.incoming().map(Result::unwrap) {
                let mut state = shared.lock().unwrap();
                if !state.is_cut
                    && let Ok(broker) = TcpStream::connect(broker)
                {
                    state.gateway = gateway.try_clone().ok();
                    join(gateway, broker, round_trip / 2, shared.clone());
                }
            }
        });
        relay
    }

    pub fn set_rule(&self, rule: impl FnMut(&str) -> Fate + Send + 'static) {
        self.state.lock().unwrap().rule = Box::new(rule);
    }

    /// Ends the connection, and each that follows.
    pub fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.is_cut = true;
        state.gateway.take().map(|gateway| gateway.shutdown(Shutdown::Both));
    }

    pub fn mend(&self) {
        self.state.lock().unwrap().is_cut = false;
    }
}

/// A whole packet, and where its body begins.
fn read_packet(stream: &mut TcpStream) -> Option<(Vec<u8>, usize)> {
    let mut packet = Vec::new();
    while packet.len() < 2 || packet[packet.len() - 1] >= 0x80 {
        let mut byte = [0];
        stream.read_exact(&mut byte).ok()?;
        packet.extend(byte);
    }
    let body = packet.len();
    let size = packet[1..].iter().rfold(0, |size, byte| size << 7 | usize::from(byte & 0x7F));
    packet.resize(body + size, 0);
    stream.read_exact(&mut packet[body..]).ok()?;
    Some((packet, body))
}

/// Writes what it is sent, `delay` after the given moment. It closes the stream when that ends.
fn delayed(mut stream: TcpStream, delay: Duration) -> mpsc::Sender<(Instant, Vec<u8>)> {
    let (sender, packets) = mpsc::channel::<(Instant, Vec<u8>)>();
    stream.set_nodelay(true).unwrap();
    spawn(move || {
        for (sent, packet) in packets {
            sleep_until(sent + delay);
            let _ = stream.write_all(&packet);
        }
        let _ = stream.shutdown(Shutdown::Both);
    });
    sender
}

fn join(mut gateway: TcpStream, mut broker: TcpStream, delay: Duration, state: Arc<Mutex<State>>) {
    let to_broker = delayed(broker.try_clone().unwrap(), delay);
    let to_gateway = delayed(gateway.try_clone().unwrap(), delay);
    let answers = to_gateway.clone();
    let closer = gateway.try_clone().unwrap();
    spawn(move || {
        while let Some((packet, _)) = read_packet(&mut broker) {
            let _ = answers.send((Instant::now(), packet));
        }
        let _ = closer.shutdown(Shutdown::Read);
    });
    spawn(move || {
        while let Some((packet, body)) = read_packet(&mut gateway) {
            if packet[0] >> 4 == 3 {
                let length = u16::from_be_bytes([packet[body], packet[body + 1]]);
                let (topic, rest) = packet[body + 2..].split_at(length.into());
                match (state.lock().unwrap().rule)(&String::from_utf8_lossy(topic)) {
                    Fate::Passed => {}
                    Fate::Refused(code) => {
                        let answer = [&[0x40, 14], &rest[..2], &[code], b"\x0A\x1F\0\x07not now"];
                        let _ = to_gateway.send((Instant::now() + delay, answer.concat()));
                        continue;
                    }
                    Fate::Ignored => continue,
                    Fate::Fatal => return,
                }
            }
            let _ = to_broker.send((Instant::now(), packet));
        }
    });
}
