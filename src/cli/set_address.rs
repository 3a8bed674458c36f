//! `set-address`: gives the node with a serial number its address, by a broadcast.

use pnet_proto::wire::NodeAddress;
use serde_json::json;

use super::access::{fail, path_in};
use super::options::Options;
use super::output::{on_one_line, progress_bar};
use super::parse::{parse_address, parse_net};
use super::{Failure, say};
use crate::base::text::dotted;
use crate::base::value::{self, DataType, parse_number};
use crate::config::Config;
use crate::router::MAX_SERIAL;
use crate::tools::set_address::{AssignError, Assignment};

const HELP: &str = include_str!("help/set_address.txt");

/// Give a node its address, by its serial number
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Each gateway's address and the port to leave it by: 41.1
    #[arg(value_parser = parse_net)]
    net: Box<[u8]>,
    /// The node's serial number, exactly as `scan` or its label shows it
    serial_number: String,
    /// Its new address, which must be free
    #[arg(value_parser = parse_address)]
    address: NodeAddress,
    /// Its present address, which saves a search of the net
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    from: Option<NodeAddress>,
    /// What to store at offset 1 of PnetSerialNo, probably the number of masters in some nodes
    /// [default: what the node has there]
    #[arg(long, value_name = "BYTE")]
    #[arg(value_parser = |text: &str| parse_number(text, 0..=u8::MAX))]
    second_byte: Option<u8>,
    #[command(flatten)]
    options: Options,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let serial = value::from_text(DataType::String, &args.serial_number).ok();
    let serial =
        serial.filter(|serial| (2..=1 + MAX_SERIAL).contains(&serial.len())).ok_or_else(|| {
            Failure::Usage(format!("a serial number has 1 to {MAX_SERIAL} Latin-1 characters"))
        })?;
    let settings = args.options.settle()?;
    let Args { net, serial_number, address, options, .. } = &args;
    if settings.config.as_ref().is_some_and(|config| has_route_at(config, net, *address)) {
        let mend = "choose another, or remove that";
        return Err(Failure::Usage(format!("a [[route]] uses address {address} there; {mend}")));
    }
    let session = settings.connect();
    if let Some(failure) = session.as_ref().err().and_then(Failure::of_arguments) {
        return Err(failure);
    }
    let bar = progress_bar(124).with_message(", looking for the node");
    let mut assignment = Assignment {
        net,
        serial,
        address: *address,
        from: args.from,
        second_byte: args.second_byte,
        on_search_step: &|| bar.inc(1),
        sent_byte: None,
    };
    let session = session.map_err(AssignError::NoGateway);
    let result = session.and_then(|mut session| assignment.carry_out(&mut session));
    bar.finish_and_clear();
    let route = format!("{}.{address}", dotted(net));
    let mut report = json!({
        "ok": result.is_ok(), "route": route, "serial_number": serial_number,
        "second_byte": assignment.sent_byte, "warnings": [],
    });
    let serial_number = on_one_line(serial_number);
    match result {
        Ok(changed) if options.json => {
            report["changed"] = changed.into();
            say(report)
        }
        Ok(true) => say(format_args!("{serial_number} is now at {route}")),
        Ok(false) => say(format_args!("{serial_number} is already at {route}")),
        Err(error) => Err(fail(error.to_string(), options.json.then_some(report))),
    }
}

/// Whether the gateway itself responds to an address on its net. It does not to its own requests.
fn has_route_at(config: &Config, net: &[u8], address: NodeAddress) -> bool {
    let port = path_in(net, config).filter(|path| path.hops().len() == 1).and_then(|it| it.port());
    let table = config.table();
    let rules = port.and_then(|port| table.ports.get(&port));
    rules.is_some_and(|rules| rules.aliases.contains_key(&address))
}
