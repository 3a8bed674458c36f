//! A capture's two files: the one being written, and the one before it.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::pcapng::PcapNgReader;
use pnet_proto::wire::PortNumber;
use tracing::{info, warn};

use super::CaptureSettings;
use super::Packet;
use super::format::Encoder;

/// The file that is being written, and its older one.
pub struct Files {
    settings: CaptureSettings,
    file: File,
    len: u64,
    encoder: Encoder,
}

impl Files {
    /// Starts a file. A capture that is there already becomes the older one.
    pub fn open(settings: &CaptureSettings) -> io::Result<Self> {
        let path = &settings.file;
        let older = older(&settings.file);
        let earlier = holds_packets(path)?;
        let oldest = holds_packets(&older)?;
        let files = Self::begin(settings.clone())?;
        let path = path.display();
        let older = older.display();
        if earlier && oldest {
            warn!("the earlier capture in {path} is now {older}, and replaces the one before it");
        } else if earlier {
            info!("the earlier capture in {path} is now {older}");
        }
        Ok(files)
    }

    fn begin(settings: CaptureSettings) -> io::Result<Self> {
        let path = &settings.file;
        let older = older(&settings.file);
        // A run that captured nothing must not push out one that did.
        if holds_packets(path)? {
            holds_packets(&older)?;
            fs::rename(path, older)?;
        } else if path.exists() {
            fs::remove_file(path)?;
        }
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
        // Only a warning to other captures, so a file system without locks will do.
        let _ = file.try_lock();
        let mut files = Self { settings, file, len: 0, encoder: Encoder::new()? };
        let header = files.encoder.take();
        files.append(&header)?;
        Ok(files)
    }

    pub fn path(&self) -> &Path {
        &self.settings.file
    }

    /// Whether it can go on in the same file under `settings`, which it then does.
    pub fn adopt(&mut self, settings: &CaptureSettings) -> bool {
        let same = settings.file == self.settings.file && settings.file.exists();
        if same {
            self.settings = settings.clone();
        }
        same
    }

    pub fn write(
        &mut self,
        port: Option<PortNumber>,
        packet: &Packet,
        time: Duration,
    ) -> io::Result<()> {
        let mut blocks = self.encoder.encode(port, packet, time)?;
        if self.len + blocks.len() as u64 > self.settings.max_size.0 / 2 {
            let _ = self.file.unlock();
            *self = Self::begin(self.settings.clone())?;
            blocks = self.encoder.encode(port, packet, time)?;
        }
        self.append(&blocks)
    }

    /// Writes all of `blocks` or nothing, so that a full disk leaves a readable file.
    fn append(&mut self, blocks: &[u8]) -> io::Result<()> {
        self.file.write_all(blocks).inspect_err(|_| _ = self.file.set_len(self.len))?;
        self.len += blocks.len() as u64;
        Ok(())
    }
}

impl CaptureSettings {
    /// Whether to start this capture would replace the older of two that are there.
    pub fn would_lose_a_capture(&self) -> bool {
        [&self.file, &older(&self.file)].iter().all(|file| holds_packets(file).unwrap_or(false))
    }
}

fn older(path: &Path) -> PathBuf {
    path.with_added_extension("1")
}

/// Fails for whatever is not ours to move or replace.
fn holds_packets(path: &Path) -> io::Result<bool> {
    let refuse =
        |why| Err(io::Error::other(format!("{} {why}, so choose another name", path.display())));
    let len = match path.symlink_metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        Ok(found) if !found.is_file() => return refuse("is no regular file"),
        found => found?.len(),
    };
    let file = File::open(path)?;
    if let Err(TryLockError::WouldBlock) = file.try_lock_shared() {
        return refuse("is being written by another capture");
    }
    match PcapNgReader::with_capacity(file, 1 << 16) {
        Ok(header) => Ok(len > header.bytes_parsed()),
        Err(_) if len == 0 => Ok(false),
        Err(_) => refuse("is no capture"),
    }
}
