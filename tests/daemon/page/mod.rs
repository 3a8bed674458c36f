//! The page, in Chromium.

mod history;
mod plant;
mod truth;

use serde_json::json;
use tempfile::TempDir;

use crate::modbus::memory::{Plc, holding};
use crate::rig::*;
use plant::{Plant, READERS_TOKEN, TOKEN, VALVE_COUNTER, VALVE_ERRORS, lossy_relay, other_site};

const HEAT: &str = "[data-key='tank.heat']";
const GREEN_BANNER: &str = "#verdict .good";

const METER: &str = r#"
name = "Meter"
channels = { 2 = "flow" }
[[channel_type]]
name = "flow"
registers = [{ number = 5, name = "Log", type = "word", memory = "ram", read_has_effect = true }]
"#;

fn enter(page: &mut Browser, field: &str, text: &str) {
    page.tab_to(field);
    page.type_text(text);
    page.press("Enter");
}

/// Goes as far as the question whether to write. The page must have a token.
fn propose_setpoint(page: &mut Browser, value: &str) {
    page.choose("Change tank.setpoint");
    enter(page, "New value, from 60 to 95\u{A0}°C", value);
    page.shows("Write this to the plant?");
}

fn sign_in(page: &mut Browser, token: &str) {
    page.choose("Sign in");
    enter(page, "Token", token);
    page.shows("Sign out");
}

fn a_technicians_round_by_keyboard(screen: Screen) {
    let plant = Plant::start("");
    let mut page = Browser::open(&plant.url(), screen);
    page.shows_in(GREEN_BANNER, "All is well");
    enter(&mut page, "Search the values", "heat");
    page.shows("1 of 2 values");
    page.shows_in(HEAT, "21.46 °C good");
    assert!(!page.text_of("main").contains("setpoint"));

    plant.module().is_dead = true;
    page.shows_in(HEAT, "node offline was 21.46 °C");
    page.shows_in("#verdict .bad", "2 of 2 values are bad. Node tank (2.7) is offline");
    plant.module().is_dead = false;
    page.shows_in(HEAT, "21.46 °C good");
    page.shows_in(GREEN_BANNER, "All is well");
    assert_eq!(page.focus(), "Search the values");

    page.choose("Nodes");
    page.choose("Scan");
    page.shows("Finished: 124 of 124 addresses asked, 2 nodes found.");
    page.shows("PD3221 tank");
    page.choose("2.7");
    page.choose("1 valve");
    page.shows("Counter");
    assert!(!plant.module().reads.contains(&VALVE_ERRORS));
    page.choose("Read valve.ChError");
    page.shows("Overload");
    assert!(!plant.module().reads.contains(&VALVE_COUNTER));

    page.go_to(&plant.url());
    page.choose("Change tank.setpoint");
    enter(&mut page, "Token", TOKEN);
    enter(&mut page, "New value, from 60 to 95\u{A0}°C", "85,5");
    page.shows_in("#write", "Now 80 °C New 85.5 °C");
    assert_eq!(page.focus(), "Back");
    plant.wait_until_it_takes_writes();
    assert!(plant.module().writes.is_empty());
    page.choose("Write");
    page.shows_in("#write", "Done. The node has taken the value. Now 85.5 °C");
    page.press("Escape");
    assert_eq!(page.focus(), "Change tank.setpoint");
    assert_eq!(plant.module().writes, [85.5]);
}

#[test]
#[ignore = "needs chromium"]
fn by_keyboard_on_a_desktop_a_value_is_found_and_followed_a_node_browsed_and_a_setpoint_written() {
    a_technicians_round_by_keyboard(Screen::DESKTOP);
}

#[test]
#[ignore = "needs chromium"]
fn by_keyboard_on_a_phone_a_value_is_found_and_followed_a_node_browsed_and_a_setpoint_written() {
    a_technicians_round_by_keyboard(Screen::PHONE);
}

#[test]
#[ignore = "needs chromium"]
fn a_double_click_and_a_lost_answer_each_write_once_whatever_the_browsers_clock_says() {
    let plant = Plant::start("");
    let mut page = Browser::open("about:blank", Screen::DESKTOP);
    page.prepare_pages(
        "const hourAhead = (now => () => now() + 3600e3)(Date.now);
        Date = class extends Date {
            constructor(time = hourAhead()) { super(time); }
            static now = hourAhead;
        };",
    );
    page.go_to(&plant.url());
    sign_in(&mut page, TOKEN);
    propose_setpoint(&mut page, "70");
    plant.wait_until_it_takes_writes();
    page.double_click("Write");
    page.shows_in("#write", "Done.");

    page.go_to(&lossy_relay(plant.api()));
    sign_in(&mut page, TOKEN);
    propose_setpoint(&mut page, "71");
    page.choose("Write");
    page.shows_in("#write", "Unknown. The connection was lost");
    page.shows_in("#write", "Now 71 °C");
    assert_eq!(plant.module().writes, [70.0, 71.0]);
}

#[test]
#[ignore = "needs chromium"]
fn a_closed_gateway_asks_for_a_token_and_neither_a_reader_nor_a_wrong_value_writes() {
    let plant = Plant::start("allow = []");
    let mut page = Browser::open(&plant.url(), Screen::DESKTOP);
    enter(&mut page, "Token", &READERS_TOKEN[..4]);
    page.shows("The gateway does not know this token");
    assert_eq!(page.text_of("main"), "");
    enter(&mut page, "Token", &READERS_TOKEN[4..]);
    page.choose("Change tank.setpoint");
    page.shows_in("#write", "Not done. The token guest may only read");
    page.press("Escape");

    page.choose("Sign out");
    enter(&mut page, "Token", TOKEN);
    page.shows_in(HEAT, "good");
    for (typed, complaint) in [
        ("96", "The value must be from 60 to 95 °C"),
        ("", "Type a number"),
        ("70,000", "That could mean 70 000 or 70."),
    ] {
        page.choose("Change tank.setpoint");
        enter(&mut page, "New value, from 60 to 95\u{A0}°C", typed);
        page.shows_in("#write", complaint);
        page.press("Escape");
    }
    assert!(plant.module().writes.is_empty());
}

#[test]
#[ignore = "needs chromium"]
fn a_page_from_another_origin_can_neither_read_nor_write_even_with_a_token() {
    let plant = Plant::start("");
    let url = plant.url();
    let attempts = format!(
        "const post = (path, body, more) =>
            fetch('{url}api/v1/' + path, {{ method: 'POST', body: JSON.stringify(body), ...more }});
        const headers = {{ 'Content-Type': 'application/json', Authorization: 'Bearer {TOKEN}' }};
        const read = {{ name: 'tank.valve.Counter' }};
        const write = {{ name: 'tank.setpoint', value: 66 }};
        Promise.allSettled([
            fetch('{url}status.json'),
            fetch('{url}api/v1/variables'),
            post('read', read, {{ headers }}),
            post('write', write, {{ headers }}),
            post('read', read, {{ mode: 'no-cors' }}),
            post('write', write, {{ mode: 'no-cors' }}),
        ]).then(results => results.map(result => result.value?.ok ?? false))"
    );
    let mut page = Browser::open(&other_site(), Screen::DESKTOP);
    page.shows("Another site");
    plant.wait_until_it_takes_writes();
    assert_eq!(page.evaluate(&attempts), json!(vec![false; 6]));
    assert!(!plant.module().reads.contains(&VALVE_COUNTER));
    assert!(plant.module().writes.is_empty());

    // It is the origin that stops them: the gateway's own page gets through.
    page.go_to(&url);
    page.shows("tank.heat");
    assert_eq!(page.evaluate(&attempts), json!([true, true, true, true, false, false]));
    assert!(plant.module().reads.contains(&VALVE_COUNTER));
    assert_eq!(plant.module().writes, [66.0]);
}

#[test]
#[ignore = "needs chromium"]
fn under_metrics_it_only_shows_markup_stays_text_and_a_silent_gateway_leaves_no_value_live() {
    let plant = Plant::start(
        "[[variable]]\nname = '<b>bold</b>'\nat = 'tank.8.LowLevel'\npoll = '1s'\n\
         unit = '<i>'\ndescription = '<img src=x onerror=alert(1)>'",
    );
    let mut page = Browser::open(&format!("http://{}/", plant.gateway.http()), Screen::PHONE);
    page.shows("<b>bold</b> <img src=x onerror=alert(1)> 0.00 <i> good");
    assert_eq!(page.evaluate("document.querySelectorAll('b, i, main img').length"), 0);
    page.shows_in("header", "Read-only");
    assert!(!page.text_of("body").contains("Change"));

    page.shows_in(GREEN_BANNER, "All is well");
    plant.gateway.process.hold_up(|| {
        page.shows_in("#verdict .bad", "The gateway has not answered since");
        page.shows_in(HEAT, "unknown was 21.46 °C");
        let text = page.text_of("body");
        assert!(!text.contains("good") && !text.contains("online"), "{text}");
    });
    page.shows_in(HEAT, "21.46 °C good");

    page.choose("tank");
    page.shows("DeviceID");
    assert_eq!(page.evaluate("document.querySelectorAll('button').length"), 0);
}

#[test]
#[ignore = "needs chromium"]
fn a_scan_shows_its_progress_and_stops_and_a_read_with_an_effect_is_made_once_after_a_warning() {
    const LOG: u32 = 0x25;
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("meter.toml");
    std::fs::write(&file, METER).unwrap();
    let plant = Plant::start(&format!("[[node]]\nname = 'meter'\nroute = [2, 8]\ntype = {file:?}"));
    let mut page = Browser::open(&format!("{}#nodes", plant.url()), Screen::DESKTOP);
    let busy_module = plant.module();
    page.choose("Scan");
    page.shows("6 of 124 addresses asked");
    page.choose("Stop");
    drop(busy_module);
    page.shows("Stopped: 7 of 124 addresses asked, 1 node found.");

    page.choose("meter");
    page.choose("2 flow");
    page.shows("Channel 2: flow");
    page.choose("Read all");
    page.shows_in("[data-key$=ChError]", "Present 0");
    sign_in(&mut page, TOKEN);
    page.choose("Read 2.Log");
    page.shows("Reading this changes the node");
    page.hold("Enter");
    page.choose("Cancel");
    assert!(!plant.module().reads.contains(&LOG));
    page.choose("Read 2.Log");
    page.choose("Read anyway");
    page.hold("Enter");
    page.shows_in("[data-key$=Log]", "0 read");
    assert_eq!(plant.module().reads.iter().filter(|&&number| number == LOG).count(), 1);
}

#[test]
#[ignore = "needs chromium"]
fn of_fifty_thousand_variables_a_hundred_are_drawn_and_any_is_found_and_read_on_request() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("tags.csv");
    let rows: String = (2..50_000).map(|tag| format!("tag{tag},2,8,{tag},word\n")).collect();
    std::fs::write(&file, format!("name,port,node,swno,type\n{rows}")).unwrap();
    let plant = Plant::start(&format!("[[variable_file]]\npath = {file:?}"));
    let mut page = Browser::open(&plant.url(), Screen::DESKTOP);
    page.shows("1 to 100 of 50 000");
    assert_eq!(page.evaluate("document.querySelectorAll('li').length"), 100);
    page.evaluate("scrollTo(0, 2000); document.querySelector('[href=\"#nodes\"]').click()");
    page.shows("Scan");
    page.evaluate("history.back()");
    eventually(|| (page.evaluate("scrollY") == 2000).then_some(()));
    enter(&mut page, "Search the values", "tag49999");
    page.shows("1 of 50 000 values");
    page.shows("tag49999 not polled");
    page.choose("Read tag49999");
    page.shows("tag49999 0 read");
}

#[test]
#[ignore = "needs chromium"]
fn a_number_of_64_bits_is_shown_limited_and_written_with_all_its_digits() {
    let plc = Plc::start();
    plc.set(0, &(u64::MAX - 9).to_be_bytes());
    let keys = "poll = '1s'\nwritable = true\nmax = '18446744073709551613'";
    let gateway =
        Gateway::ready(&[&plc.port, &holding("total", 0, "ULINT", keys), plant::API].concat());
    let takes_writes = std::time::Instant::now() + std::time::Duration::from_secs(4);
    let address = gateway.process.says("[api]: listening on ");
    let mut page = Browser::open(&format!("http://{address}/"), Screen::DESKTOP);
    page.shows_in("[data-key='total']", "18446744073709551606");
    sign_in(&mut page, TOKEN);
    page.choose("Change total");
    let field = "New value, at most 18446744073709551613";
    enter(&mut page, field, "18446744073709551614");
    page.shows_in("#write", "The value must be at most 18446744073709551613");
    page.evaluate("document.querySelector('#write input').select()");
    page.type_text("18446744073709551613");
    page.press("Enter");
    page.shows_in("#write", "New 18446744073709551613");
    sleep_until(takes_writes);
    page.choose("Write");
    page.shows_in("#write", "Done. The node has taken the value. Now 18446744073709551613");
    assert_eq!(plc.get(0, 8), (u64::MAX - 2).to_be_bytes());
}
