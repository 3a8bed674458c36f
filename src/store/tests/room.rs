use super::*;

#[test]
fn what_is_older_than_keep_goes_and_a_steady_value_stays_known() {
    let directory = TempDir::new().unwrap();
    let settings = StoreSettings { keep: Duration::from_secs(86_400), ..settings(&directory) };
    let mut run = boot(&settings, "a", START);
    run.store.journal(write_of(1, 0));
    run.hold(1, HOUR);
    for _ in 1..48 {
        run.pass(HOUR);
        run.save();
    }
    assert!(run.entries().is_empty() && run.readings(EVER).is_empty());
    let buckets = run.buckets(between(START, START + 2 * DAY), 48);
    assert_eq!(buckets, Vec::from_iter((23..48).map(|hour| (hour, 1.0, 1.0, 1.0))));
    assert_eq!(run.reader().changes(0..1, 10).unwrap().missed, 1);
}

#[test]
fn when_room_runs_out_the_oldest_detail_goes_and_the_summaries_and_the_journal_stay() {
    const MAX_SIZE: u64 = 1 << 20;
    let directory = TempDir::new().unwrap();
    let settings = StoreSettings { max_size: Some(MAX_SIZE), ..settings(&directory) };
    let mut run = boot(&settings, "a", START);
    run.store.journal(write_of(1, 0));
    run.hold(-7, SECOND);
    run.hold(1, SECOND);
    let [second, five_minutes, hour] = [1, 300, 3600].map(Duration::from_secs);
    for _ in 0..6 {
        run.poll(8, second, hour, Some(five_minutes));
        let size = file::size(&directory.path().join(file::NAME));
        assert!(size <= MAX_SIZE, "{size}");
    }
    assert!(run.readings(EVER).is_empty());
    assert!((3600..20_000).contains(&run.ask(6 * hour, None)));
    assert_eq!(run.buckets(between(START, START + 6 * HOUR), 6)[0].1, -7.0);
    assert_eq!(run.ask(6 * hour, Some(360)), 360);
    assert_eq!(run.entries().len(), 1);
    let usage = run.store.0.health.borrow().usage.clone();
    assert!(usage.detail < 5 * HOUR && usage.summaries > 5 * HOUR, "{usage:?}");
}

#[test]
fn a_lower_max_size_makes_the_file_smaller() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    for value in 0..600 {
        run.record(&label("v"), good(format!("{value:4000}")));
        run.pass(MINUTE);
        (value % 20 == 0).then(|| run.save());
    }
    run.store.configure(StoreSettings { max_size: Some(1 << 20), ..settings(&directory) });
    run.save();
    run.stop();
    assert!(file::size(&directory.path().join(file::NAME)) <= 1 << 20);
    assert!(run.readings(EVER).len() > 20);
}
