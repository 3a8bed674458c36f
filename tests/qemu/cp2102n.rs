//! A mock CP2102N on a busy bus, which the guest runs. It plugs itself into `vhci-hcd` and speaks
//! USB/IP, so that the real cp210x driver turns its parity errors into the line's escapes.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

/// Requests of master 9 and a response. They hold the escapes of the chip and of Linux as data.
const FRAMES: [&[u8]; 3] = [
    &[0x39, 0x89, 0x02, 0x03, 0x00, 0xFF, 0x01, 0x39],
    &[0x89, 0x39, 0x02, 0x01, 0xEC, 0x4F],
    &[0x39, 0x89, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x1E],
];
const PAUSE: Duration = Duration::from_millis(50);

const DEVICE: [u8; 18] = [18, 1, 0, 2, 0, 0, 0, 64, 0xC4, 0x10, 0x60, 0xEA, 0, 1, 0, 0, 0, 1];
const CONFIGURATION: [&[u8]; 4] = [
    &[9, 2, 32, 0, 1, 1, 0, 0x80, 50],
    &[9, 4, 0, 0, 2, 0xFF, 0, 0, 0],
    &[7, 5, 0x81, 2, 64, 0, 0],
    &[7, 5, 0x02, 2, 64, 0, 0],
];
const PART_NUMBER: u8 = 0x20;

const SUBMIT: u32 = 1;
const SUBMITTED: u32 = 3;
const UNLINKED: u32 = 4;
const ECONNRESET: i32 = 104;

#[derive(Default)]
struct Chip {
    /// Introduces an event among the data, once the driver has asked for events.
    escape: Option<u8>,
    parity: u8,
}

impl Chip {
    /// Takes a control request, and returns the start of its reply.
    fn control(&mut self, setup: &[u8]) -> Vec<u8> {
        match *setup {
            [0x80, 0x06, _, 1, ..] => return DEVICE.into(),
            [0x80, 0x06, _, 2, ..] => return CONFIGURATION.concat(),
            [0xC0, 0xFF, 0x0B, 0x37, ..] => return vec![PART_NUMBER],
            [0x41, 0x00, 0, ..] => self.escape = None,
            [0x41, 0x03, format, ..] => self.parity = format >> 4,
            [0x41, 0x15, escape, ..] => self.escape = (escape != 0).then_some(escape),
            _ => {}
        }
        Vec::new()
    }

    /// What the chip reports for a frame whose first character has the ninth bit set.
    fn receive(&self, frame: &[u8]) -> Vec<u8> {
        let report = |(index, &byte): (usize, &u8)| {
            let odd = byte.count_ones() % 2 == 1;
            let expected = [index == 0, !odd, odd, true, false][usize::from(self.parity)];
            match self.escape {
                Some(escape) if expected != (index == 0) => vec![escape, 1, 0x04, byte],
                Some(escape) if byte == escape => vec![escape, 0],
                _ => vec![byte],
            }
        };
        frame.iter().enumerate().flat_map(report).collect()
    }
}

fn reply(
    host: &mut UnixStream,
    kind: u32,
    id: u32,
    result: [u32; 2],
    data: &[u8],
) -> io::Result<()> {
    let header = [kind, id, 0, 0, 0, result[0], result[1], 0, 0, 0, 0, 0].map(u32::to_be_bytes);
    host.write_all(&[header.as_flattened(), data].concat())
}

fn main() -> io::Result<()> {
    let (mut host, kernel) = UnixStream::pair()?;
    // Root port 0, the socket, device 1, full speed.
    let plug = format!("0 {} 1 2", kernel.as_raw_fd());
    std::fs::write("/sys/devices/platform/vhci_hcd.0/attach", plug)?;
    host.set_read_timeout(Some(PAUSE))?;

    let mut chip = Chip::default();
    let mut reads = VecDeque::new();
    let mut frames = FRAMES.iter().cycle();
    loop {
        let mut header = [0; 48];
        match host.read_exact(&mut header) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                if let Some((id, frame)) = reads.pop_front().zip(frames.next()) {
                    let data = chip.receive(frame);
                    reply(&mut host, SUBMITTED, id, [0, data.len() as u32], &data)?;
                }
                continue;
            }
            result => result?,
        }
        let word = |index: usize| u32::from_be_bytes(header.as_chunks().0[index]);
        let id = word(1);
        let inward = word(3) == 1;
        let endpoint = word(4);
        let length = word(6);
        if word(0) != SUBMIT {
            reads.retain(|&read| read != word(5));
            reply(&mut host, UNLINKED, id, [(-ECONNRESET).cast_unsigned(), 0], &[])?;
        } else if inward && endpoint != 0 {
            reads.push_back(id);
        } else {
            let mut data = chip.control(&header[40..]);
            data.resize(length as usize, 0);
            if !inward {
                host.read_exact(&mut data)?;
                data.clear();
            }
            reply(&mut host, SUBMITTED, id, [0, length], &data)?;
        }
    }
}
