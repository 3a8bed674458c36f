//! `write`: stores a value through a gateway, or clears or sets some of its bits.

use pnet_proto::wire::{Instruction, Request, ValueType};

use super::access::Access;
use super::{Failure, say};
use crate::explain::hex;
use crate::value;

/// Write a variable through a gateway
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway write --gateway 127.0.0.1:34378 41.1.57 0x87 --type real 85.5
  pnet-gateway write 41.1.57 0x10 --type byte --or 0x80")]
pub struct Args {
    #[command(flatten)]
    access: Access,
    /// true or false, a number, text, or bytes in hexadecimal, as the type calls for
    // clap's own test for negative numbers would miss -1e-3 and -0x10.
    #[arg(allow_hyphen_values = true)]
    value: String,
    /// Pad a string to this many characters, or insist on this many bytes
    #[arg(long, value_parser = |text: &str| value::parse_number(text, 1..=56_usize))]
    length: Option<usize>,
    /// Clear the bits that are 0 in VALUE, and keep the others
    #[arg(long, conflicts_with = "or")]
    and: bool,
    /// Set the bits that are 1 in VALUE, and keep the others
    #[arg(long)]
    or: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let access = &args.access;
    let instruction = args.instruction().map_err(Failure::Usage)?;
    let data = args.data().map_err(Failure::Usage)?;
    let request = access.body(Request::new(instruction, access.swno, &data))?;
    let reply = access
        .connect()
        .and_then(|mut client| access.transact(&mut client, request))
        .map_err(|problem| access.fail(&problem, true))?;
    if !access.json {
        return Ok(());
    }
    let mut report = access.report(Some(reply.status()), true);
    report["instruction"] = instruction.to_string().into();
    report["data"] = hex(&data).into();
    say(report)
}

impl Args {
    fn instruction(&self) -> Result<Instruction, String> {
        match self.access.kind {
            _ if !self.and && !self.or => Ok(Instruction::Store),
            ValueType::Real | ValueType::LongReal | ValueType::String => {
                Err("--and and --or work on bits, so not on reals or strings".into())
            }
            _ if self.and => Ok(Instruction::And),
            _ => Ok(Instruction::Or),
        }
    }

    fn data(&self) -> Result<Vec<u8>, String> {
        let kind = self.access.kind;
        let mut data = value::from_text(kind, &self.value).map_err(|error| {
            format!("VALUE does not suit --type {}: {error}", value::type_name(kind))
        })?;
        match (kind, self.length) {
            (_, None) => {}
            (ValueType::Bytes, Some(length)) if data.len() == length => {}
            (ValueType::String, Some(length)) if data.len() <= 1 + length => {
                data.resize(1 + length, 0)
            }
            (ValueType::Bytes | ValueType::String, Some(length)) => {
                return Err(format!("VALUE does not suit --length {length}"));
            }
            _ => return Err("--length is only for the types string and bytes".into()),
        }
        Ok(data)
    }
}
