//! An adapter that greets, and takes no data.

use crate::Mock;

const DEVICE: [u8; 18] = [18, 1, 0, 2, 2, 0, 0, 64, 0x09, 0x12, 1, 0, 0, 1, 0, 1, 0, 1];
/// A modem's two interfaces, which the driver cdc_acm takes.
const CONFIGURATION: [&[u8]; 9] = [
    &[9, 2, 62, 0, 2, 1, 0, 0x80, 50],
    &[9, 4, 0, 0, 1, 2, 2, 0, 0],
    &[5, 0x24, 0, 0x10, 1],
    &[4, 0x24, 2, 2],
    &[5, 0x24, 6, 0, 1],
    &[7, 5, 0x83, 3, 8, 0, 255],
    &[9, 4, 1, 0, 2, 0x0A, 0, 0, 0],
    &[7, 5, 0x81, 2, 64, 0, 0],
    &[7, 5, 0x02, 2, 64, 0, 0],
];
const LANGUAGES: [u8; 4] = [4, 3, 0x09, 0x04];
const PRODUCT: &str = "pnet-adapter";

/// The adapter's state.
pub struct Adapter {
    greeting: Vec<u8>,
    /// After the first data, it falls silent, and does not respond to control requests either.
    dies: bool,
    is_dead: bool,
}

impl Adapter {
    /// `greeting` is the packet that it sends over and over.
    pub fn new(greeting: Vec<u8>, dies: bool) -> Self {
        Self { greeting, dies, is_dead: false }
    }
}

impl Mock for Adapter {
    fn control(&mut self, setup: &[u8]) -> Option<Vec<u8>> {
        let reply = match *setup {
            [0x80, 0x06, _, 1, ..] => DEVICE.into(),
            [0x80, 0x06, _, 2, ..] => CONFIGURATION.concat(),
            [0x80, 0x06, 0, 3, ..] => LANGUAGES.into(),
            [0x80, 0x06, _, 3, ..] => {
                let text = PRODUCT.encode_utf16().flat_map(u16::to_le_bytes);
                [2 + 2 * PRODUCT.len() as u8, 3].into_iter().chain(text).collect()
            }
            _ => Vec::new(),
        };
        (!self.is_dead).then_some(reply)
    }

    fn next_data(&mut self) -> Vec<u8> {
        if self.is_dead { Vec::new() } else { self.greeting.clone() }
    }

    fn takes_data(&mut self) -> bool {
        self.is_dead = self.dies;
        false
    }
}
