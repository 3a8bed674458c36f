//! `restore`: gives a module the settings in a backup.
//!
//! Nothing is printed while the module is unlocked, so no reader of the output can keep it so.

use std::path::PathBuf;

use serde_json::{Value as Json, json};

use super::access::{fail, gateway_of, left_unlocked};
use super::backup::{config_of, connect, node_named};
use super::options::Options;
use super::signal::stop_on_signal_or_hang_up;
use super::{Failure, say};
use crate::config::Source;
use crate::tools::backup::{Backup, Comparison, Restore, RestoreError, Target};

const HELP: &str = include_str!("help/restore.txt");

/// Write a backup's settings to a node, and read them back
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The name of a node in --config
    node: String,
    /// A file that `backup` has written
    #[arg(value_name = "IN")]
    file: PathBuf,
    /// Show what differs, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// With --dry-run: exit with status 3 if settings differ
    #[arg(long, requires = "dry_run")]
    exit_code: bool,
    /// Take a backup that was made of a node at another route
    #[arg(long)]
    other_node: bool,
    #[command(flatten)]
    options: Options,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let settings = args.options.settle()?;
    let config = config_of(&settings)?;
    let (node, json) = (node_named(config, &args.node)?, args.options.json);
    let mut session = connect(&settings, json.then(|| json!({ "ok": false, "node": node.name })))?;
    let table = config.table();
    let target = Target::new(node, gateway_of(config)?, &table, &mut session);
    let source = Source::read(&args.file).map_err(Failure::usage)?;
    let backup = Backup::parse(&source).map_err(Failure::usage)?;
    let mut restore = Restore::new(target, &backup, args.other_node)
        .map_err(|diagnostic| Failure::usage(source.error(diagnostic)))?;
    let stop = stop_on_signal_or_hang_up()?;

    // Output that cannot be printed does not stop a restore.
    let mut printed = Ok(());
    let mut tell = |text: String| {
        if !json && printed.is_ok() {
            printed = say(text);
        }
    };
    let mut report = restore.target.report(&args.file, false);
    let result = restore.compare(&stop).and_then(|()| -> Result<(), RestoreError> {
        tell(differences(&restore));
        add_differences(&restore, &mut report);
        match restore.due().len() {
            due if args.dry_run => tell(dry_run(due, &restore.forbidden())),
            0 => tell("Nothing had to be written.".into()),
            due => {
                restore.write(&stop)?;
                tell(format!("Wrote {due} settings, and read them back."));
            }
        }
        Ok(())
    });
    if result.is_ok() || restore.written > 0 {
        tell(restore.coverage.to_string());
    }

    let Restore { target, left_open, .. } = &restore;
    report["ok"] = (result.is_ok() && left_open.is_none()).into();
    report["dry_run"] = args.dry_run.into();
    report["written"] = restore.written.into();
    report["may_be_unlocked"] = left_open.is_some().into();
    if let Some(mismatches) = &restore.mismatches {
        report["mismatches"] = mismatches.iter().map(Comparison::to_json).collect();
    }
    restore.coverage.add_to(&mut report);
    let mut sentence = match result {
        Ok(()) if left_open.is_some() => format!("{target} was restored, but not locked again"),
        Ok(()) => {
            let printed = if json { say(report) } else { printed };
            return if args.exit_code && restore.differs() {
                Err(Failure::Differs)
            } else {
                printed
            };
        }
        Err(error) => format!("restoring {target} failed, and {error}"),
    };
    if let Some(problem) = left_open {
        sentence += &left_unlocked(target, problem);
    }
    Err(fail(sentence, json.then_some(report)))
}

fn differing<'a>(restore: &'a Restore) -> impl Iterator<Item = &'a Comparison> {
    restore.comparisons.iter().filter(|comparison| comparison.differs())
}

/// How the module compares with the backup.
fn differences(restore: &Restore) -> String {
    let Backup { node, route, serial_number, time, .. } = restore.backup;
    let own = restore.serial_number.as_deref().unwrap_or_default();
    let count = differing(restore).count();
    let mut lines = vec![
        format!("The backup is of {node} ({route}), serial number {serial_number:?}, at {time}."),
        format!("{} has the serial number {own:?}.", restore.target),
        format!("{count} of {} settings differ.", restore.comparisons.len()),
    ];
    lines.extend(differing(restore).map(|comparison| format!("  {}", comparison.to_text())));
    if let unseen @ 1.. = restore.due().len() - count {
        lines.push(format!(
            "{unseen} more must be written, since a read does not show what their EEPROM holds."
        ));
    }
    lines.join("\n")
}

fn add_differences(restore: &Restore, report: &mut Json) {
    report["serial_number"] = restore.serial_number.clone().into();
    report["differs"] = restore.differs().into();
    report["differences"] = differing(restore).map(Comparison::to_json).collect();
    report["to_write"] = restore.due().len().into();
    report["forbidden"] = restore.forbidden().into();
}

fn dry_run(due: usize, forbidden: &[String]) -> String {
    let outlook = match forbidden {
        [] => format!("A restore would write {due}."),
        _ => format!("Marks would forbid a restore:\n  {}", forbidden.join("\n  ")),
    };
    format!("Dry run: nothing was written. {outlook}")
}
