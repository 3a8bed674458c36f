//! Reloads, and what the daemon tells systemd.

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::signal::Signal;
use nix::sys::{ptrace, wait};
use tempfile::TempDir;

use crate::rig::*;

const STORE: &[u8] = &[1, 3, 0, 0x87, 7];

#[test]
fn a_hundred_reloads_under_load_half_of_them_broken_lose_no_transaction() {
    let bus = Sim::start("");
    let config = sole_master(&bus.device) + UDP;
    let gateway = Gateway::ready(&config);
    let done = AtomicBool::new(false);
    let client = |source: u8| {
        let socket = Socket::new();
        let mut count = 0.0;
        while !done.load(Relaxed) {
            socket.send(gateway.address(2), &request(&[41, 1, 57], &[source, 1], LOAD));
            assert_eq!(socket.answer()[..2], [2, 4]);
            count += 1.0;
        }
        count
    };
    let answered: f64 = std::thread::scope(|scope| {
        let clients = [1, 2, 3, 4].map(|source| scope.spawn(move || client(source)));
        for round in 1..=50 {
            gateway.reload(&format!(
                "{config}[[route]]\nport = 1\naddress = {}\nto = [1, 57]",
                60 + round
            ));
            gateway.process.nth_line(round, "reloaded ");
            gateway.reload(&config.replace("masters", "mastres"));
            assert!(gateway.process.nth_line(round, "old settings stay").contains("mastres"));
        }
        done.store(true, Relaxed);
        clients.map(|client| client.join().unwrap()).iter().sum()
    });
    assert!(answered >= 4.0);
    assert_eq!(gateway.metric(&["pnet_transactions_total"]), answered);
    assert_eq!(gateway.metric(&["pnet_config_reloads_total", "failed"]), 50.0);
    assert_eq!(gateway.metric(&["pnet_config_last_reload_successful"]), 0.0);
    assert_eq!(gateway.process.lines_with(" is up").len(), 2, "a port was reopened");
}

#[test]
fn a_reload_changes_peers_routes_and_permissions_and_keeps_what_is_pending() {
    let client = Socket::new();
    let old = Socket::new();
    let new = Socket::new();
    let peer = |address, at: &Socket| {
        format!("{{ address = {address}, endpoint = \"{}\" }}", at.address())
    };
    let gateway = Gateway::ready(&format!("{UDP}peers = [{}]", peer(7, &old)));
    client.send(gateway.address(2), &request(&[41, 2, 7], &[9, 1], STORE));
    let (asked, from) = old.receive_from();

    let port = UDP.replace("allow_write", "allow");
    let peers = [peer(7, &old), peer(8, &new)].join(",");
    gateway.reload(&format!(
        "{port}peers = [{peers}]\n[[route]]\nport = 2\naddress = 60\nto = [2, 8]"
    ));
    gateway.process.says("reloaded");
    old.send(from, &response_to(&asked, &[1, 0]));
    assert_eq!(client.answer(), [1, 0]);
    client.send(gateway.address(2), &request(&[41, 2, 7], &[9, 1], STORE));
    assert_eq!(client.answer(), [0x40, 0]);
    client.send(gateway.address(2), &request(&[60], &[9], LOAD));
    assert_eq!(new.receive(), request(&[8], &[41], LOAD));
}

#[test]
fn a_port_that_a_reload_changes_or_removes_settles_what_it_had() {
    let directory = TempDir::new().unwrap();
    let devices = ["a", "b"].map(|name| directory.path().join(name));
    let (client, mut lines) =
        (Socket::new(), devices.each_ref().map(|device| Line::plug_in(device)));
    let gateway = Gateway::ready(&(sole_master(&devices[0]) + UDP));
    for (line, next) in [(0, sole_master(&devices[1]) + UDP), (1, UDP.into())] {
        gateway.process.nth_line(line + 1, "port 1 is up");
        client.send(gateway.address(2), &request(&[41, 1, 57 + line as u8], &[9, 1], STORE));
        lines[line].receive();
        gateway.reload(&next);
        assert_eq!(client.answer(), [0x08, 0]);
    }
    client.send(gateway.address(2), &request(&[41, 1, 57], &[9, 1], STORE));
    assert_eq!(client.answer(), [0x38, 0]);
    assert_eq!(gateway.get("/healthz").0, 200);
}

#[test]
fn systemd_hears_each_state_and_its_watchdog_starves_while_a_bus_thread_is_frozen() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("notify");
    let device = directory.path().join("bus");
    let systemd = UnixDatagram::bind(&path).unwrap();
    let hears_within = |text: &str, time| {
        let (mut buffer, start) = ([0; 1024], std::time::Instant::now());
        systemd.set_read_timeout(Some(time)).unwrap();
        while let (Ok(len), true) = (systemd.recv(&mut buffer), start.elapsed() < time) {
            if String::from_utf8_lossy(&buffer[..len]).contains(text) {
                return true;
            }
        }
        false
    };
    let hears = |text| assert!(hears_within(text, PATIENCE), "{text}");
    let script = format!("export NOTIFY_SOCKET={path:?} WATCHDOG_USEC=200000 WATCHDOG_PID=$$");
    let gateway = Gateway::after(&script, &sole_master(&device));
    hears("STATUS=port 1 is down");
    hears("READY=1");
    let _line = Line::plug_in(&device);
    hears("STATUS=every port is up");
    hears("WATCHDOG=1");

    let thread = gateway.process.thread("bus-1");
    ptrace::attach(thread).unwrap();
    wait::waitpid(thread, Some(wait::WaitPidFlag::__WALL)).unwrap();
    eventually(|| (!hears_within("WATCHDOG=1", Duration::from_secs(1))).then_some(()));
    assert_eq!(gateway.get("/healthz").0, 200, "the router is alive");
    ptrace::detach(thread, None).unwrap();
    hears("WATCHDOG=1");

    gateway.process.signal(Signal::SIGHUP);
    hears("RELOADING=1");
    hears("READY=1");
    gateway.process.signal(Signal::SIGTERM);
    hears("STOPPING=1");
}

#[test]
fn the_journal_gets_priorities_and_lines_can_be_json() {
    let mut log = tempfile::NamedTempFile::new().unwrap();
    let path = log.path();
    let found = log.path().metadata().unwrap();
    let stream = format!("{}:{}", found.dev(), found.ino());
    let script = format!("exec 2>>{path:?}; export JOURNAL_STREAM={stream} PNET_LOG_FORMAT=json");
    let _gateway = Gateway::after(&script, &sole_master("/no/such/port".as_ref()));
    let mut text = String::new();
    let line = eventually(|| {
        log.read_to_string(&mut text).unwrap();
        text.split_inclusive('\n')
            .find(|text| text.contains("not exist") && text.ends_with('\n'))
            .map(String::from)
    });
    let fields: serde_json::Value =
        serde_json::from_str(line.strip_prefix("<4>").unwrap()).unwrap();
    assert!(
        fields["level"] == "WARN" && fields["message"].as_str().unwrap().starts_with("port 1: ")
    );
}
