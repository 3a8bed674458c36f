//! `backup` and `restore`, on a module that a test plays and by the manual's own commands.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use nix::sys::signal::Signal;
use pnet_proto::wire::{Instruction, Request, Telegram};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::rig::*;

const NODES: &str = r#"
node = [
    { name = "meter", route = "1.57", type = "meter.toml" },
    { name = "other", route = "1.58", type = "meter.toml" },
]
"#;
const METER: &str = r#"
name = "Meter"
device_number = 4711
channels = { 1 = "flow" }

[[channel_type]]
name = "flow"
registers = [
    { number = 0, name = "Total", type = "real", memory = "battery-ram" },
    { number = 1, name = "Size", type = "real", memory = "protected" },
    { number = 2, name = "Limit", type = "real", memory = "init-eeprom" },
    { number = 3, name = "Tag", type = "string", length = 8, memory = "flash" },
    { number = 4, name = "Curve", type = "bytes", length = 130, memory = "flash" },
    { number = 5, name = "Log", type = "bytes", length = 8, memory = "flash", read_has_effect = true },
    { number = 6, name = "Mode", memory = "protected", fields = [
        { name = "On", offset = 0, type = "boolean" },
        { name = "Gain", offset = 2, type = "integer" },
    ] },
]
"#;
/// A backup of [`odd_settings`]. Every later version must restore it.
const VERSION_1: &str = include_str!("../inputs/backup-v1.toml");
const WRITE_ENABLE: u32 = 0x0D;

type Registers = BTreeMap<u32, Vec<u8>>;

fn odd_settings() -> Registers {
    Registers::from([
        (0x11, hex("FF C0 00 01")),
        (0x12, hex("3D CC CC CD")),
        (0x13, b"\x07\"\\\n\0\x7F\x9B\xF8\0".into()),
        (0x14, (0..130).collect()),
        (0x16, hex("81 00 FF FE")),
    ])
}

/// A meter behind a gateway. It has no WDPreset.
#[derive(Default)]
struct Meter {
    registers: Registers,
    /// Each request's instruction and softwire number.
    asked: Vec<(Instruction, u32)>,
    /// Answers that it gives instead of carrying out such a request.
    faults: Vec<(Instruction, u32, &'static str)>,
    /// A store here makes it deaf until this is `None` again.
    stalls_at: Option<u32>,
}

impl Meter {
    fn answer(&mut self, request: &Request) -> Vec<u8> {
        let kind = (request.instruction, request.number.get());
        if let Some(fault) = self.faults.iter().find(|fault| (fault.0, fault.1) == kind) {
            return hex(fault.2);
        }
        let is_locked = self.registers[&WRITE_ENABLE] == [0] && kind.1 != WRITE_ENABLE;
        let Some(register) = self.registers.get_mut(&kind.1) else { return hex("30 00") };
        let rest = &mut register[request.offset.unwrap_or(0) as usize..];
        match request.instruction {
            Instruction::Load => [&[2, request.data[0]], &rest[..request.data[0].into()]].concat(),
            _ if is_locked => hex("40 00"),
            _ => {
                rest[..request.data.len()].copy_from_slice(request.data);
                hex("01 00")
            }
        }
    }

    fn stores(&self) -> Vec<u32> {
        let stores = self.asked.iter().filter(|asked| asked.0 != Instruction::Load);
        stores.map(|asked| asked.1).collect()
    }

    fn has(&self, settings: &Registers) -> bool {
        settings.iter().all(|(number, bytes)| &self.registers[number] == bytes)
    }
}

struct Bench {
    meter: Arc<Mutex<Meter>>,
    directory: TempDir,
    options: String,
}

impl Bench {
    /// A blank meter, and [`VERSION_1`] as the backup.
    fn new() -> Self {
        let blank = odd_settings().into_iter().map(|(number, old)| (number, vec![0; old.len()]));
        let mut registers: Registers = blank.collect();
        registers.extend([(1, hex("12 67")), (4, hex("39 00 01 58")), (WRITE_ENABLE, vec![0])]);
        let meter = Arc::new(Mutex::new(Meter { registers, ..Meter::default() }));
        let socket = Socket::new();
        let directory = TempDir::new().unwrap();
        let config = directory.path().join("gateway.toml");
        fs::write(directory.path().join("meter.toml"), METER).unwrap();
        let options =
            format!("--config {} --gateway {} --timeout 60s", config.display(), socket.address());
        let shared = Arc::downgrade(&meter);
        std::thread::spawn(move || {
            while let Some(meter) = shared.upgrade() {
                if is_readable_within(&socket.0, Duration::from_millis(100)) {
                    serve(&socket, &meter);
                }
            }
        });
        let bench = Self { meter, directory, options };
        fs::write(bench.file(), VERSION_1).unwrap();
        bench.configure(NODES);
        bench
    }

    fn configure(&self, entries: &str) {
        let config = entries.to_owned() + &sole_master("/nowhere".as_ref()) + UDP;
        fs::write(self.directory.path().join("gateway.toml"), config).unwrap();
    }

    fn meter(&self) -> MutexGuard<'_, Meter> {
        self.meter.lock().unwrap()
    }

    fn file(&self) -> PathBuf {
        self.directory.path().join("backup")
    }

    fn line(&self, start: &str) -> String {
        format!("{start} {} {}", self.file().display(), self.options)
    }

    fn run(&self, start: &str) -> (i32, String, String) {
        command(&self.line(start))
    }

    /// Runs a command that must end with `status` and complain of `text`.
    #[track_caller]
    fn fails(&self, start: &str, status: i32, text: &str) {
        let ended = self.run(start);
        assert!(ended.0 == status && ended.2.contains(text), "{ended:?}");
    }
}

fn serve(socket: &Socket, meter: &Mutex<Meter>) {
    let (bytes, from) = socket.receive_from();
    let telegram = Telegram::parse(&bytes).unwrap();
    let request = Request::parse(telegram.body()).unwrap();
    let number = request.number.get();
    meter.lock().unwrap().asked.push((request.instruction, number));
    if request.instruction == Instruction::Store {
        eventually(|| (meter.lock().unwrap().stalls_at != Some(number)).then_some(()));
    }
    let answer = meter.lock().unwrap().answer(&request);
    socket.send(from, &answer_to(&bytes, &answer));
}

#[test]
fn odd_values_come_back_bit_for_bit_and_nothing_else_is_touched() {
    let old = Bench::new();
    old.meter().registers.extend(odd_settings());
    let (status, output, errors) = old.run("backup meter");
    assert_eq!(status, 0, "{errors}");
    for listed in ["service channel: WDPreset", "channel 1: Log", "ChConfig", "Maintenance"] {
        assert!(output.contains(listed), "{output}");
    }
    assert!(old.meter().stores().is_empty());

    let new = Bench::new();
    fs::copy(old.file(), new.file()).unwrap();
    assert_eq!(new.run("restore meter").0, 0);
    assert!(new.meter().has(&odd_settings()));
    assert_eq!(new.meter().stores(), [0x0D, 0x11, 0x12, 0x13, 0x14, 0x14, 0x14, 0x16, 0x16, 0x0D]);
    for bench in [old, new] {
        assert!(bench.meter().asked.iter().all(|asked| ![0x0C, 0x10, 0x15].contains(&asked.1)));
    }
}

#[test]
fn a_version_1_backup_restores_and_a_second_restore_writes_only_init_eeprom() {
    let bench = Bench::new();
    fs::write(bench.file(), VERSION_1.replace('\n', "\r\n")).unwrap();
    assert_eq!(bench.run("restore meter").0, 0);
    assert!(bench.meter().has(&odd_settings()));
    bench.meter().asked.clear();
    assert_eq!(bench.run("restore meter").0, 0);
    assert_eq!(bench.meter().stores(), [WRITE_ENABLE, 0x12, WRITE_ENABLE]);
    assert_eq!(bench.meter().registers[&WRITE_ENABLE], [0]);
}

#[test]
fn a_file_that_is_no_backup_of_this_module_is_kept() {
    let plant = Bench::new();
    let kept = plant.file().with_added_extension("old");
    std::fs::write(plant.file(), "precious").unwrap();
    assert!(plant.run("backup meter").1.contains(".old"));
    assert_eq!(plant.run("backup meter").0, 0);
    assert_eq!(std::fs::read_to_string(kept).unwrap(), "precious");
}

#[test]
fn no_backup_that_differs_is_lost_and_the_difference_is_shown() {
    let bench = Bench::new();
    let kept = |ending: &str| fs::read_to_string(bench.file().with_added_extension(ending)).ok();
    let (status, output, _) = bench.run("backup meter");
    assert!(status == 0 && output.contains("1.Limit: 0.1 before, 0.0 now"), "{output}");
    let blank = fs::read_to_string(bench.file()).unwrap() + "# my note\n";
    fs::write(bench.file(), &blank).unwrap();
    assert!(bench.run("backup meter").1.contains("Nothing has changed"));
    assert_eq!(kept("old.2"), None);

    bench.meter().registers.insert(4, hex("39 00 00"));
    let report: Json = serde_json::from_str(&bench.run("backup --json meter").1).unwrap();
    assert_eq!(report["differences"], json!([{"name": "serial_number", "before": "X", "now": ""}]));
    assert_eq!([kept("old"), kept("old.2")], [Some(VERSION_1.into()), Some(blank)]);
}

#[test]
fn at_a_thousand_kept_versions_a_backup_is_refused_and_none_is_removed() {
    let bench = Bench::new();
    for number in 1..=1000 {
        fs::write(bench.file().with_added_extension(format!("old.{number}")), "").unwrap();
    }
    bench.fails("backup meter", 1, "move some");
    assert_eq!(fs::read_to_string(bench.file()).unwrap(), VERSION_1);
}

#[test]
fn a_node_with_no_type_or_with_nothing_to_save_is_a_failure() {
    let bench = Bench::new();
    bench.configure(&NODES.replace(r#""1.58", type = "meter.toml""#, r#""1.58""#));
    bench.fails("backup other", 1, "no `type`");
    bench.meter().registers.retain(|&number, _| number < 0x10);
    bench.fails("backup meter", 1, "none of the settings");
    assert_eq!(fs::read_to_string(bench.file()).unwrap(), VERSION_1);
}

#[test]
fn backup_all_goes_past_a_failure_says_what_has_changed_and_adds_nothing_on_a_quiet_night() {
    let bench = Bench::new();
    let first = r#"[{ name = "bare", route = "1.50" }, { name = "a/b", route = "1.51", type = "meter.toml" },"#;
    bench.configure(&NODES.replacen('[', first, 1));
    fs::remove_file(bench.file()).unwrap();
    let files = || {
        let entries = fs::read_dir(bench.file()).unwrap().map(Result::unwrap);
        let files = entries.map(|it| (it.file_name(), it.metadata().unwrap().modified().unwrap()));
        BTreeMap::from_iter(files)
    };
    let (status, output, errors) = bench.run("backup --all");
    assert!(status == 1 && errors.contains("bare (1.50) was not backed up"), "{errors}");
    assert!(output.ends_with("3 new or changed, 0 unchanged, 1 failed.\n"), "{output}");
    let saved = files();
    assert_eq!(Vec::from_iter(saved.keys()), ["a%2Fb.backup", "meter.backup", "other.backup"]);

    let quiet = bench.run("backup --except bare --all");
    assert_eq!((quiet.0, &*quiet.1), (0, "0 new or changed, 3 unchanged, 0 failed.\n"));
    assert_eq!(files(), saved);

    bench.meter().registers.insert(0x12, hex("3F 80 00 00"));
    let (status, output, _) = bench.run("backup --except bare --all");
    assert!(status == 0 && output.contains("1.Limit: 0.0 before, 1.0 now"), "{output}");
    assert_eq!(files().len(), 6);
}

#[test]
fn a_dry_run_tells_a_script_that_settings_differ_only_if_it_asks() {
    let bench = Bench::new();
    assert_eq!(bench.run("restore --dry-run meter").0, 0);
    let (status, output, _) = bench.run("restore --dry-run --exit-code --json meter");
    assert!(status == 3 && output.contains(r#""differs":true"#), "{output}");
    bench.meter().registers.extend(odd_settings());
    assert_eq!(bench.run("restore --dry-run --exit-code meter").0, 0);
}

#[test]
fn a_restore_names_every_write_that_a_mark_forbids_and_makes_none() {
    let bench = Bench::new();
    let marks = "variable = [{ name = 'size', at = 'meter.1.Size', writable = false },
                             { name = 'limit', at = 'meter.1.Limit', min = 5 }]\n";
    bench.configure(&(NODES.to_owned() + marks));
    for name in ["\n  1.Size: ", "\n  1.Limit: "] {
        bench.fails("restore meter", 1, name);
        assert!(bench.run("restore --dry-run meter").1.contains(name));
    }
    assert!(bench.meter().stores().is_empty());
    let file = bench.directory.path().join("gateway.toml");
    let controller = "[{ from = '127.0.0.1', controller = true }]";
    let config = fs::read_to_string(&file).unwrap().replace("[\"127.0.0.0/8\"]", controller);
    fs::write(file, config).unwrap();
    assert_eq!(bench.run("restore meter").0, 0);
    assert!(!bench.meter().stores().is_empty());
}

#[test]
fn a_setting_whose_variable_says_that_reading_has_an_effect_is_never_read() {
    let bench = Bench::new();
    let mark = "variable = [{ name = 'size', route = '1.57', swno = 0x11, type = 'real', \
                read_has_effect = true }]\n";
    bench.configure(&(NODES.to_owned() + mark));
    bench.fails("restore --dry-run meter", 2, "`read_has_effect`");
    let (status, output, errors) = bench.run("backup meter");
    assert_eq!(status, 0, "{errors}");
    assert!(output.contains("channel 1: Size (reading it has an effect)"), "{output}");
    assert_eq!(bench.run("restore meter").0, 0);
    assert!(bench.meter().asked.iter().all(|asked| asked.1 != 0x11));
}

#[test]
fn a_device_number_that_is_0_or_overridden_is_no_obstacle() {
    let bench = Bench::new();
    bench.meter().registers.insert(1, hex("00 00"));
    assert_eq!([bench.run("restore meter").0, bench.run("backup meter").0], [0, 0]);
    bench.meter().registers.insert(1, hex("00 07"));
    bench.fails("backup meter", 1, "`device_number = 7`");
    bench.configure(&NODES.replace(r#""1.57","#, r#""1.57", device_number = 7,"#));
    assert_eq!([bench.run("backup meter").0, bench.run("restore meter").0], [0, 0]);
}

#[test]
fn a_full_disk_leaves_no_file_behind_and_the_old_backup_as_it_was() {
    let bench = Bench::new();
    let sim = Sim::start("");
    let init = format!("init {} --listen-for 50ms --yes", sim.device.display());
    for line in
        [&bench.line("backup meter"), "keygen key", "report -c gateway.toml", &(init + " -o new")]
    {
        let script = format!("trap '' XFSZ; ulimit -f 0; exec {PROGRAM} {line}");
        let mut shell = Command::new("sh");
        let ended = shell.args(["-c", &script]).current_dir(&bench.directory).output().unwrap();
        let errors = String::from_utf8_lossy(&ended.stderr);
        assert!(ended.status.code() == Some(1) && errors.contains("too large"), "{errors}");
        assert_eq!(fs::read_dir(&bench.directory).unwrap().count(), 3, "{line}");
    }
    assert_eq!(fs::read_to_string(bench.file()).unwrap(), VERSION_1);
}

#[test]
fn a_dry_run_shows_the_differences_and_sends_no_write() {
    let bench = Bench::new();
    let report: Json =
        serde_json::from_str(&bench.run("restore --dry-run --json meter").1).unwrap();
    assert_eq!(report["differences"][1], json!({"name": "1.Limit", "module": 0.0, "backup": 0.1}));
    assert_eq!([&report["to_write"], &report["written"]], [6, 0]);
    assert!(bench.meter().stores().is_empty());
}

#[test]
fn a_bad_file_is_refused_before_anything_is_sent() {
    let bench = Bench::new();
    let whole = VERSION_1.split("checksum =").next().unwrap();
    let edited = format!("{whole}checksum = \"edited\"");
    let with = |name: &str, rest: &str| {
        edited.replace("\n]", &format!("\n{{ name = \"{name}\", {rest} }}]"))
    };
    let forbidden = [
        with("Service.Reset", r#"swno = 3, type = "byte", value = "255""#),
        with("Service.PnetSerialNo.PnetNo", r#"swno = 4, type = "byte", value = "9""#),
        with("Service.WriteEnable", r#"swno = 13, type = "boolean", value = "true""#),
        with("1.Total", r#"swno = 0x10, type = "real", value = "1""#),
        with("1.Log", r#"swno = 0x15, type = "bytes", value = "0000000000000000""#),
        edited.replace("0x12", "0x03"),
    ];
    let others = [
        (VERSION_1.replace("format_version = 1", "format_version = 2\nnew = 1"), "has format 2"),
        (VERSION_1.replace("\"0.1\"", "\"0.7\""), "damaged"),
        (whole.into(), "`checksum` is missing"),
        (VERSION_1[..VERSION_1.len() / 2].into(), "backup:"),
        (String::new(), "`format_version` is missing"),
        (with("1.Limit", r#"swno = 0x12, type = "real", value = "1""#), "twice"),
        (edited.replace("FF C0 00 01", "FF C0"), "length"),
        (edited.replace("\"Meter\"", "\"Pump\""), "of the type Pump"),
    ];
    for (text, complaint) in forbidden.map(|text| (text, "no setting")).into_iter().chain(others) {
        fs::write(bench.file(), text).unwrap();
        bench.fails("restore meter", 2, complaint);
    }
    fs::write(bench.file(), edited.replace("\"edited\"", "\"EDITED\"")).unwrap();
    bench.fails("restore other", 2, "--other-node");
    assert_eq!(bench.meter().asked, []);
    assert_eq!(bench.run("restore --other-node other").0, 0);
}

#[test]
fn another_model_or_a_failed_read_leaves_the_file_and_the_module_as_they_were() {
    let bench = Bench::new();
    let both_fail = |complaint| {
        bench.fails("backup meter", 1, complaint);
        bench.fails("restore meter", 1, complaint);
    };
    bench.meter().faults.push((Instruction::Load, 0x16, "00 00"));
    both_fail("reading 1.Mode.On failed");
    bench.meter().registers.insert(1, hex("0C 95"));
    both_fail("device number 3221");
    assert!(bench.meter().stores().is_empty());
    assert_eq!(fs::read_to_string(bench.file()).unwrap(), VERSION_1);
    assert_eq!(fs::read_dir(&bench.directory).unwrap().count(), 3);
}

#[test]
fn a_refused_write_and_one_that_does_not_hold_are_failures_that_leave_the_module_locked() {
    for (answer, complaint) in [
        ("40 00", "writing 1.Limit failed"),
        ("40 00", "written: 1.Size\n  not written: 1.Limit, 1.Tag,"),
        ("00 00", "not written: 1.Tag,"),
        ("01 00", "1.Limit: 0.0 in"),
    ] {
        let bench = Bench::new();
        bench.meter().faults.push((Instruction::Store, 0x12, answer));
        bench.fails("restore meter", 1, complaint);
        assert_eq!(bench.meter().registers[&WRITE_ENABLE], [0]);
    }
}

#[test]
fn a_restore_whose_first_write_is_refused_says_that_nothing_was_written() {
    let bench = Bench::new();
    bench.meter().faults.push((Instruction::Store, 0x11, "40 00"));
    bench.fails("restore meter", 1, "nothing was written: writing 1.Size failed");
    assert_eq!(bench.meter().stores(), [WRITE_ENABLE, 0x11, WRITE_ENABLE]);
}

#[test]
fn ctrl_c_locks_the_module_again_or_warns_loudly() {
    for can_lock in [true, false] {
        let bench = Bench::new();
        bench.meter().stalls_at = Some(0x11);
        let mut restore = Process::start(&bench.line("restore meter"));
        eventually(|| bench.meter().stores().contains(&0x11).then_some(()));
        let threads = restore.ticks_by_thread().len();
        restore.signal(Signal::SIGINT);
        // The thread that watches for signals ends at the first.
        eventually(|| (restore.ticks_by_thread().len() < threads).then_some(()));
        if !can_lock {
            bench.meter().faults.push((Instruction::Store, WRITE_ENABLE, "00 00"));
        }
        bench.meter().stalls_at = None;
        restore.says(if can_lock { "1 of 6 settings" } else { "MAY STILL BE UNLOCKED" });
        assert_eq!(restore.exit_status(), Some(1));
        assert_eq!(bench.meter().registers[&WRITE_ENABLE], [u8::from(!can_lock)]);
    }
}

#[test]
fn a_restore_whose_output_nobody_reads_is_carried_through() {
    let bench = Bench::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let line = bench.line("restore meter");
    assert!(Command::new(PROGRAM).args(line.split(' ')).stdout(writer).status().unwrap().success());
    assert!(bench.meter().has(&odd_settings()));
    assert_eq!(bench.meter().registers[&WRITE_ENABLE], [0]);
}
