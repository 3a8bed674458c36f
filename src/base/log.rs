//! Sends log lines to standard error, which may be systemd's journal.

use std::fmt;
use std::io::{self, IsTerminal};

use tracing::{Event, Level, Subscriber};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::fmt::FmtContext;
use tracing_subscriber::fmt::format::{self, FormatEvent, FormatFields, Writer};
use tracing_subscriber::registry::LookupSpan;

use super::text::printable;

/// Lines that may wait for a slow reader. More are dropped, so that routing never waits.
const BACKLOG: usize = 8192;

/// How log lines are written.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    Text,
    /// One object a line
    Json,
}

/// Dropping the guard writes what is left.
pub fn start(level: Level, kind: Format) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(BACKLOG).finish(io::stderr());
    let log = tracing_subscriber::fmt().with_writer(writer).with_max_level(level);
    let log = log.with_ansi(io::stderr().is_terminal());
    let line = format::format().with_target(false);
    // Whatever a message quotes, it stays one line and steers no terminal.
    let text = format::debug_fn(|out, _, value| out.write_str(&printable(&format!("{value:?}"))));
    let json = || EscapedJson(line.clone().json().flatten_event(true));
    match (kind, is_journal()) {
        (Format::Text, false) => log.fmt_fields(text).event_format(line).init(),
        (Format::Text, true) => {
            let bare = line.without_time().with_level(false);
            log.fmt_fields(text).event_format(WithSyslogPriority(bare)).init();
        }
        (Format::Json, false) => log.json().event_format(json()).init(),
        (Format::Json, true) => log.json().event_format(WithSyslogPriority(json())).init(),
    }
    guard
}

/// The variable is inherited by processes whose output goes elsewhere, so it has to match.
fn is_journal() -> bool {
    let own =
        nix::sys::stat::fstat(io::stderr()).map(|file| format!("{}:{}", file.st_dev, file.st_ino));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}

/// Also escapes the control characters that JSON allows in a string, such as 9B.
struct EscapedJson<F>(F);

impl<S, N, F> FormatEvent<S, N> for EscapedJson<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut line = String::new();
        self.0.format_event(context, Writer::new(&mut line), event)?;
        line.chars().try_for_each(|character| match character {
            '\u{7F}'..='\u{9F}' => write!(out, "\\u{:04x}", u32::from(character)),
            _ => out.write_char(character),
        })
    }
}

/// Starts a line with its syslog priority, which the journal takes off again.
struct WithSyslogPriority<F>(F);

impl<S, N, F> FormatEvent<S, N> for WithSyslogPriority<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        out.write_str(match *event.metadata().level() {
            Level::ERROR => "<3>",
            Level::WARN => "<4>",
            Level::INFO => "<6>",
            _ => "<7>",
        })?;
        self.0.format_event(context, out, event)
    }
}
