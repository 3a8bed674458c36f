//! What the page relies on: `/watch`, searches, previews and reads without an effect.

use super::*;

const MORE: &str = r#"
[[variable]]
name = "Kühlraum.Straße"
route = "2.7"
swno = 0x30
type = "long-integer"
scale = 10
unit = "rpm"
writable = true
"#;

#[test]
fn a_watcher_gets_one_page_and_then_only_what_is_new_in_it() {
    let site = Site::start(COUNTER);
    let mut news = Events::open(site.get("/watch?limit=2"));
    let first = news.next().unwrap();
    assert_eq!(first["summary"]["matching"], 4);
    assert_eq!(first["definitions"][1]["unit"], "rpm");
    assert_eq!(first["readings"].as_array().unwrap().len(), 2);
    // `counter` changes all the time, but is on another page.
    let idle = news.until(|news| news.as_object().unwrap().len() == 2);
    assert_eq!(idle["readings"], json!([]));
    site.reload(&site.config.replace("rpm", "Hz"));
    news.until(|news| news["definitions"][1]["unit"] == "Hz");
}

#[test]
fn a_compressed_watch_ends_in_good_order_when_its_reader_is_no_longer_let_in() {
    let site = Site::start("");
    let mut stream = site.get("/watch").with("Accept-Encoding", "gzip").send();
    assert!(is_readable_within(&stream, PATIENCE));
    site.reload(&(site.config.clone() + "allow = []"));
    let mut answer = Vec::new();
    std::io::Read::read_to_end(&mut stream, &mut answer).unwrap();
    assert!(String::from_utf8_lossy(&answer).contains("content-encoding: gzip"));
    assert_eq!(site.get("/watch").answer().verdict(), "401 token_needed");
}

#[test]
fn a_list_of_bad_values_gains_and_loses_its_members_and_a_search_finds_their_reason() {
    let site = Site::start(&(COUNTER.to_owned() + &timeout_of(Duration::from_secs(1))));
    let mut news = Events::open(site.get("/watch?quality=bad&polled=true&search=offline"));
    assert_eq!(news.next().unwrap()["definitions"], json!([]));
    site.controls.is_mute.store(true, SeqCst);
    let bad = news.until(|news| news["definitions"][0]["name"] == "counter");
    assert_eq!(bad["summary"]["reasons"], json!({ "node_offline": 1 }));
    site.controls.is_mute.store(false, SeqCst);
    news.until(|news| news["definitions"] == json!([]));
}

#[test]
fn a_search_minds_neither_case_nor_accents_and_finds_a_route() {
    let site = Site::start(MORE);
    for (words, found) in
        [("kuhlraum", 1), ("STRASSE", 1), ("K%C3%9CHL", 1), ("2.7", 4), ("2.8", 0)]
    {
        let list = site.get(&format!("/variables?search={words}")).answer().json();
        assert_eq!(list["total"], found, "{words}");
    }
}

#[test]
fn a_preview_shows_what_would_be_written_and_a_reload_voids_its_revision() {
    let site = Site::start(MORE);
    let revision = |name| {
        let list = site.get(&format!("/definitions?search={name}")).answer().json();
        list["definitions"][0]["revision"].clone()
    };
    let command = |name: &str, value: u32, revision: &Json| json!({ "name": name, "value": value, "revision": revision });
    let (seen, other) = (revision("kuhlraum"), revision("setpoint"));
    let preview = |body| site.post("/preview", body).token(SCADA).answer();
    assert_eq!(preview(command("Kühlraum.Straße", 4, &seen)).json()["value"], 0.0);
    assert_eq!(preview(command("setpoint", 5000, &other)).verdict(), "422 bad_value");
    assert!(site.device.visits().is_empty());

    let write = site.write(command("Kühlraum.Straße", 20, &seen)).key("first");
    assert_eq!(write.answer().verdict(), "200 done");
    site.reload(&site.config.replace("scale = 10", "scale = 5"));
    assert_eq!(write.answer().verdict(), "200 done", "a repeat gets the first result");
    assert_eq!(write.key("second").answer().verdict(), "409 not_done redefined");
    assert_eq!(site.write(command("setpoint", 7, &other)).answer().verdict(), "200 done");
    assert_eq!(site.stores(), [2, 7]);
}

#[test]
fn a_variables_mark_keeps_its_register_out_of_a_read_of_all_whatever_the_token() {
    let site = Site::start(
        "[[node]]\nname = 'tank'\nroute = '2.7.1.57'\ntype = 'PD3221'\n\
         [[variable]]\nname = 'pulses'\nat = 'tank.1.Counter'\nread_has_effect = true",
    );
    let layout = site.get("/registers?route=2.7.1.57").answer().json();
    let registers = layout["channels"][1]["registers"].as_array().unwrap();
    let left_out = registers.iter().filter(|it| it["readable"] == true && it["harmless"] == false);
    assert_eq!(left_out.map(|it| &it["name"]).collect::<Vec<_>>(), ["Counter"]);
    let read = site.post("/read", json!({ "name": "tank.1.Counter", "without_effect": true }));
    assert_eq!(read.token(SCADA).answer().verdict(), "403 not_permitted");
    assert!(site.device.visits().is_empty());
}

#[test]
fn a_named_node_without_a_type_has_none_and_can_be_given_one() {
    let site = Site::start("[[node]]\nname = 'box'\nroute = '2.7.1.57'");
    assert_eq!(site.get("/nodes").answer().json()["nodes"][1]["type"], Json::Null);
    let layout = |more| site.get(&format!("/registers?route=2.7.1.57{more}")).answer().json();
    assert!(layout("")["types"].as_array().unwrap().contains(&json!("PD3221")));
    assert_eq!(layout("&type=PD3221")["channels"][1]["number"], 1);
}

#[test]
fn the_empty_addresses_of_a_scan_are_no_errors() {
    let sim = Sim::start("");
    let gateway = Gateway::ready(&(sole_master(&sim.device) + &api_table()));
    for address in 50..55 {
        let body = json!({ "route": format!("1.{address}") });
        let step = Request::new(api_address(&gateway), "POST", "/api/v1/identify").json(body);
        assert_eq!(step.answer().json()["presence"], "silent");
    }
    let status = gateway.status();
    assert_eq!(json!([status["errors"], status["ports"][0]["failures"]]), json!([[], 0]));
}
