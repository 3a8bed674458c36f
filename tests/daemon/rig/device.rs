//! Nodes and PLCs that work by themselves, and note down all that they are asked.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::modbus::rtu_frame_of;
use super::{Line, Socket, Wire, body_of, is_readable_within, response_to};

/// How soon a device's thread notices that the device has been dropped.
const LOOK: Duration = Duration::from_millis(100);

/// A read or a write of four bytes that a device has carried out.
#[derive(Clone, Copy, Debug)]
pub struct Visit {
    /// No other visit to any device has the same. It is the value that a read gets.
    pub serial: u32,
    /// The softwire number, or the first register.
    pub number: u16,
    /// The value of a write.
    pub written: Option<u32>,
    pub arrived: Instant,
    /// When the device was free again.
    pub ended: Instant,
}

/// Says how long the next request takes. With `None` it is carried out, but gets no reply.
pub trait Pace: FnMut() -> Option<Duration> + Send + 'static {}

impl<F: FnMut() -> Option<Duration> + Send + 'static> Pace for F {}

/// It takes one request at a time, until it is dropped.
pub struct Device(Arc<State>);

/// What a device shares with its thread.
struct State {
    pace: Mutex<Box<dyn Pace>>,
    visits: Mutex<Vec<Visit>>,
    connections: AtomicUsize,
}

impl Device {
    /// Calls `step` again and again on a thread of its own.
    fn run(pace: impl Pace, mut step: impl FnMut(&State) + Send + 'static) -> Self {
        let state = Arc::new(State {
            pace: Mutex::new(Box::new(pace)),
            visits: Mutex::default(),
            connections: AtomicUsize::new(0),
        });
        let shared = Arc::downgrade(&state);
        std::thread::spawn(move || {
            while let Some(state) = shared.upgrade() {
                step(&state);
            }
        });
        Self(state)
    }

    /// A P-NET node on UDP, and where it listens.
    pub fn udp_node(pace: impl Pace) -> (Self, SocketAddr) {
        let socket = Socket::new();
        let address = socket.address();
        let step = move |state: &State| {
            if is_readable_within(&socket.0, LOOK) {
                let (request, from) = socket.receive_from();
                if let Some(response) = state.serve_pnet(&request) {
                    socket.send(from, &response);
                }
            }
        };
        (Self::run(pace, step), address)
    }

    /// A P-NET node with any address, on a virtual bus at `link`.
    pub fn bus_node(link: &Path, pace: impl Pace) -> Self {
        let mut line = Line::plug_in(link);
        Self::run(pace, move |state| {
            let request = line.receive_within(LOOK);
            if let Some(response) = request.and_then(|request| state.serve_pnet(&request)) {
                line.send(&response);
            }
        })
    }

    /// A PLC on Modbus TCP, and where it listens. It serves one connection at a time.
    pub fn tcp_plc(pace: impl Pace) -> (Self, SocketAddr) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let step = move |state: &State| {
            if !is_readable_within(&listener, LOOK) {
                return;
            }
            let mut wire = Wire::new(listener.accept().unwrap().0);
            state.connections.fetch_add(1, Relaxed);
            while let Ok(request) = wire.read() {
                if let Some(reply) = state.serve_modbus(&request) {
                    // The gateway may have given up, and closed the connection.
                    let _ = wire.write(&reply);
                }
            }
        };
        (Self::run(pace, step), address)
    }

    /// Unit 1 on a Modbus RTU line at `link`.
    pub fn rtu_plc(link: &Path, pace: impl Pace) -> Self {
        let mut line = Line::plug_in(link);
        Self::run(pace, move |state| {
            if line.has_bytes_within(LOOK) {
                let frame = line.receive_raw();
                if let Some(reply) = state.serve_modbus(&frame[1..frame.len() - 2]) {
                    line.send_raw(&rtu_frame_of(&reply));
                }
            }
        })
    }

    /// All that it has finished so far.
    pub fn visits(&self) -> Vec<Visit> {
        self.0.visits.lock().unwrap().clone()
    }

    /// How many TCP connections it has accepted.
    pub fn connections(&self) -> usize {
        self.0.connections.load(Relaxed)
    }
}

impl State {
    /// Takes its time over a request, and gives the visit's serial number if a reply is due.
    fn visit(&self, number: [u8; 2], written: Option<&[u8]>) -> Option<[u8; 4]> {
        static SERIAL: AtomicU32 = AtomicU32::new(1);
        let arrived = Instant::now();
        let time = self.pace.lock().unwrap()();
        std::thread::sleep(time.unwrap_or_default());
        let visit = Visit {
            serial: SERIAL.fetch_add(1, Relaxed),
            number: u16::from_be_bytes(number),
            written: written.map(|value| u32::from_be_bytes(value.try_into().unwrap())),
            arrived,
            ended: Instant::now(),
        };
        self.visits.lock().unwrap().push(visit);
        time.map(|_| visit.serial.to_be_bytes())
    }

    fn serve_pnet(&self, request: &[u8]) -> Option<Vec<u8>> {
        let body = match body_of(request)[..] {
            [1, 6, high, low, ref value @ ..] => {
                self.visit([high, low], Some(value))?;
                vec![1, 0]
            }
            [2, 3, high, low, 4] => [&[2, 4][..], &self.visit([high, low], None)?].concat(),
            _ => panic!("a node got {request:02X?}"),
        };
        Some(response_to(request, &body))
    }

    fn serve_modbus(&self, request: &[u8]) -> Option<Vec<u8>> {
        match *request {
            [0x10, high, low, 0, 2, 4, ref value @ ..] => {
                self.visit([high, low], Some(value))?;
                Some(request[..5].to_vec())
            }
            [3, high, low, 0, 2] => Some([&[3, 4][..], &self.visit([high, low], None)?].concat()),
            _ => panic!("a PLC got {request:02X?}"),
        }
    }
}
