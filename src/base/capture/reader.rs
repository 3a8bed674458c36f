//! Reads the frames of one bus back from a capture.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use super::format::{BUS_TAGS, BUS_VERSION};
use super::{Framing, MAX_PNET_BYTES};

/// Why a capture cannot be played, or not to its end.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, std::io::Error),
    #[error("{} is neither a serial port nor a capture in pcapng", .0.display())]
    NoCapture(PathBuf),
    #[error("{} is cut short or damaged; all before that place has been played", .0.display())]
    Damaged(PathBuf),
}

/// A frame as a capture has it.
pub struct RecordedFrame {
    /// When it began, in Unix time.
    pub began: Duration,
    /// Whether its first character had the address bit.
    pub is_addressed: bool,
    pub bytes: Vec<u8>,
}

pub struct CaptureReader {
    path: PathBuf,
    blocks: PcapNgReader<File>,
    /// The name of each interface so far.
    interfaces: Vec<String>,
    /// That of the bus which is played, once that is known.
    bus: Option<String>,
    /// Those of the buses that have been passed over.
    pub other_buses: BTreeSet<String>,
}

impl CaptureReader {
    /// Without a `port`, it gives the bus that comes first.
    pub fn open(path: &Path, port: Option<u8>) -> Result<Self, ReadError> {
        let file = File::open(path).map_err(|cause| ReadError::Unreadable(path.into(), cause))?;
        Ok(Self {
            path: path.into(),
            blocks: PcapNgReader::new(file).map_err(|_| ReadError::NoCapture(path.into()))?,
            interfaces: Vec::new(),
            bus: port.map(|port| format!("port {port}")),
            other_buses: BTreeSet::new(),
        })
    }

    /// `None` at the end of the file.
    pub fn next_frame(&mut self) -> Result<Option<RecordedFrame>, ReadError> {
        while let Some(block) = self.blocks.next_block() {
            let packet = match block.map_err(|_| ReadError::Damaged(self.path.clone()))?.0 {
                Block::EnhancedPacket(packet) => packet,
                Block::InterfaceDescription(interface) => {
                    let name = interface.options.iter().find_map(|option| match option {
                        InterfaceDescriptionOption::IfName(name) => Some(name.to_string()),
                        _ => None,
                    });
                    self.interfaces.push(name.unwrap_or_default());
                    continue;
                }
                Block::SectionHeader(_) => {
                    self.interfaces.clear();
                    continue;
                }
                _ => continue,
            };
            let Some(&[BUS_VERSION, framing, ref bytes @ ..]) = packet.data.strip_prefix(BUS_TAGS)
            else {
                continue;
            };
            let Some(name) = self.interfaces.get(packet.interface_id as usize) else { continue };
            if self.bus.get_or_insert_with(|| name.clone()) != name {
                self.other_buses.insert(name.clone());
                continue;
            }
            return Ok(Some(RecordedFrame {
                began: packet.timestamp,
                is_addressed: framing != Framing::NoAddressBit as u8,
                bytes: bytes[..bytes.len().min(MAX_PNET_BYTES)].to_vec(),
            }));
        }
        Ok(None)
    }
}
