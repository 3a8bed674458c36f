//! The end of a capture, as a pcapng file of its own.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use pcap_file::pcapng::PcapNgReader;
use pcap_file::pcapng::blocks::{INTERFACE_DESCRIPTION_BLOCK, SECTION_HEADER_BLOCK};

/// The file's header, its interfaces, and as many of its last packets as fit in `limit` bytes with
/// those. It takes no lock, so a gateway can go on writing; a half-written packet is left out.
pub fn tail(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is no regular file"));
    }
    let file = File::open(path)?;
    let so_far = (&file).take(file.metadata()?.len());
    let mut reader = PcapNgReader::new(so_far).map_err(|_| io::Error::other("it is no capture"))?;
    let mut blocks = Blocks::default();
    blocks.add(SECTION_HEADER_BLOCK, 0..reader.bytes_parsed());
    loop {
        blocks.shorten_to(limit)?;
        let start = reader.bytes_parsed();
        let Some(Ok((block, _))) = reader.next_raw_block() else { break };
        let kind = block.type_;
        blocks.add(kind, start..reader.bytes_parsed());
    }
    let mut bytes = Vec::new();
    for block in blocks.head.into_iter().chain(blocks.packets) {
        let filled = bytes.len();
        bytes.resize(filled + (block.end - block.start) as usize, 0);
        file.read_exact_at(&mut bytes[filled..], block.start)?;
    }
    Ok(bytes)
}

/// Where the blocks that are kept lie in the file.
#[derive(Default)]
struct Blocks {
    /// The header and the interfaces, without which no packet can be read.
    head: Vec<Range<u64>>,
    packets: VecDeque<Range<u64>>,
    /// The bytes in all of them.
    size: u64,
}

impl Blocks {
    /// Takes the file's next block. A new section numbers its interfaces afresh, so it displaces
    /// all before it.
    fn add(&mut self, kind: u32, block: Range<u64>) {
        if kind == SECTION_HEADER_BLOCK {
            *self = Self::default();
        }
        self.size += block.end - block.start;
        match kind {
            SECTION_HEADER_BLOCK | INTERFACE_DESCRIPTION_BLOCK => self.head.push(block),
            _ => self.packets.push_back(block),
        }
    }

    /// Drops the oldest packets until the size is within `limit`.
    fn shorten_to(&mut self, limit: u64) -> io::Result<()> {
        while self.size > limit {
            let oldest = self.packets.pop_front();
            let oldest = oldest.ok_or_else(|| io::Error::other("its header alone is too large"))?;
            self.size -= oldest.end - oldest.start;
        }
        Ok(())
    }
}
