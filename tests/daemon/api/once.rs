//! A write is sent at most once, and never late.

use nix::sys::signal::Signal;

use super::*;

#[test]
fn eight_concurrent_requests_with_one_key_write_once() {
    let site = Site::start("");
    let brake = site.controls.brake.lock().unwrap();
    let waiting: Vec<_> = (0..8).map(|_| site.set(5).key("a").send()).collect();
    site.wait_until_begun(1);
    assert_eq!(site.set(6).key("a").answer().verdict(), "409 not_done id_reused");
    assert!(!waiting.iter().any(|stream| is_readable_within(stream, Duration::ZERO)));
    drop(brake);
    for answer in waiting.into_iter().map(Answer::on) {
        assert_eq!(answer.verdict(), "200 done");
    }
    assert_eq!(site.stores(), [5]);
    assert_eq!(site.gateway.metric(&["pnet_named_writes_total", "api", "\"done\""]), 1.0);
}

#[test]
fn a_connection_that_is_cut_before_the_answer_writes_once() {
    let site = Site::start("");
    let brake = site.controls.brake.lock().unwrap();
    let first = site.set(5).key("a").send();
    site.wait_until_begun(1);
    socket2::SockRef::from(&first).set_linger(Some(Duration::ZERO)).unwrap();
    drop(first);
    let second = site.set(5).key("a").send();
    drop(brake);
    assert_eq!(Answer::on(second).verdict(), "200 done");
    assert_eq!(site.stores(), [5]);
}

#[test]
fn a_body_that_is_cut_short_writes_nothing_and_leaves_its_key_free() {
    let site = Site::start("");
    let first = site.write(r#"{"name": "setpoint", "value": 5} "#).key("a").send_all_but(1);
    first.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(Answer::on(first).verdict(), "400 not_done bad_request");
    assert_eq!(site.set(6).key("a").answer().verdict(), "200 done");
    assert_eq!(site.stores(), [6]);
}

#[test]
fn a_key_belongs_to_one_token_and_one_content() {
    let site = Site::start("");
    assert_eq!(site.set(5).key("a").answer().verdict(), "200 done");
    let same = site.write(r#"{"value": 5.0, "name": "SETPOINT"}"#);
    assert_eq!(same.key("a").answer().verdict(), "200 done");
    for other in [site.set(6), site.write(json!({ "name": "speed", "value": 5 }))] {
        assert_eq!(other.key("a").answer().verdict(), "409 not_done id_reused");
    }
    assert_eq!(site.set(7).key("a").token(PANEL).answer().verdict(), "200 done");
    for request in [site.set(5).key("b"), site.set(8), site.set(8)] {
        assert_eq!(request.answer().verdict(), "200 done");
    }
    assert_eq!(site.stores(), [5, 7, 5, 8, 8]);
}

#[test]
fn a_repeat_gets_the_first_result_whatever_a_reload_has_changed() {
    let site = Site::start("");
    assert_eq!(site.set(5).key("a").answer().verdict(), "200 done");
    assert_eq!(site.set(2000).key("b").answer().verdict(), "422 not_done bad_value");
    site.reload(&site.config.replace(&api_table(), ""));
    let changed = site.config.replace("min = 0\nmax = 1000", "min = 10");
    site.reload(&changed.replace("\"scada\"", "\"renamed\""));
    let line = site.gateway.process.nth_line(2, "[api]: listening on ");
    let site = Site { api: line.rsplit(' ').next().unwrap().parse().unwrap(), ..site };
    assert_eq!(site.set(5).key("a").answer().verdict(), "200 done");
    assert_eq!(site.set(2000).key("b").answer().verdict(), "422 not_done bad_value");
    assert_eq!(site.set(2000).key("c").answer().verdict(), "200 done");
    assert_eq!(site.stores(), [5, 2000]);
}

#[test]
fn where_the_store_is_lost_only_a_key_with_a_time_outlives_a_restart() {
    let site = Site::start("");
    wait_out_the_start();
    // A caller's clock may be ahead.
    let time = unix_time() + 1.9;
    assert_eq!(site.set_at(5, time).key("a").answer().verdict(), "200 done");
    assert_eq!(site.set(6).key("b").answer().verdict(), "200 done");
    site.gateway.process.signal(Signal::SIGKILL);
    let gateway = Gateway::ready(&site.config);
    let site = Site { api: api_address(&gateway), gateway, ..site };
    assert_eq!(site.set_at(5, time).key("a").answer().verdict(), "504 unknown may_be_repeat");
    assert_eq!(site.set(6).key("b").answer().verdict(), "200 done");
    assert_eq!(site.stores(), [5, 6, 6]);
}

#[test]
fn a_silent_node_gives_unknown_and_a_repeat_does_not_ask_it_again() {
    let site = Site::start(&timeout_of(Duration::from_secs(2)));
    site.controls.is_mute.store(true, SeqCst);
    assert_eq!(site.set(5).key("a").answer().verdict(), "504 unknown not_confirmed");
    site.controls.is_mute.store(false, SeqCst);
    assert_eq!(site.set(5).key("a").answer().verdict(), "504 unknown not_confirmed");
    assert_eq!(site.stores(), [5]);
}

#[test]
fn a_write_that_is_held_up_past_its_deadline_is_not_sent() {
    let timeout = Duration::from_secs(1);
    let site = Site::start(&timeout_of(timeout));
    let write = site.set(5);
    let length = write.text().len();
    // Before the pause, one has only connected, and one has sent its head.
    let early = [length, 1].map(|rest| (write.send_all_but(rest), rest));
    assert_eq!(site.get("/token").answer().status, 200);
    let mut waiting = Vec::new();
    site.gateway.process.hold_up(|| {
        for (mut stream, rest) in early {
            std::io::Write::write_all(&mut stream, &write.text().as_bytes()[length - rest..])
                .unwrap();
            waiting.push(stream);
        }
        // So many take longer to accept than the gateway takes to get over the pause.
        waiting.extend((0..100).map(|_| write.send()));
        std::thread::sleep(timeout * 3 / 2);
    });
    for answer in waiting.into_iter().map(Answer::on) {
        assert_eq!(answer.json()["outcome"], "not_done", "{answer:?}");
    }
    eventually(|| (site.set(6).answer().status == 200).then_some(()));
    assert!(!site.stores().contains(&5));
}

#[test]
fn a_stop_answers_the_write_that_is_under_way() {
    let mut site = Site::start("");
    let mut events = Events::open(site.get("/events"));
    let brake = site.controls.brake.lock().unwrap();
    let under_way = site.set(5).send();
    site.wait_until_begun(1);
    site.gateway.process.signal(Signal::SIGTERM);
    site.gateway.process.says("stopping");
    drop(brake);
    assert_eq!(Answer::on(under_way).verdict(), "200 done");
    assert_eq!(site.gateway.process.exit_status(), Some(0));
    assert_eq!(events.nth(3), None);
    assert_eq!(site.stores(), [5]);
}
