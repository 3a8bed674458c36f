//! Mock USB devices, which the guest runs: `mock-usb KIND PORT`. Each plugs itself into a port of
//! `vhci-hcd` and speaks USB/IP, so that it meets the kernel's real driver.

mod adapter;
mod cp2102n;

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;
use std::{env, fs};

use adapter::Adapter;

/// How long the host has to be silent before a mock sends it data.
const PAUSE: Duration = Duration::from_millis(50);
const DATA_IN: u32 = 1;

const SUBMIT: u32 = 1;
const SUBMITTED: u32 = 3;
const UNLINKED: u32 = 4;
const ECONNRESET: i32 = 104;

/// A device with a control endpoint, and a data endpoint each way.
trait Mock {
    /// Takes a control request, and returns the start of its reply, unless it never replies.
    fn control(&mut self, setup: &[u8]) -> Option<Vec<u8>>;
    /// What it sends after a pause.
    fn next_data(&mut self) -> Vec<u8>;
    /// Called for each write of the host's. One that is not taken never completes.
    fn takes_data(&mut self) -> bool;
}

fn main() -> io::Result<()> {
    let arguments: Vec<_> = env::args().collect();
    let mut mock: Box<dyn Mock> = match arguments[1].as_str() {
        "cp2102n" => Box::new(cp2102n::Chip::default()),
        kind => Box::new(Adapter::new(fs::read("/greeting")?, kind == "dead-adapter")),
    };
    let (mut host, kernel) = UnixStream::pair()?;
    // The root port, the socket, device 1, full speed.
    let plug = format!("{} {} 1 2", arguments[2], kernel.as_raw_fd());
    fs::write("/sys/devices/platform/vhci_hcd.0/attach", plug)?;
    host.set_read_timeout(Some(PAUSE))?;
    serve(&mut host, &mut *mock)
}

fn serve(host: &mut UnixStream, mock: &mut dyn Mock) -> io::Result<()> {
    let mut reads = VecDeque::new();
    loop {
        let mut header = [0; 48];
        match host.read_exact(&mut header) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                if let Some(id) = reads.pop_front() {
                    let data = mock.next_data();
                    reply(host, SUBMITTED, id, [0, data.len() as u32], &data)?;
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
            reply(host, UNLINKED, id, [(-ECONNRESET).cast_unsigned(), 0], &[])?;
        } else if !inward {
            host.read_exact(&mut vec![0; length as usize])?;
            let is_taken = match endpoint {
                0 => mock.control(&header[40..]).is_some(),
                _ => mock.takes_data(),
            };
            if is_taken {
                reply(host, SUBMITTED, id, [0, length], &[])?;
            }
        } else if endpoint != 0 {
            reads.extend((endpoint == DATA_IN).then_some(id));
        } else if let Some(mut data) = mock.control(&header[40..]) {
            data.resize(length as usize, 0);
            reply(host, SUBMITTED, id, [0, length], &data)?;
        }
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
