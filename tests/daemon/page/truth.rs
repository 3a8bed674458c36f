//! The page never misleads: what is confirmed is what is written, and what is shown is the present.

use super::*;

/// In a node without a type: a real that is seldom polled, a coarse word and a switch.
const MORE: &str = r#"
[[variable]]
name = "flow"
route = "2.8"
swno = 0x97
type = "real"
poll = "10m"
writable = true
[[variable]]
name = "speed"
route = "2.8"
swno = 0x98
type = "word"
scale = 10
unit = "rpm"
writable = true
"#;

fn signed_in(plant: &Plant, screen: Screen) -> Browser {
    let mut page = Browser::open(&plant.url(), screen);
    sign_in(&mut page, TOKEN);
    page
}

#[test]
#[ignore = "needs chromium"]
fn the_present_value_is_read_afresh_and_the_new_one_is_what_the_node_will_hold() {
    let plant = Plant::start(MORE);
    let mut page = signed_in(&plant, Screen::DESKTOP);
    page.shows_in("[data-key=flow]", "0 read");
    plant.module().set(0x97, 1234.5);
    for (typed, shown) in [
        ("10 080", "Now 1234.5 New 10 080"),
        ("1.234,5", "New 1234.5"),
        ("1,234,567", "New 1 234 567"),
        ("0.125", "New 0.125"),
        ("1.500", "That could mean 1500 or 1.5."),
        ("1 5", "Type a number"),
        ("10.000", "That could mean 10 000 or 10."),
    ] {
        page.press("Escape");
        page.choose("Change flow");
        enter(&mut page, "New value", typed);
        page.shows_in("#write", shown);
    }
    page.choose("10\u{202F}000");
    plant.wait_until_it_takes_writes();
    page.choose("Write");
    page.shows_in("#write", "Done. The node has taken the value. Now 10 000");
    page.press("Escape");

    page.choose("Change speed");
    enter(&mut page, "New value, in rpm", "4");
    page.shows_in("#write", "New 0 rpm The node cannot hold 4.");
    assert_eq!(plant.module().writes, [10_000.0]);
}

#[test]
#[ignore = "needs chromium"]
fn a_reload_under_an_open_confirmation_voids_it() {
    let plant = Plant::start("");
    let mut page = signed_in(&plant, Screen::DESKTOP);
    propose_setpoint(&mut page, "60");
    plant.reload_with("°C", "°F");
    plant.wait_until_it_takes_writes();
    page.choose("Write");
    page.shows_in("#write", "Not done. The gateway's settings for this value have changed");
    assert!(plant.module().writes.is_empty());
}

#[test]
#[ignore = "needs chromium"]
fn without_its_token_a_closed_gateways_plant_leaves_the_screen_with_the_reason() {
    let plant = Plant::start("allow = []");
    let mut page = Browser::open(&plant.url(), Screen::DESKTOP);
    enter(&mut page, "Token", TOKEN);
    propose_setpoint(&mut page, "70");
    plant.reload_with("d7ecdf25", "00000000");
    page.shows_in("#verdict", "The token anna has been withdrawn. Sign in");
    let all = page.evaluate("document.body.textContent");
    assert!(!all.to_string().contains("tank"), "{all}");
}

#[test]
#[ignore = "needs chromium"]
fn the_banner_counts_alarms_and_leads_to_them_and_a_reload_keeps_the_search() {
    let plant = Plant::start(
        "[[variable]]\nname = 'Kühlraum'\nat = 'tank.9.AnalogIn'\npoll = '200ms'\nalarm_high = 6",
    );
    let mut page = Browser::open(&plant.url(), Screen::PHONE);
    page.shows_in(GREEN_BANNER, "All is well");
    plant.module().set(0x90, 9.0);
    page.shows_in("#verdict", "Kühlraum is too high.");
    page.choose("1 alarm.");
    page.shows("1 of 3 values");
    page.shows("Kühlraum too high · limit 6");
    plant.module().set(0x90, 4.0);
    page.shows("There is no alarm.");

    page.choose("All 3");
    enter(&mut page, "Search the values", "kuhl");
    page.shows("1 of 3 values");
    page.evaluate("document.querySelector('main').remove(); location.reload()");
    page.shows("1 of 3 values");
    assert_eq!(page.evaluate("document.querySelector('[type=search]').value"), "kuhl");
}

#[test]
#[ignore = "needs chromium"]
fn on_a_phone_a_long_description_leaves_the_buttons_in_reach_and_no_switch_is_preset() {
    let (name, description) = ("n".repeat(100), "many words ".repeat(45));
    let plant = Plant::start(&format!(
        "[[variable]]\nname = '{name}'\nat = 'tank.1.FlagReg.Output'\nwritable = true\n\
         description = '{description}'"
    ));
    let mut page = signed_in(&plant, Screen::PHONE);
    page.choose(&format!("Change {name}"));
    page.shows_in("#write", "Continue");
    let bottom = "document.querySelector('#write .primary').getBoundingClientRect().bottom";
    assert_eq!(page.evaluate(&format!("{bottom} < innerHeight")), true);
    page.choose("Continue");
    page.shows_in("#write", "Choose on or off.");
}
