//! Wraps an image for the RP2040's flash in UF2, the format that its boot ROM takes over USB.
//! It reads standard input, and writes standard output.

use std::io::{self, Read, Write};

const BLOCK: usize = 512;
const PAYLOAD: usize = 256;
const FLASH: usize = 0x1000_0000;
const MAGIC: [usize; 3] = [0x0A32_4655, 0x9E5D_5157, 0x0AB1_6F30];
const HAS_FAMILY: usize = 0x2000;
const RP2040: usize = 0xE48B_FF56;

fn main() -> io::Result<()> {
    let mut image = Vec::new();
    io::stdin().read_to_end(&mut image)?;
    let count = image.len().div_ceil(PAYLOAD);
    let bytes = |word: usize| (word as u32).to_le_bytes();
    let mut output = io::stdout().lock();
    for (index, payload) in image.chunks(PAYLOAD).enumerate() {
        let address = FLASH + index * PAYLOAD;
        let head = [MAGIC[0], MAGIC[1], HAS_FAMILY, address, PAYLOAD, index, count, RP2040];
        let mut block = [head.map(bytes).as_flattened(), payload].concat();
        block.resize(BLOCK - size_of::<u32>(), 0);
        block.extend(bytes(MAGIC[2]));
        output.write_all(&block)?;
    }
    output.flush()
}
