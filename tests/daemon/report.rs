//! `report`: what its archive holds, and what it never holds.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use flate2::read::GzDecoder;
use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::{Block, PcapNgReader, PcapNgWriter};
use serde_json::Value as Json;
use tempfile::TempDir;

use crate::rig::*;

/// What a run of `report` printed, and the files in its archive.
struct Report {
    printed: String,
    files: BTreeMap<String, Vec<u8>>,
}

impl Report {
    /// The report for a configuration with this text.
    fn of(config: &str) -> Self {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, config).unwrap();
        Self::of_file(file.path())
    }

    fn of_file(config: &Path) -> Self {
        let directory = TempDir::new().unwrap();
        let archive = directory.path().join("report.tar.gz");
        let (status, printed, errors) =
            command(&format!("report --config {} {}", config.display(), archive.display()));
        assert_eq!((status, errors.as_str()), (0, ""));
        assert_eq!(archive.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        let mut files = BTreeMap::new();
        let mut archive = tar::Archive::new(GzDecoder::new(File::open(archive).unwrap()));
        for mut entry in archive.entries().unwrap().map(Result::unwrap) {
            let name =
                entry.path().unwrap().strip_prefix("pnet-report").unwrap().display().to_string();
            entry.read_to_end(files.entry(name).or_default()).unwrap();
        }
        Self { printed, files }
    }

    #[track_caller]
    fn text(&self, name: &str) -> &str {
        str::from_utf8(self.files.get(name).expect(&self.printed)).unwrap()
    }

    fn json(&self, name: &str) -> Json {
        serde_json::from_str(self.text(name)).unwrap()
    }

    /// Whether the text is anywhere in the archive, or was printed.
    fn shows(&self, text: &str) -> bool {
        let mut files = self.files.values();
        self.printed.contains(text)
            || files.any(|file| String::from_utf8_lossy(file).contains(text))
    }

    /// The data of each packet in a capture, all of which has to be readable.
    fn packets(&self, name: &str) -> Vec<Vec<u8>> {
        let mut reader = PcapNgReader::new(&self.files[name][..]).unwrap();
        let mut packets = Vec::new();
        while let Some(block) = reader.next_block() {
            if let (Block::EnhancedPacket(packet), _) = block.unwrap() {
                packets.push(packet.data.to_vec());
            }
        }
        packets
    }
}

#[test]
fn a_report_of_a_running_gateway_has_every_part_and_leaves_the_bus_alone() {
    let directory = TempDir::new().unwrap();
    let capture = directory.path().join("bus.pcapng");
    let sim = Sim::start("");
    let config = format!("{}{UDP}[capture]\nfile = {capture:?}\n", sole_master(&sim.device));
    let gateway = Gateway::ready(&config);
    let read = format!("read --gateway {} 41.1.57 8.HighLevel", gateway.address(2));
    assert_eq!(command(&read).1, "90.0\n");
    eventually(|| (capture.metadata().ok()?.len() > 400).then_some(()));

    let report =
        Report::of(&format!("{config}[metrics]\nlisten = \"{}\" # a note\n", gateway.http()));
    assert!(!report.printed.contains("missing"), "{}", report.printed);
    assert!(report.printed.contains("addresses") && report.printed.contains("process values"));
    assert!(report.files.keys().all(|name| name == "README.txt" || report.printed.contains(name)));
    assert!(report.text("versions.txt").contains(env!("CARGO_PKG_VERSION")));
    assert!(report.text("versions.txt").contains("kernel: Linux"));
    assert!(report.text("config.toml").starts_with(&config) && !report.shows("a note"));
    assert!(report.text("check.txt").ends_with("is valid\n"));
    assert_eq!(report.json("status.json")["ports"][0]["up"], true);
    assert!(report.text("metrics.txt").contains("# TYPE pnet_"));
    let advice = report.json("doctor-port-1.json")["advice"].to_string();
    assert!(advice.contains("held by another process"), "{advice}");
    assert!(!report.packets("capture.pcapng").is_empty());

    assert_eq!(command(&read).1, "90.0\n");
    assert_eq!(gateway.process.lines_with("is down"), [""; 0]);
}

#[test]
fn no_password_for_a_broker_is_in_a_report_wherever_it_was_put() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "hunter2").unwrap();
    let broker = format!("broker = 'mqtt://{}'", lasting_address(9413));
    for keys in [
        format!("{broker}\nusername = 'dairy'\npassword_file = {:?}", file.path()),
        format!("{broker}\npassword = 'hunter2'"),
        format!("{broker}\npassword_file = 'hunter2'"),
        broker.replace("//", "//dairy:hunter2@"),
    ] {
        let report = Report::of(&format!("{UDP}[mqtt]\nprefix = 'plant'\n{keys}\n"));
        assert!(report.shows("[mqtt]") && !report.shows("hunter2"), "{keys}");
    }
}

#[test]
fn each_missing_part_is_noted_and_fails_nothing() {
    let directory = TempDir::new().unwrap();
    let gone = directory.path().join("gone");
    let report = Report::of_file(&gone);
    assert_eq!(Vec::from_iter(report.files.keys()), ["README.txt", "check.txt", "versions.txt"]);
    assert_eq!(report.text("README.txt").matches("missing: ").count(), 5);

    let listen = lasting_address(9411);
    let config = format!(
        "{}[capture]\nfile = {gone:?}\n[metrics]\nlisten = \"{listen}\"",
        sole_master(&gone)
    );
    let report = Report::of(&config);
    assert!(report.text("README.txt").contains(&format!("cannot reach a gateway at {listen}")));
    assert!(report.text("README.txt").contains(&format!("cannot read {}", gone.display())));
    assert!(report.text("doctor-port-1.json").contains("does not exist"));
}

#[test]
fn no_secret_gets_into_a_report_even_from_an_invalid_file() {
    for line in ["password = \"hunter2\"", "password = hunter2", "port = 1 2 # hunter2"] {
        let report = Report::of(&format!("{UDP}{line}\n"));
        assert!(!report.shows("hunter2"), "{line}");
        assert!(report.shows(":7: ") || report.printed.contains("line 7 of"), "{}", report.printed);
        assert_eq!(report.files.contains_key("config.toml"), line.ends_with('"'));
    }
    let key = Key::new();
    let content = fs::read_to_string(key.file()).unwrap();
    let secret = content.lines().nth(1).unwrap();
    let config = key.listening_port("127.0.0.1:0", &Key::new());
    let pasted = config.replace(&key.file().display().to_string(), secret);
    for report in [Report::of(&config), Report::of(&pasted), Report::of_file(&key.file())] {
        assert!(!report.shows(&secret[20..40]));
    }
}

/// A capture of so many packets of 1,000 bytes, each of which starts with its number.
fn capture_of(packets: u32) -> Vec<u8> {
    let mut writer = PcapNgWriter::new(Vec::new()).unwrap();
    for number in 0..packets {
        if number % 1000 == 0 {
            let interface = InterfaceDescriptionBlock {
                linktype: DataLink::RAW,
                snaplen: 0,
                options: Vec::new(),
            };
            writer.write_pcapng_block(interface).unwrap();
        }
        let packet = EnhancedPacketBlock {
            interface_id: number / 1000,
            timestamp: Duration::ZERO,
            original_len: 1000,
            data: number.to_be_bytes().repeat(250).into(),
            options: Vec::new(),
        };
        writer.write_pcapng_block(packet).unwrap();
    }
    writer.into_inner()
}

#[test]
fn a_long_capture_is_cut_to_its_last_whole_packets_and_a_short_one_brings_the_older_file() {
    let _processor = take_the_processor();
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("bus.pcapng");
    let config = format!("{UDP}[capture]\nfile = {file:?}");
    let long = capture_of(2500);
    fs::write(&file, &long[..long.len() - 10]).unwrap();
    fs::write(file.with_added_extension("1"), &long).unwrap();
    let report = Report::of(&config);
    let packets = report.packets("capture.pcapng");
    assert!(packets.len() > 1000 && report.files["capture.pcapng"].len() <= 1 << 20);
    assert!(packets.last().unwrap().starts_with(&2498_u32.to_be_bytes()));
    assert!(!report.files.contains_key("capture-older.pcapng"));

    fs::write(&file, capture_of(500)).unwrap();
    let report = Report::of(&config);
    assert_eq!(report.packets("capture.pcapng").len(), 500);
    assert!((500..520).contains(&report.packets("capture-older.pcapng").len()));

    fs::write(&file, "no capture, but something private").unwrap();
    assert!(!Report::of(&config).shows("something private"));
}

#[test]
fn a_report_overwrites_no_file_and_follows_no_link() {
    let directory = TempDir::new().unwrap();
    let [file, link, gone] = ["file", "link", "gone"].map(|name| directory.path().join(name));
    fs::write(&file, "mine").unwrap();
    std::os::unix::fs::symlink(&gone, &link).unwrap();
    for path in [&file, &link] {
        let (status, _, errors) =
            command(&format!("report -c {} {}", gone.display(), path.display()));
        assert!(status == 1 && errors.contains("exists"), "{errors}");
    }
    assert_eq!(fs::read_to_string(file).unwrap(), "mine");
    assert!(!gone.exists());
}
