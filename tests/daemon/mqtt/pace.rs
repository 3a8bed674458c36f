//! A broker that takes less than the plant gives, or stops taking.

use std::time::Instant;

use super::*;

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_limits_its_rate_gets_every_change() {
    let ship = Voyage { starts_cut_off: true, ..Voyage::default() }.begin(&counter());
    let (mut second, mut taken) = (Instant::now(), 0);
    ship.relay.set_rule(move |_| {
        if second.elapsed() >= Duration::from_secs(1) {
            (second, taken) = (Instant::now(), 0);
        }
        taken += 1;
        if taken <= 40 { Fate::Passed } else { Fate::Refused(0x97) }
    });
    ship.wait_for_polls(100);
    ship.relay.mend();
    let problem = ship.gateway.problem("they go again more slowly");
    assert!(problem.contains("rate limit is exceeded. It says: not now"), "{problem}");
    let mut rows = ship.rows_until_now(Ship::rows_in_messages);
    // One may be taken just after an earlier one was put off.
    rows.sort_by_key(|row| row.time);
    ship.assert_whole(&rows, &[]);
    assert_eq!(ship.gateway.metric(&["pnet_mqtt_dropped_total"]), 0.0);
    assert_eq!(ship.gateway.metric(&["pnet_mqtt_connections_total"]), 1.0);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_answers_pings_but_acknowledges_nothing_is_connected_anew() {
    let ship = Ship::start(&format!("keep_alive = '4s'\n{}", counter()));
    ship.rows_until_now(Ship::rows_in_messages);
    ship.relay.set_rule(|_| Fate::Ignored);
    ship.gateway.process.says("does not answer");
    ship.relay.set_rule(|_| Fate::Passed);
    ship.assert_whole(&ship.rows_until_now(Ship::rows_in_messages), &[]);
    assert_eq!(ship.gateway.metric(&["pnet_mqtt_connections_total"]), 2.0);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_backlog_that_only_grows_is_offline_and_named_with_its_mends_and_batch_drains_it() {
    let broker = "max_inflight_messages 2";
    let voyage = Voyage { broker, round_trip: SATELLITE, ..Voyage::default() };
    let ship = voyage.begin(&counter());
    let problem = ship.gateway.problem("is slow");
    for part in ["2 messages in each round trip", "`batch`", "`max_inflight_messages`"] {
        assert!(problem.contains(part), "{problem}");
    }
    ship.subscriber.hears("status", "offline");
    assert_eq!(ship.gateway.metric(&["pnet_mqtt_connections_total"]), 1.0);

    let mut rows = ship.rows_in_messages("counter");
    let batched = ship.config(&format!("batch = '1s'\n{}", counter()));
    assert_eq!(ship.gateway.reload_and_wait(&batched).0, 0);
    let batched = ship.rows_until_now(Ship::rows_in_batches);
    rows.extend(ship.rows_in_messages("counter").split_off(rows.len()));
    rows.retain(|row| row.value < batched[0].value);
    ship.assert_whole(&[rows, batched].concat(), &[]);
    assert_eq!(ship.broker.retained("status").unwrap(), "online");
}
