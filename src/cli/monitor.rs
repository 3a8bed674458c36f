//! `monitor`: listens to a bus, prints its frames, and sums up what it heard. It never sends.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use clap::value_parser;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use pnet_proto::adapter::{Report, Seen};
use pnet_proto::link::{Bits, Character, Content};
use pnet_proto::wire::NodeAddress;
use serde::Serialize;
use serde_json::json;
use tracing::Level;

use super::parse::parse_address;
use super::signal::stop_on_signal;
use super::{Failure, say};
use crate::base::capture::{Capture, Framing, Packet, PacketDirection, PacketPlace, Size, Tap};
use crate::base::capture::{CaptureError, CaptureSettings};
use crate::base::log;
use crate::base::text::hex;
use crate::port::serial::adapter::{self, Adapter};
use crate::port::serial::escape::Decoder;
use crate::port::serial::line::Line;
use crate::port::serial::{Device, Direction, Driver};
use crate::tools::analyser::{Analyser, ErrorKind, Sighting, Summary};
use crate::tools::explain::Explanation;

/// How soon a signal, or the end of a frame that only silence ends, is noticed.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

/// Listen to a bus without sending: show its telegrams, masters, load and faults
#[derive(Debug, Default, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway monitor /dev/ttyS1 --duration 30s
  pnet-gateway monitor /dev/ttyS1 --node 57 --json
  pnet-gateway monitor /dev/ttyS1 --capture bus.pcapng")]
pub struct Args {
    /// The serial port or adapter
    device: PathBuf,
    /// How the device carries characters [default: uart, but adapter for a pnet-adapter, and
    /// virtual for a /dev/pts device]
    #[arg(long, value_enum)]
    driver: Option<Driver>,
    /// Bits a second
    #[arg(long, default_value_t = 76_800, value_parser = super::parse::parse_baud)]
    baud: u32,
    /// How the transceiver is switched to sending, as in the configuration. It tells which level of
    /// RTS keeps the transceiver off
    #[arg(long, value_enum, default_value_t)]
    direction: Direction,
    /// Use a port although it is known not to be fit
    #[arg(long)]
    force: bool,
    /// Show only frames from or to this node; can be repeated. The summary still covers all
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    node: Vec<NodeAddress>,
    /// Show and capture syncs too
    #[arg(long)]
    syncs: bool,
    /// Print one JSON object a line, the summary last
    #[arg(long)]
    json: bool,
    /// Stop after this long, such as 30s
    #[arg(long, value_name = "TIME", value_parser = crate::base::slips::parse_time)]
    duration: Option<Duration>,
    /// Stop after showing this many frames
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Also write the frames of all nodes to this pcapng file, for Wireshark
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// The most that FILE and the older FILE.1 take together [default: 16MiB]
    #[arg(long, value_name = "SIZE", requires = "capture")]
    capture_size: Option<Size>,
    #[arg(skip)]
    is_quiet: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let stop = stop_on_signal()?;
    let mut input = args.open()?;
    // A capture tells of a full disk, and of the files that it moves, in the log.
    let _log = args.capture.is_some().then(|| log::start(Level::INFO, log::Format::Text));
    let capture = args.open_capture().map_err(Failure::failed)?;
    let mut monitor = Monitor::new(&args, capture.tap());
    say(args.greeting())?;
    let listened = monitor.listen(&mut input, &stop);
    let summary = monitor.analyser.summary(monitor.now);
    listened.and(say(args.conclusion(&summary)))
}

/// Listens for a while, and prints nothing.
pub fn overhear(
    device: PathBuf,
    baud: u32,
    direction: Direction,
    time: Duration,
) -> Result<Summary, Failure> {
    let args =
        Args { device, baud, direction, duration: Some(time), is_quiet: true, ..Args::default() };
    let mut monitor = Monitor::new(&args, Capture::default().tap());
    monitor.listen(&mut args.open()?, &AtomicBool::new(false))?;
    Ok(monitor.analyser.summary(monitor.now))
}

/// Where the characters come from.
enum Input {
    Line(Line, Decoder),
    /// With its count of what it could not report.
    Adapter(Box<Adapter>, u32),
}

/// One run of the command.
struct Monitor<'a> {
    args: &'a Args,
    analyser: Analyser,
    tap: Tap,
    /// When the analyser's clock showed 0, and what it shows.
    started: Instant,
    now: Bits,
    shown: u64,
}

impl<'a> Monitor<'a> {
    fn new(args: &'a Args, tap: Tap) -> Self {
        let analyser = Analyser::new(args.baud);
        Self { args, analyser, tap, started: Instant::now(), now: Bits::ZERO, shown: 0 }
    }

    fn listen(&mut self, input: &mut Input, stop: &AtomicBool) -> Result<(), Failure> {
        let started = self.started;
        let duration = self.args.duration.unwrap_or(Duration::MAX);
        while !stop.load(Ordering::Relaxed) && !self.has_shown_enough() {
            let Some(left) = duration.checked_sub(started.elapsed()) else { break };
            let longest = left.min(LONGEST_SLEEP);
            match input {
                Input::Line(line, decoder) => self.read_line(line.device(), decoder, longest)?,
                Input::Adapter(adapter, unreported) => {
                    self.read_adapter(adapter, unreported, longest)?
                }
            }
        }
        Ok(())
    }

    fn read_line(
        &mut self,
        device: &mut Device,
        decoder: &mut Decoder,
        wait: Duration,
    ) -> Result<(), Failure> {
        let args = self.args;
        let started = self.started;
        let gone = |error| args.gone(&error);
        let (now, mut bytes) = (|| Bits::from_duration(started.elapsed(), args.baud), [0; 4096]);
        wait_for(device, wait).map_err(gone)?;
        // Only a time from before the read proves that the line was empty until then.
        let before = now();
        let len = device.read(&mut bytes).map_err(gone)?;
        if len == 0 {
            return self.handle_silence(before);
        }
        let after = now();
        let mut characters = bytes[..len].iter().filter_map(|&byte| decoder.push(byte));
        characters.try_for_each(|character| self.handle_character(character, after))
    }

    /// Goes by the adapter's own clock, so that idle times are exact.
    fn read_adapter(
        &mut self,
        adapter: &mut Adapter,
        unreported: &mut u32,
        wait: Duration,
    ) -> Result<(), Failure> {
        adapter.write(0).map_err(Failure::failed)?;
        wait_for(&adapter.device, wait).map_err(|error| self.args.gone(&error))?;
        while let Some(report) = adapter.receive().map_err(Failure::failed)? {
            let Report::Frame { seen: Seen { ended, addressed, frame } } = report else { continue };
            self.started = adapter.clock.instant(Bits::ZERO);
            for (index, &byte) in frame.iter().enumerate() {
                let character = Character { byte, address: addressed && index == 0 };
                self.handle_character(
                    character,
                    ended - Bits::characters(frame.len() - 1 - index),
                )?;
            }
        }
        let Some(pong) = adapter.pong.take() else { return Ok(()) };
        let lost = pong
            .errors
            .unreported
            .wrapping_sub(std::mem::replace(unreported, pong.errors.unreported));
        if lost > 0 {
            let _ = writeln!(
                io::stderr(),
                "warning: up to {lost} frames are missing, since the output was not read in time"
            );
        }
        self.handle_silence(pong.now)
    }

    fn handle_character(&mut self, character: Character, ended: Bits) -> Result<(), Failure> {
        self.now = ended;
        self.analyser.handle_character(character, ended).map_or(Ok(()), |frame| self.receive(frame))
    }

    fn handle_silence(&mut self, until: Bits) -> Result<(), Failure> {
        self.now = self.now.max(until);
        self.analyser.poll(until).map_or(Ok(()), |frame| self.receive(frame))
    }

    /// Every frame passes here, whether it is shown or not.
    fn receive(&mut self, sighting: Sighting) -> Result<(), Failure> {
        let began = self.started + sighting.start.to_duration(self.args.baud);
        let framing = match sighting.error {
            Some(ErrorKind::NoAddressBit) => Framing::NoAddressBit,
            Some(ErrorKind::ExtraByte) if sighting.content.is_none() => Framing::NoAddressBit,
            _ => Framing::Normal,
        };
        self.tap.record(|| {
            Packet::new(began, PacketDirection::In, PacketPlace::Bus(framing), &sighting.frame)
        });
        if self.args.is_quiet || self.has_shown_enough() || !self.args.selects(&sighting) {
            return Ok(());
        }
        self.shown += 1;
        say(self.args.line(SystemTime::now() - began.elapsed(), &sighting))
    }

    fn has_shown_enough(&self) -> bool {
        self.args.count.is_some_and(|count| self.shown >= count)
    }
}

fn wait_for(device: &Device, longest: Duration) -> io::Result<()> {
    match ppoll(&mut [PollFd::new(device.as_fd(), PollFlags::POLLIN)], Some(longest.into()), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

impl Args {
    fn driver(&self) -> Driver {
        self.driver.unwrap_or_else(|| Driver::of(&self.device))
    }

    fn open(&self) -> Result<Input, Failure> {
        match self.driver() {
            Driver::Adapter => {
                adapter::check_baud(self.baud).map_err(Failure::usage)?;
                Adapter::listen(&self.device, self.baud)
                    .map(|adapter| Input::Adapter(adapter.into(), 0))
                    .map_err(Failure::failed)
            }
            driver => Line::listen(&self.device, driver, self.baud, self.direction, self.force)
                .map(|line| Input::Line(line, Decoder::default()))
                .map_err(Failure::failed),
        }
    }

    fn gone(&self, error: &io::Error) -> Failure {
        let path = self.device.display();
        Failure::Failed(format!("{path} has gone away: {error}; check its plug, and retry"))
    }

    fn open_capture(&self) -> Result<Capture, CaptureError> {
        let Some(file) = self.capture.clone() else { return Ok(Capture::default()) };
        let max_size = self.capture_size.unwrap_or_default();
        Capture::open(&CaptureSettings { file, max_size, syncs: self.syncs })
    }

    fn selects(&self, sighting: &Sighting) -> bool {
        (self.syncs || !matches!(sighting.content, Some(Content::Sync(_))))
            && (self.node.is_empty() || self.node.iter().any(|&node| sighting.involves(node)))
    }

    fn greeting(&self) -> String {
        let device = self.device.to_string_lossy();
        let baud = self.baud;
        let driver = self.driver().to_string();
        if self.json {
            return event("ready", json!({ "device": device, "driver": driver, "baud": baud }));
        }
        format!("Listening to {device} ({driver}) at {baud} bit/s. Ctrl-C gives the summary.")
    }

    fn line(&self, time: SystemTime, sighting: &Sighting) -> String {
        let explanation =
            match (sighting.content, sighting.error.and_then(|error| error.beyond_bytes())) {
                (None, Some(cause)) => Explanation::unreadable(cause.into()),
                _ => Explanation::of(&sighting.frame),
            };
        let time = humantime::format_rfc3339_micros(time.max(SystemTime::UNIX_EPOCH));
        let bytes = hex(&sighting.frame);
        if self.json {
            let mut frame = json!({
                "time": time.to_string(), "idle": sighting.idle.map(Bits::whole),
                "ok": sighting.error.is_none(), "bytes": bytes,
                "error_kind": sighting.error.map(|kind| kind.name()),
            });
            extend(&mut frame, explanation);
            return event("frame", frame);
        }
        let summary = explanation.summary.unwrap_or_default();
        match explanation.error.filter(|_| sighting.error.is_some()) {
            Some(error) => {
                format!("{time}  bad frame {bytes}: {error}  {summary}").trim_end().into()
            }
            None => format!("{time}  {summary}"),
        }
    }

    fn conclusion(&self, summary: &Summary) -> String {
        if self.json { event("summary", summary) } else { format!("\n{summary}") }
    }
}

fn event(name: &str, fields: impl Serialize) -> String {
    let mut object = json!({ "event": name });
    extend(&mut object, fields);
    object.to_string()
}

fn extend(object: &mut serde_json::Value, fields: impl Serialize) {
    if let (Some(object), serde_json::Value::Object(fields)) =
        (object.as_object_mut(), json!(fields))
    {
        object.extend(fields);
    }
}
