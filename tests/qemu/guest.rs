//! Boots the guest once for all tests, and reads what it left: files, and a trace of the UART.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;
use std::sync::LazyLock;

// The 16550's registers, and their bits.
const DATA: u8 = 0;
const LINE_CONTROL: u8 = 3;
const MODEM_CONTROL: u8 = 4;
const SCRATCH: u8 = 7;
const DIVISOR_LATCH: u8 = 0x80;
const BREAK: u8 = 0x40;
const RTS: u8 = 0x02;

/// The line control for eight bits, one stop bit, and a ninth bit that is always 1.
pub const MARK: u8 = 0x2B;
/// The same, with a ninth bit that is always 0.
pub const SPACE: u8 = 0x3B;

/// What the UART did on its pins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Character { byte: u8, format: u8, divisor: u16 },
    Break,
    Rts(bool),
}

struct Guest {
    files: BTreeMap<String, String>,
    scenes: BTreeMap<String, Vec<Signal>>,
}

static GUEST: LazyLock<Guest> = LazyLock::new(|| {
    let cache = env!("CARGO_TARGET_TMPDIR");
    let out = tempfile::tempdir_in(cache).unwrap();
    let boot = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/qemu/boot.sh"))
        .args([env!("CARGO_BIN_EXE_pnet-gateway"), cache])
        .arg(out.path())
        .output()
        .unwrap();
    assert!(boot.status.success(), "{}: {}", boot.status, String::from_utf8_lossy(&boot.stderr));

    let read = |name| fs::read_to_string(out.path().join(name)).unwrap();
    let console = read("console").replace('\r', "");
    let files: BTreeMap<_, _> = (console.split('\x0C').skip(1))
        .map(|file| file.split_once('\n').unwrap())
        .map(|(name, text)| (name.to_owned(), text.to_owned()))
        .collect();
    assert_eq!(files.get("init").map(String::as_str), Some(""), "the console:\n{console}");

    let names: Vec<_> = files["scenes"].lines().map(str::to_owned).collect();
    let signals = replay(&read("trace"));
    assert_eq!(signals.len(), names.len(), "the trace must have one cut for each scene");
    Guest { files, scenes: names.into_iter().zip(signals).collect() }
});

/// A file that init.sh wrote, such as `doctor.report`.
pub fn file(name: &str) -> &'static str {
    GUEST.files[name].trim_end()
}

pub fn signals(scene: &str) -> &'static [Signal] {
    &GUEST.scenes[scene]
}

/// Follows the writes to the registers, and returns the signals of each scene.
fn replay(trace: &str) -> Vec<Vec<Signal>> {
    let mut scenes = vec![Vec::new()];
    let (mut format, mut divisor, mut rts) = (0, [0; 2], false);
    for line in trace.lines() {
        let mut numbers = line.split(' ').filter_map(|word| word.strip_prefix("0x"));
        let mut number = || u8::from_str_radix(numbers.next().unwrap(), 16).unwrap();
        let signals = scenes.last_mut().unwrap();
        match (number(), number()) {
            (SCRATCH, 1) => scenes.push(Vec::new()),
            (half @ 0..=1, byte) if format & DIVISOR_LATCH != 0 => divisor[half as usize] = byte,
            (DATA, byte) => {
                let divisor = u16::from_le_bytes(divisor);
                signals.push(Signal::Character { byte, format, divisor });
            }
            (LINE_CONTROL, value) => {
                format = value;
                signals.extend((value & BREAK != 0).then_some(Signal::Break));
            }
            (MODEM_CONTROL, value) if (value & RTS != 0) != rts => {
                rts = !rts;
                signals.push(Signal::Rts(rts));
            }
            _ => {}
        }
    }
    // Before the first cut, the kernel probes its ports.
    scenes.split_off(1)
}
