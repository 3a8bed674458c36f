//! Gives a module the settings in a backup.
//!
//! The whole file is checked, the module is read, and each write is judged before any is sent.

use std::sync::atomic::{AtomicBool, Ordering};

use super::plan::{Comparison, Saved, saved_settings};
use super::target::{ReadError, Target};
use super::{Backup, Coverage};
use crate::client::{Problem, write_enable};
use crate::config::Diagnostic;
use crate::variables::Fault;

/// Why the module is not known to have the backup's settings.
#[derive(Debug, thiserror::Error)]
pub enum RestoreError {
    #[error("nothing was written: {0}")]
    Read(#[from] ReadError),
    #[error(
        "nothing was written: the module has the device number {found}, but the backup is of a \
         {saved}; check the module, and the node's `route`"
    )]
    OtherDevice { found: u16, saved: u16 },
    #[error(
        "nothing was written, since marks forbid these writes; change each mark, give this \
         host `controller = true` in `allow_write`, or take the entry \
         out of the backup and set its checksum to \"edited\":\n  {}",
        .0.join("\n  ")
    )]
    Forbidden(Vec<String>),
    #[error("nothing was written: a signal stopped it")]
    Interrupted,
    #[error("nothing was written: setting WriteEnable failed: {}", .0.with_advice())]
    Unlock(Problem),
    #[error("nothing was written: writing {name} failed: {}", problem.with_advice())]
    FirstWrite { name: String, problem: Problem },
    #[error(
        "it may be partly restored: {} of {count} settings were written, and writing {name} \
         failed: {}\n  written: {}\n  not written: {}",
        written.len(), problem.with_advice(), listed(written), listed(unwritten)
    )]
    Write {
        name: Box<str>,
        problem: Problem,
        count: usize,
        written: Box<[String]>,
        /// With the one that failed, unless some of that may have been written.
        unwritten: Box<[String]>,
    },
    #[error("its settings were written, but could not be checked: {0}")]
    ReadBack(ReadError),
    #[error(
        "after the write these settings still differ; see that no other master writes them, and \
         that the module takes such values:\n  {}",
        .0.join("\n  ")
    )]
    Mismatch(Vec<String>),
}

fn listed(names: &[String]) -> String {
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

/// A restore, and how far it has got.
pub struct Restore<'a> {
    pub target: Target<'a>,
    pub backup: &'a Backup,
    pub coverage: Coverage,
    saved: Vec<Saved>,
    /// The module's.
    pub serial_number: Option<String>,
    /// Each saved setting that the module has.
    pub comparisons: Vec<Comparison>,
    /// How many settings the module has confirmed.
    pub written: usize,
    /// Those that differ even so, once they have been read back.
    pub mismatches: Option<Vec<Comparison>>,
    /// Why WriteEnable could not be cleared.
    pub left_open: Option<Problem>,
}

impl<'a> Restore<'a> {
    /// Checks all of a backup against the node's type. Nothing is sent.
    pub fn new(
        target: Target<'a>,
        backup: &'a Backup,
        may_be_other_node: bool,
    ) -> Result<Self, Diagnostic> {
        let mut coverage = Coverage::of(target.node, &target.table.marks);
        Ok(Self {
            saved: saved_settings(backup, target.node, may_be_other_node, &mut coverage)?,
            target,
            backup,
            coverage,
            serial_number: None,
            comparisons: Vec::new(),
            written: 0,
            mismatches: None,
            left_open: None,
        })
    }

    /// Reads each saved setting from the module.
    pub fn compare(&mut self, stop: &AtomicBool) -> Result<(), RestoreError> {
        let identity = self.target.identify()?;
        let (found, saved) = (identity.device_number, self.backup.device_number);
        if saved != 0 && Fault::of_device(Some(found), Some(saved)).is_some() {
            return Err(RestoreError::OtherDevice { found, saved });
        }
        self.serial_number = Some(identity.serial_number);
        for saved in &self.saved {
            match self.target.read(&saved.setting)? {
                Some(present) => {
                    self.comparisons.push(Comparison { saved: saved.clone(), present })
                }
                None => self.coverage.note_lacking(&saved.setting),
            }
            if stop.load(Ordering::Relaxed) {
                return Err(RestoreError::Interrupted);
            }
        }
        Ok(())
    }

    /// Whether the module has another value for a saved setting, or lacks it.
    pub fn differs(&self) -> bool {
        self.comparisons.len() < self.saved.len()
            || self.comparisons.iter().any(Comparison::differs)
    }

    /// The settings that have to be written.
    pub fn due(&self) -> Vec<Saved> {
        let due = self.comparisons.iter().filter(|comparison| comparison.needs_writing());
        due.map(|comparison| comparison.saved.clone()).collect()
    }

    /// Each write that a mark forbids, with the reason.
    pub fn forbidden(&self) -> Vec<String> {
        let due = self.due();
        let settings =
            due.iter().map(|saved| (saved.setting.name(), saved.requests().unwrap_or_default()));
        let unlocking = [true, false].map(write_enable).to_vec();
        let unlocking = (!due.is_empty()).then(|| ("Service.WriteEnable".into(), unlocking));
        let Target { node, table, session, .. } = &self.target;
        let refusals = settings.chain(unlocking).filter_map(|(name, requests)| {
            let judged =
                requests.iter().try_for_each(|body| session.judge(table, &node.route, body));
            judged.err().map(|forbidden| format!("{name}: {forbidden}"))
        });
        refusals.collect()
    }

    /// Writes what is due under WriteEnable, until a write fails or a signal comes. Then it reads
    /// all of that back.
    pub fn write(&mut self, stop: &AtomicBool) -> Result<(), RestoreError> {
        let forbidden = self.forbidden();
        if !forbidden.is_empty() {
            return Err(RestoreError::Forbidden(forbidden));
        }
        let due = self.due();
        let Target { session, route, .. } = &mut self.target;
        let (mut written, mut pieces) = (0, 0);
        let unlocked = session.unlocked(route, |session| {
            for saved in &due {
                pieces = 0;
                session.write(route, &saved.requests()?, stop, &mut pieces)?;
                written += 1;
            }
            Ok(())
        });
        self.written = written;
        self.left_open = unlocked.left_open;
        match unlocked.result {
            Ok(()) => self.read_back(due, stop),
            Err(problem) if unlocked.failed_to_unlock => Err(RestoreError::Unlock(problem)),
            Err(problem) => {
                let names: Vec<_> = due.iter().map(|saved| saved.setting.name()).collect();
                let is_in_doubt = pieces > 0 || problem.may_have_happened();
                if written == 0 && !is_in_doubt {
                    return Err(RestoreError::FirstWrite { name: names[0].clone(), problem });
                }
                Err(RestoreError::Write {
                    name: names[written].as_str().into(),
                    problem,
                    count: names.len(),
                    written: names[..written].into(),
                    unwritten: names[written + usize::from(is_in_doubt)..].into(),
                })
            }
        }
    }

    fn read_back(&mut self, written: Vec<Saved>, stop: &AtomicBool) -> Result<(), RestoreError> {
        let mut mismatches = Vec::new();
        for saved in written {
            if stop.load(Ordering::Relaxed) {
                let (name, problem) = (saved.setting.name(), Problem::Interrupted);
                return Err(RestoreError::ReadBack(ReadError::Failed { name, problem }));
            }
            let present = self.target.read(&saved.setting).map_err(RestoreError::ReadBack)?;
            let comparison = Comparison { saved, present: present.unwrap_or_default() };
            mismatches.extend(comparison.differs().then_some(comparison));
        }
        let texts: Vec<_> = mismatches.iter().map(Comparison::to_text).collect();
        self.mismatches = Some(mismatches);
        if texts.is_empty() { Ok(()) } else { Err(RestoreError::Mismatch(texts)) }
    }
}
