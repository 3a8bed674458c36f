//! The way by which the commands' text reaches a terminal. No control character gets through
//! but the line feed, so that text from a node, a file or a gateway cannot steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::Failure;
use crate::base::text::escape_controls;

/// Keeps foreign text from starting a line of its own, and never shortens it.
pub fn on_one_line(text: &str) -> String {
    text.replace('\n', r"\n")
}

/// Prints a line of results. Unlike `println!`, it cannot panic.
pub fn say(line: impl Display) -> Result<(), Failure> {
    say_unescaped(escape_controls(&line.to_string()))
}

/// Prints text that is wholly the program's own, with its control characters as they are.
pub fn say_unescaped(line: impl Display) -> Result<(), Failure> {
    writeln!(io::stdout(), "{line}").map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Failed(format!("cannot write to standard output: {error}")),
    })
}

/// Prints a line on standard error.
pub fn complain(line: impl Display) -> io::Result<()> {
    writeln!(io::stderr(), "{}", escape_controls(&line.to_string()))
}

/// Prints a warning on standard error. The command goes on even if nobody reads it.
pub fn warn(warning: impl Display) {
    let _ = complain(format_args!("warning: {warning}"));
}

/// A bar on standard error, if that is a terminal. It goes away when it is dropped.
pub fn progress_bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len}, {eta} left{msg}");
    ProgressBar::new(steps as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

/// A number, and after it the names of the flags that are set in it: `64 (Overload)`.
pub fn with_flags(number: String, flags: &[String]) -> String {
    if flags.is_empty() { number } else { format!("{number} ({})", flags.join(", ")) }
}

/// Lines up `rows` under `head`, with no line feed at the end. No cell is shortened.
pub fn table<const N: usize>(
    head: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    /// A longer cell sticks out, so that it does not widen every row.
    const WIDEST: usize = 120;
    let rows = rows.into_iter().map(|row| row.map(|cell| escape_controls(&on_one_line(&cell))));
    let rows: Vec<_> = [head.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.filter(|&width| width <= WIDEST).max().unwrap_or(0)
    });
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}
