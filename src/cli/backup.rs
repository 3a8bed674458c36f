//! `backup`: saves a node's settings in a text file, which `restore` gives to another module.

pub(super) mod coverage;
pub(super) mod file;
pub(super) mod target;

use std::path::PathBuf;

use super::access::fail;
use super::options::Options;
use super::output::progress_bar;
use super::{Failure, say};
use coverage::Coverage;
use file::{Backup, Entry, SaveError};
use target::{ReadError, Target};

/// Save a node's settings in a text file. It only reads from the node
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  pnet-gateway backup --config gateway.toml tank1 tank1.backup")]
pub struct Args {
    /// The name of a node in --config
    node: String,
    /// The file to write. It is replaced only by a whole backup
    #[arg(value_name = "OUT")]
    file: PathBuf,
    #[command(flatten)]
    options: Options,
}

/// Why there is no new backup.
#[derive(Debug, thiserror::Error)]
enum BackupError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(transparent)]
    Save(#[from] SaveError),
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut target = Target::open(&args.options, &args.node)?;
    let mut coverage = Coverage::of(&target.node);
    let saved = save(&mut target, &mut coverage, &args);
    let mut report = target.report(&args.file, saved.is_ok());
    let backup = match saved {
        Ok(backup) => backup,
        Err(error) => {
            let file = args.file.display();
            let sentence = format!("{target} was not backed up, and {file} is unchanged: {error}");
            return Err(fail(sentence, args.options.json.then_some(report)));
        }
    };
    if args.options.json {
        report["device_number"] = backup.device_number.into();
        report["serial_number"] = backup.serial_number.into();
        report["saved"] = backup.registers.len().into();
        coverage.add_to(&mut report);
        return say(report);
    }
    say(format_args!(
        "Saved {} settings of {target}, serial number {:?}, in {}\n{coverage}",
        backup.registers.len(),
        backup.serial_number,
        args.file.display()
    ))
}

/// Reads every setting, and only then writes the file.
fn save(target: &mut Target, coverage: &mut Coverage, args: &Args) -> Result<Backup, BackupError> {
    let identity = target.identify()?;
    let settings = coverage.settings.clone();
    let progress = progress_bar(settings.len());
    let mut registers = Vec::new();
    for setting in progress.wrap_iter(settings.iter()) {
        match target.read(setting)? {
            Some(data) => registers.push(Entry::new(setting, &data)),
            None => coverage.note_lacking(setting),
        }
    }
    let backup = Backup::new(&target.node, identity, registers);
    if let Some(kept) = backup.save(&args.file, &coverage.to_string())? {
        let (file, kept) = (args.file.display(), kept.display());
        super::output::warn(format_args!(
            "{file} was no backup of this module, and is kept as {kept}"
        ));
    }
    Ok(backup)
}
