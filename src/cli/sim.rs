//! `sim`: a simulated bus behind a pseudo-terminal, for a gateway to connect to.

use std::collections::BTreeSet;
use std::error::Error;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Duration;
use std::{fs, io};

use clap::value_parser;
use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::{NodeAddress, SoftwireNumber};
use serde_json::json;

use super::parse::parse_address;
use super::signal::stop_on_signal;
use super::{Failure, say};
use crate::base::text::hex;
use crate::base::value::LoadBy;
use crate::tools::sim::plc::Program;
use crate::tools::sim::referee::Foul;
use crate::tools::sim::{Layout, Observation, Poll, Simulation};

const HELP: &str = include_str!("help/sim.txt");

/// Simulate a bus with modules and other masters, for a gateway to connect to
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Keep a symbolic link to the device here, so that its name is the same each time
    #[arg(long, value_name = "PATH")]
    link: Option<PathBuf>,
    /// Bits a second
    #[arg(long, default_value_t = 76_800, value_parser = |text: &str| crate::base::value::parse_number(text, 300..=230_400_u32))]
    baud: u32,
    /// The number of master addresses [default: 1; with higher addresses in use, 8 or 32]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=32))]
    masters: Option<u8>,
    /// Add a module with the channels of a PD 3221, or a range of them: 33-57. Can be repeated
    #[arg(long, value_name = "ADDR", default_value = "57", value_parser = parse_modules)]
    module: Vec<RangeInclusive<u8>>,
    /// Make this module silent for the last 15 s of every 60 s; can be repeated
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    dropout: Vec<NodeAddress>,
    /// Add a master; can be repeated. With a route it keeps reading the real at SWNO, or at 0x80
    #[arg(long, value_name = "ADDR[:ROUTE[:SWNO]]", value_parser = parse_master)]
    master: Vec<(NodeAddress, Option<Poll>)>,
    /// Add a master that reads both analogue inputs of each module, and switches its first output on
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    plc: Option<NodeAddress>,
    /// Stop the PLC's program after this long
    #[arg(long, value_name = "TIME", requires = "plc", value_parser = crate::base::slips::parse_time)]
    plc_stops: Option<Duration>,
    /// Give each module a watchdog, which switches its outputs off if it is not addressed for this long
    #[arg(long, value_name = "TIME", value_parser = crate::base::slips::parse_time)]
    watchdog: Option<Duration>,
    /// How often each master reads, and the PLC's cycle; 0s for as often as it can
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = crate::base::slips::parse_time)]
    interval: Duration,
    /// The gateway's address [default: 5, or the last master address if that is lower]
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    gateway: Option<NodeAddress>,
    /// Master addresses left unused on each side of the gateway's
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u8).range(..32))]
    spare_slots: u8,
    /// What the last byte of a LOAD means
    #[arg(long, value_enum, default_value_t)]
    load_by: LoadBy,
    /// Print every frame
    #[arg(long)]
    trace: bool,
    /// Print one JSON object a line: ready, transaction, fault, watchdog and, with --trace, frame
    #[arg(long)]
    json: bool,
}

/// Why the options describe no bus that can run.
#[derive(Debug, thiserror::Error)]
enum LayoutError {
    #[error(
        "master addresses end at {masters}, so {master} gets no turn; \
         choose a lower address, or raise --masters (up to 32)"
    )]
    NoTurn { master: NodeAddress, masters: u8 },
    #[error(
        "address {twice} is used twice; give each --module, each --master and \
         --gateway (now {gateway}) one of its own"
    )]
    UsedTwice { twice: NodeAddress, gateway: NodeAddress },
    #[error(
        "master {master} sits in a spare slot of gateway {gateway}; \
         move one of them, or lower --spare-slots (now {spare_slots})"
    )]
    InSpareSlot { master: NodeAddress, gateway: NodeAddress, spare_slots: u8 },
    #[error("--dropout {0} names no module; add --module {0}")]
    NoSuchModule(NodeAddress),
}

pub fn run(args: Args) -> Result<(), Failure> {
    let layout = args.layout().map_err(Failure::usage)?;
    let failed = |what: &str, error| Failure::Failed(format!("{what}: {error}"));
    let stop = stop_on_signal()?;
    let mut simulation = Simulation::new(layout.clone())
        .map_err(|error| failed("cannot open a pseudo-terminal", error))?;
    for module in simulation.modules_mut() {
        if args.dropout.contains(&module.address()) {
            module.start_dropping_out();
        }
        if let Some(time) = args.watchdog {
            module.fit_watchdog(time.as_secs_f32());
        }
    }
    if let Some(address) = args.plc {
        let bits = |time| Bits::from_duration(time, args.baud);
        let program = Program::for_modules(&layout.modules, args.load_by, bits(args.interval));
        let stops_at = args.plc_stops.map_or(Bits::NEVER, bits);
        simulation.add_plc(address, Program { stops_at, ..program });
    }
    let device = simulation.device();
    let _link = args.link.as_deref().map(|path| DeviceLink::new(path, device)).transpose()?;
    say(args.greeting(&layout, device))?;
    let mut printed = Ok(());
    let ran = simulation.run(&stop, |observation| {
        if !args.trace && matches!(observation, Observation::Frame { .. }) {
            return;
        }
        let line =
            if args.json { to_json(&observation).to_string() } else { to_text(&observation) };
        if let Err(failure) = say(line) {
            printed = Err(failure);
            stop.store(true, Ordering::Relaxed);
        }
    });
    ran.map_err(|error| failed("the pseudo-terminal failed", error)).and(printed)
}

impl Args {
    /// The bus that the options describe, with the defaults filled in.
    fn layout(&self) -> Result<Layout, LayoutError> {
        let others = || self.master.iter().map(|&(address, _)| address).chain(self.plc);
        let masters = self.masters.unwrap_or(match others().chain(self.gateway).max() {
            Some(highest) if highest.get() > 8 => 32,
            Some(highest) if highest.get() > 1 || others().next().is_some() => 8,
            _ => 1,
        });
        let gateway = self.gateway.unwrap_or(NodeAddress::from_route_byte(masters.min(5)));
        if let Some(master) = others().chain([gateway]).find(|master| master.get() > masters) {
            return Err(LayoutError::NoTurn { master, masters });
        }
        let addresses = self.module.iter().cloned().flatten();
        let modules: Vec<_> = addresses.map(NodeAddress::from_route_byte).collect();
        if let Some(&absent) = self.dropout.iter().find(|address| !modules.contains(address)) {
            return Err(LayoutError::NoSuchModule(absent));
        }
        let mut taken = BTreeSet::from([gateway]);
        if let Some(twice) = others().chain(modules.clone()).find(|&address| !taken.insert(address))
        {
            return Err(LayoutError::UsedTwice { twice, gateway });
        }
        let mut settings = Settings::new(gateway, masters, self.baud);
        settings.spare_slots = self.spare_slots;
        if let Some(master) = others().find(|&master| settings.is_spare(master)) {
            return Err(LayoutError::InSpareSlot {
                master,
                gateway,
                spare_slots: self.spare_slots,
            });
        }
        let mut other_masters = self.master.clone();
        for poll in other_masters.iter_mut().flat_map(|(_, poll)| poll) {
            poll.interval = self.interval;
        }
        let Self { baud, spare_slots, load_by, .. } = *self;
        Ok(Layout { baud, masters, gateway, spare_slots, modules, other_masters, load_by })
    }

    /// The first output: the `ready` event, or a table for the gateway's configuration.
    fn greeting(&self, layout: &Layout, device: &Path) -> String {
        let Layout { baud, masters, gateway, spare_slots, .. } = layout;
        let link = self.link.as_deref().map(Path::to_string_lossy);
        let device = device.to_string_lossy();
        let modules: Vec<u8> = layout.modules.iter().map(|module| module.get()).collect();
        if self.json {
            let ready = json!({
                "event": "ready", "device": device, "link": link, "baud": baud, "masters": masters,
                "gateway": gateway.get(), "spare_slots": spare_slots, "modules": modules,
            });
            return ready.to_string();
        }
        let path = json!(link.as_ref().unwrap_or(&device));
        let spare = if *masters > 1 { format!("spare_slots = {spare_slots}\n") } else { "".into() };
        format!(
            "# A simulated bus runs on {device} until Ctrl-C. Modules: {modules:?}.\n\
             # `pnet-gateway init` writes a configuration for it. Or put this in your own:\n\n\
             [[serial]]\nport = 1\naddress = {gateway}\nmasters = {masters}\n\
             device = {path}\ndriver = \"virtual\"\nbaud = {baud}\n{spare}"
        )
    }
}

/// Reads `ADDR` or `FIRST-LAST`.
fn parse_modules(text: &str) -> Result<RangeInclusive<u8>, Box<dyn Error + Send + Sync>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let addresses = parse_address(first)?.get()..=parse_address(last)?.get();
    if addresses.is_empty() {
        return Err(format!("the range runs backwards; write {last}-{first}").into());
    }
    Ok(addresses)
}

/// Reads `ADDR[:ROUTE[:SWNO]]`.
fn parse_master(text: &str) -> Result<(NodeAddress, Option<Poll>), Box<dyn Error + Send + Sync>> {
    let mut parts = text.splitn(3, ':');
    let master = parse_address(parts.next().unwrap_or_default())?;
    let Some(route) = parts.next() else { return Ok((master, None)) };
    let hops = route.split('.').map(|hop| parse_address(hop).map(NodeAddress::get));
    let destinations = hops.collect::<Result<_, _>>()?;
    let swno = parts.next().unwrap_or("0x80");
    let number = swno.strip_prefix("0x").map_or(swno.parse(), |hex| u32::from_str_radix(hex, 16));
    let number =
        number.map_err(|_| format!("'{swno}' is no softwire number; write 0x80 or 128"))?;
    let poll = Poll { destinations, number: SoftwireNumber::new(number), interval: Duration::ZERO };
    poll.route(master, 1).ok_or("the route is too long; it can cross nine gateways at most")?;
    Ok((master, Some(poll)))
}

/// A symbolic link to the device, removed when dropped.
struct DeviceLink {
    path: PathBuf,
    device: PathBuf,
}

impl DeviceLink {
    fn new(path: &Path, device: &Path) -> Result<Self, Failure> {
        // A run that was killed leaves its link behind.
        let cleared = if path.is_symlink() { fs::remove_file(path) } else { Ok(()) };
        cleared.and_then(|()| std::os::unix::fs::symlink(device, path)).map_err(|error| {
            let cause = match error.kind() {
                io::ErrorKind::AlreadyExists => "it exists, and is no symbolic link".into(),
                _ => error.to_string(),
            };
            Failure::Usage(format!(
                "cannot link {}: {cause}; choose another --link",
                path.display()
            ))
        })?;
        Ok(Self { path: path.into(), device: device.into() })
    }
}

impl Drop for DeviceLink {
    fn drop(&mut self) {
        // A later run may have taken the name over.
        if fs::read_link(&self.path).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Each line starts with the time in bits.
fn to_text(observation: &Observation) -> String {
    match observation {
        Observation::Frame { frame, delay } => {
            let delay =
                delay.map(|delay| format!("  (after {} bits)", delay.whole())).unwrap_or_default();
            let damage = if frame.intact { "" } else { "  (damaged)" };
            let start = frame.start.whole();
            let sender = frame.sender.to_string();
            format!("{start:>10}  {sender:<10}  {}{delay}{damage}", hex(&frame.bytes))
        }
        Observation::Transaction(load) => {
            let result =
                load.value().map_or(load.result.status().to_string(), |value| value.to_string());
            format!("{:>10}  LOAD {} {}: {result}", load.end.whole(), load.route, load.number)
        }
        Observation::Fault { start, sender, foul } => {
            format!("{:>10}  fault: {sender} {foul}", start.whole())
        }
        Observation::Watchdog { at, module } => {
            format!("{:>10}  the watchdog of module {module} switches its outputs off", at.whole())
        }
    }
}

fn to_json(observation: &Observation) -> serde_json::Value {
    // At one bit a second, seconds are bits, with their fraction.
    let exactly = |time: Bits| time.to_duration(1).as_secs_f64();
    match observation {
        Observation::Frame { frame, delay } => json!({
            "event": "frame", "start": frame.start.whole(), "end": frame.end().whole(),
            "sender": frame.sender.to_string(), "bytes": hex(&frame.bytes),
            "intact": frame.intact, "delay": delay.map(exactly),
        }),
        Observation::Transaction(load) => json!({
            "event": "transaction", "start": load.start.whole(), "end": load.end.whole(),
            "master": load.route.sender().get(), "route": load.route.destinations(),
            "swno": load.number.get(), "status": load.result.status().0,
            "outcome": load.result.status().name(), "value": load.value(),
        }),
        Observation::Watchdog { at, module } => {
            json!({ "event": "watchdog", "at": at.whole(), "module": module.get() })
        }
        Observation::Fault { start, sender, foul } => {
            let (kind, idle) = match *foul {
                Foul::Collision => ("collision", None),
                Foul::ShortGap(idle) => ("short_gap", Some(idle)),
                Foul::ResponseTime(idle) => ("response_time", Some(idle)),
                Foul::OutOfTurn(idle) => ("out_of_turn", Some(idle)),
            };
            json!({
                "event": "fault", "start": start.whole(), "sender": sender.to_string(),
                "kind": kind, "idle": idle.map(exactly), "message": format!("{sender} {foul}"),
            })
        }
    }
}
