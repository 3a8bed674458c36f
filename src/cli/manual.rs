//! `manual`: makes the package's man pages from the help texts, so that the two always agree.

use std::fs;
use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, Failure};

/// Write a man page for each command
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where the pages go
    directory: PathBuf,
}

pub fn run(Args { directory }: Args) -> Result<(), Failure> {
    fs::create_dir_all(&directory)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &directory))
        .map_err(|error| {
            let name = directory.display();
            Failure::Failed(format!("cannot write to {name}: {error}; choose another directory"))
        })
}
