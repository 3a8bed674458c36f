//! The command line. Each subcommand has a file, with its `Args` and its `run`.

mod access;
mod backup;
mod check;
mod completions;
mod decode;
mod demo;
mod doctor;
mod history;
mod init;
mod journal;
mod keygen;
mod manual;
mod monitor;
mod options;
mod output;
mod parse;
mod past;
mod plan;
mod read;
mod reload;
mod report;
mod restore;
mod run;
mod scan;
mod set_address;
mod signal;
mod sim;
mod status;
mod token;
mod types;
mod write;

use std::ffi::OsString;
use std::fmt::Display;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::client::{self, Problem};
use crate::tools::monitor::MonitorError;
use output::{complain, say};

const HELP: &str = include_str!("help/pnet-gateway.txt");

/// A gateway between the P-NET fieldbus and UDP/IP
#[derive(Debug, Parser)]
#[command(name = "pnet-gateway", version, max_term_width = 100)]
#[command(after_help = examples(HELP), after_long_help = HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

// Each command's help is the doc comments of its `Args`, and its file in `help`.
#[derive(Debug, Subcommand)]
enum Command {
    Init(init::Args),
    Run(run::Args),
    Check(check::Args),
    Reload(reload::Args),
    Status(status::Args),
    History(history::Args),
    Journal(journal::Args),
    Demo(demo::Args),
    Sim(sim::Args),
    Read(read::Args),
    Write(write::Args),
    Scan(scan::Args),
    SetAddress(set_address::Args),
    Types(types::Args),
    Backup(backup::Args),
    Restore(restore::Args),
    Decode(decode::Args),
    Doctor(doctor::Args),
    Report(report::Args),
    Keygen(keygen::Args),
    Token(token::Args),
    Monitor(monitor::Args),
    Completions(completions::Args),
    #[command(hide = true)]
    Manual(manual::Args),
    /// The gateway runs this to read a workbook in a process of its own
    #[command(hide = true)]
    UnpackWorkbook {
        sheet: Option<String>,
    },
    Plan(plan::Args),
}

/// The first paragraph of a file in `help`, which is all of it that `-h` shows. `--help` and the
/// man page show the whole, and wrap its long lines.
fn examples(help: &'static str) -> &'static str {
    help.split_once("\n\n").map_or(help, |(examples, _)| examples)
}

/// Why a command ends early.
#[derive(Debug)]
enum Failure {
    /// Exit status 1, with this sentence.
    Failed(String),
    /// Exit status 2, for wrong usage or configuration.
    Usage(String),
    /// Exit status 3: a comparison has found a difference, which has been printed.
    Differs,
    /// Nobody reads standard output any more, as with `| head`.
    OutputClosed,
}

impl Failure {
    /// Exit status 1, with an error in words.
    fn failed(error: impl Display) -> Self {
        Self::Failed(error.to_string())
    }

    /// Exit status 2, with an error in words.
    fn usage(error: impl Display) -> Self {
        Self::Usage(error.to_string())
    }

    /// The failure, if the command line is to blame for a problem.
    fn of_arguments(problem: &Problem) -> Option<Self> {
        let Problem::Client(error @ client::Error::Endpoint(_)) = problem else { return None };
        Some(Self::Usage(format!("--gateway {error}")))
    }
}

impl From<MonitorError> for Failure {
    fn from(error: MonitorError) -> Self {
        match error {
            MonitorError::Baud(_) => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}

/// Runs the command that the arguments name, and gives its exit status.
pub fn main() -> ExitCode {
    let has_controls = |argument: OsString| argument.to_string_lossy().contains(char::is_control);
    let command = match Cli::try_parse() {
        Ok(cli) => cli.command,
        // clap would quote the argument as it is.
        Err(error) if error.use_stderr() && std::env::args_os().any(has_controls) => {
            let _ = complain(error.to_string().trim_end());
            return ExitCode::from(2);
        }
        Err(error) => error.exit(),
    };
    let result = match command {
        Command::Init(args) => init::run(args),
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Reload(args) => reload::run(args),
        Command::Status(args) => status::run(args),
        Command::History(args) => history::run(args),
        Command::Journal(args) => journal::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Read(args) => read::run(args),
        Command::Write(args) => write::run(args),
        Command::Scan(args) => scan::run(args),
        Command::SetAddress(args) => set_address::run(args),
        Command::Types(args) => types::run(args),
        Command::Backup(args) => backup::run(args),
        Command::Restore(args) => restore::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Report(args) => report::run(args),
        Command::Token(args) => token::run(args),
        Command::Keygen(args) => keygen::run(args),
        Command::Monitor(args) => monitor::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Manual(args) => manual::run(args),
        Command::UnpackWorkbook { sheet } => {
            return crate::config::unpack_workbook(sheet.as_deref());
        }
        Command::Plan(args) => plan::run(args),
    };
    let (status, message) = match result {
        Ok(()) | Err(Failure::OutputClosed) => return ExitCode::SUCCESS,
        Err(Failure::Differs) => return ExitCode::from(3),
        Err(Failure::Failed(message)) => (1, message),
        Err(Failure::Usage(message)) => (2, message),
    };
    let _ = complain(format_args!("error: {message}"));
    ExitCode::from(status)
}
