//! A USB adapter that runs the link machine itself: this end of a session with it.

mod error;
mod identity;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use pnet_proto::adapter::{
    Command, Decoder, Encoder, Errors, MAX_PACKET, OtherVersion, Packet, Report,
};
use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::NodeAddress;

use super::Device;
use super::device::DeviceError;
use super::link_clock::LinkClock;
use error::SessionFault;
pub use error::{AdapterError, check_baud};
pub use identity::Identity;

/// The adapter falls silent half a second after the last command.
const PING: Duration = Duration::from_millis(100);
/// Counting pings, not time, keeps a hold-up of our own from being blamed on the adapter.
const MOST_UNANSWERED: u32 = 30;
/// With more pings unanswered than this, the adapter may be stuck.
const OVERDUE: u32 = 3;
/// How soon to look again while greeting, or while the port has no room.
pub const LOOK: Duration = Duration::from_millis(1);
/// With so many requests reported, the adapter hears of the room for more without delay.
const REFILL: u32 = 8;

/// How far a session has got. They follow each other in this order.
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

/// Dropping it silences the adapter.
pub struct Adapter {
    pub device: Device,
    pub clock: LinkClock,
    pub pong: Option<Pong>,
    path: PathBuf,
    settings: Settings,
    session: u32,
    stage: Stage,
    has_greeted: bool,
    encoder: Encoder,
    unsent: Vec<u8>,
    decoder: Decoder<Report>,
    received: VecDeque<Report>,
    /// Tokens count nanoseconds from here.
    opened: Instant,
    next_ping: Instant,
    unanswered: u32,
    /// The requests and answers that have been taken: in all, and by the last ping.
    requests: u32,
    requests_at_ping: u32,
}

impl Adapter {
    /// Call [`greet`](Self::greet) until the adapter is ready.
    pub fn open(path: &Path, mut settings: Settings) -> Result<Self, AdapterError> {
        // Merely opening a serial port raises RTS, which may drive a bus.
        if Identity::of(path) == Identity::Other {
            let device = path.display().to_string();
            return Err(AdapterError::Session { device, fault: SessionFault::OtherDevice });
        }
        settings.exact_times = true;
        let mut device = Device::open_raw(path)?;
        device.hang_up_on_close(true).map_err(|error| DeviceError::at_opening(path, error))?;
        let opened = Instant::now();
        Ok(Self {
            device,
            clock: LinkClock::new(opened, settings.baud),
            pong: None,
            path: path.into(),
            settings,
            session: fastrand::u32(1..),
            stage: Stage::Listening,
            has_greeted: false,
            encoder: Encoder::default(),
            unsent: Vec::new(),
            decoder: Decoder::default(),
            received: VecDeque::new(),
            opened,
            next_ping: opened,
            unanswered: 0,
            requests: 0,
            requests_at_ping: 0,
        })
    }

    /// An adapter that is ready, and sends nothing on its bus.
    pub fn listen(path: &Path, baud: u32) -> Result<Self, AdapterError> {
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
    pub fn greet(&mut self) -> Result<bool, AdapterError> {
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
    pub fn write(&mut self, room: u32) -> Result<(), AdapterError> {
        let now = Instant::now();
        if now >= self.next_ping || self.requests.wrapping_sub(self.requests_at_ping) >= REFILL {
            self.next_ping = now + PING;
            self.requests_at_ping = self.requests;
            self.unanswered += 1;
            if self.unanswered > MOST_UNANSWERED {
                return Err(self.fault(match self.stage {
                    Stage::Listening => SessionFault::NoGreeting,
                    _ => SessionFault::Silent,
                }));
            }
            if self.stage != Stage::Listening {
                let token = (now - self.opened).as_nanos() as u64;
                self.send(&Command::Ping { token, limit: self.requests.wrapping_add(room) });
            }
        }
        let written = self.device.write_some(&self.unsent).map_err(|error| self.lost(error))?;
        self.unsent.drain(..written);
        Ok(())
    }

    /// The next report about the bus, if one has come.
    pub fn receive(&mut self) -> Result<Option<Report>, AdapterError> {
        while self.received.is_empty() && self.read()? {}
        let report = self.received.pop_front();
        if let Some(Report::Request { .. } | Report::Closed { .. }) = report {
            self.requests = self.requests.wrapping_add(1);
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
    }

    /// For a gateway that is stopping. Lowering DTR is a request on USB, and Linux waits 5 s for a
    /// device that does not respond. So an adapter that may be stuck is spared that request: with
    /// no commands, it falls silent by itself.
    pub fn hurry_closing(&mut self) {
        if !self.has_greeted || self.unanswered > OVERDUE {
            let _ = self.device.hang_up_on_close(false);
        }
    }

    /// Says whether anything had come.
    fn read(&mut self) -> Result<bool, AdapterError> {
        let mut buffer = [0; 4096];
        let len = self.device.read(&mut buffer).map_err(|error| self.lost(error))?;
        let mut bytes = &buffer[..len];
        while let Some(packet) = self.decoder.decode(&mut bytes) {
            match packet {
                Ok(packet) => self.take(packet).map_err(|cause| self.fault(cause))?,
                Err(OtherVersion(theirs)) => {
                    return Err(self.fault(SessionFault::OtherVersion(theirs)));
                }
            }
        }
        Ok(len > 0)
    }

    fn take(&mut self, Packet { message, follows }: Packet<Report>) -> Result<(), SessionFault> {
        match (self.stage, message) {
            (Stage::Listening, _) => {
                self.send(&Command::Configure { session: self.session, settings: self.settings });
                self.stage = Stage::Configuring;
                self.has_greeted = true;
                self.unanswered = 0;
                self.ping_at(self.opened);
            }
            (Stage::Configuring, Report::State { session }) if session == self.session => {
                self.stage = Stage::Timing;
            }
            // It is left over from an earlier session.
            (Stage::Configuring, _) => {}
            _ if !follows => return Err(SessionFault::Restarted),
            (_, Report::State { session }) if session != self.session => {
                return Err(SessionFault::Ended);
            }
            (_, Report::State { .. }) => {}
            (_, Report::Pong { token, now, has_answers, errors }) => {
                let asked = self.opened + Duration::from_nanos(token);
                let round_trip = asked.elapsed();
                self.clock.calibrate(now, asked, asked + round_trip);
                self.pong = Some(Pong { asked, round_trip, now, has_answers, errors });
                self.stage = Stage::Ready;
                self.unanswered = 0;
            }
            _ => self.received.push_back(message),
        }
        Ok(())
    }

    fn lost(&self, error: std::io::Error) -> AdapterError {
        DeviceError::in_use(&self.path, error).into()
    }

    fn fault(&self, fault: SessionFault) -> AdapterError {
        AdapterError::Session { device: self.path.display().to_string(), fault }
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        self.release();
    }
}
