//! A USB adapter that runs the link machine itself: this end of a session with it.

mod drive;
mod identity;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::sys::termios::{FlushArg, tcflush};
use pnet_proto::adapter::{
    Command, Decoder, Encoder, Errors, MAX_PACKET, OtherVersion, Packet, RATES, Report, VERSION,
};
use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::NodeAddress;

use super::Device;
use super::bridge::Bridge;
pub use drive::drive;
pub use identity::Identity;

/// The adapter falls silent half a second after the last command.
const PING: Duration = Duration::from_millis(100);
/// Counting pings, not time, keeps a hold-up of our own from being blamed on the adapter.
const MOST_UNANSWERED: u32 = 30;
/// How soon to look again while greeting, or while the port has no room.
pub const LOOK: Duration = Duration::from_millis(1);
/// With so many requests reported, the adapter hears of the room for more without delay.
const REFILL: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// Nothing has been written, since the device may be anything.
    Listening,
    Configuring,
    /// The session has begun, but its clock is not known.
    Timing,
    Ready,
}

/// What the last pong has said.
#[derive(Clone, Copy, Debug)]
pub struct Pong {
    /// When its ping was sent.
    pub asked: Instant,
    pub round_trip: Duration,
    pub now: Bits,
    pub has_answers: bool,
    pub errors: Errors,
}

/// Dropping it silences the adapter. Each error has the cause and the way out, and is final.
pub struct Adapter {
    pub device: Device,
    pub bridge: Bridge,
    pub pong: Option<Pong>,
    path: PathBuf,
    settings: Settings,
    session: u32,
    stage: Stage,
    encoder: Encoder,
    unsent: Vec<u8>,
    decoder: Decoder<Report>,
    received: VecDeque<Report>,
    /// Tokens count nanoseconds from here.
    opened: Instant,
    next_ping: Instant,
    unanswered: u32,
    /// The requests and answers that have been taken, in all and at the last ping.
    requests: (u32, u32),
}

/// Why an adapter cannot run at `baud`, if it cannot.
pub fn check_baud(baud: u32) -> Result<(), String> {
    let [low, high] = RATES;
    match RATES.contains(&baud) {
        true => Ok(()),
        false => Err(format!("an adapter cannot run at {baud} bit/s; choose {low} or {high}")),
    }
}

impl Adapter {
    /// Call [`greet`](Self::greet) until the adapter is ready.
    pub fn open(path: &Path, mut settings: Settings) -> Result<Self, String> {
        // Merely opening a serial port raises RTS, which may drive a bus.
        if Identity::of(path) == Identity::Other {
            return Err(format!(
                "{} is no pnet-adapter; correct its name, or choose another driver",
                path.display()
            ));
        }
        settings.exact_times = true;
        let opened = Instant::now();
        Ok(Self {
            device: Device::open_raw(path)?,
            bridge: Bridge::new(opened, settings.baud),
            pong: None,
            path: path.into(),
            settings,
            session: fastrand::u32(1..),
            stage: Stage::Listening,
            encoder: Encoder::default(),
            unsent: Vec::new(),
            decoder: Decoder::default(),
            received: VecDeque::new(),
            opened,
            next_ping: opened,
            unanswered: 0,
            requests: (0, 0),
        })
    }

    /// An adapter that is ready, and sends nothing on its bus.
    pub fn listen(path: &Path, baud: u32) -> Result<Self, String> {
        let mut settings =
            Settings::new(NodeAddress::LAST_MASTER, NodeAddress::LAST_MASTER.get(), baud);
        settings.listen_only = true;
        let mut adapter = Self::open(path, settings)?;
        while !adapter.greet()? {
            std::thread::sleep(LOOK);
        }
        Ok(adapter)
    }

    /// Takes the start of the session a step further, and says whether it is done.
    pub fn greet(&mut self) -> Result<bool, String> {
        self.read()?;
        self.write(0)?;
        Ok(self.stage == Stage::Ready)
    }

    /// Queues a command for the next [`write`](Self::write).
    pub fn send(&mut self, command: &Command) {
        self.unsent.extend(self.encoder.encode(command, &mut [0; MAX_PACKET]));
    }

    /// Whether the port has taken all commands. More should wait until it has.
    pub fn has_written(&self) -> bool {
        self.unsent.is_empty()
    }

    /// Has [`write`](Self::write) ask for a [`Pong`] earlier than it would.
    pub fn ping_at(&mut self, time: Instant) {
        self.next_ping = self.next_ping.min(time);
    }

    /// When [`write`](Self::write) is due again.
    pub fn next_wake(&self) -> Instant {
        if self.has_written() { self.next_ping } else { Instant::now() + LOOK }
    }

    /// Sends what is queued, and keeps the session alive. `room` is how many requests and answers
    /// the caller is sure to have room for.
    pub fn write(&mut self, room: u32) -> Result<(), String> {
        let (now, (requests, at_last_ping)) = (Instant::now(), self.requests);
        if now >= self.next_ping || requests.wrapping_sub(at_last_ping) >= REFILL {
            (self.next_ping, self.requests) = (now + PING, (requests, requests));
            self.unanswered += 1;
            if self.unanswered > MOST_UNANSWERED {
                return Err(self.fault(match self.stage {
                    Stage::Listening => "does not say that it is a pnet-adapter; correct its name, or flash the firmware as in docs/hardware.md",
                    _ => "has stopped responding; unplug it, and plug it in again",
                }));
            }
            if self.stage != Stage::Listening {
                let token = (now - self.opened).as_nanos() as u64;
                self.send(&Command::Ping { token, limit: requests.wrapping_add(room) });
            }
        }
        let written = self.device.write_some(&self.unsent).map_err(|error| self.lost(&error))?;
        self.unsent.drain(..written);
        Ok(())
    }

    /// The next report about the bus, if one has come.
    pub fn receive(&mut self) -> Result<Option<Report>, String> {
        while self.received.is_empty() && self.read()? {}
        let report = self.received.pop_front();
        if let Some(Report::Request { .. } | Report::Closed { .. }) = report {
            self.requests.0 = self.requests.0.wrapping_add(1);
        }
        Ok(report)
    }

    /// Ends the session. What has not been written by now is not wanted any more.
    pub fn release(&mut self) {
        if std::mem::replace(&mut self.stage, Stage::Listening) == Stage::Listening {
            return;
        }
        let mut buffer = [0; MAX_PACKET];
        let _ = self.device.write_some(self.encoder.encode(&Command::Release, &mut buffer));
        if self.unanswered > MOST_UNANSWERED {
            // Where the kernel can drop it, closing need not wait for it.
            let _ = tcflush(&self.device, FlushArg::TCOFLUSH);
        }
    }

    /// Says whether anything had come.
    fn read(&mut self) -> Result<bool, String> {
        let mut buffer = [0; 4096];
        let len = self.device.read(&mut buffer).map_err(|error| self.lost(&error))?;
        let mut bytes = &buffer[..len];
        while let Some(packet) = self.decoder.decode(&mut bytes) {
            match packet {
                Ok(packet) => self.take(packet).map_err(|cause| self.fault(cause))?,
                Err(OtherVersion(theirs)) => {
                    return Err(self.fault(&format!(
                        "speaks version {theirs} of the adapter protocol, but this program speaks \
                         version {VERSION}; flash the firmware of this release, as in docs/hardware.md"
                    )));
                }
            }
        }
        Ok(len > 0)
    }

    fn take(&mut self, Packet { message, follows }: Packet<Report>) -> Result<(), &'static str> {
        match (self.stage, message) {
            (Stage::Listening, _) => {
                self.send(&Command::Configure { session: self.session, settings: self.settings });
                (self.stage, self.unanswered) = (Stage::Configuring, 0);
                self.ping_at(self.opened);
            }
            (Stage::Configuring, Report::State { session }) if session == self.session => {
                self.stage = Stage::Timing;
            }
            // It is left over from an earlier session.
            (Stage::Configuring, _) => {}
            _ if !follows => {
                return Err("has restarted, or some of its reports were lost; check its cable, \
                            and that no other program uses it");
            }
            (_, Report::State { session }) if session != self.session => {
                return Err("has ended the session; check its cable, and that no other program \
                            uses it");
            }
            (_, Report::State { .. }) => {}
            (_, Report::Pong { token, now, has_answers, errors }) => {
                let asked = self.opened + Duration::from_nanos(token);
                let round_trip = asked.elapsed();
                self.bridge.calibrate(now, asked, asked + round_trip);
                self.pong = Some(Pong { asked, round_trip, now, has_answers, errors });
                (self.stage, self.unanswered) = (Stage::Ready, 0);
            }
            _ => self.received.push_back(message),
        }
        Ok(())
    }

    fn lost(&self, error: &std::io::Error) -> String {
        super::device::failure(&self.path, error)
    }

    fn fault(&self, what: &str) -> String {
        format!("{} {what}", self.path.display())
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        self.release();
    }
}
