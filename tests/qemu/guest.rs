//! Boots each guest once for all tests, and reads what it left: files, and a trace of its UART.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use pnet_proto::adapter::{Encoder, MAX_PACKET, Report};
use serde_json::Value;

use crate::trace::{self, Format, Signal};

pub static PC_6_1: LazyLock<Guest> = LazyLock::new(|| Guest::boot("pc", "linux-image-amd64"));
pub static PC_6_12: LazyLock<Guest> = LazyLock::new(|| Guest::boot("pc", "linux-image-6.12-amd64"));
pub static ARM: LazyLock<Guest> = LazyLock::new(|| Guest::boot("arm", "linux-image-6.12-arm64"));

/// What the two reads of a scene put on the bus.
pub const REQUESTS: [&[u8]; 2] = [
    &[0x39, 0x81, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x26],
    &[0x40, 0x81, 0x02, 0x03, 0x00, 0xFF, 0x01, 0x3A],
];
const SYNC: u8 = 0x81;

/// A frame as it has to leave the UART, at the rate of most scenes.
pub fn frame(bytes: &[u8]) -> Vec<Signal> {
    frame_at(1200, bytes)
}

pub fn frame_at(baud: u32, bytes: &[u8]) -> Vec<Signal> {
    let character = |(index, &byte)| {
        let format = if index == 0 { Format::Mark } else { Format::Space };
        Signal::Character { byte, format, baud }
    };
    bytes.iter().enumerate().map(character).collect()
}

/// What one boot has left.
pub struct Guest {
    kernel: &'static str,
    files: BTreeMap<String, String>,
    scenes: BTreeMap<String, Vec<Signal>>,
}

impl Guest {
    fn boot(machine: &str, kernel: &'static str) -> Self {
        let cache = env!("CARGO_TARGET_TMPDIR");
        let out = tempfile::tempdir_in(cache).unwrap();
        let buffer = &mut [0; MAX_PACKET];
        let greeting = Encoder::default().encode(&Report::State { session: 0 }, buffer);
        fs::create_dir(out.path().join("root")).unwrap();
        fs::write(out.path().join("root/greeting"), greeting).unwrap();
        let boot = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/qemu/boot.sh"))
            .args([machine, kernel, cache])
            .arg(out.path())
            .arg(env!("CARGO_BIN_EXE_pnet-gateway"))
            .output()
            .unwrap();
        let errors = String::from_utf8_lossy(&boot.stderr);
        assert!(boot.status.success(), "{kernel}: {}: {errors}", boot.status);

        let read = |name| fs::read_to_string(out.path().join(name)).unwrap();
        let console = read("console").replace('\r', "");
        fs::write(format!("{cache}/{kernel}.console"), &console).unwrap();
        let files: BTreeMap<_, _> = (console.split('\x0C').skip(1))
            .map(|file| file.split_once('\n').unwrap())
            .map(|(name, text)| (name.to_owned(), text.to_owned()))
            .collect();
        let complaints = files.get("init").map(String::as_str);
        assert_eq!(complaints, Some(""), "see {cache}/{kernel}.console");

        let names: Vec<_> = files["scenes"].lines().map(str::to_owned).collect();
        let replay = if machine == "arm" { trace::replay_pl011 } else { trace::replay_16550 };
        let signals = replay(&read("trace"));
        assert_eq!(signals.len(), names.len(), "the trace must have one cut for each scene");
        Self { kernel, files, scenes: names.into_iter().zip(signals).collect() }
    }

    /// A file that the guest's script wrote, such as `doctor.report`.
    pub fn file(&self, name: &str) -> &str {
        println!("{}: {name}", self.kernel);
        self.files[name].trim_end()
    }

    /// The same, for a file that holds JSON.
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(self.file(name)).unwrap()
    }

    /// How long a recorded command took, by the guest's clock.
    pub fn seconds(&self, name: &str) -> f64 {
        self.file(&format!("{name}.centiseconds")).parse::<f64>().unwrap() / 100.0
    }

    #[track_caller]
    pub fn assert_says(&self, name: &str, words: &str) {
        let text = self.file(name);
        assert!(text.contains(words), "{name} lacks {words:?}:\n{text}");
    }

    /// All that the UART did in a scene.
    pub fn signals(&self, scene: &str) -> &[Signal] {
        println!("{}: {scene}", self.kernel);
        &self.scenes[scene]
    }

    /// Everything that a scene put on the data line.
    pub fn sent(&self, scene: &str) -> Vec<Signal> {
        let is_data = |signal: &Signal| !matches!(signal, Signal::Rts(_));
        self.signals(scene).iter().copied().filter(is_data).collect()
    }

    /// The same, cut before each character with mark parity, and without the syncs.
    pub fn frames(&self, scene: &str) -> Vec<Vec<Signal>> {
        self.sent(scene)
            .chunk_by(|_, next| !matches!(next, Signal::Character { format: Format::Mark, .. }))
            .filter(|sent| {
                !matches!(sent, [Signal::Character { byte: SYNC, format: Format::Mark, .. }])
            })
            .map(Vec::from)
            .collect()
    }

    /// Checks that RTS left its rest for each frame of a scene, and for nothing else. The first
    /// `openings` changes are Linux's.
    #[track_caller]
    pub fn assert_pulses(&self, scene: &str, rests_raised: bool, openings: usize) {
        let rest = Signal::Rts(rests_raised);
        let pulse = |bytes| [vec![Signal::Rts(!rests_raised)], frame(bytes), vec![rest]].concat();
        let signals = &self.signals(scene)[openings..];
        let mut pulses: Vec<_> = signals.split_inclusive(|&signal| signal == rest).collect();
        pulses.retain(|&sent| sent != pulse(&[SYNC]));
        assert_eq!(pulses, REQUESTS.map(pulse));
    }

    /// Checks that `doctor`, `monitor` and a port that only listens worked, and moved no pin.
    #[track_caller]
    pub fn assert_only_looked(&self, scene: &str) {
        for command in ["report", "monitor", "exit"] {
            assert_eq!(self.file(&format!("{scene}.{command}.status")), "0");
        }
        assert_eq!(self.signals(scene), []);
    }
}
