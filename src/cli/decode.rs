//! `decode`: explains frames that are given in hexadecimal.

use std::io::{self, BufRead};

use serde_json::json;

use super::{Failure, say};
use crate::base::text::{hex, parse_hex};
use crate::tools::explain::{Explanation, Field};

const HELP: &str = include_str!("help/decode.txt");

/// Explain a frame, field by field
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The bytes of one frame, in any usual notation [default: a frame a line from standard input]
    hex: Vec<String>,
    /// Print a JSON object for each frame
    #[arg(long)]
    json: bool,
}

/// A frame as `--json` prints it.
#[derive(serde::Serialize)]
struct Report<'a> {
    ok: bool,
    bytes: String,
    #[serde(flatten)]
    explanation: &'a Explanation,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.hex.is_empty() {
        return decode_lines(args.json);
    }
    let frame = parse_hex(&args.hex.join(" "))
        .map_err(|error| Failure::Usage(format!("{error}; write a frame like 81 40 40 00 FF")))?;
    let explanation = Explanation::of(&frame);
    show(&frame, &explanation, args.json)?;
    explanation.error.map_or(Ok(()), |error| Err(Failure::Failed(error)))
}

/// Explains each line of standard input, and fails at the end if any was bad.
fn decode_lines(json: bool) -> Result<(), Failure> {
    let mut frames = 0_u64;
    let mut bad = 0_u64;
    for (number, line) in (1_u64..).zip(io::stdin().lock().split(b'\n')) {
        let line =
            line.map_err(|error| Failure::Failed(format!("cannot read standard input: {error}")))?;
        if line.trim_ascii().is_empty() {
            continue;
        }
        let (frame, explanation) = match parse_hex(&String::from_utf8_lossy(&line)) {
            Ok(frame) => (frame.clone(), Explanation::of(&frame)),
            Err(error) => (Vec::new(), Explanation::unreadable(error.to_string())),
        };
        if !json && frames > 0 {
            say("")?;
        }
        show(&frame, &explanation, json)?;
        if !json && let Some(error) = &explanation.error {
            say(format_args!("line {number}: {error}"))?;
        }
        frames += 1;
        bad += u64::from(explanation.error.is_some());
    }
    match (frames, bad) {
        (0, _) => {
            Err(Failure::Usage("no frame was given, as arguments or on standard input".into()))
        }
        (_, 0) => Ok(()),
        _ => Err(Failure::Failed(format!("{bad} of {frames} frames could not be decoded"))),
    }
}

fn show(frame: &[u8], explanation: &Explanation, json: bool) -> Result<(), Failure> {
    if json {
        return say(json!(Report {
            ok: explanation.error.is_none(),
            bytes: hex(frame),
            explanation
        }));
    }
    explanation.summary.iter().try_for_each(say)?;
    // Long data runs over its column, so that it does not push every meaning off the screen.
    let widths = explanation.fields.iter().map(|field| field.bytes.len());
    let width = widths.filter(|&width| width < 36).max().unwrap_or(0);
    for Field { name, bytes, meaning } in &explanation.fields {
        say(format_args!("  {name:15}  {bytes:width$}  {meaning}"))?;
    }
    explanation.note.iter().try_for_each(|note| say(format_args!("note: {note}")))
}
