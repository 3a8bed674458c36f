//! `GET /events`.

use std::io::Write;

use super::*;

fn is_good_counter(reading: &Json) -> bool {
    reading["name"] == "counter" && reading["quality"] == "good"
}

#[test]
fn a_stream_has_every_reading_and_then_each_change_in_order() {
    let site = Site::start(&(COUNTER.to_owned() + &timeout_of(Duration::from_secs(1))));
    let mut events = Events::open(site.get("/events"));
    let names: Vec<_> = events.by_ref().take(4).map(|reading| reading["name"].clone()).collect();
    assert_eq!(names, ["setpoint", "speed", "<b>total</b>", "counter"]);
    let values = [(); 10].map(|()| events.until(is_good_counter)["value"].as_u64().unwrap() as u32);
    let polled: Vec<_> = site.device.visits().iter().map(|visit| visit.serial).collect();
    assert!(polled.windows(10).any(|run| run == values), "{values:?} in {polled:?}");

    site.controls.is_mute.store(true, SeqCst);
    let bad = events.until(|reading| reading["quality"] == "bad");
    assert!(bad["name"] == "counter" && bad["value"].is_null() && bad["last_value"].is_number());
    site.controls.is_mute.store(false, SeqCst);
    events.until(is_good_counter);
}

#[test]
fn a_stream_follows_a_reload_and_shows_a_removed_variable_as_bad() {
    let site = Site::start(COUNTER);
    let mut events = Events::open(site.get("/events"));
    events.until(is_good_counter);
    site.reload(&site.config.replace("\"counter\"", "\"renamed\""));
    let removed = events.until(|reading| reading["reason"] == "not_polled");
    assert_eq!(removed["name"], "counter");
    let later: Vec<_> = events.take(10).collect();
    assert!(later.iter().all(|reading| reading["name"] != "counter"), "{later:?}");
    assert_eq!(later[9]["name"], "renamed");
}

#[test]
fn a_stream_can_be_narrowed_to_a_name_or_a_node() {
    let site = Site::start(COUNTER);
    let mut by_name = Events::open(site.get("/events?name=COUNTER")).take(5);
    assert!(by_name.all(|reading| reading["name"] == "counter"));
    assert_eq!(site.get("/events?name=absent").answer().verdict(), "404 unknown_name");
    let mut by_node = Events::open(site.get("/events?node=2.7.1.57"));
    let far = "[[variable]]\nname = 'far'\nroute = '2.7.1.57'\nswno = 1\ntype = 'word'";
    site.reload(&(site.config.clone() + far));
    assert_eq!(by_node.next().unwrap()["name"], "far");
}

#[test]
fn a_stream_ends_when_its_reader_is_no_longer_let_in() {
    let site = Site::start("");
    let [mut kept, revoked] =
        [SCADA, TRENDS].map(|token| Events::open(site.get("/events").token(token)));
    let anonymous = Events::open(site.get("/events"));
    let config = site.config.replace(&sha256(TRENDS), &sha256("another"));
    site.reload(&(config + "allow = []" + COUNTER));
    for mut events in [revoked, anonymous] {
        assert!(events.all(|reading| reading["name"] != "counter"));
    }
    kept.until(is_good_counter);
}

/// A thousand bits of one register, which one poll reads together. About half of them change each time.
fn flickering_bits() -> String {
    let bit = |index| {
        format!(
            "[[variable]]\nname = 'bit{index:090}'\nroute = '2.7'\nswno = 0x21\n\
             type = 'long-integer'\nbit = {}\npoll = '20ms'\n",
            index % 2
        )
    };
    (0..1000).map(bit).collect()
}

#[test]
fn a_slow_reader_skips_to_the_latest() {
    let site = Site::start(&(flickering_bits() + COUNTER));
    let mut slow = Events::open(site.get("/events"));
    // These are more than the sockets and the gateway hold for one reader.
    let mut quick = Events::open(site.get("/events"));
    quick.nth(20_000);
    let latest = quick.until(is_good_counter)["value"].as_u64();
    let is_latest =
        |reading: Json| is_good_counter(&reading) && reading["value"].as_u64() >= latest;
    assert!(slow.by_ref().take(15_000).any(is_latest));
}

#[test]
fn a_reader_that_stalls_in_its_first_readings_and_goes_on_after_a_reload_harms_nobody() {
    let directory = tempfile::TempDir::new().unwrap();
    let sheet = directory.path().join("tags.csv");
    let rows: String =
        (0..30_000).map(|tag| format!("tag{tag},2,7,{},word\n", tag + 256)).collect();
    std::fs::write(&sheet, format!("name,port,node,swno,type\n{rows}")).unwrap();
    // `counter` comes last, and goes stale within the test's patience unless it is polled.
    let last = directory.path().join("counter.csv");
    std::fs::write(&last, "name,port,node,swno,type,poll\ncounter,2,7,32,long-integer,100ms\n")
        .unwrap();
    let files =
        format!("[[variable_file]]\npath = {sheet:?}\n[[variable_file]]\npath = {last:?}\n");
    let site = Site::start(&(files + &timeout_of(Duration::from_secs(2))));
    let mut stalled = Events::open(site.get("/events"));
    stalled.nth(10);
    site.reload(&site.config.replace("\"speed\"", "\"pace\""));
    let mut live = Events::open(site.get("/events"));
    live.until(is_good_counter);
    std::thread::sleep(Duration::from_millis(2500));

    let mut names = std::collections::HashSet::new();
    stalled.until(|reading| {
        assert_ne!(reading["reason"], "stale");
        names.insert(reading["name"].to_string());
        names.len() == 30_005
    });
    let now = site.device.visits().last().map(|visit| visit.serial.into());
    live.until(|reading| {
        assert!(reading["name"] != "counter" || is_good_counter(reading), "{reading}");
        reading["value"].as_u64() > now
    });
}

#[test]
fn routing_goes_on_beside_200_streams_of_which_one_never_reads() {
    let site = Site::start(&flickering_bits());
    let deaf = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    deaf.set_recv_buffer_size(1024).unwrap();
    deaf.connect(&site.api.into()).unwrap();
    (&deaf).write_all(site.get("/events").text().as_bytes()).unwrap();
    // The deaf reader's buffers are full after these.
    Events::open(site.get("/events")).nth(5000);
    site.reload(&site.config.replace(&flickering_bits(), &COUNTER.replace("20ms", "250ms")));
    let mut streams: Vec<_> = (1..200).map(|_| Events::open(site.get("/events"))).collect();
    let client = Socket::new();
    for round in 1..=5 {
        client.send(site.gateway.address(2), &request(&[41, 2, 7], &[9, 1], &store(0x30, round)));
        assert_eq!(client.answer(), [1, 0]);
        let stored = site.device.visits().into_iter().rfind(|visit| visit.written.is_some());
        let serial = stored.map(|visit| visit.serial.into());
        for events in &mut streams {
            events.until(|reading| is_good_counter(reading) && reading["value"].as_u64() > serial);
        }
    }
}
