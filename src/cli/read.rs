//! `read`: loads a variable through a gateway, once or again and again.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, MAX_DATA, NodeAddress, Request, Value, ValueType};

use super::access::{Access, Problem, parse_duration};
use super::{Failure, say};
use crate::client::Client;
use crate::explain::hex;
use crate::value::{self, LoadBy, parse_number};

const MAX_LENGTH: u8 = MAX_DATA as u8;

/// Read a variable through a gateway
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway read --gateway 127.0.0.1:34378 41.1.57 0x80 --type real
  pnet-gateway read 41.1.57 0x04 --offset 2 --type string
  pnet-gateway read 41.1.57 0x80 --type real --watch 500ms")]
pub struct Args {
    #[command(flatten)]
    access: Access,
    /// How many bytes to read, or the most characters that a string can have [default for a
    /// string: read its length byte first]
    #[arg(long, value_parser = |text: &str| parse_number(text, 1..=MAX_LENGTH))]
    length: Option<u8>,
    /// Read again at this interval until Ctrl-C, also after failures [default interval: 1s]
    #[arg(long, value_name = "INTERVAL", value_parser = parse_duration)]
    #[arg(num_args = 0..=1, default_missing_value = "1s")]
    watch: Option<Duration>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let access = &args.access;
    if access.route.last() == Some(&NodeAddress::BROADCAST.get()) {
        return Err(Failure::Usage("nobody answers the broadcast address 126; name a node".into()));
    }
    let length = args.known_length().map_err(|message| Failure::Usage(message.into()))?;
    let mut client = access.connect().map_err(|problem| access.fail(&problem, false))?;
    let Some(interval) = args.watch else { return read(access, &mut client, length) };
    loop {
        let start = Instant::now();
        match read(access, &mut client, length) {
            Err(Failure::Failed(sentence)) => {
                writeln!(io::stderr(), "error: {sentence}").map_err(|_| Failure::OutputClosed)?;
            }
            other => other?,
        }
        thread::sleep(interval.saturating_sub(start.elapsed()));
    }
}

impl Args {
    /// The number of bytes to load, or `None` if a string's length byte has to tell.
    fn known_length(&self) -> Result<Option<u8>, &'static str> {
        let Access { kind, load_by, .. } = self.access;
        match (kind.size(), self.length) {
            (Some(_), Some(_)) => Err("--length is only for the types string and bytes"),
            (Some(size), None) => Ok(Some(size)),
            (None, Some(_)) if load_by == LoadBy::Type => {
                Err("a LOAD by type cannot carry a length; leave out --length")
            }
            (None, None) if load_by == LoadBy::Type => Ok(Some(MAX_LENGTH)),
            (None, length) if kind == ValueType::Bytes => {
                length.map(Some).ok_or("--type bytes needs --length, the number of bytes to read")
            }
            (None, Some(MAX_LENGTH)) => Err("one transfer holds a string of at most 55 characters"),
            (None, characters) => Ok(characters.map(|characters| characters + 1)),
        }
    }
}

fn read(access: &Access, client: &mut Client, length: Option<u8>) -> Result<(), Failure> {
    let fail = |problem| access.fail(&problem, false);
    let mut load = |length| -> Result<Body, Failure> {
        let wanted = access.load_by.wanted(access.kind, length);
        access.transact(client, access.body(Request::load(access.swno, &wanted))?).map_err(fail)
    };
    let mut reply = load(length.unwrap_or(1))?;
    if let (None, &[characters @ 1..=u8::MAX]) = (length, reply.info()) {
        if characters >= MAX_LENGTH {
            let fault = format!("a string of {characters} characters does not fit in one transfer");
            return Err(fail(Problem::Data(fault)));
        }
        reply = load(characters + 1)?;
    }
    let value = Value::parse(access.kind, reply.info())
        .map_err(|error| fail(Problem::Data(error.to_string())))?;
    if !access.json {
        return say(value::to_text(&value));
    }
    let mut report = access.report(Some(reply.status()), true);
    report["value"] = value::to_json(&value);
    report["data"] = hex(reply.info()).into();
    say(report)
}
