//! The stream of changes.

use super::rig::gist;
use super::*;
use crate::engine::Input;

/// What a subscriber is told of `level` and of other things than readings. It may ask for all readings.
fn heard(rig: &Rig, subscription: &mut Subscription, asks_for_all: bool) -> Vec<String> {
    let wanted = 0..if asks_for_all { usize::MAX } else { 0 };
    let words = |update| match update {
        Update::Changed(change) => Ok(change.reading.clone()),
        Update::Current(reading) => Ok(*reading),
        Update::Node(node) => Err(format!("{} {:?}", node.route, node.after)),
        other => Err(format!("{other:?}")),
    };
    let all = rig.plant.catch_up(subscription, wanted).into_iter().map(words);
    let of_level = all.filter_map(|told| match told {
        Ok(reading) if &*reading.variable.name != "level" => None,
        Ok(reading) => Some(gist(&reading).map_or_else(|why| why.to_string(), |it| it.to_string())),
        Err(words) => Some(words),
    });
    of_level.collect()
}

async fn set_level(rig: &mut Rig, level: u8) {
    rig.set("bus/57", 0x40, &[0, level]);
    rig.pass(1100).await;
}

#[tokio::test(start_paused = true)]
async fn each_subscriber_is_told_once_a_value_is_a_deadband_from_the_last_that_it_was_told() {
    let mut rig = Rig::new(PLANT).await;
    let mut first = rig.plant.subscribe();
    set_level(&mut rig, 100).await;
    set_level(&mut rig, 109).await;
    let mut second = rig.plant.subscribe();
    assert_eq!(heard(&rig, &mut second, true), ["109"]);
    set_level(&mut rig, 91).await;
    set_level(&mut rig, 90).await;
    assert_eq!(heard(&rig, &mut first, false), ["100", "90"]);
    assert_eq!(heard(&rig, &mut second, false), ["91"]);
    rig.load(&PLANT.replace("deadband", "bias = 50, deadband"));
    assert_eq!(heard(&rig, &mut first, true), ["Reloaded", "140"]);
}

#[tokio::test(start_paused = true)]
async fn nodes_and_readings_that_go_bad_by_themselves_are_told_although_nobody_looks() {
    let mut rig = Rig::new(PLANT).await;
    let mut subscription = rig.plant.subscribe();
    rig.input(1, Input::Up(false));
    rig.pass(1000).await;
    rig.input(1, Input::Up(true));
    rig.pass(1000).await;
    let expected = ["1.57 PortDown", "port_down", "1.57 Online", "0"];
    assert_eq!(heard(&rig, &mut subscription, false), expected);
}

#[tokio::test(start_paused = true)]
async fn a_look_at_an_old_plant_changes_nothing_and_tells_nobody() {
    let mut rig = Rig::new(PLANT).await;
    let old = rig.plant.clone();
    rig.load(&PLANT.replace("poll = \"1s\"", "poll = \"1m\""));
    let mut subscription = rig.plant.subscribe();
    rig.pass(10_000).await;
    assert_eq!(gist(&old.reading(old.find("level").unwrap().0)), Err(Reason::Stale));
    assert_eq!(rig.shown("level"), Ok(0.0));
    assert!(old.catch_up(&mut subscription, 0..100).is_empty());
}

#[tokio::test(start_paused = true)]
async fn whoever_has_seen_a_reading_stale_hears_that_it_is_good_again() {
    let mut rig = Rig::new(PLANT).await;
    let mut subscription = rig.plant.subscribe();
    // The engine's thread stands still.
    tokio::time::advance(Duration::from_secs(5)).await;
    assert_eq!(heard(&rig, &mut subscription, true), ["stale"]);
    rig.pass(100).await;
    assert_eq!(heard(&rig, &mut subscription, false), ["stale", "0"]);
}

#[tokio::test(start_paused = true)]
async fn a_name_that_a_reload_has_removed_is_remembered_until_it_returns() {
    let mut rig = Rig::new(PLANT).await;
    let removed = |rig: &Rig, count| {
        let all = rig.plant.removed().after(count);
        all.map(|(reading, count)| format!("{} {count}", reading.variable.name)).collect::<Vec<_>>()
    };
    rig.load(&PLANT.replace("name = \"valve\",", "name = \"valve\", unit = '%',"));
    rig.load(&PLANT.replace("\"valve\"", "\"inlet\""));
    let (gone, _) = rig.plant.removed().after(0).next().unwrap();
    assert_eq!((gone.variable.unit.as_deref(), gist(&gone)), (Some("%"), Err(Reason::NotPolled)));
    rig.load(&PLANT.replace("\"valve\"", "\"inlet\"").replace("\"raw\"", "\"whole\""));
    assert_eq!(removed(&rig, 0), ["valve 1", "raw 2"]);
    assert_eq!((removed(&rig, 1), rig.plant.removed().count()), (vec!["raw 2".into()], 2));
    rig.load(PLANT);
    assert_eq!(removed(&rig, 0), ["whole 3", "inlet 4"]);
}
