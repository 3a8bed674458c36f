//! `monitor`: listens to a bus, prints its frames, and sums up what it heard. It never sends.

pub mod sheet;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use clap::value_parser;
use pnet_proto::link::{Bits, Content};
use pnet_proto::wire::NodeAddress;
use serde::Serialize;
use serde_json::json;
use tracing::Level;

use super::output::{complain, warn};
use super::parse::parse_address;
use super::signal::stop_on_signal;
use super::{Failure, say};
use crate::base::capture::{Capture, CaptureSettings, Size, Tap};
use crate::base::log;
use crate::base::text::hex;
use crate::port::serial::{Direction, Driver};
use crate::tools::analyser::{Sighting, Summary};
use crate::tools::explain::Explanation;
use crate::tools::monitor::{BusDevice, Heard, Monitor, packet_of};
use crate::variables::NodeType;

const HELP: &str = include_str!("help/monitor.txt");

/// Listen to a bus without sending: show its telegrams, masters, load and faults
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The serial port or adapter, or a capture to be played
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
    /// Show no frames, but end with a sheet of all that was read and written
    #[arg(long)]
    variables: bool,
    /// The built-in type of all modules, which gives the sheet its names and types
    #[arg(long, value_name = "TYPE", requires = "variables", value_parser = sheet::parse_model)]
    node_type: Option<Arc<NodeType>>,
    /// Which bus of a gateway's capture to play [default: the first in it]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=125))]
    port: Option<u8>,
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
}

pub fn run(args: Args) -> Result<(), Failure> {
    let stop = stop_on_signal()?;
    let mut monitor = args.open()?;
    // A capture tells of a full disk, and of the files that it moves, in the log.
    let _log = args.capture.is_some().then(|| log::start(Level::INFO, log::Format::Text));
    let capture = args.open_capture()?;
    args.tell(args.greeting())?;
    let listened = args.show(&mut monitor, &capture.tap(), &stop);
    for bus in monitor.other_buses() {
        warn(format!("the capture also has {bus}, which was not played; choose it with --port"));
    }
    let summary = monitor.summary();
    let sheet = if args.variables { args.print_sheet(&monitor) } else { Ok(()) };
    listened.and(sheet).and(args.tell(args.conclusion(&summary)))
}

impl Args {
    fn plays_a_capture(&self) -> bool {
        self.device.is_file()
    }

    fn open(&self) -> Result<Monitor, Failure> {
        let Self { ref device, baud, direction, force, port, .. } = *self;
        match (self.plays_a_capture(), &self.capture, port) {
            (true, None, _) => Ok(Monitor::play(device, port, baud)?),
            (true, Some(_), _) => {
                Err(Failure::usage("this is a capture already; leave --capture out"))
            }
            (false, _, Some(_)) => {
                Err(Failure::usage("--port is for playing a capture; leave it out"))
            }
            (false, _, None) => Ok(Monitor::open(BusDevice {
                device,
                driver: self.driver(),
                baud,
                direction,
                force,
            })?),
        }
    }

    /// A sheet has standard output to itself, so that it can be saved.
    fn tell(&self, text: String) -> Result<(), Failure> {
        if self.variables && !self.json {
            let _ = complain(text);
            return Ok(());
        }
        say(text)
    }

    fn print_sheet(&self, monitor: &Monitor) -> Result<(), Failure> {
        let mut rows = monitor.census.rows(self.node_type.as_deref(), monitor.elapsed());
        rows.retain(|row| self.node.is_empty() || self.node.iter().any(|it| it.get() == row.node));
        sheet::warn_if_full(&monitor.census);
        match self.json {
            true => rows.iter().try_for_each(|row| say(event("variable", row))),
            false => say(sheet::sheet(&rows)),
        }
    }

    fn driver(&self) -> Driver {
        self.driver.unwrap_or_else(|| Driver::of(&self.device))
    }

    /// Prints frames until it is time to stop. The capture gets each, whether it is shown or not.
    fn show(&self, monitor: &mut Monitor, tap: &Tap, stop: &AtomicBool) -> Result<(), Failure> {
        let duration = self.duration.unwrap_or(Duration::MAX);
        let mut to_show = self.count.unwrap_or(u64::MAX);
        while !stop.load(Ordering::Relaxed) && to_show > 0 {
            let Some(left) = duration.checked_sub(monitor.elapsed()) else { break };
            let Heard { frames, lost, has_ended } = monitor.listen(left)?;
            for (began, sighting) in frames {
                tap.record(|| packet_of(began, &sighting));
                if to_show > 0 && self.selects(&sighting) {
                    to_show -= 1;
                    if !self.variables {
                        say(self.line(monitor.date(began), &sighting))?;
                    }
                }
            }
            if lost > 0 {
                warn(format!(
                    "up to {lost} frames are missing, since the output was not read in time"
                ));
            }
            if has_ended {
                break;
            }
        }
        Ok(())
    }

    fn open_capture(&self) -> Result<Capture, Failure> {
        let Some(file) = self.capture.clone() else { return Ok(Capture::default()) };
        let max_size = self.capture_size.unwrap_or_default();
        let settings = CaptureSettings { file, max_size, syncs: self.syncs };
        if settings.would_lose_a_capture() {
            let file = settings.file.display();
            return Err(Failure::Failed(format!(
                "{file} and {file}.1 both hold a capture, and a third would push the older one out; \
                 choose another name, or remove one"
            )));
        }
        Capture::open(&settings).map_err(Failure::failed)
    }

    fn selects(&self, sighting: &Sighting) -> bool {
        (self.syncs || !matches!(sighting.content, Some(Content::Sync(_))))
            && (self.node.is_empty() || self.node.iter().any(|&node| sighting.involves(node)))
    }

    fn greeting(&self) -> String {
        let device = self.device.to_string_lossy();
        let baud = self.baud;
        let driver =
            if self.plays_a_capture() { "capture".into() } else { self.driver().to_string() };
        if self.json {
            return event("ready", json!({ "device": device, "driver": driver, "baud": baud }));
        }
        if self.plays_a_capture() {
            return format!("Playing {device}, as a bus at {baud} bit/s.");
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
