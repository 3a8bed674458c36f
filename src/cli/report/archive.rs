//! Files in a tar.gz archive that only its owner can read.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::base::draft::{Draft, PRIVATE};

const DIRECTORY: &str = "pnet-report";

/// Writes a new archive of names and their contents, dated `time`. It fails if anything has that
/// path already, and leaves no half archive behind.
pub fn write(path: &Path, files: &[(&str, &[u8])], time: SystemTime) -> io::Result<()> {
    Draft::new(path, PRIVATE, |file| fill(file, files, time))?.create()
}

fn fill(file: &File, files: &[(&str, &[u8])], time: SystemTime) -> io::Result<()> {
    let mut archive = tar::Builder::new(GzEncoder::new(file, Compression::default()));
    for &(name, content) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(content.len() as u64);
        header.set_mode(PRIVATE);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs());
        archive.append_data(&mut header, Path::new(DIRECTORY).join(name), content)?;
    }
    archive.into_inner()?.finish().map(drop)
}
