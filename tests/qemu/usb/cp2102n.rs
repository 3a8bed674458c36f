//! A CP2102N on a busy bus. The real cp210x driver turns its parity errors into the line's escapes.

use crate::Mock;

/// Requests of master 9 and a response. They hold the escapes of the chip and of Linux as data.
const FRAMES: [&[u8]; 3] = [
    &[0x39, 0x89, 0x02, 0x03, 0x00, 0xFF, 0x01, 0x39],
    &[0x89, 0x39, 0x02, 0x01, 0xEC, 0x4F],
    &[0x39, 0x89, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x1E],
];

const DEVICE: [u8; 18] = [18, 1, 0, 2, 0, 0, 0, 64, 0xC4, 0x10, 0x60, 0xEA, 0, 1, 0, 0, 0, 1];
const CONFIGURATION: [&[u8]; 4] = [
    &[9, 2, 32, 0, 1, 1, 0, 0x80, 50],
    &[9, 4, 0, 0, 2, 0xFF, 0, 0, 0],
    &[7, 5, 0x81, 2, 64, 0, 0],
    &[7, 5, 0x02, 2, 64, 0, 0],
];
const PART_NUMBER: u8 = 0x20;

/// The chip's state.
#[derive(Default)]
pub struct Chip {
    /// Introduces an event among the data, once the driver has asked for events.
    escape: Option<u8>,
    parity: u8,
    frames_heard: usize,
}

impl Mock for Chip {
    fn control(&mut self, setup: &[u8]) -> Option<Vec<u8>> {
        match *setup {
            [0x80, 0x06, _, 1, ..] => return Some(DEVICE.into()),
            [0x80, 0x06, _, 2, ..] => return Some(CONFIGURATION.concat()),
            [0xC0, 0xFF, 0x0B, 0x37, ..] => return Some(vec![PART_NUMBER]),
            [0x41, 0x00, 0, ..] => self.escape = None,
            [0x41, 0x03, format, ..] => self.parity = format >> 4,
            [0x41, 0x15, escape, ..] => self.escape = (escape != 0).then_some(escape),
            _ => {}
        }
        Some(Vec::new())
    }

    /// What the chip reports for a frame whose first character has the ninth bit set.
    fn next_data(&mut self) -> Vec<u8> {
        let frame = FRAMES[self.frames_heard % FRAMES.len()];
        self.frames_heard += 1;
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

    fn takes_data(&mut self) -> bool {
        true
    }
}
