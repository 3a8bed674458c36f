//! What a subscriber is told, and how it tells a live value from a dead gateway's last word.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;

use super::*;

#[test]
#[ignore = "needs mosquitto"]
fn a_newcomer_gets_readings_nodes_and_status_under_encoded_names() {
    let variables = long_integer("kø 1/2 +5% #3", 1, "poll = '1h'\nunit = 'l'");
    let site = Site::start(&(variables + &long_integer("unpolled", 2, "")));
    let topic = "value/kø 1%2F2 %2B5%25 %233";
    site.subscriber.hears(topic, GOOD);
    site.subscriber.hears("node/2.7", "online");
    let newcomer = site.broker.subscribe();
    let topics: BTreeSet<_> = newcomer.all().into_iter().map(|message| message.topic).collect();
    assert_eq!(topics, [topic, "node/2.7", "status"].map(String::from).into());
    assert!(matches!(newcomer.hears("status", "online").expiry, Some(60..=120)));
    assert_eq!(newcomer.all().iter().filter(|message| message.expiry.is_some()).count(), 1);
    let reading = newcomer.hears(topic, GOOD).json();
    assert_eq!(reading["name"], "kø 1/2 +5% #3");
    assert_eq!(reading["unit"], "l");
    // It may be polled twice as its port comes up.
    let latest = || site.device.visits().last().unwrap().serial;
    eventually(|| (newcomer.on(topic).pop()?.json()["value"] == latest()).then_some(()));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_small_change_is_held_back_but_one_of_quality_is_not() {
    let coarse = long_integer("coarse", 1, "poll = '20ms'\ndeadband = 10");
    let site =
        Site::start(&[coarse, steady("level", 2), timeout_of(Duration::from_secs(1))].concat());
    let before = site.subscriber.on("value/coarse").len();
    site.subscriber.nth(before + 4, "value/coarse", GOOD);
    let messages = site.subscriber.on("value/coarse");
    let values: Vec<_> =
        messages[before..].iter().map(|sent| sent.json()["value"].as_u64()).collect();
    for pair in values.windows(2) {
        // A bad reading, on a machine that has stalled, has no value.
        assert!(pair[0].zip(pair[1]).is_none_or(|(old, new)| new >= old + 10), "{values:?}");
    }
    site.is_mute.store(true, SeqCst);
    site.subscriber.hears("node/2.7", "offline");
    let reading = site.subscriber.hears("value/level", "node_offline").json();
    assert!(reading["value"].is_null() && reading["last_value"].is_number(), "{reading}");
}

#[test]
#[ignore = "needs mosquitto"]
fn all_is_refreshed_while_the_gateway_lives_and_online_expires_when_it_hangs() {
    let site = Site::start(&format!("refresh = '1s'\n{}", steady("level", 1)));
    for (topic, text) in [("value/level", GOOD), ("node/2.7", "online"), ("status", "online")] {
        let message = site.subscriber.nth(3, topic, text);
        assert!(message.is_retained, "{message:?}");
        assert_eq!(matches!(message.expiry, Some(..=2)), topic == "status", "{message:?}");
    }
    site.gateway.process.hold_up(|| {
        eventually(|| site.broker.retained("status").is_none().then_some(()));
    });
}

#[test]
#[ignore = "needs mosquitto"]
fn a_gateway_that_stops_or_is_killed_is_offline_for_good() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let site = Site::start(&counter());
        site.gateway.process.signal(signal);
        assert_eq!(site.subscriber.hears("status", "offline").expiry, None);
        assert_eq!(site.broker.retained("status").unwrap(), "offline");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn the_prefix_comes_from_the_gateways_name_and_check_prints_the_client_id() {
    let broker = Broker::start("");
    let table = format!("[mqtt]\nbroker = 'mqtt://{}'\n", broker.address);
    let gateway = Gateway::ready(&format!("{UDP}{table}[gateway]\nname = 'dairy'"));
    let (_, printed, _) = command(&format!("check --json --config {}", gateway.file().display()));
    let printed: Json = serde_json::from_str(&printed).unwrap();
    assert_eq!(printed["mqtt"]["prefix"], "pnet/dairy");
    broker.process.says(&format!(" as {} (p5, c1", printed["mqtt"]["client_id"].as_str().unwrap()));
    let (status, errors) = gateway.reload_and_wait(&format!("{UDP}{table}"));
    assert!(status != 0 && errors.contains("add `prefix` here, or `name`"), "{errors}");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_subscriber_with_a_kept_session_gets_every_change_however_long_it_was_away() {
    let site = Site::start(&format!("refresh = '1s'\n{}", counter()));
    let session = ["-c", "-i", "away", "-t", "plant/value/counter"];
    assert!(
        site.broker.client("mosquitto_sub").args(session).arg("-E").status().unwrap().success()
    );
    let first = site.wait_for_polls(2);
    // That is more than twice `refresh`.
    let last = site.wait_for_polls(80);
    let back = Process::spawn(site.broker.client("mosquitto_sub").args(session));
    for value in site.counts().into_iter().filter(|value| (first..=last).contains(value)) {
        back.says(&format!("\"value\":{value},"));
    }
}
