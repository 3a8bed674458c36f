//! What a broker will not take, and that it holds nothing else up.

use nix::sys::signal::Signal;
use tempfile::NamedTempFile;

use super::*;

/// The variable `name` never arrives, with `cause` in `problems`, while the counter goes on.
fn assert_only_one_is_refused(settings: &str, name: &str, cause: &str) {
    let site = Site::with_broker(settings, &(steady(name, 1) + &counter()));
    site.gateway.problem(&format!("refuses plant/value/{name}: {cause}"));
    site.wait_for_a_fresh_count();
    assert!(site.subscriber.on(&format!("value/{name}")).is_empty());
    assert!(site.dropped("refused") >= 1.0);
    assert_eq!(site.connections(), 1.0);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_message_that_is_too_large_is_dropped_and_counted() {
    for limit in ["max_packet_size 240", "message_size_limit 190"] {
        assert_only_one_is_refused(limit, &"x".repeat(100), "the message is larger");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_topic_that_the_access_rules_deny_is_dropped_and_counted() {
    let rules = NamedTempFile::new().unwrap();
    std::fs::write(&rules, "topic deny plant/value/secret\ntopic readwrite #\n").unwrap();
    let settings = format!("acl_file {}", rules.path().display());
    assert_only_one_is_refused(&settings, "secret", "not authorized");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_with_one_message_in_flight_no_qos_or_no_retain_is_fed() {
    let many: String = (100..150)
        .map(|number| long_integer(&format!("v{number}"), number, "poll = '1h'"))
        .collect();
    for limit in ["max_inflight_messages 1", "max_qos 0", "retain_available false"] {
        let site = Site::with_broker(limit, &(counter() + &many));
        site.wait_for_a_fresh_count();
        (100..150).for_each(|number| _ = site.subscriber.hears(&format!("value/v{number}"), ""));
        assert_eq!((site.connections(), site.dropped("")), (1.0, 0.0), "{limit}");
        site.gateway.process.signal(Signal::SIGKILL);
        let will = site.subscriber.hears("status", "offline");
        assert_eq!(will.is_retained, !limit.starts_with("retain"), "{limit}");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_topic_over_which_the_broker_keeps_closing_is_left_out() {
    let site = Site::start("");
    let relay = Relay::start(site.broker.address, Duration::ZERO);
    relay.set_rule(|topic| if topic == "plant/value/poison" { Fate::Fatal } else { Fate::Passed });
    let (front, behind) = (relay.address, site.broker.address);
    let config = site.config(&(steady("poison", 1) + &counter()));
    site.reload(&config.replace(&behind.to_string(), &front.to_string()));
    site.gateway.problem("refuses plant/value/poison: it closes the connection over it");
    site.wait_for_a_fresh_count();
    site.subscriber.nth(2, "status", "online");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_refusal_that_a_reload_has_mended_is_no_problem_any_more() {
    let rules = NamedTempFile::new().unwrap();
    std::fs::write(&rules, "topic deny wrong/value/#\ntopic readwrite #\n").unwrap();
    let site = Site::with_broker(&format!("acl_file {}", rules.path().display()), &counter());
    let right = site.config(&counter());
    let wrong = right.replace("'plant'", "'wrong'");
    site.reload(&wrong);
    site.gateway.problem("refuses wrong/value/");
    site.reload(&right);
    site.wait_for_a_fresh_count();
    let problems = site.gateway.status()["problems"].to_string();
    assert!(!problems.contains("refuses"), "{problems}");
}
