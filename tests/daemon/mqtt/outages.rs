//! A broker that hangs, dies or stops.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::*;

/// A good reading of the counter, as a subscriber got it.
struct Count {
    value: u32,
    time: SystemTime,
    is_retained: bool,
    /// Its place among all messages.
    place: usize,
}

/// Each reading where it first came. Delivery is at least once.
fn counts_in(messages: &[Heard]) -> Vec<Count> {
    let read = |(place, message): (usize, &Heard)| {
        let reading = (message.topic == "value/counter").then(|| message.json())?;
        let value = reading["value"].as_u64()? as u32;
        let time = OffsetDateTime::parse(reading["time"].as_str()?, &Rfc3339).unwrap().into();
        Some(Count { value, time, is_retained: message.is_retained, place })
    };
    let mut seen = BTreeSet::new();
    messages.iter().enumerate().filter_map(read).filter(|count| seen.insert(count.value)).collect()
}

/// `outage` takes the broker away, and returns while it is away. `end` brings it back.
fn assert_nothing_is_lost(outage: impl FnOnce(&mut Site), end: impl FnOnce(&mut Site)) {
    let mut site = Site::start(&(counter() + &steady("level", 1)));
    site.wait_for_a_fresh_count();
    site.broker.save();
    outage(&mut site);
    let began = SystemTime::now();
    site.wait_for_polls(1);
    let kept = site.wait_for_polls(1)..=site.wait_for_polls(10);
    site.wait_for_polls(2);
    let ended = SystemTime::now();
    assert!(site.gateway.metric(&["pnet_mqtt_buffer_depth"]) >= 10.0);
    assert_eq!(site.gateway.get("/healthz").0, 200);
    end(&mut site);
    site.wait_for_a_fresh_count();
    let is_online = |message: &Heard| message.topic == "status" && message.payload == "online";
    let (counts, last_kept) = eventually(|| {
        let messages = site.subscriber.all();
        let counts = counts_in(&messages);
        let last_kept = counts.iter().find(|count| count.value == *kept.end())?.place;
        messages[last_kept..].iter().any(is_online).then_some((counts, last_kept))
    });

    let values: Vec<_> = counts.iter().map(|count| count.value).collect();
    assert_eq!(values, site.counts()[..values.len()], "every change, in order");
    assert!(counts.is_sorted_by_key(|count| count.time));
    for count in counts.iter().filter(|count| kept.contains(&count.value)) {
        assert!(!count.is_retained && (began..ended).contains(&count.time));
    }
    // A subscriber that comes back is given what is retained once more, at any place among these.
    eventually(|| {
        let mut after =
            site.subscriber.all().into_iter().skip(last_kept).filter(|it| it.is_retained);
        let expected = ["value/counter", "value/level", "node/2.7", "status"];
        expected.iter().all(|topic| after.any(|message| message.topic == *topic)).then_some(())
    });
    assert_eq!(site.broker.retained("status").unwrap(), "online");
    assert_eq!(site.dropped(""), 0.0);
    eventually(|| (site.gateway.status()["problems"] == json!([])).then_some(()));
}

#[test]
#[ignore = "needs mosquitto"]
fn every_change_arrives_in_order_after_the_broker_has_hung() {
    let freeze = |site: &mut Site| {
        site.broker.process.signal(Signal::SIGSTOP);
        site.gateway.problem("is slow");
        site.gateway.problem("does not answer");
    };
    assert_nothing_is_lost(freeze, |site| site.broker.process.signal(Signal::SIGCONT));
}

#[test]
#[ignore = "needs mosquitto"]
fn every_change_arrives_in_order_after_the_broker_was_killed_with_messages_in_flight() {
    let kill = |site: &mut Site| {
        site.broker.process.signal(Signal::SIGSTOP);
        site.wait_for_polls(10);
        site.broker.stop(Signal::SIGKILL);
        site.gateway.problem("cannot be reached");
    };
    assert_nothing_is_lost(kill, |site| site.broker.start_again());
}

#[test]
#[ignore = "needs mosquitto"]
fn a_full_buffer_drops_the_oldest_changes_and_counts_them() {
    let mut site = Site::start(&format!("buffer = 5\n{}", counter()));
    let gauge = |site: &Site, name: &str| site.gateway.metric(&[&format!("pnet_mqtt_{name}")]);
    site.wait_for_a_fresh_count();
    eventually(|| (gauge(&site, "connected") == 1.0).then_some(()));
    site.broker.stop(Signal::SIGTERM);
    site.gateway.problem("the buffer is full");
    eventually(|| (site.dropped("buffer_full") >= 5.0).then_some(()));
    assert_eq!([gauge(&site, "buffer_depth"), gauge(&site, "connected")], [5.0, 0.0]);
    site.broker.start_again();
    site.wait_for_a_fresh_count();
    eventually(|| (gauge(&site, "buffer_depth") == 0.0).then_some(()));

    let heard = counts_in(&site.subscriber.all());
    let mut read = site.counts();
    read.retain(|&value| value <= heard.last().unwrap().value);
    let kept: Vec<_> = heard.iter().filter(|count| !count.is_retained).collect();
    let newest: Vec<_> = heard
        .iter()
        .map(|count| count.value)
        .skip_while(|&value| value < kept[kept.len() - 5].value)
        .collect();
    assert!(read.ends_with(&newest), "{newest:?} of {read:?}");
    // One that was in flight at the stop may have arrived, and be counted too.
    let missing = (read.len() - heard.len()) as f64;
    eventually(|| (missing > 0.0 && site.dropped("buffer_full") >= missing).then_some(()));
    assert!(gauge(&site, "published_total") > 5.0);
}
