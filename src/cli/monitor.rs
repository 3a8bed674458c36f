//! `monitor`: listens to a bus, prints its frames, and sums up what it heard. It never sends.

use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use clap::value_parser;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use pnet_proto::link::{Bits, Content};
use pnet_proto::wire::NodeAddress;
use serde::Serialize;
use serde_json::json;
use tracing::Level;

use super::sim::{address, stop_on_signal};
use super::{Failure, say};
use crate::analyser::{Analyser, ErrorKind, Sighting, Summary};
use crate::config::{self, Driver, Size};
use crate::explain::{Explanation, hex};
use crate::observe::capture::{Capture, Direction, Framing, Medium, Packet, Tap};
use crate::observe::log;
use crate::port::serial::Device;
use crate::port::serial::escape::Decoder;
use crate::port::serial::line::Line;

/// How soon a signal, or the end of a frame that only silence ends, is noticed.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

/// Listen to a bus without sending: show its telegrams, masters, load and faults
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway monitor /dev/ttyS1 --duration 30s
  pnet-gateway monitor /dev/ttyS1 --node 57 --json
  pnet-gateway monitor /dev/ttyS1 --capture bus.pcapng")]
pub struct Args {
    /// The serial port
    device: PathBuf,
    /// How the device carries characters [default: uart, but virtual for a /dev/pts device]
    #[arg(long, value_enum)]
    driver: Option<Driver>,
    /// Bits a second
    #[arg(long, default_value_t = 76_800, value_parser = value_parser!(u32).range(300..=4_000_000))]
    baud: u32,
    /// Use a port although it is known not to be fit
    #[arg(long)]
    force: bool,
    /// Show only frames from or to this node; can be repeated. The summary still covers all
    #[arg(long, value_name = "ADDR", value_parser = address)]
    node: Vec<NodeAddress>,
    /// Show and capture syncs too
    #[arg(long)]
    syncs: bool,
    /// Print one JSON object a line, the summary last
    #[arg(long)]
    json: bool,
    /// Stop after this long, such as 30s
    #[arg(long, value_name = "TIME")]
    duration: Option<humantime::Duration>,
    /// Stop after showing this many frames
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Also write the frames of all nodes to this pcapng file, for Wireshark
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// The most that FILE and the older FILE.1 take together [default: 16MiB]
    #[arg(long, value_name = "SIZE", requires = "capture")]
    capture_size: Option<Size>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let stop = stop_on_signal()
        .map_err(|error| Failure::Failed(format!("cannot watch for signals: {error}")))?;
    let mut line = Line::listen(&args.device, args.driver(), args.baud, args.force)
        .map_err(Failure::Failed)?;
    // A capture tells of a full disk, and of the files that it moves, in the log.
    let _log = args.capture.is_some().then(|| log::start(Level::INFO, log::Format::Text));
    let capture = args.open_capture().map_err(Failure::Failed)?;
    let (analyser, tap) = (Analyser::new(args.baud), capture.tap(None));
    let mut monitor = Monitor { args: &args, analyser, tap, started: Instant::now(), shown: 0 };
    say(args.greeting())?;
    let listened = monitor.listen(line.device(), &stop);
    let summary = monitor.analyser.summary(monitor.now());
    listened.and(say(args.conclusion(&summary)))
}

struct Monitor<'a> {
    args: &'a Args,
    analyser: Analyser,
    tap: Tap,
    started: Instant,
    shown: u64,
}

impl Monitor<'_> {
    fn now(&self) -> Bits {
        Bits::from_duration(self.started.elapsed(), self.args.baud)
    }

    fn listen(&mut self, device: &mut Device, stop: &AtomicBool) -> Result<(), Failure> {
        let Args { device: path, duration, .. } = self.args;
        let gone = |error: io::Error| {
            let path = path.display();
            Failure::Failed(format!("{path} has gone away: {error}; check its plug, and retry"))
        };
        let duration = duration.map_or(Duration::MAX, Into::into);
        let (mut decoder, mut bytes) = (Decoder::default(), [0; 4096]);
        while !stop.load(Ordering::Relaxed) && !self.has_shown_enough() {
            let Some(left) = duration.checked_sub(self.started.elapsed()) else { break };
            wait_for(device, left.min(LONGEST_SLEEP)).map_err(gone)?;
            // Only a time from before the read proves that the line was empty until then.
            let before = self.now();
            let len = device.read(&mut bytes).map_err(gone)?;
            let after = self.now();
            if len == 0
                && let Some(sighting) = self.analyser.poll(before)
            {
                self.receive(sighting)?;
            }
            for character in bytes[..len].iter().filter_map(|&byte| decoder.push(byte)) {
                if let Some(sighting) = self.analyser.handle_character(character, after) {
                    self.receive(sighting)?;
                }
            }
        }
        Ok(())
    }

    /// Every frame passes here, whether it is shown or not.
    fn receive(&mut self, sighting: Sighting) -> Result<(), Failure> {
        let began = self.started + sighting.start.to_duration(self.args.baud);
        let framing = match sighting.error {
            Some(ErrorKind::NoAddressBit) => Framing::NoAddressBit,
            Some(ErrorKind::ExtraByte) if sighting.content.is_none() => Framing::NoAddressBit,
            _ => Framing::Normal,
        };
        self.tap
            .record(|| Packet::new(began, Direction::In, Medium::Bus(framing), &sighting.frame));
        if self.has_shown_enough() || !self.args.selects(&sighting) {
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
        let is_pseudo = self.device.canonicalize().is_ok_and(|path| path.starts_with("/dev/pts"));
        self.driver.unwrap_or(if is_pseudo { Driver::Virtual } else { Driver::Uart })
    }

    fn open_capture(&self) -> Result<Capture, String> {
        let Some(file) = self.capture.clone() else { return Ok(Capture::default()) };
        let max_size = self.capture_size.unwrap_or_default();
        Capture::open(&config::Capture { file, max_size, syncs: self.syncs })
    }

    fn selects(&self, sighting: &Sighting) -> bool {
        (self.syncs || !matches!(sighting.content, Some(Content::Sync(_))))
            && (self.node.is_empty() || self.node.iter().any(|&node| sighting.involves(node)))
    }

    fn greeting(&self) -> String {
        let (device, baud) = (self.device.to_string_lossy(), self.baud);
        let driver = if self.driver() == Driver::Virtual { "virtual" } else { "uart" };
        if self.json {
            return event("ready", json!({ "device": device, "driver": driver, "baud": baud }));
        }
        format!("Listening to {device} ({driver}) at {baud} bit/s. Ctrl-C gives the summary.")
    }

    fn line(&self, time: SystemTime, sighting: &Sighting) -> String {
        let explanation = match (sighting.content, sighting.error.and_then(|it| it.beyond_bytes()))
        {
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
