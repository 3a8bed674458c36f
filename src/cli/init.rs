//! `init`: from a device to a working, commented configuration.

mod file;
mod listening;
mod questions;
mod survey;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::output::warn;
use super::parse::{parse_baud, parse_duration};
use super::scan::{FoundNode, doubts};
use super::{Failure, doctor, say};
use crate::base::draft::{Draft, ORDINARY};
use crate::base::value::parse_number;
use crate::config;
use crate::nodes::Presence;
use crate::port::serial::uart::Fitness;
use crate::port::serial::{Direction, Driver};
use crate::tools::analyser::Summary;
use crate::tools::doctor::{Examination, serial_ports};
use crate::tools::monitor::{BusDevice, Monitor};
use crate::variables::NodeType;
use file::{Bus, NET};
use questions::Questions;

const HELP: &str = include_str!("help/init.txt");

/// Make a first configuration for a bus. It sends nothing unless you agree to a scan
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The serial port or adapter that is wired to the bus [default: one of this machine's]
    device: Option<PathBuf>,
    /// Where the configuration goes. A file that exists is never overwritten
    #[arg(short, long, value_name = "FILE", default_value = "gateway.toml")]
    output: PathBuf,
    /// The gateway's name, on its page and in its MQTT topics
    #[arg(long, default_value = "plant", value_parser = name)]
    name: String,
    /// The bus's bit rate
    #[arg(long, default_value_t = 76_800, value_parser = parse_baud)]
    baud: u32,
    /// How the transceiver is switched to sending, as in the configuration
    #[arg(long, value_enum, default_value_t)]
    direction: Direction,
    /// The gateway's address on the bus [default: one that is free]
    #[arg(long, value_name = "N", value_parser = master)]
    address: Option<u8>,
    /// The number of masters, as it is set in each of them [default: what is heard]
    #[arg(long, value_name = "N", value_parser = master)]
    masters: Option<u8>,
    /// How long to listen for other masters, and for what they read
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = parse_duration)]
    listen_for: Duration,
    /// The built-in type of all modules, which gives what is heard its names and types
    #[arg(long, value_name = "TYPE", value_parser = super::monitor::sheet::parse_model)]
    node_type: Option<Arc<NodeType>>,
    /// Join the bus, ask each address what is there, and add the nodes that respond
    #[arg(long)]
    scan: bool,
    /// Have the gateway poll the nodes that the scan finds, as far as their types are known
    #[arg(long, requires = "scan")]
    poll: bool,
    /// Ask nothing, and take what is proposed. It then scans and polls only if told to
    #[arg(short, long)]
    yes: bool,
}

fn name(text: &str) -> Result<String, toml::de::Error> {
    crate::base::scalar::name_part(toml::Value::from(text))
}

fn master(text: &str) -> Result<u8, &'static str> {
    parse_number(text, 1..=32).map_err(|_| "give a number from 1 to 32")
}

pub fn run(args: Args) -> Result<(), Failure> {
    let output = args.output.display();
    if args.output.symlink_metadata().is_ok() {
        return Err(Failure::Usage(format!(
            "{output} exists; give another --output, or remove it"
        )));
    }
    let questions = Questions { is_silent: args.yes };
    let device = args.device.clone().map_or_else(|| choose_device(&questions), Ok)?;
    let device = std::path::absolute(&device).unwrap_or(device);
    let mut bus = Bus::alone(&args.name, device, args.baud, args.direction);
    check(&args, &bus.configuration(""))?;
    if args.yes && args.scan && args.address.is_none() && bus.driver != Driver::Virtual {
        return Err(Failure::usage(
            "a master that is switched off looks like a free address, so --yes --scan needs \
             --address on a real bus; take it from the plant's own list, or leave --yes out",
        ));
    }
    let fitness = match bus.driver {
        Driver::Virtual => {
            say("This is a virtual line, with no wire.").map(|()| Fitness::SharedBus)
        }
        _ => {
            let examination = Examination::of(&bus.device, None, args.baud, args.direction);
            doctor::print(&examination.map_err(Failure::usage)?, false)
        }
    }?;

    say(format_args!(
        "\nListening for {}, and sending nothing ...",
        humantime::format_duration(args.listen_for)
    ))?;
    let Args { baud, direction, .. } = args;
    let bus_device =
        BusDevice { device: &bus.device, driver: bus.driver, baud, direction, force: false };
    let (heard, census) = Monitor::open(bus_device)?.overhear(args.listen_for)?;
    tell_what_is_heard(&heard)?;
    if listening::is_chosen(&args, &questions, &census, fitness)? {
        return listening::write_files(&args, &questions, bus, &heard, &census);
    }
    let is_sure = choose_address(&args, &questions, &heard, &mut bus)?;
    let needed = if bus.masters == 1 { Fitness::SoleMaster } else { Fitness::SharedBus };
    bus.listens_only = fitness < needed;

    let (mut nodes, mut doubt) = (Vec::new(), None);
    if bus.listens_only {
        say(format_args!("The port is not fit for a {needed}, so the gateway will only listen."))?;
    } else if !is_sure {
        say(
            "The number of masters is a guess, so nothing is scanned. Check it, and give --masters.",
        )?;
    } else if args.scan || questions.agrees(SCAN_QUESTION)? {
        say("Scanning ...")?;
        let mut findings = survey::findings(&bus)?;
        doubt = doubts(&findings);
        findings.retain(|it| {
            (it.device.is_some() || it.presence == Presence::Refused) && !it.is_gateway()
        });
        nodes.extend(findings.into_iter().map(|finding| FoundNode::new(&NET, finding)));
        say(format_args!("{} node(s) responded.", nodes.len()))?;
        doubt.iter().for_each(warn);
    }
    let polls = !nodes.is_empty() && (args.poll || questions.agrees(POLL_QUESTION)?);
    let doubt = doubt.map(|doubt| format!("\n# In the scan, {doubt}.\n")).unwrap_or_default();
    let text = bus.configuration(&(doubt + &bus.node_entries(&nodes, polls)));
    let warnings = check(&args, &text)?;
    create(&args.output, &text)?;
    warnings.iter().for_each(warn);
    say_what_is_next(&args)
}

fn create(path: &Path, text: &str) -> Result<(), Failure> {
    let draft = Draft::new(path, ORDINARY, |file| file.write_all(text.as_bytes()));
    draft.and_then(Draft::create).map_err(|error| {
        let _ = say(text);
        let path = path.display();
        Failure::Failed(format!("cannot write {path}: {error}; save the text above instead"))
    })
}

fn say_what_is_next(args: &Args) -> Result<(), Failure> {
    let output = args.output.display();
    say(format_args!(
        "\nWrote {output}. It lets nobody write. Next:\n  pnet-gateway run {output}\n\
         and open http://{}/",
        file::HTTP
    ))
}

const SCAN_QUESTION: &str = "A scan joins the bus as a master, and asks each address what is there. It writes nothing. Scan now?";
const POLL_QUESTION: &str = "Polling keeps the modules' values fresh on the page.\n\
    If you have a tag list, answer no, and have that polled instead. Poll them?";

/// Gives the warnings.
fn check(args: &Args, text: &str) -> Result<Vec<String>, Failure> {
    config::parse(&args.output.to_string_lossy(), text)
        .map(|it| it.warnings)
        .map_err(Failure::usage)
}

fn choose_device(questions: &Questions) -> Result<PathBuf, Failure> {
    let ports = serial_ports();
    for port in &ports {
        say(format_args!("{}  ({})", port.device.display(), port.kind))?;
    }
    let only =
        ports.first().filter(|_| ports.len() == 1).map(|port| port.device.display().to_string());
    let device =
        questions.ask("Which device is wired to the bus?", only, |text| Ok(text.into()))?;
    device.ok_or_else(|| {
        Failure::usage("name the device; `pnet-gateway doctor` lists this machine's")
    })
}

/// It fails if that is garbage.
fn tell_what_is_heard(heard: &Summary) -> Result<(), Failure> {
    match heard.frames {
        0 => say("No other master is heard. If the bus has one, stop here and check the wires."),
        _ => say(heard),
    }?;
    if heard.is_garbage() || (heard.frames > 0 && heard.masters.is_empty()) {
        return Err(Failure::failed(
            "what is on the line cannot be read; check --baud and the wires",
        ));
    }
    Ok(())
}

/// Sets the bus's `masters` and `address`. False if the first is only a guess.
fn choose_address(
    args: &Args,
    questions: &Questions,
    heard: &Summary,
    bus: &mut Bus,
) -> Result<bool, Failure> {
    let estimate = heard.masters_setting.as_ref();
    let proposed = estimate.map_or(args.address.unwrap_or(1), |estimate| estimate.value);
    let is_guess = estimate.is_some_and(|estimate| estimate.lower_bound);
    let ask = |given: Option<u8>, question, proposed: Option<u8>| match given {
        Some(_) => Ok(given),
        None => questions.ask(question, proposed.map(|it| it.to_string()), master),
    };
    let question = "Number of masters, as set in each of them (1 if the gateway is alone)";
    let told = ask(args.masters, question, (!is_guess).then_some(proposed))?;
    bus.masters = told.unwrap_or(proposed);
    if let Some(highest) = heard.masters.last().filter(|highest| highest.address > bus.masters) {
        let highest = highest.address;
        return Err(Failure::Usage(format!(
            "master {highest} is heard, so there are at least {highest}"
        )));
    }
    let spare_slots = bus.driver.default_spare_slots();
    let free = heard.free_addresses(bus.masters, spare_slots);
    let Some(&first) =
        free.get(free.len() / 2).filter(|_| !heard.masters.is_empty()).or(free.first())
    else {
        return Err(Failure::Failed(format!(
            "no master address is free with {spare_slots} spare slots on each side; raise the number \
             of masters in every master, or use a pnet-adapter, which needs no spare slots"
        )));
    };
    bus.address = ask(args.address, "The gateway's address", Some(first))?.unwrap_or(first);
    if bus.address > bus.masters {
        return Err(Failure::usage("a master's address is at most the number of masters"));
    }
    if !free.contains(&bus.address) {
        return Err(Failure::Usage(format!(
            "address {} is not free; these are: {free:?}",
            bus.address
        )));
    }
    say(format_args!("The gateway is master {} of {}.", bus.address, bus.masters))?;
    Ok(told.is_some())
}
