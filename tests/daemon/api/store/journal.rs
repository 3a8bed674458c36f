use super::*;

const LIMIT: &str = r#"
[[variable]]
name = "Limit"
route = "2.7"
swno = 0x30
type = "long-integer"
scale = 0.1
unit = "°C"
poll = "1h"
writable = true
[[variable]]
name = "pump"
route = "2.7"
swno = 0x31
type = "long-integer"
bit = 1
[[variable]]
name = "valve"
route = "2.7"
swno = 0x31
type = "long-integer"
bit = 2
"#;

#[test]
fn the_journal_says_who_changed_a_limit_from_what_by_name_or_by_number() {
    let site = Site::start(LIMIT);
    let limit =
        || site.get("/variables?name=limit").answer().json()["variables"][0]["value"].as_f64();
    let old = eventually(limit);
    assert_eq!(site.write(json!({ "name": "limit", "value": 7.5 })).answer().verdict(), "200 done");
    assert_eq!(site.set(2000).answer().status, 422);
    let client = Socket::new();
    for body in [store(0x30, 85), store(0x31, 2), store(0x99, 1)] {
        client.send(site.gateway.address(2), &request(&[41, 2, 7], &[9, 20], &body));
        client.answer();
    }
    let entries = journal(site.api, "kind=write");
    let (scada, host) = ("[api]: token \"scada\" from 127.0.0.1", "port 2: 127.0.0.1");
    let expected = json!([
        ["Limit", 7.5, "°C", "done", scada],
        ["setpoint", 2000, null, "not_done", scada],
        ["Limit", 8.5, "°C", "done", host],
        ["pump", true, null, "done", host],
        ["valve", false, null, "done", host],
        ["2.7 0x99", null, null, "done", host],
    ]);
    assert_eq!(fields(&entries, "name value unit outcome who"), expected);
    assert_eq!(entries[0]["old_value"], old);
    let table = site.command("journal limit");
    assert!(table.lines().count() == 3 && table.contains("7.5 °C"), "{table}");
}

#[test]
fn the_journal_has_starts_stops_reloads_and_a_node_that_goes_and_comes() {
    let store = TempDir::new().unwrap();
    let more = [COUNTER, &store_in(store.path()), &timeout_of(Duration::from_millis(500))];
    let site = Site::start(&more.concat());
    site.wait_for_polls(2);
    site.reload(&site.config);
    assert_ne!(site.gateway.reload_and_wait("wrong").0, 0);
    for (is_mute, count) in [(true, 1), (false, 2)] {
        site.controls.is_mute.store(is_mute, SeqCst);
        eventually(|| (journal(site.api, "kind=node").len() == count).then_some(()));
    }
    let site = site.restart(Signal::SIGTERM, |_| {});
    let version = env!("CARGO_PKG_VERSION");
    let expected = json!([
        ["start", null, version, null],
        ["reload", null, null, "done"],
        ["reload", null, null, "not_done"],
        ["node", "2.7", "offline", null],
        ["node", "2.7", "online", null],
        ["stop", null, null, null],
        ["start", null, version, null],
    ]);
    assert_eq!(fields(&journal(site.api, ""), "kind name value outcome"), expected);
}

#[test]
fn a_callers_text_stays_text_in_the_sheet_and_the_table() {
    let site = Site::start("");
    let name = "=cmd|' /C calc'!A0\n\u{1B}[2J";
    assert_eq!(site.write(json!({ "name": name, "value": "-1+1" })).answer().status, 404);
    assert_eq!(journal(site.api, "kind=write")[0]["name"], name);
    let sheet = site.command("journal --csv");
    assert!(sheet.contains(",\"'=cmd|") && sheet.contains(",'-1+1,"), "{sheet}");
    let table = site.command("journal --kind write");
    assert!(table.lines().count() == 2 && !table.contains('\u{1B}'), "{table}");
}

#[test]
fn an_alarm_outlasts_a_crash_begins_when_its_delay_ends_and_ends_with_its_variable() {
    let store = TempDir::new().unwrap();
    let limits = "poll = '1h'\nalarm_high = -1\nalarm_delay = '3s'";
    let counter = COUNTER.replace("poll = \"20ms\"", limits);
    let mut site = Site::start(&(store_in(store.path()) + &counter));
    let alarms = |site: &Site| fields(&journal(site.api, "kind=alarm"), "old_value value");
    let readings = eventually(|| Some(history(site.api, "counter")).filter(|all| all.len() == 2));
    assert_eq!(fields(&readings, "alarm"), json!([[null], ["high"]]));
    assert!(readings[0]["time"].as_str() < readings[1]["time"].as_str());

    eventually(|| journal(site.api, "kind=alarm").pop());
    site.config = site.config.replace("'3s'", "'1h'");
    let site = site.restart(Signal::SIGKILL, |_| ());
    assert_eq!(
        site.get("/variables?name=counter").answer().json()["variables"][0]["alarm"],
        "high"
    );
    site.reload(&site.config.replace("\"counter\"", "\"renamed\""));
    let expected = json!([["normal", "high"], ["high", "normal"]]);
    assert_eq!(eventually(|| Some(alarms(&site)).filter(|all| all[1].is_array())), expected);
    assert_eq!(journal(site.api, "kind=alarm")[1]["detail"], "the variable has been removed");
}

#[test]
fn after_a_crash_a_repeat_gets_the_first_result_or_unknown() {
    let store = TempDir::new().unwrap();
    let site = Site::start(&store_in(store.path()));
    assert_eq!(site.set(5).key("a").answer().verdict(), "200 done");
    assert_eq!(site.set(2000).key("b").answer().verdict(), "422 not_done bad_value");
    let controls = site.controls.clone();
    let brake = controls.brake.lock().unwrap();
    let _under_way = site.set(6).key("c").send();
    site.wait_until_begun(2);
    let site = site.restart(Signal::SIGKILL, |_| drop(brake));
    assert_eq!(site.set(9).key("a").answer().verdict(), "409 not_done id_reused");
    assert_eq!(site.set(5).key("a").answer().verdict(), "200 done");
    assert_eq!(site.set(2000).key("b").answer().verdict(), "422 not_done bad_value");
    assert_eq!(
        site.set_at(6, unix_time()).key("c").answer().verdict(),
        "504 unknown may_be_repeat"
    );
    assert_eq!(site.stores(), [5, 6]);
    let expected = json!([[5, "done"], [2000, "not_done"], [6, "unknown"], [9, "not_done"]]);
    assert_eq!(fields(&journal(site.api, "kind=write"), "value outcome"), expected);
}

#[test]
fn a_module_with_another_serial_number_is_in_the_journal() {
    let (sim, store) = (Sim::start(""), TempDir::new().unwrap());
    let node = "[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'PD3221'\n\
        [[variable]]\nname = 'level'\nat = 'tank.8.AnalogIn'\npoll = '1s'\n";
    let site = Site::start(&[&sole_master(&sim.device), node, &store_in(store.path())].concat());
    let open = || rusqlite::Connection::open(store.path().join("store.sqlite")).unwrap();
    let query = "SELECT value FROM notes WHERE name = 'serial_number.1.57'";
    eventually(|| {
        assert!(journal(site.api, "kind=node").is_empty());
        open().query_row(query, [], |row| row.get::<_, String>(0)).ok()
    });
    // The simulator's numbers go by the address, so it is the store that remembers another.
    let site = site.restart(Signal::SIGTERM, |_| {
        open().execute_batch("UPDATE notes SET value = replace(value, 'SIM', 'OLD')").unwrap();
    });
    let entry = eventually(|| journal(site.api, "kind=node").pop());
    assert_eq!(fields(&[entry], "name old_value value"), json!([["tank", "OLD057", "SIM057"]]));
}
