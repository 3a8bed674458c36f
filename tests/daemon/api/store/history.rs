use std::process::Command;

use super::*;

#[test]
fn a_stop_loses_no_reading_and_leaves_a_gap_and_the_command_needs_no_gateway() {
    let (site, _store) = Site::with_store();
    site.wait_for_polls(11);
    let site = site.restart(Signal::SIGTERM, |site| {
        let printed: Json = serde_json::from_str(&site.command("history COUNTER --json")).unwrap();
        let (stored, given) = (counts_in(printed["readings"].as_array().unwrap()), site.counts());
        // The reply to a poll that is under way at a stop does not become a reading.
        assert!(given.starts_with(&stored) && given.len() - stored.len() <= 1);
        let sheet = site.command("history --csv");
        assert!(
            sheet.contains(&format!("Z,counter,{},,good,,,,true\n", site.counts()[0])),
            "{sheet}"
        );
        assert!(site.command("history counter").ends_with("not recorded\n"));
        assert!(site.command("history counter --points 1").starts_with("FROM"));
    });
    site.wait_for_polls(5);
    let readings = history(site.api, "counter");
    assert!(readings.is_sorted_by_key(|reading| reading["time"].as_str()));
    let gap = readings.iter().position(|reading| reading["reason"] == "not_recorded").unwrap();
    assert!((10..readings.len() - 1).contains(&gap));
    assert!(counts_in(&readings).is_sorted());
}

#[test]
fn the_history_has_a_live_readings_own_time_and_gives_it_in_buckets_and_as_a_sheet() {
    let (site, _store) = Site::with_store();
    site.wait_for_polls(5);
    let live = site.get("/variables?name=counter").answer().json()["variables"][0].take();
    site.wait_for_polls(5);
    let readings = history(site.api, "counter");
    let past = readings.iter().find(|reading| reading["value"] == live["value"]).unwrap();
    assert!(
        live.as_object().unwrap().iter().all(|(key, value)| past[key] == *value),
        "{past} {live}"
    );
    let buckets = site.get("/history?name=counter&points=1").answer().json()["buckets"].take();
    assert_eq!(buckets[0]["min"].as_f64(), Some(site.counts()[0] as f64));
    // In HTTP/1.0 it has no chunks.
    let route = "/api/v1/history?name=counter&name=Counter&format=csv";
    let (status, sheet) = site.gateway.get(route);
    let row = format!("{},counter,{},,good", past["time"].as_str().unwrap(), past["value"]);
    assert_eq!((status, sheet.matches(&row).count()), (200, 1), "{sheet}");
    assert!(sheet.starts_with("time,name,value,unit,quality,"));
    assert_eq!(site.gateway.get("/api/v1/journal").0, 404, "[metrics] has no journal");
    eventually(|| (site.gateway.metric(&["pnet_store_written_bytes_total"]) > 0.0).then_some(()));
    assert_eq!(site.gateway.status()["store"]["up"], true);
}

#[test]
fn a_wrong_question_is_told_its_mend() {
    let (site, _store) = Site::with_store();
    for (query, status, mend) in [
        ("history", 400, "give one `name`"),
        ("history?name=countr", 404, "did you mean counter?"),
        ("history?name=speed", 404, "give it a `poll`"),
        ("history?name=counter&from=2027-01-01", 400, "with its zone"),
        ("history?name=counter&from=1h&to=2h", 400, "swap them"),
        ("history?name=counter&points=0", 400, "from 1 to 10000"),
        ("history?name=counter&form=1h", 400, "unknown field `form`"),
        ("journal?kind=writes", 400, "`write`"),
    ] {
        let answer = site.get(&format!("/{query}")).answer();
        assert!(answer.status == status && answer.body.contains(mend), "{query}: {answer:?}");
    }
    let far = format!("next_{0}_{0}_{0}_{0}", i64::MIN);
    for period in [format!("from={far}&to={far}"), "from=0&to=253402300799".into(), "to=0".into()] {
        for route in ["history?name=counter", "history?name=counter&points=10000", "journal?"] {
            assert_eq!(site.get(&format!("/{route}&{period}")).answer().status, 200);
        }
    }
}

#[test]
fn a_reload_ends_a_history_or_changes_its_unit_and_what_was_stays_as_it_was() {
    let (site, _store) = Site::with_store();
    site.wait_for_polls(3);
    for key in ["unit = 'l'", "history = false"] {
        site.reload(&site.config.replace("poll = \"20ms\"", &format!("poll = '20ms'\n{key}")));
        site.wait_for_polls(5);
    }
    let mut phases = fields(&history(site.api, "counter"), "unit reason");
    phases.as_array_mut().unwrap().dedup();
    assert_eq!(
        phases,
        json!([[null, null], [null, "not_polled"], ["l", null], ["l", "not_polled"]])
    );
}

#[test]
fn by_default_the_store_is_in_the_state_directory_or_else_beside_the_file() {
    let state = TempDir::new().unwrap();
    let service = Gateway::after(&format!("export STATE_DIRECTORY={:?}", state.path()), UDP);
    let by_hand = Gateway::start(UDP);
    let beside = |gateway: &Gateway| gateway.file().with_file_name("gateway.toml.state");
    for directory in [state.path(), &beside(&by_hand)] {
        eventually(|| directory.join("store.sqlite").exists().then_some(()));
    }
    assert!(!beside(&service).exists());
}

#[test]
#[ignore = "needs faketime"]
fn a_slow_start_and_a_step_back_leave_the_history_in_order_and_rightly_dated() {
    // The kernel's time stamps are not faked, so the clock must never be ahead of them.
    const BEHIND: Duration = Duration::from_secs(7200);
    let began = SystemTime::now() - BEHIND;
    let (Site { gateway, config, device: _device, .. }, store) = Site::with_store();
    eventually(|| history(api_address(&gateway), "counter").pop());
    drop(gateway);
    let offset = store.path().join("offset");
    let set_clock = |seconds: &str| {
        std::fs::write(offset.with_extension("new"), seconds).unwrap();
        std::fs::rename(offset.with_extension("new"), &offset).unwrap();
    };
    set_clock("-3d");
    let library =
        Command::new("faketime").args(["now", "printenv", "LD_PRELOAD"]).output().unwrap();
    let gateway = Gateway::launch(&config, |_| {
        let mut command = Command::new(PROGRAM);
        command.env("LD_PRELOAD", String::from_utf8(library.stdout).unwrap().trim());
        command.env("FAKETIME_TIMESTAMP_FILE", &offset);
        command.envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
        command
    });
    let api = api_address(&gateway);
    gateway.problem("set the clock");
    let last = || history(api, "counter").pop().unwrap_or_default();
    eventually(|| (last()["time_is_certain"] == false).then_some(()));
    for seconds in ["-3600", "-7200"] {
        set_clock(seconds);
        let count = history(api, "counter").len();
        eventually(|| (history(api, "counter").len() > count + 10).then_some(()));
    }
    let readings = history(api, "counter");
    let right = began - Duration::from_secs(1)..SystemTime::now() - BEHIND;
    for reading in &readings {
        let time = humantime::parse_rfc3339(reading["time"].as_str().unwrap()).unwrap();
        assert!(right.contains(&time) && reading["time_is_certain"].is_null(), "{reading}");
    }
    assert!(readings.is_sorted_by_key(|reading| reading["time"].as_str()));
    assert!(counts_in(&readings).is_sorted());
}

#[test]
fn a_gateway_that_has_stood_still_has_a_gap() {
    let (site, _store) = Site::with_store();
    eventually(|| history(site.api, "counter").pop());
    site.gateway.process.hold_up(|| std::thread::sleep(Duration::from_secs(6)));
    site.wait_for_polls(5);
    let readings = history(site.api, "counter");
    let gap = readings.iter().position(|reading| reading["reason"] == "not_recorded").unwrap();
    let time =
        |at: usize| humantime::parse_rfc3339(readings[at]["time"].as_str().unwrap()).unwrap();
    assert!(time(gap) + Duration::from_secs(5) < time(readings.len() - 1));
    assert!(!counts_in(&readings[gap..]).is_empty());
}

#[test]
#[ignore = "a sheet of 30 MB takes a minute unless it is optimised"]
fn a_long_sheet_is_whole_and_takes_no_more_memory_than_a_short_one() {
    let store = TempDir::new().unwrap();
    let mut past = pnet_gateway::Rehearsal::new(store.path());
    let [second, hour, week] = [1, 3600, 7 * 86_400].map(Duration::from_secs);
    let readings = past.poll(1, second, week, Some(hour));
    past.stop();
    drop(past);
    let gateway = Gateway::ready(&(store_in(store.path()) + UDP));
    let export = |from: &str| {
        let (_, sheet) = gateway.get(&format!("/api/v1/history?format=csv&from={from}"));
        (sheet.matches(",good,").count() as u64, gateway.process.peak_memory())
    };
    let ((_, after_a_day), (rows, after_a_week)) = (export("24h"), export("0"));
    assert_eq!(rows, readings);
    println!("{after_a_day} bytes after a day, {after_a_week} after a week");
    assert!(after_a_week < after_a_day + (8 << 20));
}
