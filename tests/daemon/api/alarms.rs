//! An alarm, from its row in a sheet to the stream, the metrics and the journal.

use super::*;

#[test]
fn an_alarm_from_a_sheet_reaches_the_stream_the_metrics_and_the_journal() {
    let directory = tempfile::TempDir::new().unwrap();
    let sheet = directory.path().join("tags.csv");
    let rows = "Name,Port,Node,Swno,Type,Poll,Alarm low,Alarm high,Alarm delay\n\
        counter,2,7,32,long-integer,20ms,-1,5,100ms\n";
    std::fs::write(&sheet, rows).unwrap();
    let site = Site::start(&format!("[[variable_file]]\npath = {sheet:?}"));
    Events::open(site.get("/events")).until(|reading| reading["alarm"] == "high");
    let side = |side| site.gateway.metric(&["pnet_variable_alarm", "counter", side]);
    assert_eq!([side("low"), side("high")], [0.0, 1.0]);
    assert_eq!(site.post("/read", json!({ "name": "counter" })).answer().json()["alarm"], "high");

    std::fs::write(&sheet, rows.replace(",5,", ",5000000,")).unwrap();
    site.reload(&site.config);
    let journal = || site.get("/journal?kind=alarm").answer().json()["entries"].take();
    let entries = eventually(|| Some(journal()).filter(|entries| entries[1].is_object()));
    assert_eq!([&entries[1]["value"], &entries[0]["value"]], ["high", "normal"]);
}

#[test]
fn an_alarm_that_could_never_be_right_is_refused_with_the_mend() {
    let site = Site::start("");
    for (keys, mend) in [
        ("type = 'word'\nalarm_low = 1", "give it a `poll`"),
        ("type = 'word'\npoll = '1s'\nalarm_low = 2\nalarm_high = 1", "swap them"),
        ("type = 'string'\nlength = 8\npoll = '1s'\nalarm_high = 1", "alarm_high"),
    ] {
        let variable = format!("[[variable]]\nname = 'v'\nroute = '2.7'\nswno = 99\n{keys}");
        let (status, errors) = site.gateway.reload_and_wait(&(site.config.clone() + &variable));
        assert!(status != 0 && errors.contains(mend), "{errors}");
    }
}
