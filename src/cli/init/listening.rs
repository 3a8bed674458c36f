//! The first step beside a controller: a gateway that only listens, and a sheet of what it hears.

use std::time::Duration;

use super::file::Bus;
use super::questions::Questions;
use super::{Args, check, create, say_what_is_next};
use crate::cli::monitor::sheet::{parse_model, sheet, warn_if_full};
use crate::cli::{Failure, say};
use crate::port::serial::uart::Fitness;
use crate::tools::analyser::Summary;
use crate::tools::census::Census;

const QUESTION: &str = "A controller runs this bus. The gateway can take its values by listening alone, which needs no\n\
    address and cannot disturb anything. Only listen?";

/// Whether to listen only. Whoever gives an address or asks for a scan has chosen to join.
pub fn is_chosen(
    args: &Args,
    questions: &Questions,
    census: &Census,
    fitness: Fitness,
) -> Result<bool, Failure> {
    if census.is_empty() {
        return Ok(false);
    }
    let wants_to_join = args.scan || args.address.is_some();
    Ok(fitness < Fitness::SharedBus || !wants_to_join && questions.agrees_unless_told(QUESTION)?)
}

/// Writes the sheet, and then the configuration that names it.
pub fn write_files(
    args: &Args,
    questions: &Questions,
    mut bus: Bus,
    heard: &Summary,
    census: &Census,
) -> Result<(), Failure> {
    let path = args.output.with_extension("csv");
    if path == args.output || path.symlink_metadata().is_ok() {
        let path = path.display();
        return Err(Failure::Usage(format!("the sheet cannot be {path}; give another --output")));
    }
    let listened = Duration::from_secs_f64(heard.seconds);
    let mut rows = census.rows(args.node_type.as_deref(), listened);
    let is_untyped = |type_name| type_name == "bytes";
    if args.node_type.is_none() && rows.iter().any(|row| is_untyped(row.type_name)) {
        let question = "If all modules are of one built-in type, such as PD3221, name it:";
        rows = census.rows(questions.ask(question, None, parse_model)?.as_deref(), listened);
    }
    warn_if_full(census);
    bus.listens_only = true;
    bus.masters = args.masters.or(heard.masters_setting.as_ref().map(|it| it.value)).unwrap_or(1);
    bus.address = heard.free_addresses(bus.masters, 0).last().copied().unwrap_or(bus.masters);
    check(args, &bus.configuration(""))?;
    bus.sheet = path.file_name().map(|name| name.to_string_lossy().into());
    create(&path, &(sheet(&rows) + "\n"))?;
    create(&args.output, &bus.configuration(""))?;
    say(format_args!(
        "\nThe gateway will only listen. {} has the {} variable(s) that were heard; a longer \
         --listen-for may find more.",
        path.display(),
        rows.len()
    ))?;
    if let untyped @ 1.. = rows.iter().filter(|row| is_untyped(row.type_name)).count() {
        say(format_args!(
            "{untyped} of them show as bytes, until you give their `type` there and empty their `length`."
        ))?;
    }
    say_what_is_next(args)
}
