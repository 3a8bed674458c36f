//! Whatever is wrong with the store, the gateway goes on, and names it.

use std::process::Command;
use std::time::Instant;

use super::*;

impl Site {
    /// Routing, live values and an operator's write work. An id with no time is refused so.
    #[track_caller]
    fn goes_on(&self, without_time: &str) {
        let client = Socket::new();
        client.send(self.gateway.address(2), &request(&[41, 2, 7], &[9, 20], &load(0x11)));
        assert_eq!(client.answer()[..2], [0x02, 4]);
        let since = self.counts().pop().unwrap_or(0);
        let counter = || self.get("/variables?name=counter").answer().json();
        eventually(|| counter()["variables"][0]["value"].as_u64().filter(|&count| count > since));
        assert_eq!(self.gateway.get("/status.json").0, 200);
        assert_eq!(self.gateway.get("/healthz").0, 200);
        wait_out_the_start();
        let write = self.set_at(5, unix_time()).key("timed");
        assert_eq!([write.answer().verdict(), write.answer().verdict()], ["200 done"; 2]);
        assert_eq!(self.set(6).answer().verdict(), "200 done");
        assert_eq!(self.set(7).key("timeless").answer().verdict(), without_time);
        assert_eq!(self.stores(), [5, 6]);
    }

    fn wait_until_the_store_is_up(&self) {
        eventually(|| (self.gateway.metric(&["pnet_store_up"]) == 1.0).then_some(()));
    }

    /// Its gateway gives way to one that has a file system of 2 MiB for its store, with `option`.
    fn on_a_small_disk(self, store: &Path, option: &str) -> Self {
        let script =
            format!("mount -t tmpfs -o size=2m,{option} none {store:?} && exec \"$0\" \"$@\"");
        drop(self.gateway);
        let gateway = Gateway::launch(&self.config, |_| {
            let mut command = Command::new("unshare");
            command.args(["--map-root-user", "--mount", "sh", "-c", &script, PROGRAM]);
            command
        });
        Self { api: api_address(&gateway), gateway, ..self }
    }
}

const MAY_BE_REPEAT: &str = "504 unknown may_be_repeat";
const STORE_FAILED: &str = "503 not_done store_failed";

#[test]
fn a_directory_that_cannot_be_made_is_named_and_a_reload_mends_it() {
    let site = Site::start(&[COUNTER, &store_in(Path::new("gateway.toml/store"))].concat());
    assert!(site.gateway.problem("is not being written").contains("`directory` under [store]"));
    site.goes_on(MAY_BE_REPEAT);
    assert_eq!(site.get("/history?name=counter").answer().verdict(), "503 store_failed");
    site.reload(&site.config.replace("gateway.toml/store", "elsewhere"));
    site.wait_until_the_store_is_up();
    assert_eq!(counts_in(&history(site.api, "counter"))[..20], site.counts()[..20]);
    assert_eq!(journal(site.api, "kind=write").len(), 3, "what has waited in memory is saved");
}

#[test]
fn a_second_gateway_keeps_out_of_the_store_until_the_first_has_gone() {
    let store = TempDir::new().unwrap();
    let first = Site::start(&store_in(store.path()));
    first.wait_until_the_store_is_up();
    let second = Site::start(&[COUNTER, &store_in(store.path())].concat());
    second.gateway.problem("another gateway is using it");
    second.goes_on(MAY_BE_REPEAT);
    assert_eq!(second.get("/journal").answer().verdict(), "503 store_failed");
    assert_eq!(fields(&journal(first.api, ""), "kind"), json!([["start"]]));
    drop(first);
    second.wait_until_the_store_is_up();
}

#[test]
fn a_stall_of_ten_seconds_is_named_and_loses_nothing() {
    let (site, store) = Site::with_store();
    site.wait_until_the_store_is_up();
    let lock = rusqlite::Connection::open(store.path().join("store.sqlite")).unwrap();
    lock.execute_batch("BEGIN IMMEDIATE").unwrap();
    let began = Instant::now();
    site.goes_on(STORE_FAILED);
    site.gateway.problem("its disk is stalled");
    sleep_until(began + Duration::from_secs(10));
    lock.execute_batch("ROLLBACK").unwrap();
    let counts = site.counts();
    site.wait_until_the_store_is_up();
    assert!(counts_in(&history(site.api, "counter")).starts_with(&counts));
    assert_eq!(journal(site.api, "kind=write").len(), 3);
}

#[test]
fn a_damaged_file_is_set_aside_as_it_is_and_named() {
    let (site, store) = Site::with_store();
    site.wait_for_polls(5);
    let mut damaged = Vec::new();
    let site = site.restart(Signal::SIGTERM, |_| {
        let file = store.path().join("store.sqlite");
        damaged = std::fs::read(&file).unwrap();
        damaged[8192..].fill(0xA5);
        std::fs::write(file, &damaged).unwrap();
    });
    site.gateway.problem("damaged-1.sqlite");
    site.goes_on(MAY_BE_REPEAT);
    assert!(std::fs::read(store.path().join("damaged-1.sqlite")).unwrap() == damaged);
    assert!(!history(site.api, "counter").is_empty());
    assert_eq!(site.gateway.metric(&["pnet_store_damaged"]), 1.0);
}

#[test]
fn a_store_that_is_deleted_under_the_gateway_is_named_and_begun_anew() {
    let (site, store) = Site::with_store();
    site.wait_until_the_store_is_up();
    std::fs::remove_dir_all(store.path()).unwrap();
    site.gateway.problem("damaged or deleted");
    eventually(|| (site.get("/history?name=counter").answer().status == 200).then_some(()));
    eventually(|| history(site.api, "counter").pop());
    site.goes_on(MAY_BE_REPEAT);
}

#[test]
#[ignore = "needs the right to make a mount namespace"]
fn a_read_only_disk_is_named() {
    let (site, store) = Site::with_store();
    let site = site.on_a_small_disk(store.path(), "ro");
    site.gateway.problem("read-only");
    site.goes_on(MAY_BE_REPEAT);
}

#[test]
#[ignore = "needs the right to make a mount namespace"]
fn a_full_disk_is_named_and_loses_nothing_if_room_is_made_soon() {
    let (site, store) = Site::with_store();
    let site = site.on_a_small_disk(store.path(), "rw");
    site.wait_until_the_store_is_up();
    let root = format!("/proc/{}/root", site.gateway.process.thread("pnet-gateway"));
    let ballast = format!("{root}{}/ballast", store.path().display());
    let first = site.counts().len();
    // The store makes a little room by itself, when it empties its log.
    let is_full = std::sync::atomic::AtomicBool::new(true);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut file = std::fs::File::create(&ballast).unwrap();
            while is_full.load(SeqCst) && site.counts().len() < first + 3000 {
                while std::io::Write::write_all(&mut file, &[1; 4096]).is_ok() {}
                std::thread::sleep(Duration::from_millis(1));
            }
        });
        site.gateway.problem("its disk is full");
        site.goes_on(STORE_FAILED);
        is_full.store(false, SeqCst);
    });
    std::fs::remove_file(&ballast).unwrap();
    let counts = site.counts();
    site.wait_until_the_store_is_up();
    let stored = counts_in(&history(site.api, "counter"));
    assert!(counts[first..].iter().all(|count| stored.contains(count)));
}
