//! Listens to a bus, or plays a capture of one, and tells its frames apart. It never sends.

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use pnet_proto::adapter::Report;
use pnet_proto::link::{Bits, Character};

use super::analyser::{Analyser, ErrorKind, Sighting, Summary};
use super::census::Census;
use crate::base::capture::{
    CaptureReader, Framing, Packet, PacketDirection, PacketPlace, ReadError,
};
use crate::port::serial::adapter::{self, Adapter};
use crate::port::serial::escape::Decoder;
use crate::port::serial::line::Line;
use crate::port::serial::{Device, Direction, Driver, Pairing};

/// How soon the end of a frame that only silence ends is noticed.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);
/// A century. It keeps the times in a damaged capture from overflowing.
const LONGEST_CAPTURE: Duration = Duration::from_secs(100 * 365 * 86_400);

/// Where a bus is, and how it is wired.
#[derive(Clone, Copy)]
pub struct BusDevice<'a> {
    pub device: &'a Path,
    pub driver: Driver,
    pub baud: u32,
    pub direction: Direction,
    /// Use a port although it is known not to be fit.
    pub force: bool,
}

/// Why a bus cannot be heard.
#[derive(Debug, thiserror::Error)]
pub enum MonitorError {
    /// An adapter cannot have this bit rate.
    #[error("{0}")]
    Baud(String),
    #[error("{0}")]
    Device(String),
    #[error("{} has gone away: {cause}; check its plug, and retry", device.display())]
    Gone { device: PathBuf, cause: io::Error },
    #[error(transparent)]
    Capture(#[from] ReadError),
}

fn device_error(error: impl ToString) -> MonitorError {
    MonitorError::Device(error.to_string())
}

/// Where the characters come from.
enum Input {
    /// With its count of overruns.
    Line(Line, Decoder, u32),
    /// With its count of what it could not report.
    Adapter(Box<Adapter>, u32),
    /// With the Unix time at which its first frame began.
    Capture(Box<CaptureReader>, Option<Duration>),
}

/// What has been heard in one wait.
#[derive(Default)]
pub struct Heard {
    /// Each with the time at which it began.
    pub frames: Vec<(Instant, Sighting)>,
    /// Up to so many more are missing, since an adapter was not read in time.
    pub lost: u32,
    /// A capture has been played to its end.
    pub has_ended: bool,
}

/// An ear on a bus.
pub struct Monitor {
    device: PathBuf,
    baud: u32,
    input: Input,
    analyser: Analyser,
    pub census: Census,
    opened: Instant,
    /// When the analyser's clock showed 0, and what it shows.
    started: Instant,
    now: Bits,
}

impl Monitor {
    pub fn open(bus_device: BusDevice) -> Result<Self, MonitorError> {
        let BusDevice { device, driver, baud, direction, force } = bus_device;
        let input = if driver == Driver::Adapter {
            adapter::check_baud(baud).map_err(|error| MonitorError::Baud(error.to_string()))?;
            Input::Adapter(Adapter::listen(device, baud).map_err(device_error)?.into(), 0)
        } else {
            let line =
                Line::listen(device, driver, baud, direction, force).map_err(device_error)?;
            let overruns = line.overruns();
            Input::Line(line, Decoder::default(), overruns)
        };
        Ok(Self::new(device, baud, input))
    }

    /// Plays a capture as fast as it can. See [`CaptureReader::open`] for `port`.
    pub fn play(file: &Path, port: Option<u8>, baud: u32) -> Result<Self, MonitorError> {
        Ok(Self::new(file, baud, Input::Capture(CaptureReader::open(file, port)?.into(), None)))
    }

    fn new(device: &Path, baud: u32, input: Input) -> Self {
        let pairing = match input {
            Input::Adapter(..) => Pairing::with_exact_times(),
            Input::Line(..) | Input::Capture(..) => Pairing::default(),
        };
        let census = Census::new(baud, pairing);
        let (analyser, started) = (Analyser::new(baud), Instant::now());
        Self {
            device: device.into(),
            baud,
            input,
            analyser,
            census,
            opened: started,
            started,
            now: Bits::ZERO,
        }
    }

    /// Waits a moment for characters, and no longer than `longest`.
    pub fn listen(&mut self, longest: Duration) -> Result<Heard, MonitorError> {
        let wait = longest.min(LONGEST_SLEEP);
        let gone = |cause| MonitorError::Gone { device: self.device.clone(), cause };
        let mut heard = Heard::default();
        let mut characters = Vec::new();
        let mut silent_until = None;
        let mut is_drained = true;
        match &mut self.input {
            Input::Capture(..) => return self.play_on(longest),
            Input::Line(line, decoder, overruns) => {
                let now = || Bits::from_duration(self.started.elapsed(), self.baud);
                let mut bytes = [0; 4096];
                wait_for(line.device(), wait).map_err(gone)?;
                // Only a time from before the read proves that the line was empty until then.
                let before = now();
                let len = line.device().read(&mut bytes).map_err(gone)?;
                let after = now();
                let count = line.overruns();
                if std::mem::replace(overruns, count) != count {
                    self.census.pairing.overrun();
                }
                is_drained = len < bytes.len() / 2;
                silent_until = (len == 0).then_some(before);
                let decoded = bytes[..len].iter().filter_map(|&byte| decoder.push(byte));
                characters.extend(decoded.map(|character| (character, after)));
            }
            // It goes by the adapter's own clock, so that idle times are exact.
            Input::Adapter(adapter, unreported) => {
                adapter.write(0).map_err(device_error)?;
                wait_for(&adapter.device, wait).map_err(gone)?;
                while let Some(report) = adapter.receive().map_err(device_error)? {
                    if let Report::Frame { seen } = report {
                        characters.extend(characters_of(&seen.frame, seen.addressed, seen.ended));
                        self.started = adapter.clock.instant(Bits::ZERO);
                    }
                }
                if let Some(pong) = adapter.pong.take() {
                    let before = std::mem::replace(unreported, pong.errors.unreported);
                    heard.lost = pong.errors.unreported.wrapping_sub(before);
                    silent_until = Some(pong.now);
                }
            }
        }
        self.analyse(characters, silent_until, &mut heard);
        if is_drained {
            self.census.pairing.caught_up();
        }
        Ok(heard)
    }

    /// Plays the capture's next frame, unless that begins more than `longest` from now.
    fn play_on(&mut self, longest: Duration) -> Result<Heard, MonitorError> {
        let mut heard = Heard::default();
        let end = self.now + Bits::from_duration(longest, self.baud);
        let Input::Capture(reader, origin) = &mut self.input else { return Ok(heard) };
        let frame = reader.next_frame()?.map(|frame| {
            let time = frame.began.saturating_sub(*origin.get_or_insert(frame.began));
            // A port that delivers late dates frames so that they can overlap.
            (self.now.max(Bits::from_duration(time.min(LONGEST_CAPTURE), self.baud)), frame)
        });
        match frame.filter(|&(began, _)| began <= end) {
            Some((began, frame)) => {
                self.analyse([], Some(began), &mut heard);
                let ended = began + Bits::characters(frame.bytes.len());
                self.analyse(
                    characters_of(&frame.bytes, frame.is_addressed, ended),
                    None,
                    &mut heard,
                );
            }
            None => {
                let now = self.now;
                self.analyse([], Some(Bits::NEVER), &mut heard);
                self.now = now;
                heard.has_ended = true;
            }
        }
        Ok(heard)
    }

    /// Takes characters, each with its end, after which the line was silent until some time.
    fn analyse(
        &mut self,
        characters: impl IntoIterator<Item = (Character, Bits)>,
        silent_until: Option<Bits>,
        heard: &mut Heard,
    ) {
        let mut sightings = Vec::new();
        for (character, ended) in characters {
            self.now = ended;
            sightings.extend(self.analyser.handle_character(character, ended));
        }
        if let Some(until) = silent_until {
            self.now = self.now.max(until);
            sightings.extend(self.analyser.poll(until));
        }
        for sighting in sightings {
            self.census.take(&sighting);
            heard.frames.push((self.started + sighting.start.to_duration(self.baud), sighting));
        }
    }

    /// The time of day at which a frame began.
    pub fn date(&self, began: Instant) -> SystemTime {
        match self.input {
            Input::Capture(_, origin) => {
                let origin = origin.unwrap_or_default().min(10 * LONGEST_CAPTURE);
                SystemTime::UNIX_EPOCH + origin + (began - self.started)
            }
            _ => SystemTime::now() - began.elapsed(),
        }
    }

    /// For how long it has listened, or how much of its capture it has played.
    pub fn elapsed(&self) -> Duration {
        match self.input {
            Input::Capture(..) => self.now.to_duration(self.baud),
            _ => self.opened.elapsed(),
        }
    }

    /// The buses of its capture that it has passed over, such as `port 3`.
    pub fn other_buses(&self) -> Vec<String> {
        match &self.input {
            Input::Capture(reader, _) => reader.other_buses.iter().cloned().collect(),
            _ => Vec::new(),
        }
    }

    /// Of every frame so far.
    pub fn summary(&self) -> Summary {
        self.analyser.summary(self.now)
    }

    /// Listens for a while, and lets go of the device.
    pub fn overhear(mut self, time: Duration) -> Result<(Summary, Census), MonitorError> {
        while let Some(left) = time.checked_sub(self.elapsed()) {
            self.listen(left)?;
        }
        Ok((self.summary(), self.census))
    }
}

/// The characters of a frame that `ended` then, each with the time at which it did.
fn characters_of(
    frame: &[u8],
    is_addressed: bool,
    ended: Bits,
) -> impl Iterator<Item = (Character, Bits)> {
    frame.iter().enumerate().map(move |(index, &byte)| {
        let character = Character { byte, address: is_addressed && index == 0 };
        (character, ended - Bits::characters(frame.len() - 1 - index))
    })
}

fn wait_for(device: &Device, longest: Duration) -> io::Result<()> {
    match ppoll(&mut [PollFd::new(device.as_fd(), PollFlags::POLLIN)], Some(longest.into()), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// A frame as a capture keeps it.
pub fn packet_of(began: Instant, sighting: &Sighting) -> Packet {
    let framing = match sighting.error {
        Some(ErrorKind::NoAddressBit) => Framing::NoAddressBit,
        Some(ErrorKind::ExtraByte) if sighting.content.is_none() => Framing::NoAddressBit,
        _ => Framing::Normal,
    };
    Packet::new(began, PacketDirection::In, PacketPlace::Bus(framing), &sighting.frame)
}
