use super::*;

#[test]
fn every_kind_of_value_comes_back_with_all_its_digits_before_and_after_packing() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    let values = json!([
        u64::MAX,
        i64::MIN,
        9_007_199_254_740_993_i64,
        0,
        -1,
        21.3,
        193.226_222_357_795_22,
        -1e308,
        1e308,
        5e-324,
        5.0,
        true,
        false,
        "",
        "=1+1\0ø"
    ]);
    values.as_array().unwrap().iter().for_each(|value| run.hold(value.clone(), SECOND));
    let stored = |run: &Rehearsal| {
        let readings = run.readings(EVER);
        Json::from_iter(readings.iter().filter_map(|it| it.state.good_value()).map(Value::to_json))
    };
    assert_eq!(stored(&run), values);
    run.stop();
    assert_eq!(stored(&run), values);
}

#[test]
fn pages_and_positions_give_each_change_once_and_in_order_across_segments_and_a_crash() {
    let directory = TempDir::new().unwrap();
    let mut count = 0;
    let mut runs = ["a", "b"].into_iter().zip([START, START + DAY]).map(|(name, wall)| {
        let mut run = boot(&settings(&directory), name, wall);
        for _ in 0..10 {
            // Several in one millisecond.
            for name in ["v", "w", "v"] {
                run.record(&label(name), good(count));
                count += 1;
            }
            run.pass(20 * MINUTE);
            run.save();
        }
        run
    });
    drop(runs.next());
    let run = runs.next().unwrap();
    let all = Vec::from_iter((0..60).map(f64::from));
    for most in [1, 7, 100] {
        let (mut period, mut numbers) = (EVER, Vec::new());
        while period.from.is_some() {
            let page = run.reader().history(&[], period, most).unwrap();
            assert!(page.readings.len() <= most);
            numbers.extend(page.readings.iter().filter_map(|it| it.state.number()));
            period.from = page.next.map(|next| next.to_string().parse().unwrap());
        }
        assert_eq!(numbers, all);
        let (mut position, mut numbers) = (0, Vec::new());
        while position < run.store.end() {
            let found = run.reader().changes(position..run.store.end(), most).unwrap();
            numbers.extend(found.changes.iter().map(|(_, it)| it.state.number().unwrap()));
            assert_eq!(found.missed, 0);
            position = found.next;
        }
        assert_eq!(numbers, all);
    }
}

#[tokio::test]
async fn a_cursor_goes_from_the_disk_on_into_what_is_not_saved_and_its_note_outlives_a_crash() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    run.hold(1, SECOND);
    run.record(&label("v"), good(2));
    let saved = run.store.changes(0, 10).await.unwrap();
    let unsaved = run.store.changes(saved.next, 10).await.unwrap();
    let gist = |(at, it): &(Position, PastReading)| (*at, it.time, it.state.number().unwrap());
    let both = Vec::from_iter(saved.changes.iter().chain(&unsaved.changes).map(gist));
    assert_eq!(both, [(0, START, 1.0), (1, START + SECOND, 2.0)]);
    run.store.set_note("cursor", &unsaved.next);
    run.save();
    drop(run);
    let run = boot(&settings(&directory), "next", START + DAY);
    assert_eq!((run.store.note("cursor"), run.store.end()), (Some(2), 2));
}

#[test]
fn time_in_which_the_gateway_did_not_run_is_a_gap_and_a_steady_value_is_none() {
    let directory = TempDir::new().unwrap();
    let mut run = boot(&settings(&directory), "a", START);
    run.hold(5, HOUR);
    for _ in 0..2 {
        run.pass(HOUR);
        run.save();
    }
    drop(run);
    let mut run = boot(&settings(&directory), "b", START + 5 * HOUR);
    run.hold(5, HOUR);
    let gist = |it: PastReading| (it.time - START, it.state.reason.map(|it| it.to_string()));
    let readings = Vec::from_iter(run.readings(EVER).into_iter().map(gist));
    assert_eq!(readings, [(0, None), (3 * HOUR, Some("not_recorded".into())), (5 * HOUR, None)]);
    let buckets = run.buckets(between(START, START + 8 * HOUR), 8);
    assert_eq!(buckets, [0, 1, 2, 5].map(|index| (index, 5.0, 5.0, 5.0)));
    let before = |from| {
        let page = run.reader().history(&["V".into()], between(from, from + MINUTE), 1).unwrap();
        page.before.map(|it| it.state.number())
    };
    assert_eq!([before(START + 2 * HOUR + 1), before(START + 4 * HOUR)], [Some(Some(5.0)), None]);
}

#[test]
fn a_dip_of_one_reading_shows_in_one_bucket_of_any_period_and_the_mean_goes_by_time() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    run.hold(10, 5 * DAY + 30 * MINUTE);
    run.hold(-26, SECOND);
    run.hold(10, 5 * DAY - 30 * MINUTE - SECOND);
    let (dip, end) = (START + 5 * DAY + 30 * MINUTE, START + 10 * DAY);
    for (from, to, points) in [(START, end, 240), (START + 7, end - 7, 33), (dip - DAY, end, 1000)]
    {
        let buckets = run.buckets(between(from, to), points);
        assert_eq!(buckets.len(), points);
        assert_eq!(buckets.iter().filter(|bucket| bucket.1 == -26.0).count(), 1);
    }
    assert_eq!(run.buckets(between(START, end), 240)[120], (120, -26.0, 9.99, 10.0));
    assert_eq!(run.buckets(between(dip + SECOND, dip + 8 * DAY), 1), [(0, 10.0, 10.0, 10.0)]);
}

#[test]
fn a_bad_or_suspect_reading_is_kept_and_is_in_no_bucket() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    let alarm = Some("high".into());
    run.record(&label("v"), State { reason: Some("data_error".into()), alarm, ..good(99) });
    run.pass(SECOND);
    run.hold(1, SECOND);
    run.stop();
    let expected = json!({
        "name": "v", "value": null, "unit": null, "quality": "bad", "reason": "data_error",
        "time": "2030-01-01T00:00:00.000Z", "alarm": "high", "suspect_value": 99,
    });
    assert_eq!(json!(run.readings(EVER)[0]), expected);
    assert_eq!(run.buckets(between(START, START + 2 * SECOND), 2), [(1, 1.0, 1.0, 1.0)]);
}

#[test]
fn a_time_is_taken_as_people_write_it_unless_it_could_mean_two() {
    for text in ["2030-01-01T00:00:00Z", "2030-01-01T01:00:00+01:00", "2030-01-01T01:00:00 01:00"] {
        assert_eq!(text.parse(), Ok(Moment::At(START)), "{text}");
    }
    assert_eq!("1893456000.5".parse(), Ok(Moment::At(START + 500)));
    assert_eq!(["8h", "-8h"].map(str::parse), [Ok(Moment::Ago(8 * HOUR)); 2]);
    for text in ["2030-01-01", "2030-01-01T00:00:00", "2030", "1893456000000", "NaN", "", "next_1"]
    {
        assert!(text.parse::<Moment>().is_err(), "{text}");
    }
}

#[test]
#[ignore = "half an hour of 300 readings a second takes a minute unless it is optimised"]
fn a_noisy_real_takes_at_most_8_bytes_and_at_most_60_are_written_for_it() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    let before = Rehearsal::bytes_written();
    let readings = run.poll(300, Duration::from_secs(1), Duration::from_secs(2010), None) as f64;
    run.stop();
    let written = (Rehearsal::bytes_written() - before) as f64 / readings;
    let stored = run.bytes_stored() as f64 / readings;
    println!("{stored:.2} bytes stored and {written:.1} written for each of {readings} readings");
    assert!(stored <= 8.0 && written <= 60.0);
}

#[test]
fn more_variables_than_one_pass_packs_each_keep_their_history_into_the_next_segment() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    (1..=10_002).for_each(|number| run.record(&label(&format!("v{number}")), good(number)));
    for _ in 0..2 {
        run.pass(HOUR);
        run.save();
    }
    for number in [1, 9999, 10_000, 10_002] {
        let history = |period| run.reader().history(&[format!("v{number}")], period, 9).unwrap();
        let (whole, late) = (history(EVER), history(between(START + 90 * MINUTE, START + DAY)));
        let numbers = whole.readings.iter().chain(&late.before).map(|it| it.state.number());
        assert_eq!(Vec::from_iter(numbers), [Some(number.into()); 2]);
    }
}
