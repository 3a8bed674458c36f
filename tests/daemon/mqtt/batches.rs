//! `batch`: many changes in one message, over a line that is slow and breaks.

use nix::sys::signal::Signal;

use super::*;

fn batched(variables: &str) -> String {
    format!("batch = '1s'\n{variables}")
}

/// The numbers begin at 1, and none is missing when the next one first comes.
#[track_caller]
fn assert_numbers_have_no_gap(ship: &Ship) {
    let mut highest = 0;
    for sequence in ship.batches().iter().map(|batch| batch["sequence"].as_u64().unwrap()) {
        assert!(sequence <= highest + 1, "{sequence} after {highest}");
        highest = highest.max(sequence);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn changes_go_in_batches_and_a_value_alone_only_with_its_quality() {
    let site = Site::start(&batched(&(counter() + &timeout_of(Duration::from_secs(1)))));
    site.subscriber.hears("value/counter", GOOD);
    let batches = site.broker.subscribe_to_batches();
    batches.nth_line(2, "plant/batch");
    let messages = site.subscriber.on("value/counter");
    let qualities: Vec<_> = messages.iter().map(|it| it.json()["quality"].take()).collect();
    // One that became good while the gateway connected is told for both reasons.
    assert!(qualities.windows(2).filter(|pair| pair[0] == pair[1]).count() <= 1, "{messages:?}");
    site.is_mute.store(true, SeqCst);
    assert!(site.subscriber.hears("value/counter", "node_offline").is_retained);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_batch_has_the_unit_the_times_and_null_for_a_bad_reading() {
    let misfit =
        "[[variable]]\nname = 'misfit'\nroute = '2.7'\nswno = 2\ntype = 'uint64'\npoll = '1h'\n";
    let ship = Ship::start(&batched(&[&counter(), "unit = 'l'\n", misfit].concat()));
    let began = (unix_time() * 1000.0) as i64;
    let rows = ship.rows_until_now(Ship::rows_in_batches);
    ship.assert_whole(&rows, &[]);
    assert!(
        rows.iter().all(|row| (began - 1000..=(unix_time() * 1000.0) as i64).contains(&row.time))
    );
    let columns = |name: &str| {
        let mut all = ship.batches().into_iter().map(|mut it| it["variables"][name].take());
        all.find(|columns| !columns.is_null())
    };
    assert_eq!(columns("counter").unwrap()["unit"], "l");
    assert_eq!(eventually(|| columns("misfit"))["value"], json!([null]));
}

#[test]
#[ignore = "needs mosquitto"]
fn every_change_arrives_in_order_over_a_satellite_with_cuts_and_kills() {
    let variables = batched(&(counter() + &steady("level", 1)));
    let mut ship = Voyage { round_trip: SATELLITE, ..Voyage::default() }.begin(&variables);
    let mut unsaved = Vec::new();
    for is_cut_at_the_kill in [true, false] {
        ship.rows_until_now(Ship::rows_in_batches);
        ship.relay.cut();
        let stored = ship.wait_for_polls(20);
        ship.wait_until_stored();
        if !is_cut_at_the_kill {
            // The broker has a batch, and the gateway has not heard so.
            let before = ship.batches().len();
            ship.relay.mend();
            eventually(|| (ship.batches().len() > before).then_some(()));
        }
        ship.stop(Signal::SIGKILL);
        unsaved.push(stored + 1..=*ship.counts().last().unwrap());
        ship.start_again(&variables);
        ship.relay.mend();
    }
    ship.assert_whole(&ship.rows_until_now(Ship::rows_in_batches), &unsaved);
    assert_numbers_have_no_gap(&ship);
}

#[test]
#[ignore = "needs mosquitto"]
fn current_values_and_online_go_ahead_of_the_backlog() {
    let ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&batched(&counter()));
    let topics = Arc::new(std::sync::Mutex::new(Vec::new()));
    let shared = topics.clone();
    ship.relay.set_rule(move |topic| {
        shared.lock().unwrap().push(topic.to_owned());
        Fate::Passed
    });
    let old = ship.wait_for_polls(20);
    ship.relay.mend();
    ship.assert_whole(&ship.rows_until_now(Ship::rows_in_batches), &[]);
    let expected = ["plant/value/counter", "plant/node/2.7", "plant/status", "plant/batch"];
    assert_eq!(topics.lock().unwrap()[..4], expected);
    assert!(ship.rows_in_messages("counter")[0].value >= old);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_batch_that_is_too_large_is_cut_smaller_and_nothing_is_lost() {
    for broker in ["max_packet_size 240", "message_size_limit 190"] {
        let voyage = Voyage { broker, starts_cut_off: true, ..Voyage::default() };
        let ship = voyage.begin(&batched(&counter()));
        ship.wait_for_polls(100);
        ship.relay.mend();
        ship.assert_whole(&ship.rows_until_now(Ship::rows_in_batches), &[]);
        assert_numbers_have_no_gap(&ship);
        assert!(ship.batches().len() > 2);
        assert_eq!(ship.gateway.metric(&["pnet_mqtt_dropped_total"]), 0.0);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn batches_that_the_access_rules_deny_wait_until_those_are_mended() {
    let ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&batched(&counter()));
    ship.relay
        .set_rule(|topic| if topic == "plant/batch" { Fate::Refused(0x87) } else { Fate::Passed });
    ship.relay.mend();
    let problem = ship.gateway.problem("refuses plant/batch: not authorized");
    assert!(problem.contains("It says: not now"), "{problem}");
    ship.subscriber.hears("status", "online");
    ship.relay.set_rule(|_| Fate::Passed);
    ship.assert_whole(&ship.rows_until_now(Ship::rows_in_batches), &[]);
    assert_numbers_have_no_gap(&ship);
    eventually(|| (ship.gateway.status()["problems"] == json!([])).then_some(()));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_variable_whose_unit_changes_has_each_in_a_batch_of_its_own() {
    let with_unit = |unit: &str| batched(&format!("{}unit = '{unit}'\n", counter()));
    let ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&with_unit("l"));
    let in_litres = u64::from(ship.wait_for_polls(5));
    ship.wait_for_polls(2);
    assert_eq!(ship.gateway.reload_and_wait(&ship.config(&with_unit("kg"))).0, 0);
    let in_kilograms = u64::from(ship.wait_for_polls(5));
    ship.relay.mend();
    ship.rows_until_now(Ship::rows_in_batches);
    for (value, unit) in [(in_litres, "l"), (in_kilograms, "kg")] {
        let mut all = ship.batches().into_iter().map(|mut it| it["variables"]["counter"].take());
        let has_it =
            |it: &Json| it["value"].as_array().is_some_and(|it| it.contains(&value.into()));
        assert_eq!(all.find(has_it).unwrap()["unit"], unit);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_value_goes_alone_when_its_alarm_changes() {
    let keys = format!("refresh = '1h'\n{}alarm_high = 0\nalarm_delay = '5s'\n", counter());
    let ship = Ship::start(&batched(&keys));
    assert!(ship.subscriber.hears("value/counter", r#""alarm":"high""#).is_retained);
}
