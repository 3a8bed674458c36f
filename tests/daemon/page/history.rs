//! The History and the Journal, on the demo's simulated day.

use std::time::Duration;

use super::*;

/// Seven hours ahead of UTC all year round.
const ZONE: (&str, &str) = ("Asia/Bangkok", "GMT+7");

fn yesterdays_dip_is_found_and_downloaded_and_the_journal_says_who(screen: Screen) {
    let demo = Process::start("demo --listen 127.0.0.1:0 --http 127.0.0.1:0");
    let token = demo.says("use the token ");
    let url = format!("http://{}/", demo.says("curl http://").split('/').next().unwrap());
    let downloads = TempDir::new().unwrap();
    let mut page = Browser::open("about:blank", screen);
    page.set_time_zone(ZONE.0);
    page.save_downloads_in(downloads.path());
    page.go_to(&format!("{url}#plant?search=pasteuriser"));
    page.choose("pasteuriser.temperature");
    page.choose("1 day");
    page.shows("Lowest 68.40 °C");
    page.shows("is a simulated day");
    page.shows(ZONE.1);
    page.shows("normal → too low at 68.4 °C; the limit is 72 °C");
    page.choose("Lowest pasteuriser.temperature");
    page.shows_in(".plot", "pasteuriser.temperature");

    // A colleague opens the same address.
    let address = page.evaluate("location.href");
    page.go_to("about:blank");
    page.go_to(address.as_str().unwrap());
    page.shows("Lowest 68.40 °C");
    page.choose("Download CSV");
    // The browser takes the name with an empty file, and then moves the whole download there.
    let download = || std::fs::read_to_string(downloads.path().join("history.csv")).ok();
    let sheet = eventually(|| download().filter(|sheet| !sheet.is_empty()));
    assert_eq!(sheet.lines().filter(|row| row.contains(",68.4,")).count(), 1, "{sheet}");
    assert!((30..35).contains(&sheet.lines().count()), "an hour has 30 readings: {sheet}");

    page.go_to(&format!("{url}#plant?search=low_limit"));
    page.choose("Change pasteuriser.low_limit");
    enter(&mut page, "Token", &token);
    enter(&mut page, "New value, from 72 to 78\u{A0}°C", "74,5");
    // The gateway takes no write in its first 2 s.
    std::thread::sleep(Duration::from_secs(2));
    page.choose("Write");
    page.shows_in("#write", "Done.");
    page.press("Escape");
    page.choose("Journal");
    enter(&mut page, "Name", "pasteuriser.low_limit");
    page.shows("72 °C → 74.5 °C [api]: token \"demo\" from 127.0.0.1 done");
    page.shows("73 °C → 72 °C a simulated operator done");
    assert!(!page.text_of("table").contains("silo"));
}

#[test]
#[ignore = "needs chromium"]
fn on_a_desktop_a_dip_of_one_reading_is_found_its_hour_downloaded_and_a_limits_changer_named() {
    yesterdays_dip_is_found_and_downloaded_and_the_journal_says_who(Screen::DESKTOP);
}

#[test]
#[ignore = "needs chromium"]
fn on_a_phone_a_dip_of_one_reading_is_found_its_hour_downloaded_and_a_limits_changer_named() {
    yesterdays_dip_is_found_and_downloaded_and_the_journal_says_who(Screen::PHONE);
}

#[test]
#[ignore = "needs chromium"]
fn under_metrics_alone_there_are_charts_of_several_values_but_no_journal() {
    let plant = Plant::start("");
    let url = format!("http://{}/#history?name=tank.heat", plant.gateway.http());
    let mut page = Browser::open(&url, Screen::DESKTOP);
    page.shows("Lowest 21.46 °C");
    page.choose("Add tank.setpoint");
    page.shows_in(".plot", "tank.setpoint");
    assert_eq!(page.evaluate("document.querySelectorAll('canvas').length"), 1, "one unit");
    assert_eq!(page.text_of("nav"), "Plant History Nodes Gateway");
}
