//! Puts a backup on the disk, and loses nothing that was there.
//!
//! A module that has forgotten its settings looks like one whose settings were changed on purpose.
//! So every file that differs is kept: as `FILE.old`, then as `FILE.old.2`, and so on.

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use percent_encoding::percent_encode_byte;

use super::file::{Backup, Difference};
use crate::base::draft::{Draft, ORDINARY, PRIVATE};
use crate::config::{LoadError, Source};

/// Of one file. None is ever removed, so at this number a person has to choose.
const MOST_KEPT: usize = 1000;

/// Why a backup is not on the disk.
#[derive(Debug, thiserror::Error)]
pub enum SaveError {
    #[error("it cannot be written: {0}; check its directory, and the room on that disk")]
    Unwritable(#[from] io::Error),
    #[error("it is no ordinary file; give the name of a file as OUT")]
    NoFile,
    #[error("the new file could not be read back: {0}")]
    Unreadable(#[from] LoadError),
    #[error("{MOST_KEPT} earlier versions of it are kept; move some of its `.old` files away")]
    TooManyKept,
}

/// What has become of the file that a backup was saved to.
pub enum EarlierFile {
    /// There was none, or it was empty.
    Absent,
    /// It has the same values, and is left as it is.
    Same,
    /// It is `kept` under another name. There are no differences if it was no backup.
    Replaced { kept: PathBuf, differences: Vec<Difference> },
}

/// The name of a node's backup in a directory of them. No two nodes get the same.
pub fn file_name(node: &str) -> String {
    let escaped = node.chars().map(|character| match character {
        '%' | '/' | '\\' | '*' | '?' | '"' | '<' | '>' | '|' => {
            percent_encode_byte(character as u8).into()
        }
        _ => character.to_string(),
    });
    escaped.collect::<String>() + ".backup"
}

/// Replaces the file in one step, or leaves it as it is. `remarks` become comments in it.
pub fn save(backup: &Backup, path: &Path, remarks: &str) -> Result<EarlierFile, SaveError> {
    let text = backup.to_text(remarks);
    Backup::parse(&Source::new("the backup", &text))?;
    // A symbolic link stays, and its target is replaced.
    let path = &fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let old = match fs::metadata(path) {
        Ok(old) if old.is_file() => old,
        Ok(_) => return Err(SaveError::NoFile),
        Err(_) => {
            Draft::new(path, ORDINARY, |file| file.write_all(text.as_bytes()))?.create()?;
            return Ok(EarlierFile::Absent);
        }
    };
    let earlier = Source::read(path).and_then(|source| Backup::parse(&source));
    let differences = earlier.ok().map(|earlier| backup.differences_from(&earlier));
    if differences.as_ref().is_some_and(Vec::is_empty) {
        return Ok(EarlierFile::Same);
    }
    let draft = Draft::new(path, PRIVATE, |file| {
        file.write_all(text.as_bytes())?;
        file.set_permissions(old.permissions())
    })?;
    let earlier_file = match old.len() {
        0 => EarlierFile::Absent,
        _ => {
            let kept = keep(path, &old)?;
            EarlierFile::Replaced { kept, differences: differences.unwrap_or_default() }
        }
    };
    draft.replace()?;
    Ok(earlier_file)
}

/// Copies a file to the name that follows its latest kept version, and gives that name.
fn keep(path: &Path, metadata: &Metadata) -> Result<PathBuf, SaveError> {
    let first = path.with_added_extension("old");
    let stem = first.file_name().unwrap_or_default().to_string_lossy();
    let number_of = |name: &str| match name.strip_prefix(&*stem)? {
        "" => Some(1),
        rest => rest.strip_prefix('.')?.parse::<u32>().ok(),
    };
    let mut numbers = Vec::new();
    for entry in path.with_file_name(".").read_dir()? {
        numbers.extend(number_of(&entry?.file_name().to_string_lossy()));
    }
    if numbers.len() >= MOST_KEPT {
        return Err(SaveError::TooManyKept);
    }
    let kept = match numbers.into_iter().max() {
        Some(latest) => first.with_added_extension((u64::from(latest) + 1).to_string()),
        None => first,
    };
    let copy = Draft::new(&kept, PRIVATE, |file| {
        io::copy(&mut File::open(path)?, file)?;
        file.set_permissions(metadata.permissions())?;
        file.set_modified(metadata.modified()?)
    });
    copy?.create()?;
    Ok(kept)
}
