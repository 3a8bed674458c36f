//! The gateway dies at random moments, under polling and writes with ids.
//!
//! `PNET_CRASHES` is the number of rounds.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Instant;

use super::*;

const ORDER: &str = "\n[[variable]]\nname = 'order'\nroute = '2.7'\nswno = 0x30\ntype = 'long-integer'\nwritable = true\n";
const MOST_LOST: Duration = Duration::from_secs(5);

/// Writes a value under an id of its own, and gives the outcome if a whole answer comes.
fn try_to_write(api: SocketAddr, value: u32) -> Option<String> {
    let request = Request::new(api, "POST", "/api/v1/write").token(SCADA).key(&value.to_string());
    let request = request.json(json!({ "name": "order", "value": value }));
    let mut stream = TcpStream::connect(api).ok()?;
    stream.write_all(request.text().as_bytes()).ok()?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).ok()?;
    let result: Json = serde_json::from_str(answer.split_once("\r\n\r\n")?.1).ok()?;
    Some(result["outcome"].as_str()?.into())
}

/// `start` gives a process that dies at once when it is dropped, and the address of its API. It
/// is written to for up to so many `seconds`.
fn crash_again_and_again(device: &Device, seconds: f64, start: impl Fn() -> (Process, SocketAddr)) {
    let rounds = std::env::var("PNET_CRASHES").map_or(4, |rounds| rounds.parse().unwrap());
    let mut outcomes = BTreeMap::<u32, String>::new();
    let mut lives = Vec::new();
    for round in 0..rounds {
        let began = Instant::now();
        let (process, api) = start();
        // Each write has all saved. So now and then the writes end long before the crash.
        let is_quiet = round % 12 == 3;
        let life = match is_quiet {
            true => seconds + 4.5 + 4.0 * fastrand::f64(),
            false => seconds * fastrand::f64(),
        };
        let writing_until = Instant::now() + Duration::from_secs_f64(seconds);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                // The last that was answered and the one that was not are tried again.
                let mut value = outcomes.last_key_value().map_or(1, |(&value, _)| value);
                while Instant::now() < writing_until
                    && let Some(outcome) = try_to_write(api, value)
                {
                    let first = outcomes.entry(value).or_insert(outcome.clone());
                    assert!(
                        *first == outcome || outcome == "unknown",
                        "{value}: {first}, {outcome}"
                    );
                    value += 1;
                }
            });
            std::thread::sleep(Duration::from_secs_f64(life));
            lives.push(began..Instant::now());
            drop(process);
        });
    }
    let (_process, api) = start();
    let visits = device.visits();
    let written = Vec::from_iter(visits.iter().filter_map(|visit| visit.written));
    let once = BTreeSet::from_iter(written.iter().copied());
    assert_eq!(once.len(), written.len(), "a write is doubled");
    let entries = journal(api, "name=order");
    let with = |outcome: &str| -> BTreeSet<u32> {
        let fitting = entries.iter().filter(|entry| entry["outcome"] == outcome);
        fitting.map(|entry| entry["value"].as_u64().unwrap() as u32).collect()
    };
    let (done, unknown) = (with("done"), with("unknown"));
    for (value, outcome) in &outcomes {
        assert!(outcome != "done" || done.contains(value), "{value} is not in the journal");
        assert!(outcome != "not_done" || !once.contains(value), "{value} has been written");
    }
    assert!(done.is_subset(&once) && once.is_subset(&(&done | &unknown)));
    let stored = BTreeSet::from_iter(counts_in(&history(api, "counter")));
    let polls = visits.iter().filter(|visit| visit.number == 0x20);
    let lost = polls.filter(|visit| !stored.contains(&visit.serial.into())).filter_map(|visit| {
        Some(lives.iter().find(|life| life.contains(&visit.ended))?.end - visit.ended)
    });
    let longest = lost.max().unwrap_or_default();
    println!(
        "{rounds} crashes: {} writes done, {} unknown; {} readings kept, at most {longest:?} lost",
        done.len(),
        unknown.len(),
        stored.len()
    );
    assert!(longest <= MOST_LOST && !done.is_empty() && !stored.is_empty());
}

fn config(node: SocketAddr) -> String {
    let timeout = timeout_of(Duration::from_secs(30));
    [UDP, &peers(&[(7, node)]), COUNTER, ORDER, &api_table(), &timeout].concat()
}

#[test]
fn kill_9_loses_at_most_five_seconds_doubles_no_write_and_leaves_each_in_the_journal() {
    let (device, node) = Device::udp_node(|| Some(Duration::from_millis(2)));
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    std::fs::write(&file, config(node)).unwrap();
    crash_again_and_again(&device, 0.7, || {
        let process = Process::start(&format!("run --config {}", file.display()));
        let api = process.says("[api]: listening on ").parse().unwrap();
        (process, api)
    });
}

/// The guest runs the service's own unit, so this tries its sandbox too.
#[test]
#[ignore = "needs QEMU, and Debian's kernel from apt"]
fn so_does_a_power_cut() {
    let (device, node) = Device::udp_node(|| Some(Duration::from_millis(2)));
    let out = TempDir::new().unwrap();
    // To the guest, that is the host's loopback.
    let config = config(SocketAddr::from(([10, 0, 2, 2], node.port())))
        .replace(
            "[api]\nlisten = \"127.0.0.1:0\"",
            "[api]\ninsecure = true\nlisten = '0.0.0.0:9378'",
        )
        .replace("127.0.0.1:0", "0.0.0.0:34378")
        .replace("20ms", "200ms");
    std::fs::write(out.path().join("config.toml"), config).unwrap();
    let script = |step: &str| {
        let mut command = Command::new("tests/qemu/power.sh");
        command.arg(step).arg(out.path());
        command
    };
    let cache = Path::new(env!("CARGO_TARGET_TMPDIR")).join("qemu");
    assert!(script("prepare").arg(cache).arg(PROGRAM).status().unwrap().success());
    let api = lasting_address(9378);
    crash_again_and_again(&device, 15.0, || {
        let guest = Process::spawn(script("boot").arg(api.to_string()));
        guest.says("[api]: listening on ");
        // The store opens slowly under emulation.
        journal(api, "kind=start");
        (guest, api)
    });
}
