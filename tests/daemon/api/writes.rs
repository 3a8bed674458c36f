//! What is checked before a write is sent, and what is said of it.

use super::*;

#[test]
fn a_write_is_stored_and_logged_with_who_and_what() {
    let site = Site::start("");
    let answer = site.write(json!({ "name": "speed", "value": 1.5 })).answer();
    assert_eq!(answer.json(), json!({ "outcome": "done", "code": null, "error": null }));
    assert!(answer.head.contains("connection: close"));
    assert_eq!(site.stores(), [1.5f32.to_bits()]);
    site.gateway.process.says("token \"scada\" from 127.0.0.1: write speed = 1.5: done");
    // A name cannot forge a line.
    site.write(json!({ "name": "x\nforged", "value": 1 })).answer();
    assert!(site.gateway.process.nth_line(1, "forged").contains("token \"scada\""));
}

#[test]
fn a_variable_that_is_seldom_polled_is_polled_at_once_after_its_write() {
    let site = Site::start(&(COUNTER.replace("20ms", "1h") + "writable = true"));
    let value =
        || site.get("/variables?name=counter").answer().json()["variables"][0]["value"].as_u64();
    let before = eventually(value);
    site.write(json!({ "name": "counter", "value": 1 })).answer();
    eventually(|| value().filter(|&now| now != before));
}

#[test]
fn a_write_needs_a_token_whose_permission_covers_it() {
    let site = Site::start("");
    let speed = site.write(json!({ "name": "speed", "value": 1 }));
    for (request, verdict) in [
        (site.set(1).without("Authorization"), "401 not_done token_needed"),
        (site.set(2).with("Authorization", "Basic YTpi"), "401 not_done token_needed"),
        (site.set(3).token(&sha256(SCADA)), "401 not_done wrong_token"),
        (site.set(4).token(TRENDS), "403 not_done not_permitted"),
        (speed.token(PANEL), "403 not_done not_permitted"),
        (site.set(5).token(PANEL), "200 done"),
    ] {
        assert_eq!(request.answer().verdict(), verdict);
    }
    site.reload(&site.config.replace("swno = [0x10]", "nodes = []"));
    assert_eq!(site.set(6).token(PANEL).answer().verdict(), "403 not_done not_permitted");
    assert_eq!(site.stores(), [5]);
}

#[test]
fn a_token_that_is_revoked_while_its_body_is_on_the_way_writes_nothing() {
    let site = Site::start("");
    let mut stream = site.set(5).send_all_but(1);
    site.reload(&site.config.replace(&sha256(SCADA), &sha256("another")));
    let _ = std::io::Write::write_all(&mut stream, b"}");
    assert_eq!(Answer::on(stream).json()["outcome"], "not_done");
    assert_eq!(site.stores(), [0; 0]);
}

#[test]
fn only_a_writable_variable_takes_a_value_and_only_of_its_type_and_range() {
    let site = Site::start(
        "[[node]]\nname = 'tank'\nroute = '2.7.1.57'\ntype = 'PD3221'\ndevice_number = 0",
    );
    for (name, values, verdict) in [
        ("setpoint", r#"-1 1001 1e300 1.5 "5" true null [5] {}"#, "422 not_done bad_value"),
        ("speed", r#"1e39 -1e39 "NaN" "inf""#, "422 not_done bad_value"),
        ("speed", "NaN Infinity 1e999 1,5", "400 not_done bad_request"),
        ("<b>total</b>", "5", "403 not_done not_writable"),
        ("tank.8.HighLevel", "5", "403 not_done not_writable"),
        ("other:setpoint", "5", "404 not_done unknown_name"),
        ("", "5", "404 not_done unknown_name"),
        ("setpoint", "0 1000 1e2", "200 done"),
    ] {
        for value in values.split(' ') {
            let write = site.write(format!(r#"{{"name": "{name}", "value": {value}}}"#));
            assert_eq!(write.answer().verdict(), verdict, "{name} = {value}");
        }
    }
    assert_eq!(site.stores(), [0, 1000, 100]);
}

#[test]
fn a_request_that_could_be_read_in_two_ways_is_refused() {
    let site = Site::start("");
    let two_keys = site.set(5).key("a\r\nIdempotency-Key: b");
    let bodies = [
        "",
        r#"["setpoint", 5, null]"#,
        r#"{"name": "setpoint"}"#,
        r#"{"name": "setpoint", "value": 5, "value": 6}"#,
        r#"{"name": "setpoint", "value": 5, "id": "a"}"#,
        r#"{"name": "setpoint", "value": 5} {"name": "setpoint", "value": 6}"#,
        &format!(r#"{{"name": "setpoint", "value": {}}}"#, "[".repeat(10_000)),
    ];
    let keys = [two_keys, site.set(5).key(""), site.set(5).key(&"k".repeat(256))];
    for request in bodies.map(|body| site.write(body)).into_iter().chain(keys) {
        assert_eq!(request.answer().verdict(), "400 not_done bad_request");
    }
    // Windows puts a byte-order mark before a text.
    let marked = site.write("\u{FEFF}{\"name\": \"setpoint\",\r\n\"value\": 7}\r\n");
    assert_eq!(marked.answer().verdict(), "200 done");
    assert_eq!(site.stores(), [7]);
}

#[test]
fn a_time_must_be_near_and_after_the_start() {
    let before_start = unix_time();
    let site = Site::start("");
    wait_out_the_start();
    let in_words = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    for (value, time, verdict) in [
        (1, json!(in_words), "200 done"),
        (2, json!(unix_time()), "200 done"),
        (3, json!(before_start + 1.9), "504 unknown may_be_repeat"),
        (4, json!("0000-01-01T00:00:00+23:59"), "504 unknown may_be_repeat"),
        (5, json!(unix_time() + 120.0), "422 not_done time_ahead"),
        (6, json!(unix_time() * 1000.0), "422 not_done time_ahead"),
        (7, json!(in_words.replace('Z', "-01:00")), "422 not_done time_ahead"),
        (8, json!(in_words.replace('Z', "")), "400 not_done bad_request"),
        (9, json!(-1), "400 not_done bad_request"),
        (10, json!(1e300), "400 not_done bad_request"),
    ] {
        assert_eq!(site.set_at(value, time).answer().verdict(), verdict, "write {value}");
    }
    let then = unix_time();
    std::thread::sleep(Duration::from_millis(10_100));
    assert_eq!(site.set_at(11, then).answer().verdict(), "422 not_done too_old");
    assert_eq!(site.stores(), [1, 2]);
}

#[test]
fn a_node_s_refusal_and_a_port_that_is_down_are_not_done() {
    let node = Socket::new();
    let bus = sole_master("/nonexistent".as_ref());
    let variables = VARIABLES.replacen("2.7", "1.7", 1);
    let config = [&bus, UDP, &peers(&[(7, node.address())]), &variables, &api_table()].concat();
    let gateway = Gateway::start(&config);
    gateway.address(2);
    let write = |name: &str| {
        let request = Request::new(api_address(&gateway), "POST", "/api/v1/write");
        request.token(SCADA).json(json!({ "name": name, "value": 0 })).send()
    };
    assert_eq!(Answer::on(write("setpoint")).verdict(), "503 not_done unreachable");
    for (response, verdict) in [
        ("40 00", "422 not_done node_refused"),
        ("10 00", "503 not_done busy"),
        ("80 00", "504 unknown not_confirmed"),
    ] {
        let waiting = write("speed");
        node.serve("01 06 00 11 00 00 00 00", response);
        assert_eq!(Answer::on(waiting).verdict(), verdict);
    }
}
