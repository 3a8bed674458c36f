//! Saves a node's settings in a text file, and gives them to a module again.
//!
//! The `--help` of each command describes it.

mod coverage;
mod file;
mod plan;
mod restore;
mod save;
mod target;

use std::path::Path;

pub use coverage::Coverage;
pub use file::Backup;
use file::Entry;
pub use plan::Comparison;
pub use restore::{Restore, RestoreError};
pub use save::{EarlierFile, file_name};
use target::ReadError;
pub use target::Target;

/// Why there is no new backup.
#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("it has no `type`, which says what its settings are; give its [[node]] one")]
    NoType,
    #[error(
        "the module has none of the settings that its type lists; check its `type`, and each \
         register's `memory` and `length` there"
    )]
    NoSettings,
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(transparent)]
    Save(#[from] save::SaveError),
}

/// A backup that is on the disk.
pub struct Made {
    pub backup: Backup,
    pub coverage: Coverage,
    pub earlier_file: EarlierFile,
}

/// Reads every setting, and only then writes the file. `on_step` is told how many of them are read,
/// and of how many.
pub fn back_up(
    target: &mut Target,
    file: &Path,
    mut on_step: impl FnMut(usize, usize),
) -> Result<Made, BackupError> {
    if !target.has_type() {
        return Err(BackupError::NoType);
    }
    let identity = target.identify()?;
    let mut coverage = Coverage::of(target.node, &target.table.marks);
    let settings = coverage.settings.clone();
    let mut registers = Vec::new();
    for (index, setting) in settings.iter().enumerate() {
        on_step(index, settings.len());
        match target.read(setting)? {
            Some(data) => registers.push(Entry::new(setting, &data)),
            None => coverage.note_lacking(setting),
        }
    }
    if registers.is_empty() {
        return Err(BackupError::NoSettings);
    }
    let backup = Backup::new(target.node, identity, registers);
    let earlier_file = save::save(&backup, file, &coverage.to_string())?;
    Ok(Made { backup, coverage, earlier_file })
}
