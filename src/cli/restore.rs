//! `restore`: gives a module the settings in a backup.
//!
//! The whole file is checked, and the module is read, before anything is written. Nothing is
//! printed while the module is unlocked, so no reader of the output can keep it so.

mod plan;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use pnet_proto::wire::{Instruction, MAX_DATA, Request};
use serde_json::Value as Json;

use super::access::{fail, left_unlocked};
use super::backup::coverage::Coverage;
use super::backup::file::Backup;
use super::backup::target::{ReadError, Target};
use super::options::Options;
use super::signal::stop_on_signal_or_hang_up;
use super::{Failure, say};
use crate::client::{Problem, Session};
use crate::config::Source;
use plan::{Comparison, Saved};

/// Write a backup's settings to a node, and read them back
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pnet-gateway restore --config gateway.toml tank1 tank1.backup --dry-run
  pnet-gateway restore --config gateway.toml tank1 tank1.backup")]
pub struct Args {
    /// The name of a node in --config
    node: String,
    /// A file that `backup` has written
    #[arg(value_name = "IN")]
    file: PathBuf,
    /// Show what differs, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Take a backup that was made of a node at another route
    #[arg(long)]
    other_node: bool,
    #[command(flatten)]
    options: Options,
}

/// Why the module is not known to have the backup's settings.
#[derive(Debug, thiserror::Error)]
enum RestoreError {
    #[error("nothing was written: {0}")]
    Read(#[from] ReadError),
    #[error(
        "nothing was written: the module has the device number {found}, but the backup is of a \
         {saved}; check the module, and the node's `route`"
    )]
    OtherDevice { found: u16, saved: u16 },
    #[error("nothing was written: a signal stopped it")]
    Interrupted,
    #[error("nothing was written: setting WriteEnable failed: {}", .0.with_advice())]
    Unlock(Problem),
    #[error(
        "it may be partly restored: {written} of {count} settings were written, and writing {name} \
         failed: {}",
        problem.with_advice()
    )]
    Write { name: String, written: usize, count: usize, problem: Problem },
    #[error("its settings were written, but could not be checked: {0}")]
    ReadBack(ReadError),
    #[error(
        "after the write these settings still differ; see that no other master writes them, and \
         that the module takes such values:\n  {}",
        .0.join("\n  ")
    )]
    Mismatch(Vec<String>),
}

/// A restore, and how far it has got.
struct Job<'a> {
    args: &'a Args,
    stop: &'a AtomicBool,
    target: Target,
    coverage: Coverage,
    report: Json,
    /// The settings that the module has confirmed.
    written: usize,
    /// Why WriteEnable could not be cleared.
    left_open: Option<Problem>,
    /// Output that cannot be printed does not stop a restore.
    printed: Result<(), Failure>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let target = Target::open(&args.options, &args.node)?;
    let mut coverage = Coverage::of(&target.node);
    let source = Source::read(&args.file).map_err(Failure::usage)?;
    let backup = Backup::parse(&source).map_err(Failure::usage)?;
    let saved = plan::saved_settings(&backup, &target.node, args.other_node, &mut coverage)
        .map_err(|diagnostic| Failure::usage(source.error(diagnostic)))?;
    let stop = stop_on_signal_or_hang_up()?;
    let mut job = Job {
        args: &args,
        stop: &stop,
        report: target.report(&args.file, false),
        target,
        coverage,
        written: 0,
        left_open: None,
        printed: Ok(()),
    };
    let result = job.restore(&backup, saved);
    job.conclude(result)
}

impl Job<'_> {
    fn restore(&mut self, backup: &Backup, saved: Vec<Saved>) -> Result<(), RestoreError> {
        let identity = self.target.identify()?;
        if identity.device_number != backup.device_number {
            let found = identity.device_number;
            return Err(RestoreError::OtherDevice { found, saved: backup.device_number });
        }
        self.tell(format!(
            "The backup is of {} ({}), serial number {:?}, at {}.\n{} has the serial number {:?}.",
            backup.node,
            backup.route,
            backup.serial_number,
            backup.time,
            self.target,
            identity.serial_number
        ));
        self.report["serial_number"] = identity.serial_number.into();
        let mut due = self.compare(saved)?;
        self.tell_differences(&due);
        due.retain(Comparison::needs_writing);
        self.report["to_write"] = due.len().into();
        if self.args.dry_run {
            self.tell(format!(
                "Dry run: nothing was written. A restore would write {}.",
                due.len()
            ));
        } else if due.is_empty() {
            self.tell("Nothing had to be written.".into());
        } else {
            self.write(&due)?;
            self.read_back(due)?;
            self.tell(format!("Wrote {} settings, and read them back.", self.written));
        }
        Ok(())
    }

    /// Reads each setting from the module, and leaves out those that it lacks.
    fn compare(&mut self, saved: Vec<Saved>) -> Result<Vec<Comparison>, RestoreError> {
        let mut comparisons = Vec::new();
        for saved in saved {
            match self.target.read(&saved.setting)? {
                Some(present) => comparisons.push(Comparison { saved, present }),
                None => self.coverage.note_lacking(&saved.setting),
            }
            if self.stop.load(Ordering::Relaxed) {
                return Err(RestoreError::Interrupted);
            }
        }
        Ok(comparisons)
    }

    fn tell_differences(&mut self, all: &[Comparison]) {
        let differing = || all.iter().filter(|comparison| comparison.differs());
        self.report["differences"] = differing().map(Comparison::to_json).collect();
        self.tell(format!("{} of {} settings differ.", differing().count(), all.len()));
        for comparison in differing() {
            self.tell(format!("  {}", comparison.to_text()));
        }
        let unseen = all.iter().filter(|other| other.needs_writing() && !other.differs()).count();
        if unseen > 0 {
            self.tell(format!(
                "{unseen} more must be written, since a read does not show what their EEPROM holds."
            ));
        }
    }

    /// Writes under WriteEnable, until a write fails or a signal comes.
    fn write(&mut self, due: &[Comparison]) -> Result<(), RestoreError> {
        let Target { session, route, .. } = &mut self.target;
        let mut written = 0;
        let unlocked = session.unlocked(route, |session| {
            for comparison in due {
                store(session, route, &comparison.saved, self.stop)?;
                written += 1;
            }
            Ok(())
        });
        self.written = written;
        self.left_open = unlocked.left_open;
        unlocked.result.map_err(|problem| match due.get(written) {
            Some(failed) if !unlocked.failed_to_unlock => {
                let name = failed.saved.setting.name();
                RestoreError::Write { name, written, count: due.len(), problem }
            }
            _ => RestoreError::Unlock(problem),
        })
    }

    fn read_back(&mut self, written: Vec<Comparison>) -> Result<(), RestoreError> {
        let mut mismatches = Vec::new();
        for Comparison { saved, .. } in written {
            if self.stop.load(Ordering::Relaxed) {
                let name = saved.setting.name();
                let problem = Problem::Interrupted;
                return Err(RestoreError::ReadBack(ReadError::Failed { name, problem }));
            }
            let present = self.target.read(&saved.setting).map_err(RestoreError::ReadBack)?;
            let comparison = Comparison { saved, present: present.unwrap_or_default() };
            mismatches.extend(comparison.differs().then_some(comparison));
        }
        self.report["mismatches"] = mismatches.iter().map(Comparison::to_json).collect();
        if mismatches.is_empty() {
            return Ok(());
        }
        Err(RestoreError::Mismatch(mismatches.iter().map(Comparison::to_text).collect()))
    }

    /// Prints a line, unless the outcome is wanted as JSON.
    fn tell(&mut self, line: String) {
        if !self.args.options.json && self.printed.is_ok() {
            self.printed = say(line);
        }
    }

    /// Prints the outcome, with what a failure has left behind in the module.
    fn conclude(mut self, result: Result<(), RestoreError>) -> Result<(), Failure> {
        if result.is_ok() || self.written > 0 {
            self.tell(self.coverage.to_string());
        }
        let Self { args, target, mut report, left_open, .. } = self;
        report["ok"] = (result.is_ok() && left_open.is_none()).into();
        report["dry_run"] = args.dry_run.into();
        report["written"] = self.written.into();
        report["may_be_unlocked"] = left_open.is_some().into();
        self.coverage.add_to(&mut report);
        let mut sentence = match result {
            Ok(()) if left_open.is_some() => format!("{target} was restored, but not locked again"),
            Ok(()) if args.options.json => return say(report),
            Ok(()) => return self.printed,
            Err(error) => format!("restoring {target} failed, and {error}"),
        };
        if let Some(problem) = left_open {
            sentence += &left_unlocked(target, &problem);
        }
        Err(fail(sentence, args.options.json.then_some(report)))
    }
}

/// Writes one setting, in as many pieces as it needs. A string is padded to the room that it has.
fn store(
    session: &mut Session,
    route: &[u8],
    saved: &Saved,
    stop: &AtomicBool,
) -> Result<(), Problem> {
    let place = &saved.setting.place;
    let mut data = saved.data.clone();
    data.resize(place.size().unwrap_or(data.len()), 0);
    for (index, piece) in data.chunks(MAX_DATA).enumerate() {
        if stop.load(Ordering::Relaxed) {
            return Err(Problem::Interrupted);
        }
        let request = Request::new(Instruction::Store, place.swno, piece);
        session.transact(route, request.at(place.offset_at(index * MAX_DATA)))?;
    }
    Ok(())
}
