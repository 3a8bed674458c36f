//! What outlasts a restart, a wrong clock and a store that fails, and how a loss is made known.

use std::fs;

use nix::sys::signal::Signal;

use super::*;

#[test]
#[ignore = "needs mosquitto"]
fn the_changes_of_an_outage_arrive_after_a_stop_and_after_a_kill() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut ship = Ship::start(&counter());
        ship.rows_until_now(Ship::rows_in_messages);
        ship.relay.cut();
        let mut stored = ship.wait_for_polls(20);
        match signal {
            Signal::SIGKILL => ship.wait_until_stored(),
            _ => stored = ship.wait_for_polls(3) - 1,
        }
        ship.stop(signal);
        let unsaved = stored + 1..=*ship.counts().last().unwrap();
        ship.start_again(&counter());
        ship.wait_for_polls(5);
        ship.relay.mend();
        ship.assert_whole(&ship.rows_until_now(Ship::rows_in_messages), &[unsaved]);
        assert!(ship.subscriber.on("lost").is_empty());
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn what_was_read_before_there_was_an_mqtt_table_is_no_backlog() {
    let mut ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin("");
    ship.stop(Signal::SIGKILL);
    let _ = fs::remove_dir_all(ship.path("store"));
    let config = ship.config("");
    ship.gateway =
        Gateway::ready(&(config[..config.find("[mqtt]").unwrap()].to_owned() + &counter()));
    let before = ship.wait_for_polls(1);
    ship.wait_until_stored();
    ship.relay.mend();
    assert_eq!(ship.gateway.reload_and_wait(&ship.config(&counter())).0, 0);
    assert!(ship.rows_until_now(Ship::rows_in_messages)[0].value > before);
}

#[test]
#[ignore = "needs mosquitto"]
fn the_topics_of_a_name_that_is_gone_after_a_restart_are_cleared() {
    let mut ship = Ship::start(&(steady("old", 1) + &steady("kept", 2)));
    ship.subscriber.hears("value/old", GOOD);
    eventually(|| ship.broker.retained("value/old"));
    ship.stop(Signal::SIGTERM);
    ship.start_again(&(steady("new", 1) + &steady("kept", 2)));
    eventually(|| ship.broker.retained("value/new"));
    assert_eq!(ship.broker.retained("value/old"), None);
    assert!(ship.broker.retained("value/kept").is_some());
}

#[test]
#[ignore = "needs mosquitto and libfaketime"]
fn a_backlog_gets_its_right_times_when_the_clock_is_set_during_the_outage() {
    let script = "echo -3d > $HERE/clock; export FAKETIME_TIMESTAMP_FILE=$HERE/clock \
                  FAKETIME_NO_CACHE=1 DONT_FAKE_MONOTONIC=1 FAKETIME_FORCE_MONOTONIC_FIX=0 \
                  LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1)";
    let began = (unix_time() * 1000.0) as i64;
    let variables = counter() + &long_integer("unstored", 1, "poll = '50ms'\nhistory = false");
    let ship = Voyage { script, starts_cut_off: true, ..Voyage::default() }.begin(&variables);
    ship.wait_for_polls(20);
    let logged = ship.gateway.process.nth_line(1, "port 2 is up");
    let logged = humantime::parse_rfc3339(logged.split(' ').next().unwrap()).unwrap();
    assert!(logged.elapsed().unwrap() > Duration::from_secs(86_400), "the clock is slow");
    fs::write(ship.path("right"), "+0").unwrap();
    fs::rename(ship.path("right"), ship.path("clock")).unwrap();
    ship.wait_for_polls(5);
    ship.relay.mend();
    let stored = ship.rows_until_now(Ship::rows_in_messages);
    ship.assert_whole(&stored, &[]);
    let unstored = ship.rows_in_messages("unstored");
    // The size of the step is known to a tenth of a second.
    let possible = began - 100..=(unix_time() * 1000.0) as i64 + 100;
    assert!(unstored.len() >= 20);
    for row in stored.iter().chain(&unstored) {
        assert!(possible.contains(&row.time), "{row:?} is outside {possible:?}");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn without_a_store_values_flow_and_an_outage_waits_in_memory() {
    let single: fn(&Ship, &str) -> _ = Ship::rows_in_messages;
    for (keys, rows) in [("", single), ("batch = '1s'\n", Ship::rows_in_batches)] {
        let voyage = Voyage { script: "touch $HERE/store", ..Voyage::default() };
        let ship = voyage.begin(&(keys.to_owned() + &counter()));
        ship.gateway.problem("is not being written");
        ship.rows_until_now(rows);
        ship.relay.cut();
        ship.wait_for_polls(20);
        ship.relay.mend();
        ship.assert_whole(&ship.rows_until_now(rows), &[]);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn changes_that_end_with_the_gateway_are_counted_logged_and_told_to_the_shore() {
    let unstored = counter() + "history = false\n";
    let mut ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&unstored);
    eventually(|| (ship.gateway.metric(&["pnet_store_up"]) == 1.0).then_some(()));
    ship.wait_for_polls(20);
    ship.stop(Signal::SIGTERM);
    let logged = ship.gateway.process.nth_line(1, " changes are lost");
    let polls = ship.counts().len() as u64;
    ship.relay.mend();
    ship.start_again(&("batch = '1s'\n".to_owned() + &unstored));
    let lost = ship.subscriber.hears("lost", "").json()["changes"].as_u64().unwrap();
    assert!(
        lost.abs_diff(polls) <= 2 && logged.contains(&format!(" {lost} ")),
        "{logged}: {polls}"
    );
    ship.gateway.problem(&format!("{lost} changes are lost"));
    assert_eq!(ship.gateway.metric(&["pnet_mqtt_dropped_total", "not_stored"]), lost as f64);
    assert_eq!(eventually(|| ship.batches().pop())["lost"], lost);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_backlog_that_is_deleted_with_the_store_is_counted_and_live_values_go_on() {
    let ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&counter());
    ship.wait_for_polls(20);
    ship.wait_until_stored();
    fs::remove_dir_all(ship.path("store")).unwrap();
    ship.relay.mend();
    ship.rows_until_now(Ship::rows_in_messages);
    assert!(ship.subscriber.hears("lost", "").json()["changes"].as_u64() >= Some(20));
    ship.gateway.problem("changes are lost");
}

#[test]
#[ignore = "needs mosquitto"]
fn live_values_go_ahead_of_a_backlog_that_cannot_be_read_and_it_follows_when_it_can() {
    for is_restarted in [false, true] {
        let mut ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&counter());
        let old = ship.wait_for_polls(20);
        ship.wait_until_stored();
        if is_restarted {
            ship.stop(Signal::SIGTERM);
        }
        let at_the_stop = ship.counts().last().copied().filter(|_| is_restarted);
        fs::rename(ship.path("store"), ship.path("away")).unwrap();
        fs::write(ship.path("store"), "").unwrap();
        if is_restarted {
            ship.start_again(&counter());
        }
        ship.relay.mend();
        assert!(ship.rows_until_now(Ship::rows_in_messages)[0].value > old);

        fs::remove_file(ship.path("store")).unwrap();
        fs::rename(ship.path("away"), ship.path("store")).unwrap();
        ship.subscriber.hears("value/counter", &format!("\"value\":{old},"));
        let mut rows = ship.rows_until_now(Ship::rows_in_messages);
        rows.sort_by_key(|row| row.value);
        ship.assert_whole(&rows, at_the_stop.map(|last| last..=last).as_slice());
        assert!(ship.subscriber.on("lost").is_empty());
    }
}
