//! `keygen`: makes the key of a QUIC port.

use std::io::ErrorKind;
use std::path::PathBuf;

use super::{Failure, say};
use crate::port::quic::PrivateKey;

const HELP: &str = include_str!("help/keygen.txt");

/// Write a new private key for a [[quic]] port, and print its public key
#[allow(rustdoc::broken_intra_doc_links, reason = "this is help text")]
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Where the key goes. A file that exists is never overwritten
    file: PathBuf,
    /// Only print the public key of an existing file
    #[arg(long)]
    show: bool,
}

pub fn run(Args { file, show }: Args) -> Result<(), Failure> {
    if !show {
        PrivateKey::generate(&file).map_err(|error| {
            let name = file.display();
            Failure::Failed(match error.kind() {
                ErrorKind::AlreadyExists => {
                    format!("{name} exists; pass --show for its public key, or remove it first")
                }
                _ => format!("cannot write {name}: {error}; check its directory"),
            })
        })?;
    }
    say(PrivateKey::load(&file).map_err(Failure::failed)?.public)
}
