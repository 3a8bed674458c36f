//! The firmware in tests/emulator, on a bus with other masters and a module.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex, Once};

use nix::fcntl::OFlag;
use pnet_proto::wire::Telegram;
use serde::Serialize;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::referee::{self, Frame, Margins};
use crate::rig::{Gateway, Socket, UDP, eventually, pseudo_terminal, response_to};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const MODULE: u8 = 57;
pub const PEER: u8 = 32;

#[derive(Clone, Copy, Serialize)]
pub struct Bus {
    pub baud: u32,
    pub masters: u8,
    /// The gateway's address.
    pub address: u8,
    pub others: &'static [u8],
    pub echo: bool,
    /// The most of the wall clock's speed that the emulator may have.
    pub speed: f64,
    /// Whether closing the port lowers DTR.
    pub hangs_up: bool,
}

pub const SHARED: Bus = Bus {
    baud: 76_800,
    masters: 8,
    address: 5,
    others: &[1, 2, 3, 4, 6, 7, 8],
    echo: false,
    speed: 1.0,
    hangs_up: true,
};
pub const ALONE: Bus = Bus { masters: 1, address: 1, others: &[], ..SHARED };

fn prepare() {
    // Some runners give each test a process.
    let turn = File::create(concat!(env!("CARGO_TARGET_TMPDIR"), "/firmware.lock")).unwrap();
    turn.lock().unwrap();
    let run = |command: &mut Command| {
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    run(&mut Command::new(format!("{ROOT}/firmware/build")));
    run(Command::new("npm")
        .args([
            "install",
            "--no-package-lock",
            "--no-audit",
            "--ignore-scripts",
            "--prefer-offline",
        ])
        .current_dir(format!("{ROOT}/tests/emulator")));
}

#[derive(Default)]
struct Record {
    frames: Vec<Frame>,
    events: Vec<Value>,
}

pub struct Bench {
    pub bus: Bus,
    pub device: PathBuf,
    /// What it says of itself on USB.
    pub usb: Value,
    emulator: Child,
    control: UnixStream,
    record: Arc<Mutex<Record>>,
    _held_open: Option<File>,
    _directory: Option<TempDir>,
}

impl Bench {
    pub fn start(bus: Bus) -> Self {
        let directory = TempDir::new().unwrap();
        let mut bench = Self::plug_in(bus, &directory.path().join("adapter"));
        bench._directory = Some(directory);
        bench
    }

    /// Returns once the adapter has appeared on USB.
    pub fn plug_in(bus: Bus, device: &Path) -> Self {
        static PREPARED: Once = Once::new();
        PREPARED.call_once(prepare);
        let (port, far) = pseudo_terminal(device, OFlag::O_NONBLOCK);
        let (control, theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(true).unwrap();
        let emulator = Command::new("node")
            .args(["tests/emulator/main.js", "firmware/target/pnet-adapter.uf2"])
            .arg(json!(bus).to_string())
            .current_dir(ROOT)
            .stdin(OwnedFd::from(port))
            .stdout(OwnedFd::from(theirs))
            .spawn()
            .unwrap();
        let record = Arc::new(Mutex::new(Record::default()));
        let shared = record.clone();
        let lines = BufReader::new(control.try_clone().unwrap()).lines();
        std::thread::spawn(move || {
            for mut event in lines.map_while(|line| line.ok()?.parse::<Value>().ok()) {
                let mut record = shared.lock().unwrap();
                match event.get_mut("frame") {
                    Some(frame) => {
                        record.frames.push(serde_json::from_value(frame.take()).unwrap())
                    }
                    None => record.events.push(event),
                }
            }
        });
        let device = device.into();
        let _held_open = (!bus.hangs_up).then_some(far);
        let usb = Value::Null;
        let _directory = None;
        let mut bench =
            Self { bus, device, usb, emulator, control, record, _held_open, _directory };
        bench.usb = bench.event("device");
        bench
    }

    /// Port 1 with this adapter, and port 2 with the peer. `more` adds keys to the first, or tables.
    pub fn config(&self, more: &str, peer: &Peer) -> String {
        let Self { bus: Bus { baud, masters, address, echo, .. }, device, .. } = self;
        format!(
            "[[serial]]\nport = 1\naddress = {address}\nmasters = {masters}\ndriver = \"adapter\"\n\
             device = {device:?}\nbaud = {baud}\necho = {echo}\n{more}\n{UDP}\
             peers = [{{ address = {PEER}, endpoint = \"{}\" }}]",
            peer.address
        )
    }

    /// A gateway whose adapter has had the time to find the token.
    pub fn gateway(&self, more: &str, peer: &Peer) -> Gateway {
        let gateway = Gateway::ready(&self.config(more, peer));
        self.wait(30);
        gateway
    }

    pub fn order(&self, order: Value) {
        (&self.control).write_all(format!("{order}\n").as_bytes()).unwrap();
    }

    /// Has a request sent by the master that it is from.
    pub fn ask(&self, bytes: &[u8], mut manner: Value) {
        manner["master"] = Telegram::parse(bytes).unwrap().master().get().into();
        manner["bytes"] = bytes.into();
        self.order(json!({ "ask": manner }));
    }

    /// Waits for an event of this kind, and takes it.
    #[track_caller]
    pub fn event(&self, kind: &str) -> Value {
        eventually(|| {
            let events = &mut self.record.lock().unwrap().events;
            let index = events.iter().position(|event| event.get(kind).is_some())?;
            Some(events.remove(index)[kind].take())
        })
    }

    pub fn has_event(&self, kind: &str) -> bool {
        self.record.lock().unwrap().events.iter().any(|event| event.get(kind).is_some())
    }

    /// Lets so much of the emulator's time pass, and gives its state then.
    pub fn state_after(&self, milliseconds: u32) -> Value {
        self.order(json!({ "wait": milliseconds }));
        self.event("waited")
    }

    /// The same, but gives only the time then, in bits.
    pub fn wait(&self, milliseconds: u32) -> f64 {
        self.state_after(milliseconds)["now"].as_f64().unwrap()
    }

    pub fn frames(&self) -> Vec<Frame> {
        self.record.lock().unwrap().frames.clone()
    }

    /// The adapter's frames that began after `time`.
    pub fn sent_since(&self, time: f64) -> Vec<Frame> {
        self.frames().into_iter().filter(|frame| frame.is_ours() && frame.start > time).collect()
    }

    /// The adapter's frames that are `wanted`, once there are `count`. Only a standstill fails.
    #[track_caller]
    pub fn sent(&self, count: usize, wanted: impl Fn(&Frame) -> bool) -> Vec<Frame> {
        let mut found = Vec::new();
        let mut looked_at = 0;
        while found.len() < count {
            eventually(|| {
                let frames = &self.record.lock().unwrap().frames;
                let before = found.len();
                found.extend(
                    frames[looked_at..]
                        .iter()
                        .filter(|frame| frame.is_ours() && wanted(frame))
                        .cloned(),
                );
                looked_at = frames.len();
                (found.len() > before).then_some(())
            });
        }
        found
    }

    /// Fails if the adapter has broken a rule of the bus so far.
    #[track_caller]
    pub fn judge(&self) -> Margins {
        referee::judge(&self.frames(), self.bus.masters, self.bus.address)
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.device);
        let _ = self.emulator.kill();
        let _ = self.emulator.wait();
    }
}

/// A UDP node that responds with the start of each request's info, and keeps the requests.
pub struct Peer {
    address: SocketAddr,
    requests: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Peer {
    /// One that never responds.
    pub fn on(socket: &Socket) -> Self {
        Self { address: socket.address(), requests: Arc::default() }
    }

    pub fn start() -> Self {
        let socket = Socket::new();
        let peer = Self::on(&socket);
        let requests = peer.requests.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 128];
            while let Ok((len, from)) = socket.0.recv_from(&mut buffer) {
                let request = &buffer[..len];
                requests.lock().unwrap().push(request[2..len - 1].to_vec());
                socket.send(from, &response_to(request, &[request[2], 2, request[4], request[5]]));
            }
        });
        peer
    }

    /// The bodies of the requests so far.
    pub fn requests(&self) -> Vec<Vec<u8>> {
        self.requests.lock().unwrap().clone()
    }
}

/// The body of a LOAD of four bytes.
pub fn load(number: u16) -> Vec<u8> {
    [&[0x02, 0x03][..], &number.to_be_bytes(), &[4]].concat()
}

/// The body of a STORE of so many bytes, which hold 00 and FF among others.
pub fn store(number: u16, len: u8) -> Vec<u8> {
    let data = (0..len).map(|index| index.wrapping_mul(0x55));
    [0x01, 2 + len].into_iter().chain(number.to_be_bytes()).chain(data).collect()
}
