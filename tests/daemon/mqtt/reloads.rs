//! What a reload does to the connection and to the topics.

use nix::sys::signal::Signal;

use super::*;

#[test]
#[ignore = "needs mosquitto"]
fn a_reload_keeps_the_connection_and_clears_the_topics_of_removed_names() {
    let site = Site::start(&(steady("old", 1) + &steady("kept", 2)));
    site.subscriber.hears("node/2.7", "online");
    site.reload(&site.config(&format!("buffer = 9\n{}{}", steady("kept", 2), steady("new", 3))));
    site.subscriber.hears("value/new", GOOD);
    assert_eq!(site.broker.retained("value/old"), None);
    assert!(site.broker.retained("value/kept").is_some());

    site.reload(&site.config(""));
    eventually(|| (site.broker.subscribe().all().len() == 1).then_some(()));
    assert!(site.subscriber.on("status").iter().all(|message| message.payload == "online"));
    assert_eq!(site.connections(), 1.0);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_name_that_is_removed_during_an_outage_is_cleared_after_it() {
    let mut site = Site::start(&counter());
    site.wait_for_a_fresh_count();
    site.broker.stop(Signal::SIGTERM);
    site.wait_for_polls(2);
    site.reload(&site.config(&steady("new", 1)));
    site.broker.start_again();
    eventually(|| site.broker.retained("value/new"));
    assert_eq!(site.broker.retained("value/counter"), None);
}

#[test]
#[ignore = "needs mosquitto"]
fn another_prefix_leaves_the_old_one_offline_and_no_table_leaves_no_alarm() {
    let site = Site::start(&counter());
    site.reload(&site.config(&counter()).replace("'plant'", "'plant/two'"));
    site.subscriber.hears("two/status", "online");
    assert_eq!(site.broker.retained("status").unwrap(), "offline");
    site.reload(&site.port);
    site.subscriber.hears("two/status", "offline");
    eventually(|| site.gateway.metric(&["pnet_mqtt_connected"]).is_nan().then_some(()));
    assert_eq!(site.gateway.status()["problems"], json!([]));
}
