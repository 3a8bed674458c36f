//! The way by which the commands' text reaches a terminal. No control character gets through
//! but the line feed, so that text from a node, a file or a gateway cannot steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::Failure;

/// Writes each control character but the line feed as JSON does: `\u009b`.
///
/// Compact JSON has such characters only within its strings, so it keeps its meaning.
pub fn escape_controls(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && character != '\n' {
            safe += &format!(r"\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    safe
}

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
