//! Captures by the daemon and by `monitor`, and what Wireshark's dissector makes of them.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use nix::sys::signal::Signal;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::{Block, PcapNgReader};
use tempfile::TempDir;

use crate::rig::*;

const DISSECTOR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/wireshark/pnet.lua");

fn table(file: &Path, more: &str) -> String {
    format!("\n[capture]\nfile = {file:?}\n{more}\n")
}

fn older(file: &Path) -> PathBuf {
    file.with_added_extension("1")
}

/// `None` unless the file is a whole capture.
fn packets(file: &Path) -> Option<Vec<EnhancedPacketBlock<'static>>> {
    let mut reader = PcapNgReader::new(fs::File::open(file).ok()?).ok()?;
    let mut all = Vec::new();
    while let Some(block) = reader.next_block() {
        if let (Block::EnhancedPacket(packet), _) = block.ok()? {
            all.push(packet.into_owned());
        }
    }
    Some(all)
}

fn wait_for(count: usize, file: &Path) -> Vec<EnhancedPacketBlock<'static>> {
    eventually(|| packets(file).filter(|found| found.len() >= count))
}

/// Makes two datagrams: a request for a variable of the gateway itself, and the refusal.
fn ask(gateway: &Gateway, master: &Socket, number: u8) {
    master.send(gateway.address(2), &request(&[41], &[9], &[2, 3, 0, number, 4]));
    master.receive();
}

/// The numbers of the requests that [`ask`] left in a file.
fn asked(file: &Path) -> Vec<u8> {
    let requests =
        packets(file).unwrap_or_default().into_iter().filter(|packet| packet.data[28] == 41);
    requests.map(|packet| packet.data[33]).collect()
}

fn stop(mut process: Process) {
    process.signal(Signal::SIGTERM);
    assert_eq!(process.exit_status(), Some(0));
}

/// Has `monitor` capture what `play` sends, which is `count` frames.
fn monitor(file: &Path, flags: &str, count: usize, play: impl FnOnce(&mut Line)) {
    let link = file.with_extension("bus");
    let mut line = Line::plug_in(&link);
    let link = link.display();
    let name = file.display();
    let process = Process::start(format!("monitor {link} --capture {name} {flags}").trim());
    process.says("Listening");
    play(&mut line);
    wait_for(count, file);
    stop(process);
}

#[test]
fn two_private_files_keep_the_latest_traffic_within_the_bound() {
    let directory = TempDir::new().unwrap();
    let master = Socket::new();
    let file = directory.path().join("c.pcapng");
    let gateway = Gateway::ready(&(UDP.to_owned() + &table(&file, "max_size = \"4KiB\"")));
    (0..200).for_each(|number| ask(&gateway, &master, number));
    stop(gateway.process);
    let kept = [asked(&older(&file)), asked(&file)].concat();
    assert!(kept.len() >= 10 && kept.iter().copied().eq(kept[0]..200), "{kept:?}");
    let found = [&file, &older(&file)].map(|path| path.metadata().unwrap());
    assert!(found.iter().all(|file| file.len() <= 2048 && file.mode() & 0o777 == 0o600));
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 2);
}

#[test]
fn reloads_start_change_and_end_a_capture_and_reopen_no_port() {
    let directory = TempDir::new().unwrap();
    let master = Socket::new();
    let mut config = PathBuf::new();
    let [first, second, device] = ["1", "2", "bus"].map(|name| directory.path().join(name));
    let _line = Line::plug_in(&device);
    let gateway = Gateway::launch(&(sole_master(&device) + UDP), |directory| {
        config = directory.join("gateway.toml");
        Command::new(PROGRAM)
    });
    ask(&gateway, &master, 0);
    let base = fs::read_to_string(&config).unwrap();
    let mut reloads = 0;
    let mut reload = |table: &str| {
        fs::write(&config, base.clone() + table).unwrap();
        gateway.process.signal(Signal::SIGHUP);
        reloads += 1;
        gateway.process.nth_line(reloads, "reloaded");
    };
    reload(&table(&first, ""));
    ask(&gateway, &master, 1);
    wait_for(2, &first);
    reload(&table(&first, "max_size = \"1MB\""));
    ask(&gateway, &master, 2);
    reload(&table(&second, ""));
    gateway.process.nth_line(2, "capturing to");
    ask(&gateway, &master, 3);
    reload("");
    gateway.process.nth_line(2, "has ended");
    ask(&gateway, &master, 4);
    reload(&table(&first, ""));
    ask(&gateway, &master, 5);
    eventually(|| (asked(&first) == [5]).then_some(()));
    assert_eq!([asked(&older(&first)), asked(&second)], [vec![1, 2], vec![3]]);
    assert_eq!(gateway.process.lines_with("port 2: listening").len(), 1);
    assert_eq!(gateway.process.lines_with("port 1 is up").len(), 1);
}

#[test]
fn a_full_disk_is_logged_once_and_leaves_a_whole_file_and_a_working_gateway() {
    let directory = TempDir::new().unwrap();
    let master = Socket::new();
    let file = directory.path().join("c.pcapng");
    let gateway = Gateway::launch(&(UDP.to_owned() + &table(&file, "")), |_| {
        let mut shell = Command::new("sh");
        shell.args(["-c", "trap '' XFSZ; ulimit -f 2; exec \"$@\"", "sh", PROGRAM]);
        shell
    });
    (0..100).for_each(|number| ask(&gateway, &master, number));
    gateway.process.says("cannot capture");
    let written = packets(&file).unwrap().len() as f64;
    let dropped = || gateway.metric(&["pnet_capture_dropped_total", "write_failed"]);
    eventually(|| (written + dropped() == 200.0).then_some(()));
    assert!(written > 0.0);
    assert_eq!(gateway.process.lines_with("cannot capture").len(), 1);
}

#[test]
fn what_is_no_capture_or_is_in_use_is_left_alone() {
    let directory = TempDir::new().unwrap();
    let [notes, new, link, busy, bus] =
        ["a.1", "a", "link", "busy", "bus"].map(|name| directory.path().join(name));
    let _line = Line::plug_in(&bus);
    fs::write(&notes, "notes").unwrap();
    std::os::unix::fs::symlink(&notes, &link).unwrap();
    let other = Gateway::ready(&(UDP.to_owned() + &table(&busy, "")));
    other.process.says("capturing to");
    for (file, cause) in [
        (&notes, "a.1 is no capture"),
        (&new, "a.1 is no capture"),
        (&link, "no regular file"),
        (&busy, "another capture"),
    ] {
        let bus = bus.display();
        let file = file.display();
        let (status, _, error) = command(&format!("monitor {bus} --duration 1s --capture {file}"));
        assert!(status == 1 && error.contains(cause), "{error}");
    }
    let gateway = Gateway::ready(&(UDP.to_owned() + &table(&notes, "")));
    gateway.process.says("is no capture");
    ask(&gateway, &Socket::new(), 0);
    assert_eq!(fs::read_to_string(notes).unwrap(), "notes");
}

#[test]
fn monitor_stores_frames_as_documented_and_an_empty_run_pushes_out_nothing() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("c.pcapng");
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let start = now();
    let good = request(&[57], &[1], LOAD);
    let bad = hex("39 81 02 00 FF");
    monitor(&file, "--node 3", 3, |line| {
        [&[0x81][..], &bad, &good].iter().for_each(|frame| line.send(frame));
        line.send_raw(&[0x55, 0x66]);
    });
    monitor(&file, "", 0, |_| {});
    monitor(&file, "--syncs", 1, |line| line.send(&[0x81]));
    let bus = directory.path().join("third");
    let _line = Line::plug_in(&bus);
    let third =
        command(&format!("monitor {} --duration 1s --capture {}", bus.display(), file.display()));
    assert!(third.0 == 1 && third.2.contains("choose another name"), "{third:?}");
    let found = [packets(&older(&file)).unwrap(), packets(&file).unwrap()].concat();
    let stored = [(0, bad), (0, good), (1, vec![0x55, 0x66]), (0, vec![0x81])];
    assert_eq!(found.len(), stored.len());
    for (packet, (framing, frame)) in found.iter().zip(stored) {
        let header = b"\0\x0C\0\x08pnet_bus\0\0\0\0\x01";
        assert_eq!(packet.data, [&header[..], &[framing], &frame].concat());
        assert_eq!(packet.options, [EnhancedPacketOption::Flags(1)]);
        assert!((start..now()).contains(&packet.timestamp));
    }
}

/// A line for each packet that passes `filter`, with `|` between its `fields`.
fn tshark(file: &Path, filter: &str, fields: &str) -> Vec<String> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-X", &format!("lua_script:{DISSECTOR}"), "-Y", filter, "-r"]).arg(file);
    tshark.args(["-o", "udp.check_checksum:TRUE", "-T", "fields", "-E", "separator=|"]);
    // The kernel may hand out a port that another protocol has registered.
    tshark.args(["-o", "udp.try_heuristic_first:TRUE"]);
    let output = tshark.args(fields.split(' ').flat_map(|field| ["-e", field])).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !errors.contains("Lua"), "{errors}");
    String::from_utf8(output.stdout).unwrap().lines().map(Into::into).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_the_published_walk_from_the_captures_of_two_gateways() {
    let walks: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/routing.json")).unwrap();
    let directory = TempDir::new().unwrap();
    let [near, far, device] = ["near", "far", "bus"].map(|name| directory.path().join(name));
    let master = Socket::new();
    let mut net3 = Line::plug_in(&device);
    let udp = |port, address, host| {
        format!("[[udp]]\nport = {port}\naddress = {address}\nlisten = \"{host}:0\"\n")
    };
    let bus = "[[serial]]\nport = 2\naddress = 11\nmasters = 32\ndriver = \"virtual\"\nbaud = 300";
    let ports = format!("{}{bus}\ndevice = {device:?}", udp(1, 32, "127.0.0.1"));
    let second = Gateway::ready(&(ports + &table(&far, "")));
    let peer = format!("peers = [{{ address = 32, endpoint = \"{}\" }}]", second.address(1));
    let ports = udp(1, 77, "127.0.0.2") + &udp(2, 41, "0.0.0.0") + &peer;
    let first = Gateway::ready(&(ports + &table(&near, "")));
    for name in ["with task number 20", "without a task number"] {
        let step = |index: usize| hex(walks[name][index]["bytes"].as_str().unwrap());
        master.send(first.address(1), &step(0));
        assert_eq!((master.receive(), net3.receive()), (step(1), step(4)));
        // The request, the turnaround and a character take 111 bits. The gateway waits 439.
        std::thread::sleep(Duration::from_secs(111) / 300);
        net3.send(&step(5));
        assert_eq!(master.receive(), step(7));
    }
    wait_for(12, &near);
    wait_for(10, &far);

    let load = "LOAD 0x80, wants 4";
    let result = "LOAD ok, data 41 AC 00 00";
    let walk = |task: &str| {
        [
            format!("47{task} asks 77.2.32.2.87: {load}"),
            "77 responds to 47: LOAD answer comes later".into(),
            format!("41.1.47{task} asks 32.2.87: {load}"),
            "32 responds to 41: LOAD answer comes later".into(),
            format!("11 asks 87: {load}"),
            format!("87 responds to 11: {result}"),
            format!("32.2.87 answers 41.1.47{task}: {result}"),
            format!("77.2.32.2.87 answers 47{task}: {result}"),
        ]
    };
    // A request is passed on just before its acknowledge leaves.
    let near_steps = [(0, 1, 1), (2, 2, 2), (1, 1, 2), (3, 2, 1), (6, 2, 1), (7, 1, 2)];
    let far_steps = [(2, 1, 1), (3, 1, 2), (4, 2, 2), (5, 2, 1), (6, 1, 2)];
    for (file, steps) in [(&near, &near_steps[..]), (&far, &far_steps)] {
        let lines = [".20", ""].map(walk).into_iter().flat_map(|walk| {
            steps
                .iter()
                .map(move |&(step, port, way)| format!("port {port}|0x0000000{way}|{}", walk[step]))
        });
        let fields = "frame.interface_name frame.packet_flags_direction _ws.col.Info";
        let good = "pnet.check.good == 1 && !(_ws.expert.severity >= warning)";
        assert_eq!(tshark(file, good, fields), lines.collect::<Vec<_>>());
    }
    let ends = |from: SocketAddr, to: SocketAddr| {
        format!("{}|{}|{}|{}", from.ip(), from.port(), to.ip(), to.port())
    };
    let chosen = ([127, 0, 0, 1], first.address(2).port()).into();
    assert_eq!(
        tshark(&near, "pnet.swno == 0x80", "ip.src udp.srcport ip.dst udp.dstport")[..2],
        [ends(master.address(), first.address(1)), ends(chosen, second.address(1))]
    );
    assert_eq!(tshark(&near, "pnet.form == ambiguous", "frame.number"), ["12"]);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_names_each_kind_of_frame_and_of_damage() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("c.pcapng");
    let frames = [
        (hex("83"), "sync from master 3|"),
        (hex("39 89 02 03 00 1A 01 1E"), "9 asks 57: LOAD 0x1A, wants 1|"),
        (hex("40 81 01 03 00 0F 00 2C"), "1 asks 64: STORE 0x0F, data 00|"),
        (hex("81 40 40 00 FF"), "64 responds to 1: write protection|write protection"),
        (
            request(&[5, 2], &[1, 7], &hex("09 C7 00 01 00 00 00 06 2A")),
            "1.7 asks 5.2: STORE address 0x10000 offset 6, data 2A|",
        ),
        (
            request(&[57], &[1], &hex("02 C9 00 00 00 80 00 01 00 00 04")),
            "1 asks 57: LOAD 0x80 offset 65536, wants 4|",
        ),
        (
            request(&[126], &[1, 0], &hex("04 03 00 80 01")),
            "1 broadcasts to 126: OR 0x80, data 01|",
        ),
        (
            hex("81 40 02 00 00"),
            "64 responds to 1: LOAD ok [bad check]|The check byte should be 3D",
        ),
        (hex("39 89 02 03 00"), "[cut short]|The frame ends before its lengths say that it should"),
        (hex("81 82 02 00 FB"), "[bad route]|The first two bytes both have bit 7 set"),
        (hex("00"), "[break]|The line stayed low, or two senders collided"),
    ];
    monitor(&file, "--syncs", frames.len(), |line| {
        frames.iter().for_each(|frame| line.send(&frame.0))
    });
    assert_eq!(
        tshark(&file, "pnet", "_ws.col.Info _ws.expert.message"),
        frames.map(|frame| frame.1)
    );
}

#[test]
#[ignore = "needs tshark"]
fn the_dissector_and_the_gateway_agree_on_which_mangled_frames_are_telegrams() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("c.pcapng");
    let mut random = fastrand::Rng::with_seed(1);
    let gateway = Gateway::ready(&(UDP.to_owned() + &table(&file, "")));
    let master = Socket::new();
    let walks: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/routing.json")).unwrap();
    // The heuristic takes this one, and with it the whole conversation.
    ask(&gateway, &master, 0);
    for _ in 0..2000 {
        let mut bytes =
            hex(walks["without a task number"][random.usize(..8)]["bytes"].as_str().unwrap());
        let at = random.usize(..bytes.len());
        bytes[at] = [0, bytes[at] ^ 0x80, random.u8(..24), random.u8(..)][random.usize(..4)];
        bytes.truncate(random.usize(1..4 * bytes.len()).min(bytes.len() - 1));
        bytes.push(bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte)));
        master.send(gateway.address(2), &bytes);
    }
    let total = wait_for(200, &file).len();
    stop(gateway.process);
    let lines = tshark(&file, "pnet && !_ws.lua.error", "udp.payload pnet.damaged");
    assert!(lines.len() >= total && lines.len() == packets(&file).unwrap().len());
    for line in lines {
        let (bytes, damaged) = line.split_once('|').unwrap();
        let bytes = data_encoding::HEXLOWER.decode(bytes.as_bytes()).unwrap();
        assert_eq!(pnet_proto::wire::Telegram::parse(&bytes).is_ok(), damaged.is_empty(), "{line}");
    }
}
