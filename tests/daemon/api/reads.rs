//! The lists, and `POST /read`.

use super::*;

fn names(list: &Json) -> Vec<&str> {
    let readings = list["variables"].as_array().unwrap();
    readings.iter().map(|reading| reading["name"].as_str().unwrap()).collect()
}

#[test]
fn no_get_touches_a_bus() {
    let site = Site::start(
        "[[node]]\nname = 'tank'\nroute = '2.7.1.57'\ntype = 'PD3221'\ndevice_number = 0",
    );
    let routes = ["variables", "variables?name=speed", "nodes", "token", "openapi.json"];
    let pages =
        ["/", "/api/v1/definitions", "/api/v1/registers?route=2.7", "/status.json", "/metrics"];
    for path in
        routes.map(|route| format!("/api/v1/{route}")).iter().map(|path| &**path).chain(pages)
    {
        let answer = Request::new(site.api, "GET", path).token(SCADA).answer();
        assert!(answer.status == 200 && answer.head.contains("connection: close"), "{path}");
    }
    assert_eq!(Events::open(site.get("/events")).take(3).count(), 3);
    assert_eq!(site.get("/read?name=speed").answer().verdict(), "405 wrong_method");
    let write = site.get("/write?name=speed&value=1").token(SCADA).answer();
    assert_eq!(write.verdict(), "405 not_done wrong_method");
    assert_eq!(site.get("/read/speed").answer().verdict(), "404 unknown_route");
    assert_eq!(site.set(5).answer().verdict(), "200 done");
    assert_eq!(site.device.visits().len(), 1);
}

#[test]
fn the_variables_are_filtered_and_paged() {
    let site = Site::start(COUNTER);
    let list = |query: &str| site.get(&format!("/variables?{query}")).answer().json();
    eventually(|| (names(&list("quality=good")) == ["counter"]).then_some(()));
    for (query, wanted) in [
        ("name=SPEED", &["speed"][..]),
        ("name=%3Cb%3Etotal%3C/b%3E", &["<b>total</b>"]),
        ("search=midnight+MILK", &["<b>total</b>"]),
        ("node=2.7&quality=bad&offset=1", &["speed", "<b>total</b>"]),
        ("node=2.8", &[]),
        ("polled=true&alarm=false&order=node", &["counter"]),
        ("reason=not_polled&search=spe", &["speed"]),
        ("offset=18446744073709551615&limit=18446744073709551615", &[]),
    ] {
        assert_eq!(names(&list(query)), wanted, "{query}");
    }
    let [first, last] = ["limit=3", "limit=3&offset=3"].map(list);
    assert_eq!(json!([first["total"], first["next"], last["next"]]), json!([4, 3, null]));
    assert_eq!(names(&last), ["counter"]);
    for query in ["quality=fine", "limit=-1", "nmae=speed"] {
        assert_eq!(list(query)["code"], "bad_request", "{query}");
    }
    assert_eq!(list("name=absent")["code"], "unknown_name");
    let node = json!({ "route": "2.7", "name": null, "type": null, "online": true, "variables": 4, "bad": 0, "alarms": 0 });
    assert_eq!(site.get("/nodes").answer().json(), json!({ "nodes": [node] }));
}

#[test]
fn a_read_asks_the_node_and_a_silence_is_a_bad_reading() {
    let site = Site::start(&timeout_of(Duration::from_secs(2)));
    let read = site.post("/read", json!({ "name": "setpoint" }));
    let value = read.answer().json()["value"].take();
    assert_eq!(value, site.device.visits()[0].serial);
    site.controls.is_mute.store(true, SeqCst);
    let answer = read.answer();
    let bad = answer.json();
    assert_eq!(
        json!([answer.status, bad["value"], bad["reason"]]),
        json!([200, null, "no_response"])
    );
    assert_eq!(site.device.visits().len(), 2);
}

#[test]
fn registers_records_and_strings_are_read_by_name() {
    let sim = Sim::start("");
    let plant = "[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'PD3221'\n\
        [[variable]]\nname = 'long'\nroute = '1.57'\nswno = 5\ntype = 'bytes'\nlength = 200\n\
        [[variable]]\nname = 'text'\nroute = '1.57'\nswno = 5\ntype = 'string'\nlength = 20\n\
        writable = true\n\
        [[variable]]\nname = 'valve'\nat = 'tank.1.FlagReg.Output'\nwritable = true\n";
    let gateway = Gateway::ready(&(sole_master(&sim.device) + plant + &api_table()));
    let post = |route: &str, body: Json| {
        Request::new(api_address(&gateway), "POST", route).token(SCADA).json(body).answer()
    };
    let read = |name: &str| post("/api/v1/read", json!({ "name": name })).json();
    assert_eq!(read("tank.8.HighLevel")["value"], 90.0);
    assert_eq!(read("tank.Service.DeviceID")["value"]["DeviceNumber"], 3221);
    assert_eq!(read("tank.Service.PnetSerialNo")["value"]["SerialNo"], "SIM057");
    assert_eq!(read("long")["value"].as_str().unwrap().replace(' ', "").len(), 400);
    assert_eq!(read("tank.8.Absent")["code"], "unknown_name");
    for (name, value) in [("text", json!("<i>Mælk</i>")), ("valve", json!(true))] {
        assert_eq!(post("/api/v1/write", json!({ "name": name, "value": value })).status, 200);
        assert_eq!(read(name)["value"], value);
    }
    for (name, value) in [("text", json!("x".repeat(21))), ("text", json!(5)), ("valve", json!(1))]
    {
        let answer = post("/api/v1/write", json!({ "name": name, "value": value }));
        assert_eq!(answer.verdict(), "422 not_done bad_value");
    }
    let at = |route| post("/api/v1/read", json!({ "route": route, "name": "0.NumberOfSWNo" }));
    assert_eq!(at("1.57").json()["quality"], "good");
    assert_eq!(at("1.126").verdict(), "422 not_readable");
}
