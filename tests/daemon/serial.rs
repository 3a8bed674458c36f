//! What goes wrong with serial lines in the field.

use std::fs::File;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::rig::*;

const VALUE: &[u8] = &[2, 1, 42];
const TIME_OUT: &[u8] = &[0x08, 0];
const FRAMING_ERROR: &[u8] = &[0x88, 0];
const PORT_NOT_MASTER: &[u8] = &[0x98, 0];

/// A name for a device, which lasts as long as the directory.
fn device() -> (TempDir, PathBuf) {
    let directory = TempDir::new().unwrap();
    set_mode(directory.path(), 0o755);
    let device = directory.path().join("bus");
    (directory, device)
}

fn alone(device: &Path) -> String {
    format!("[gateway]\ntimeout = \"30s\"\nload_retries = 0\n{UDP}{}", sole_master(device))
}

fn at_5_of_8(device: &Path, baud: u32) -> String {
    format!(
        "{UDP}[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndriver = \"virtual\"\n\
         device = {device:?}\nbaud = {baud}\n"
    )
}

/// Sends a LOAD for a node on the bus, from a new client.
fn ask(gateway: &Gateway, node: u8) -> Socket {
    let client = Socket::new();
    client.send(gateway.address(2), &request(&[41, 1, node], &[9, 1], LOAD));
    client
}

/// Asks node 57 until the port is up, and plays that node.
#[track_caller]
fn await_traffic(gateway: &Gateway, line: &mut Line) {
    thread::scope(|scope| {
        scope.spawn(|| {
            let asked = line.receive();
            line.send(&response_to(&asked, VALUE));
        });
        let answer = || Some(ask(gateway, 57).answer()).filter(|answer| answer != PORT_NOT_MASTER);
        assert_eq!(eventually(answer), VALUE);
    });
}

fn faults(gateway: &Gateway, kind: &str) -> usize {
    gateway.metric(&["pnet_bus_faults_total", &format!("\"{kind}\"")]) as usize
}

/// Returns each sync, and gives the escaped bytes of the first frame that is none.
fn echo_syncs(line: &mut Line) -> Vec<u8> {
    loop {
        match line.receive_raw() {
            sync if sync.len() == 3 => line.send_raw(&sync),
            frame => return frame,
        }
    }
}

#[test]
fn a_device_that_vanishes_in_mid_frame_leaves_no_request_open_and_the_processor_idle() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    let gateway = Gateway::ready(&alone(&device));
    let under_way = ask(&gateway, 60);
    let asked = line.receive();
    let waiting = [61, 62, 63].map(|node| ask(&gateway, node));
    waiting.iter().for_each(|client| assert_eq!(client.receive()[2], 0x52, "an acknowledge"));
    line.send(&response_to(&asked, VALUE)[..3]);
    drop(line);
    assert_eq!(under_way.answer(), TIME_OUT);
    waiting.iter().for_each(|client| assert_eq!(client.answer(), PORT_NOT_MASTER));

    let start = Instant::now();
    let used = gateway.process.processor_time();
    thread::sleep(Duration::from_secs(2));
    let load = (gateway.process.processor_time() - used).div_duration_f64(start.elapsed());
    assert!(load < 0.05, "{load}");

    let start = Instant::now();
    await_traffic(&gateway, &mut Line::plug_in(&device));
    println!("{:.2} % of a core while gone, back after {:?}", load * 100.0, start.elapsed());
    assert!(start.elapsed() < Duration::from_secs(2));
}

#[test]
fn a_device_that_returns_100_times_under_another_name_leaks_no_file() {
    let (directory, device) = device();
    let mut line = Line::plug_in(&device);
    let gateway = Gateway::start(&alone(&device));
    await_traffic(&gateway, &mut line);
    let open_files = gateway.process.open_files();
    for count in 0..100 {
        // Made while the old one exists, it cannot get the same name.
        let name = directory.path().join(count.to_string());
        line = Line::plug_in(&name);
        let _ = std::fs::remove_file(&device);
        symlink(name, &device).unwrap();
        // A sync shows that the old device has been given up.
        line.receive_raw();
        await_traffic(&gateway, &mut line);
    }
    assert_eq!(gateway.process.open_files(), open_files);
}

#[test]
fn a_device_that_is_missing_forbidden_or_held_is_named_so_and_tried_again() {
    let (directory, device) = device();
    let gateway = Gateway::unprivileged(&alone(&device));
    let is_down_with = |cause| {
        gateway.process.says(cause);
        let (status, problems) = gateway.get("/healthz");
        assert!(status == 503 && problems.contains(cause), "{status} {problems}");
        assert_eq!(ask(&gateway, 57).answer(), PORT_NOT_MASTER);
    };
    is_down_with("does not exist");

    let terminal = directory.path().join("terminal");
    let mut line = Line::plug_in(&terminal);
    let holder = File::open(&terminal).unwrap();
    holder.lock().unwrap();
    set_mode(&terminal, 0);
    symlink(&terminal, &device).unwrap();
    is_down_with("no permission to open");
    set_mode(&terminal, 0o666);
    is_down_with("is held by another process");
    holder.unlock().unwrap();
    await_traffic(&gateway, &mut line);
}

#[test]
fn what_waits_on_the_line_when_it_opens_is_not_used() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    let old = response_to(&request(&[57], &[1], LOAD), &[2, 1, 13]);
    line.send(&old);
    line.send(&old[..3]);
    let gateway = Gateway::start(&alone(&device));
    await_traffic(&gateway, &mut line);
    assert_eq!((faults(&gateway, "bad_frame"), faults(&gateway, "stray_response")), (0, 0));
}

#[test]
fn an_echo_is_no_response_whole_or_in_pieces_and_a_damaged_one_is_a_collision() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    let gateway = Gateway::ready(&(alone(&device) + "echo = true"));
    for size in [usize::MAX, 4, 2, 1] {
        let client = ask(&gateway, 57);
        for piece in echo_syncs(&mut line).chunks(size) {
            line.send_raw(piece);
            // So that each piece is read by itself.
            thread::sleep(Duration::from_millis(5));
        }
        line.send(&response_to(&request(&[57], &[1], LOAD), VALUE));
        assert_eq!(client.answer(), VALUE);
    }
    assert_eq!(gateway.metric(&["pnet_bus_faults_total"]), 0.0);

    let client = ask(&gateway, 57);
    let mut echo = echo_syncs(&mut line);
    echo[5] ^= 1;
    line.send_raw(&echo);
    assert_eq!(client.answer(), FRAMING_ERROR);
    assert_eq!(faults(&gateway, "collision"), 1);
}

#[test]
fn a_line_that_echoes_against_the_setting_is_named_and_still_works() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    let gateway = Gateway::ready(&(alone(&device) + "baud = 300"));
    let client = ask(&gateway, 57);
    let asked = line.receive();
    line.send(&asked);
    line.send(&response_to(&asked, VALUE));
    assert_eq!(client.answer(), VALUE);
    gateway.process.says("set `echo = true`");
}

#[test]
fn a_line_that_lacks_the_echo_of_the_setting_is_named_and_still_works() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    let gateway = Gateway::start(&(alone(&device) + "baud = 300\necho = true"));
    await_traffic(&gateway, &mut line);
    gateway.process.says("set `echo = false`");
}

#[test]
fn garbage_is_put_down_to_the_rate_or_the_wires_and_not_to_other_masters() {
    let mut random = fastrand::Rng::with_seed(1);
    let character = |_| {
        let byte = random.u8(..0xFF);
        if random.bool() { vec![0xFF, 0, byte] } else { vec![byte] }
    };
    let noise = (0..300).flat_map(character).collect();
    let breaks = [0xFF, 0, 0].repeat(20);
    for garbage in [noise, breaks] {
        let (_directory, device) = device();
        let mut line = Line::plug_in(&device);
        let mut gateway = Gateway::ready(&at_5_of_8(&device, 9600));
        line.receive_raw();
        line.send_raw(&garbage);
        let advice = gateway.process.says("only garbage");
        assert!(advice.contains("`baud` = 9600") && advice.contains("swapped"), "{advice}");
        gateway.process.signal(Signal::SIGTERM);
        gateway.process.exit_status();
        assert_eq!(gateway.process.lines_with("starts no transaction"), [""; 0]);
    }
}

#[test]
fn each_clash_is_named() {
    let clashes = [
        (5, "another master has our own address 5"),
        (6, "master 6 is in a spare slot"),
        (9, "master 9 is above `masters` = 8"),
    ];
    for (master, cause) in clashes {
        let (_directory, device) = device();
        let mut line = Line::plug_in(&device);
        let gateway = Gateway::ready(&at_5_of_8(&device, 9600));
        line.receive_raw();
        // The first frames can collide with the gateway's own, and then do not count.
        let named = eventually(|| {
            line.send(&request(&[57], &[master], LOAD));
            gateway.process.lines_with(cause).pop()
        });
        assert!(named.contains("starts no transaction"));
    }
}

#[test]
fn a_listener_writes_no_byte_and_requests_for_its_bus_get_98() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    let mut gateway = Gateway::ready(&(at_5_of_8(&device, 76_800) + "listen_only = true"));
    line.send(&request(&[5, 2, 60], &[1, 9], LOAD));
    assert_eq!(ask(&gateway, 57).answer(), PORT_NOT_MASTER);
    // A master would end the silence after 12 ms.
    assert!(!line.has_bytes_within(Duration::from_millis(200)));
    gateway.process.signal(Signal::SIGTERM);
    assert_eq!(gateway.process.exit_status(), Some(0));
    assert!(!line.has_bytes_within(Duration::ZERO));
}

#[test]
fn a_request_that_came_while_the_process_was_stopped_is_counted_and_dropped() {
    let (_directory, device) = device();
    let mut line = Line::plug_in(&device);
    // At this rate a request and the time for its response take less than the shortest stop.
    let gateway = Gateway::ready(&at_5_of_8(&device, 230_400));
    let mut sent = line.receive_raw();
    for (earlier, millis) in [1, 5, 20, 200].into_iter().enumerate() {
        gateway.process.hold_up(|| {
            line.send(&request(&[5, 2, 60], &[1, 9], LOAD));
            thread::sleep(Duration::from_millis(millis));
        });
        eventually(|| (faults(&gateway, "missed_response") == earlier + 1).then_some(()));
        sent.extend(line.receive_raw());
    }
    assert!(sent.chunks(3).all(|frame| frame == [0xFF, 0, 0x85]), "more than syncs: {sent:02X?}");
    assert!(faults(&gateway, "missed_turn") > 0);
    assert_eq!(gateway.metric(&["pnet_transactions_total"]), 0.0);
    gateway.process.says("too late to respond");
}
