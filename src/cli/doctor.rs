//! `doctor`: says what a serial port or an adapter can do, without sending on its bus.

mod ports;

use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use nix::unistd::{Gid, Group};
use pnet_proto::adapter::VERSION;
use pnet_proto::link::Bits;
use serde::Serialize;
use serde_json::json;

use super::{Failure, say};
use crate::port::serial::adapter::{self, Adapter, AdapterError, Identity};
use crate::port::serial::realtime::{self, WakeDelay};
use crate::port::serial::uart::{AddressBit, Facts, Fitness, Limit, Switch, Uart};
use crate::port::serial::{Device, Direction, Driver};
use crate::tools::sim::has_mark;

pub use ports::all as serial_ports;

/// A response has a window of 17 bits, and takes two wake-ups.
const LONGEST_WAKE: Bits = Bits::new(8);

/// Say what a serial port or an adapter can do for P-NET. Sends nothing on the bus
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  pnet-gateway doctor\n  pnet-gateway doctor /dev/ttyS1")]
pub struct Args {
    /// The serial port or adapter. Without it, this machine's ports are listed
    device: Option<PathBuf>,
    /// What to take the device for [default: uart, but adapter for a pnet-adapter]
    #[arg(long, value_parser = PossibleValuesParser::new(["uart", "adapter"]).try_map(|name| Driver::from_str(&name, false)))]
    driver: Option<Driver>,
    /// The bus's bit rate
    #[arg(long, default_value_t = 76_800, value_parser = super::parse::parse_baud)]
    baud: u32,
    /// How the transceiver is switched to sending, as in the configuration
    #[arg(long, value_enum, default_value_t)]
    direction: Direction,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    match &args.device {
        None => ports::print(args.json),
        Some(path) if args.driver.is_none() && is_simulated(path) => tell_of_simulator(path, &args),
        Some(path) => examine(path, &args).map(drop),
    }
}

/// Prints the report for `init`, and gives the verdict.
pub fn verdict_on(path: &Path, baud: u32, direction: Direction) -> Result<Fitness, Failure> {
    examine(path, &Args { device: None, driver: None, baud, direction, json: false })
}

fn is_simulated(path: &Path) -> bool {
    Driver::of(path) == Driver::Virtual
        && Device::open_raw(path).is_ok_and(|it| has_mark(it.as_fd()))
}

fn tell_of_simulator(path: &Path, args: &Args) -> Result<(), Failure> {
    let device = path.display().to_string();
    let advice =
        format!("{device} is the simulator's bus, with no wire; set `driver = \"virtual\"`");
    if args.json {
        let report = json!({
            "device": device, "baud": args.baud, "driver": "virtual", "verdict": "virtual",
            "advice": [advice],
        });
        return say(report);
    }
    say(format_args!("{:<15}{device}\n\nverdict: virtual\n  - {advice}", "device"))
}

/// A `patience` that is shorter than the default, and still leaves this port a wide margin.
///
/// A node responds within 390 µs. The rest is for the way to the gateway: an adapter keeps time by
/// itself, while a port whose FIFO is not known may be on USB, which holds characters for 16 ms.
fn safe_patience(facts: &Facts, is_adapter: bool, wake: &WakeDelay) -> Option<u128> {
    let held = Duration::from_millis(if facts.fifo_trigger.is_some() { 5 } else { 20 });
    let patience = if is_adapter { Duration::from_millis(2) } else { held + 4 * wake.worst };
    Some(patience.as_micros().div_ceil(1000)).filter(|&milliseconds| milliseconds < 40)
}

fn examine(path: &Path, args: &Args) -> Result<Fitness, Failure> {
    let device = path.display().to_string();
    let identity = Identity::of(path);
    let is_adapter = args.driver.unwrap_or(identity.driver()) == Driver::Adapter;
    let mut adapter = None;
    let facts = if is_adapter {
        adapter::check_baud(args.baud).map_err(Failure::usage)?;
        AdapterFacts::gather(path, args.baud, identity)
            .map(|found| {
                adapter = Some(found);
                Facts::of_adapter(args.baud)
            })
            .map_err(|error| error.to_string())
    } else {
        Uart::open(path, args.baud, args.direction)
            .map(|uart| uart.facts.clone())
            .map_err(|error| error.to_string())
    };
    // On a thread of its own, so that no later one inherits its priority.
    let measuring = std::thread::spawn(|| {
        realtime::sharpen_timers();
        (realtime::claim(), WakeDelay::measure())
    });
    let (realtime, wake) =
        measuring.join().map_err(|_| Failure::failed("cannot measure the delay"))?;

    let mut limits = facts.as_ref().map(Facts::limits).unwrap_or_default();
    // How promptly the machine wakes matters only for a port that it has to time.
    let keeps_time = !is_adapter && facts.is_ok();
    if keeps_time && wake.p99 > LONGEST_WAKE.to_duration(args.baud) {
        limits.push(Limit {
            at_most: Fitness::SoleMaster,
            cause: "is on a machine that often wakes too late for a response".into(),
            remedy: "take load off it, keep its processors out of deep sleep, use a real-time kernel, \
                     or use a pnet-adapter",
        });
    }
    let verdict = match facts {
        Ok(_) => limits.first().map_or(Fitness::SharedBus, |limit| limit.at_most),
        Err(_) => Fitness::Unusable,
    };
    let limits = limits.iter().map(|limit| format!("{device} {}; {}", limit.cause, limit.remedy));
    let cautions = facts.as_ref().map(Facts::cautions).unwrap_or_default();
    let advice: Vec<_> = facts
        .clone()
        .err()
        .into_iter()
        .chain(limits)
        .chain((!is_adapter && Driver::of(path) == Driver::Virtual).then(|| {
            format!("{device} is a virtual line; if a program plays a bus on it, set `driver = \"virtual\"`")
        }))
        .chain(cautions.iter().map(|caution| format!("{device} {caution}")))
        .chain(realtime.err().filter(|_| keeps_time).map(|error| error.to_string()))
        .collect();

    let facts = facts.ok();
    let can_ask = facts.as_ref().filter(|_| verdict >= Fitness::SoleMaster);
    let patience = can_ask.and_then(|facts| safe_patience(facts, is_adapter, &wake));
    let permissions = permissions(path);
    let [median, p99, worst] =
        [wake.median, wake.p99, wake.worst].map(|delay| delay.as_micros() as u64);
    if args.json {
        let facts = facts.as_ref();
        let uart = facts.filter(|_| !is_adapter);
        say(json!({
            "device": device, "baud": args.baud, "permissions": permissions,
            "driver": facts.map(|facts| &facts.driver),
            "true_rate": facts.and_then(|facts| facts.true_rate),
            "rate_error_percent": facts.and_then(Facts::rate_error),
            "receives_address_bit": facts.filter(|facts| facts.address_bit != AddressBit::Unknown)
                .map(|facts| facts.address_bit == AddressBit::EachByte),
            "sends_address_bit": facts.map(can_send),
            "fifo_trigger": facts.and_then(|facts| facts.fifo_trigger),
            "kernel_rs485": facts.map(Facts::kernel_rs485),
            "rts_at_rest": uart.map(rts_at_rest),
            "sleeps": uart.map(|facts| facts.sleeps),
            "console": uart.map(|facts| facts.is_console),
            "adapter": adapter,
            "realtime": realtime.is_ok(),
            "wake_delay_us": { "median": median, "p99": p99, "max": worst },
            "patience_ms": patience,
            "verdict": verdict.to_string(), "advice": advice,
        }))?;
    } else {
        let mut rows = vec![("device", device.clone())];
        rows.extend(permissions.map(|text| ("permissions", text)));
        if is_adapter {
            rows.extend(adapter.iter().flat_map(AdapterFacts::describe));
        } else {
            rows.extend(facts.iter().flat_map(describe));
            rows.push((
                "real time",
                if realtime.is_ok() { "allowed" } else { "not allowed" }.into(),
            ));
            rows.push((
                "wake-up delay",
                format!("median {median} µs, 99 % within {p99} µs, at worst {worst} µs"),
            ));
        }
        rows.extend(patience.map(|time| {
            (
                "patience",
                format!(
                    "\"{time}ms\" is enough for a sole master, and spares time on silent nodes"
                ),
            )
        }));
        rows.iter().try_for_each(|(name, value)| say(format_args!("{name:<15}{value}")))?;
        say(format_args!("\nverdict: {verdict}"))?;
        advice.iter().try_for_each(|line| say(format_args!("  - {line}")))?;
    }
    match verdict {
        Fitness::Unusable => {
            Err(Failure::Failed(format!("{device} cannot be used; see docs/hardware.md")))
        }
        _ => Ok(verdict),
    }
}

/// What an adapter says of itself.
#[derive(Serialize)]
struct AdapterFacts {
    serial_number: Option<String>,
    protocol: u8,
    round_trip_us: u64,
}

impl AdapterFacts {
    fn gather(path: &Path, baud: u32, identity: Identity) -> Result<Self, AdapterError> {
        let pong = Adapter::listen(path, baud)?.pong;
        Ok(Self {
            serial_number: if let Identity::Adapter(number) = identity {
                Some(number)
            } else {
                None
            },
            protocol: VERSION,
            round_trip_us: pong.map_or(0, |pong| pong.round_trip.as_micros() as u64),
        })
    }

    fn describe(&self) -> [(&'static str, String); 4] {
        let Self { serial_number, protocol, round_trip_us } = self;
        [
            ("driver", format!("adapter, with version {protocol} of its protocol")),
            ("serial number", serial_number.clone().unwrap_or("not known".into())),
            ("round trip", format!("{round_trip_us} µs to the adapter and back")),
            ("timing", "kept by the adapter, so no spare slots are needed".into()),
        ]
    }
}

fn can_send(facts: &Facts) -> bool {
    facts.sees_transmitter && !matches!(facts.address_bit, AddressBit::Unusable(_))
}

fn rts_at_rest(facts: &Facts) -> &'static str {
    if rts_rests_raised(facts) { "raised" } else { "lowered" }
}

fn rts_rests_raised(facts: &Facts) -> bool {
    let switching = facts.switching;
    if facts.kernel_rs485() { switching.mode_rests_raised } else { switching.rests_raised }
}

fn describe(facts: &Facts) -> [(&'static str, String); 7] {
    let rate = match facts.true_rate.zip(facts.rate_error()) {
        Some((rate, error)) => {
            format!("{rate:.0} bit/s when set to {} ({error:+.2} %)", facts.baud)
        }
        None => format!("{} bit/s by the driver's word; its clock is not known", facts.baud),
    };
    let address_bit = match facts.address_bit {
        AddressBit::Unusable(why) => format!("no: the driver {why}"),
        AddressBit::Unknown => "not known for this port".into(),
        AddressBit::EachByte if can_send(facts) => "received and sent".into(),
        AddressBit::EachByte => "received, but cannot be sent".into(),
    };
    let fifo = match facts.fifo_trigger {
        Some(trigger) => format!("reports after {trigger} character(s)"),
        None => "cannot be set".into(),
    };
    let direction = match facts.switching.by {
        Switch::Kernel if facts.switching.is_boards_own => {
            "by the kernel's RS-485 mode, which the board has turned on"
        }
        Switch::Kernel => "by the kernel's RS-485 mode",
        Switch::Gateway => "by the gateway, through RTS",
        Switch::Transceiver if facts.direction == Direction::None => "by the transceiver itself",
        Switch::Transceiver => "not by the kernel: the transceiver must switch by itself",
    };
    let rts = match rts_rests_raised(facts) {
        true => "raised, which is a low pin on the chip",
        false => "lowered, which is a high pin on the chip",
    };
    let power = match facts.sleeps {
        true => "Linux suspends it after 0.5 s of silence, so the gateway keeps it awake",
        false => "none",
    };
    [
        ("driver", facts.driver.clone()),
        ("bit rate", rate),
        ("address bit", address_bit),
        ("receive FIFO", fifo),
        ("direction", direction.into()),
        ("RTS at rest", rts.into()),
        ("power saving", power.into()),
    ]
}

fn permissions(device: &Path) -> Option<String> {
    let found = device.metadata().ok()?;
    let group = Group::from_gid(Gid::from_raw(found.gid())).ok().flatten();
    let group = group.map_or(found.gid().to_string(), |group| group.name);
    Some(format!("mode {:o}, owner {}, group {group}", found.mode() & 0o777, found.uid()))
}
