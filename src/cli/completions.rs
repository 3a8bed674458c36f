//! `completions`: teaches a shell the command line.

use clap::CommandFactory;
use clap_complete::Shell;

use super::output::say_unescaped;
use super::{Cli, Failure};

const HELP: &str = include_str!("help/completions.txt");

/// Print a script that completes commands and options in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(Args { shell }: Args) -> Result<(), Failure> {
    // The generator panics if a write fails, so it does not get standard output.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "pnet-gateway", &mut script);
    // For bash it spells a name with a hyphen in two ways, so that no command's options are found.
    let script = String::from_utf8_lossy(&script).replace("pnet__subcmd__gateway", "pnet__gateway");
    say_unescaped(script.trim_end())
}
