//! Files that appear whole or not at all, whether the disk fills up or the program is killed.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// Only the owner may read it.
pub const PRIVATE: u32 = 0o600;
/// The umask decides who may read it.
pub const ORDINARY: u32 = 0o666;

/// A file's content, on the disk under a hidden name beside it. Dropped, it is removed.
pub struct Draft {
    hidden: NamedTempFile,
    directory: PathBuf,
    path: PathBuf,
}

impl Draft {
    pub fn new(
        path: &Path,
        mode: u32,
        fill: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        let directory = path.parent().ok_or(io::ErrorKind::IsADirectory)?.to_owned();
        let mut builder = tempfile::Builder::new();
        builder.prefix(".pnet-draft-").permissions(Permissions::from_mode(mode));
        // The library's own text would name the hidden file.
        let mut hidden = builder.tempfile_in(&directory).map_err(|error| error.kind())?;
        fill(hidden.as_file_mut())?;
        hidden.as_file().sync_all()?;
        Ok(Self { hidden, directory, path })
    }

    /// Gives it its name, unless anything has that already, a link included.
    pub fn create(self) -> io::Result<()> {
        self.hidden.persist_noclobber(&self.path)?;
        flush(&self.directory);
        Ok(())
    }

    /// Puts it in the place of whatever has its name, in one step.
    pub fn replace(self) -> io::Result<()> {
        self.hidden.persist(&self.path)?;
        flush(&self.directory);
        Ok(())
    }
}

/// Not every file system can flush a directory, and the file is in place either way.
fn flush(directory: &Path) {
    let _ = File::open(directory).and_then(|directory| directory.sync_all());
}
