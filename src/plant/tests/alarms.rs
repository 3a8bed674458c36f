//! Alarms, as the readings and the stream of changes have them.

use super::rig::gist;
use super::*;
use crate::engine::Input;
use crate::variables::Alarm::{self, High, Low};

/// `level` has a `deadband` of 10, and is polled each second.
fn with_keys(keys: &str) -> String {
    PLANT.replace("deadband", &format!("{keys}, deadband"))
}

fn alarm(rig: &Rig) -> Option<Alarm> {
    rig.plant.reading(rig.plant.find("level").unwrap().0).alarm
}

async fn alarm_at(rig: &mut Rig, level: u8) -> Option<Alarm> {
    rig.set("bus/57", 0x40, &[0, level]);
    rig.pass(1100).await;
    alarm(rig)
}

#[tokio::test(start_paused = true)]
async fn an_alarm_begins_beyond_its_limit_and_ends_past_the_deadband_and_each_change_is_told() {
    let mut rig = Rig::new(&with_keys("alarm_low = 50, alarm_high = 200")).await;
    assert_eq!(alarm_at(&mut rig, 100).await, None);
    let mut subscription = rig.plant.subscribe();
    for (level, expected) in [
        (50, None),
        (49, Some(Low)),
        (59, Some(Low)),
        (60, None),
        (201, Some(High)),
        (191, Some(High)),
        (0, Some(Low)),
    ] {
        assert_eq!(alarm_at(&mut rig, level).await, expected, "at {level}");
        let updates = rig.plant.catch_up(&mut subscription, 0..0);
        let Some(Update::Changed(change)) = updates.last() else { panic!("{level} is not told") };
        assert_eq!(change.reading.alarm, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dip_that_is_shorter_than_the_delay_raises_nothing() {
    let mut rig = Rig::new(&with_keys("alarm_low = 50, alarm_delay = '5s'")).await;
    for level in [100, 40, 40, 40, 55, 40, 40, 40, 40] {
        assert_eq!(alarm_at(&mut rig, level).await, None);
    }
    rig.pass(3000).await;
    assert_eq!(alarm(&rig), Some(Low));
}

#[tokio::test(start_paused = true)]
async fn a_delay_runs_out_between_two_slow_polls() {
    let slow = PLANT.replace("min = 72,", "alarm_low = 72, alarm_delay = '30s', min = 72,");
    let mut rig = Rig::new(&slow).await;
    let alarm = |rig: &Rig| rig.plant.reading(rig.plant.find("speed").unwrap().0).alarm;
    rig.pass(20_000).await;
    assert_eq!(alarm(&rig), None);
    rig.pass(15_000).await;
    assert_eq!(alarm(&rig), Some(Low));
}

#[tokio::test(start_paused = true)]
async fn an_alarm_holds_while_its_reading_is_bad_and_across_a_reload_that_keeps_its_limit() {
    let config = with_keys("alarm_low = 50");
    let mut rig = Rig::new(&config).await;
    assert_eq!(alarm_at(&mut rig, 40).await, Some(Low));
    rig.load(&config.replace("alarm_low", "unit = '%', alarm_low"));
    assert_eq!(alarm(&rig), Some(Low));
    rig.input(1, Input::Up(false));
    assert_eq!(alarm_at(&mut rig, 100).await, Some(Low));
    assert_eq!(rig.shown("level"), Err(Reason::PortDown));
    rig.load(PLANT);
    rig.pass(100).await;
    assert_eq!(alarm(&rig), None);
}

#[test]
fn a_value_that_comes_with_a_data_error_counts() {
    let catalog =
        crate::config::parse("test", &with_keys("alarm_low = 50")).unwrap().config.catalog;
    let level = catalog.variables()[catalog.index_of("level").unwrap()].clone();
    let flagged = pnet_proto::wire::Status(0x22);
    let mut reading = Reading::of_result(level, Ok((flagged, &[0, 40])), std::time::UNIX_EPOCH);
    crate::variables::AlarmDelay::default().judge(&mut reading, Instant::now());
    assert_eq!((gist(&reading), reading.alarm), (Err(Reason::DataError), Some(Low)));
}
