//! Listens to a bus, and tells its frames apart. It never sends.

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use pnet_proto::adapter::{Report, Seen};
use pnet_proto::link::{Bits, Character};

use super::analyser::{Analyser, ErrorKind, Sighting, Summary};
use crate::base::capture::{Framing, Packet, PacketDirection, PacketPlace};
use crate::port::serial::adapter::{self, Adapter};
use crate::port::serial::escape::Decoder;
use crate::port::serial::line::Line;
use crate::port::serial::{Device, Direction, Driver};

/// How soon the end of a frame that only silence ends is noticed.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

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
}

fn device_error(error: impl ToString) -> MonitorError {
    MonitorError::Device(error.to_string())
}

/// Where the characters come from.
enum Input {
    Line(Line, Decoder),
    /// With its count of what it could not report.
    Adapter(Box<Adapter>, u32),
}

/// What has been heard in one wait.
#[derive(Default)]
pub struct Heard {
    /// Each with the time at which it began.
    pub frames: Vec<(Instant, Sighting)>,
    /// Up to so many more are missing, since an adapter was not read in time.
    pub lost: u32,
}

/// An ear on a bus.
pub struct Monitor {
    device: PathBuf,
    baud: u32,
    input: Input,
    analyser: Analyser,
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
            Input::Line(line, Decoder::default())
        };
        let (analyser, started) = (Analyser::new(baud), Instant::now());
        Ok(Self { device: device.into(), baud, input, analyser, started, now: Bits::ZERO })
    }

    /// Waits a moment for characters, and no longer than `longest`.
    pub fn listen(&mut self, longest: Duration) -> Result<Heard, MonitorError> {
        let wait = longest.min(LONGEST_SLEEP);
        let gone = |cause| MonitorError::Gone { device: self.device.clone(), cause };
        let mut heard = Heard::default();
        let mut characters = Vec::new();
        let mut silent_until = None;
        match &mut self.input {
            Input::Line(line, decoder) => {
                let now = || Bits::from_duration(self.started.elapsed(), self.baud);
                let mut bytes = [0; 4096];
                wait_for(line.device(), wait).map_err(gone)?;
                // Only a time from before the read proves that the line was empty until then.
                let before = now();
                let len = line.device().read(&mut bytes).map_err(gone)?;
                let after = now();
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
                        characters.extend(characters_of(&seen));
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
        let mut sightings = Vec::new();
        for (character, ended) in characters {
            self.now = ended;
            sightings.extend(self.analyser.handle_character(character, ended));
        }
        if let Some(until) = silent_until {
            self.now = self.now.max(until);
            sightings.extend(self.analyser.poll(until));
        }
        let began = |sighting: &Sighting| self.started + sighting.start.to_duration(self.baud);
        heard.frames.extend(sightings.into_iter().map(|sighting| (began(&sighting), sighting)));
        Ok(heard)
    }

    /// Of every frame so far.
    pub fn summary(&self) -> Summary {
        self.analyser.summary(self.now)
    }

    /// Listens for a while, and lets go of the device.
    pub fn overhear(mut self, time: Duration) -> Result<Summary, MonitorError> {
        let start = Instant::now();
        while let Some(left) = time.checked_sub(start.elapsed()) {
            self.listen(left)?;
        }
        Ok(self.summary())
    }
}

/// The characters of a frame that an adapter has seen, each with the time at which it ended.
fn characters_of(seen: &Seen) -> impl Iterator<Item = (Character, Bits)> {
    let Seen { ended, addressed, frame } = seen;
    frame.iter().enumerate().map(move |(index, &byte)| {
        let character = Character { byte, address: *addressed && index == 0 };
        (character, *ended - Bits::characters(frame.len() - 1 - index))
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
