//! Past each limit comes a clear refusal, and the service goes on.

use super::*;

#[test]
fn a_request_that_is_too_large_or_too_slow_is_refused() {
    let site = Site::start("");
    let body = |size| format!("{:size$}", r#"{"name": "setpoint", "value": 5}"#);
    let slow = site.set(1).send_all_but(1);
    assert_eq!(site.write(body(16_385)).answer().verdict(), "413 not_done too_large");
    assert_eq!(site.write(body(60_000)).answer().verdict(), "413 not_done too_large");
    let announced = site.set(2).with("Content-Length", u32::MAX);
    assert_eq!(announced.answer().verdict(), "413 not_done too_large");
    let chunked = |size| {
        let chunks = site.write(format!("{size:x}\r\n{}\r\n0\r\n\r\n", body(size)));
        chunks.without("Content-Length").with("Transfer-Encoding", "chunked")
    };
    assert_eq!(chunked(16_385).answer().verdict(), "413 not_done too_large");
    assert_eq!(site.set(3).with("Cookie", "c".repeat(40_000)).answer().status, 431);
    assert_eq!(Answer::on(slow).verdict(), "408 not_done too_slow");
    assert_eq!(chunked(16_384).answer().verdict(), "200 done");
    assert_eq!(site.stores(), [5]);
}

#[test]
fn silent_connections_crowd_out_each_other_but_no_write_and_no_stream() {
    let site = Site::start("");
    let mut events = Events::open(site.get("/events"));
    let brake = site.controls.brake.lock().unwrap();
    let under_way = site.set(5).send();
    site.wait_until_begun(1);
    let mut silent: Vec<_> = (0..260).map(|_| client::connect(site.api)).collect();
    assert_eq!(site.get("/nodes").answer().status, 200);
    assert_eq!(Answer::on(silent.remove(0)).verdict(), "503 busy");
    drop(brake);
    assert_eq!(Answer::on(under_way).verdict(), "200 done");
    site.reload(&(site.config.clone() + COUNTER));
    events.until(|reading| reading["name"] == "counter");
}

#[test]
fn the_257th_stream_is_refused_until_one_has_closed() {
    let site = Site::start("");
    let mut streams: Vec<_> = (0..256).map(|_| Events::open(site.get("/events"))).collect();
    assert_eq!(site.get("/events").answer().verdict(), "503 busy");
    assert_eq!(site.set(5).answer().verdict(), "200 done");
    let open_streams = || site.gateway.metric(&["pnet_api_event_streams"]);
    assert_eq!(open_streams(), 256.0);
    streams.truncate(1);
    eventually(|| (open_streams() == 1.0).then_some(()));
    Events::open(site.get("/events"));
}

#[test]
fn the_129th_read_that_waits_is_refused() {
    let site = Site::start("[gateway]\ntimeout = '60s'\nclient_queue = 500");
    let read = site.post("/read", json!({ "name": "speed" }));
    let brake = site.controls.brake.lock().unwrap();
    let mut waiting: Vec<_> = (0..129).map(|_| read.send()).collect();
    let is_answered = |stream: &_| is_readable_within(stream, Duration::ZERO);
    let refused = eventually(|| waiting.iter().position(is_answered));
    assert_eq!(Answer::on(waiting.remove(refused)).verdict(), "503 busy");
    drop(brake);
    assert!(waiting.into_iter().all(|stream| Answer::on(stream).json()["quality"] == "good"));
}
