//! `plan`: prints worst-case response times, and judges them against deadlines.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::{Failure, say};
use crate::tools::plan::{self, ASSUMPTIONS, Bound, Cycle, Report, Wait};

const HELP: &str = include_str!("help/plan.txt");

/// Work out a plant's token cycles and worst-case response times, and check its deadlines
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The plant's segments, masters and streams, in TOML
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let report = plan::load(&args.file).map_err(|error| {
        if args.json {
            let _ = say(json!({ "ok": false, "error": error.to_string() }));
        }
        Failure::usage(error)
    })?;
    let late: Vec<_> = report
        .streams
        .iter()
        .filter(|bound| bound.misses())
        .map(|bound| bound.stream.as_str())
        .collect();
    let printed = if args.json { say(to_json(&report, late.is_empty())) } else { print(&report) };
    // The verdict holds even if nobody reads the output.
    if late.is_empty() {
        return printed;
    }
    Err(Failure::Failed(format!(
        "these streams can miss their deadlines: {}; shorten their longest waits",
        late.join(", ")
    )))
}

fn print(report: &Report) -> Result<(), Failure> {
    for Cycle { segment, baud, bits, ms } in &report.segments {
        say(format_args!(
            "segment {segment}: token cycle {ms:.2} ms, {bits} bits at {baud} bit/s"
        ))?;
    }
    report.streams.iter().try_for_each(print_stream)?;
    say(format_args!("\nAssumptions:\n- {}", ASSUMPTIONS.join("\n- ")))
}

fn print_stream(bound: &Bound) -> Result<(), Failure> {
    let total = bound.ms();
    let verdict = match bound.deadline_ms {
        Some(ms) if bound.misses() => {
            format!(", MISSES its deadline of {ms} ms by {:.2} ms", total - ms)
        }
        Some(ms) => format!(", meets its deadline of {ms} ms"),
        None => String::new(),
    };
    say(format_args!("stream {}: at most {total:.2} ms{verdict}", bound.stream))?;
    if !bound.misses() {
        return Ok(());
    }
    for Wait { master, segment, token_cycles, ms } in &bound.waits {
        say(format_args!(
            "{ms:10.2} ms at {master}: {token_cycles} x the token cycle of {segment}"
        ))?;
    }
    if bound.gateways_ms > 0.0 {
        say(format_args!("{:10.2} ms inside gateways", bound.gateways_ms))?;
    }
    Ok(())
}

fn to_json(report: &Report, ok: bool) -> Value {
    let segments = report.segments.iter().map(|Cycle { segment, baud, bits, ms }| {
        json!({ "name": segment, "baud": baud, "token_cycle_bits": bits, "token_cycle_ms": ms })
    });
    let streams = report.streams.iter().map(|bound| {
        let waits = bound.waits.iter().map(|Wait { master, segment, token_cycles, ms }| {
            json!({ "master": master, "segment": segment, "token_cycles": token_cycles, "ms": ms })
        });
        json!({
            "name": bound.stream, "bound_ms": bound.ms(), "deadline_ms": bound.deadline_ms,
            "misses": bound.misses(), "waits": Value::from_iter(waits), "gateways_ms": bound.gateways_ms,
        })
    });
    json!({
        "ok": ok, "segments": Value::from_iter(segments), "streams": Value::from_iter(streams),
        "assumptions": ASSUMPTIONS,
    })
}
