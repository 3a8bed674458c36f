//! `doctor`: says what a serial port or an adapter can do, without sending on its bus.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;

use super::output::table;
use super::{Failure, say};
use crate::port::serial::uart::{AddressBit, Facts, Fitness, Switch};
use crate::port::serial::{Direction, Driver};
use crate::tools::doctor::{AdapterFacts, Examination, is_simulated, serial_ports};

const HELP: &str = include_str!("help/doctor.txt");

/// Say what a serial port or an adapter can do for P-NET. Sends nothing on the bus
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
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
        None => print_ports(args.json),
        Some(path) if args.driver.is_none() && is_simulated(path) => tell_of_simulator(path, &args),
        Some(path) => {
            let examination = Examination::of(path, args.driver, args.baud, args.direction);
            print(&examination.map_err(Failure::usage)?, args.json).map(drop)
        }
    }
}

fn print_ports(json: bool) -> Result<(), Failure> {
    let ports = serial_ports();
    if json {
        return say(json!({ "ports": ports }));
    }
    if ports.is_empty() {
        return say("This machine has no serial port. `pnet-gateway sim` plays a bus without one.");
    }
    let rows = ports.into_iter().map(|port| [port.device.display().to_string(), port.kind]);
    say(table(["device", "what it is"], rows))?;
    say("\nFor a verdict on one of them: pnet-gateway doctor DEVICE")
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

/// Gives the verdict, and fails if that is "unusable".
pub fn print(examination: &Examination, json: bool) -> Result<Fitness, Failure> {
    let Examination { device, permissions, facts, adapter, wake, advice, .. } = examination;
    let Examination { baud, is_adapter, has_realtime, patience, verdict, .. } = *examination;
    let [median, p99, worst] =
        [wake.median, wake.p99, wake.worst].map(|delay| delay.as_micros() as u64);
    if json {
        let facts = facts.as_ref();
        let uart = facts.filter(|_| !is_adapter);
        say(json!({
            "device": device, "baud": baud, "permissions": permissions,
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
            "realtime": has_realtime,
            "wake_delay_us": { "median": median, "p99": p99, "max": worst },
            "patience_ms": patience,
            "verdict": verdict.to_string(), "advice": advice,
        }))?;
    } else {
        let mut rows = vec![("device", device.clone())];
        rows.extend(permissions.clone().map(|text| ("permissions", text)));
        if is_adapter {
            rows.extend(adapter.iter().flat_map(describe_adapter));
        } else {
            rows.extend(facts.iter().flat_map(describe));
            rows.push(("real time", if has_realtime { "allowed" } else { "not allowed" }.into()));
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

fn describe_adapter(adapter: &AdapterFacts) -> [(&'static str, String); 4] {
    let AdapterFacts { serial_number, protocol, round_trip_us } = adapter;
    [
        ("driver", format!("adapter, with version {protocol} of its protocol")),
        ("serial number", serial_number.clone().unwrap_or("not known".into())),
        ("round trip", format!("{round_trip_us} µs to the adapter and back")),
        ("timing", "kept by the adapter, so no spare slots are needed".into()),
    ]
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
