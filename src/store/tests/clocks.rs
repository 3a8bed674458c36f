use super::*;

impl Rehearsal {
    fn set_clock_by(&mut self, step: Millis) {
        lock(&self.clocks).wall += step;
    }

    /// The minute after [`START`] of each good reading, and whether that is certain.
    fn minutes(&self) -> Vec<(Millis, bool)> {
        let readings = self.readings(EVER);
        assert!(readings.is_sorted_by_key(|reading| reading.time));
        let good = readings.iter().filter(|reading| reading.state.reason.is_none());
        good.map(|it| ((it.time - START) / MINUTE, it.time_is_certain)).collect()
    }
}

/// A store whose first run has lasted for ten minutes from [`START`].
fn after_ten_minutes(directory: &TempDir) -> StoreSettings {
    boot(&settings(directory), "first", START).hold(1, 10 * MINUTE);
    settings(directory)
}

#[test]
fn a_start_three_days_slow_is_uncertain_and_in_order_until_the_clock_is_set_and_then_right() {
    let directory = TempDir::new().unwrap();
    let mut run = boot(&after_ten_minutes(&directory), "second", START + HOUR - 3 * DAY);
    run.store.journal(write_of(1, 0));
    run.hold(2, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (10, false)]);
    assert!(run.store.0.health.borrow().problems()[0].contains("set the clock"));
    run.set_clock_by(3 * DAY);
    run.hold(3, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (60, true), (61, true)]);
    assert_eq!(run.entries()[0].time, "2030-01-01T01:00:00.000Z");
    assert_eq!(run.buckets(between(START + HOUR, START + 2 * HOUR), 1), [(0, 2.0, 2.5, 3.0)]);
    assert_eq!(run.store.0.health.borrow().problems(), [""; 0]);
}

#[test]
fn a_gateway_that_has_waited_for_the_store_has_right_times_from_where_the_other_ended() {
    let directory = TempDir::new().unwrap();
    let mut first = boot(&settings(&directory), "same", START);
    let mut second = boot(&settings(&directory), "same", START);
    second.record(&label("v"), good(7));
    second.store.journal(write_of(1, 0));
    first.hold(1, 10 * MINUTE);
    drop(first);
    second.pass(11 * MINUTE);
    second.hold(2, MINUTE);
    assert_eq!(second.minutes(), [(0, true), (11, true)]);
    assert_eq!(second.entries()[0].time, "2030-01-01T00:00:00.000Z");
    assert_eq!(second.store.0.health.borrow().problems(), [""; 0]);
}

#[test]
fn a_step_back_by_an_hour_dates_what_came_before_it_in_that_boot() {
    let directory = TempDir::new().unwrap();
    let mut run = boot(&after_ten_minutes(&directory), "second", START + 2 * HOUR);
    run.hold(2, MINUTE);
    run.set_clock_by(-HOUR);
    run.hold(3, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (60, true), (61, true)]);
}

#[test]
fn a_clock_that_is_set_between_two_runs_of_one_boot_dates_the_first() {
    let directory = TempDir::new().unwrap();
    let settings = after_ten_minutes(&directory);
    boot(&settings, "second", START + HOUR - 3 * DAY).hold(2, MINUTE);
    let clocks = Clocks { wall: START + HOUR + 5 * MINUTE, since_boot: 6 * MINUTE };
    let mut run = Rehearsal::start(settings, "second", clocks);
    run.hold(3, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (60, true), (65, true)]);
}

#[test]
fn a_boot_whose_clock_was_never_set_stays_marked() {
    // Far behind, in 1970, and as a machine has last saved it.
    for wall in [START - 3 * DAY, MINUTE, START + 10 * MINUTE + 30 * SECOND] {
        let directory = TempDir::new().unwrap();
        let settings = after_ten_minutes(&directory);
        boot(&settings, "second", wall).hold(2, MINUTE);
        let mut run = boot(&settings, "third", START + HOUR);
        run.hold(3, MINUTE);
        assert_eq!(run.minutes(), [(0, true), (10, false), (60, true)]);
    }
}

#[test]
fn a_boot_with_a_clock_decades_ahead_neither_empties_the_store_nor_dates_the_next() {
    let directory = TempDir::new().unwrap();
    let settings = after_ten_minutes(&directory);
    boot(&settings, "second", START + 20_000 * DAY).hold(2, 2 * MINUTE);
    let mut run = boot(&settings, "third", START);
    run.set_clock_by(HOUR);
    run.hold(3, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (58, false), (60, true)]);
}

#[test]
fn a_synchronised_clock_that_jumps_ahead_has_been_paused_and_dates_nothing_anew() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    lock(&run.store.0.clock).trust = clock::Trust::Synchronised;
    run.hold(1, MINUTE);
    run.set_clock_by(HOUR);
    run.hold(2, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (61, true)]);
}

#[test]
fn a_store_that_is_moved_to_a_machine_which_has_long_been_up_is_not_marked() {
    let directory = TempDir::new().unwrap();
    let clocks = Clocks { wall: START + HOUR, since_boot: DAY };
    let mut run = Rehearsal::start(after_ten_minutes(&directory), "other", clocks);
    run.hold(2, MINUTE);
    assert_eq!(run.minutes(), [(0, true), (60, true)]);
}
