use std::path::Path;

use super::*;

const SAMPLE: &str = "tests/inputs/stored/store-v1.sqlite";

fn with_the_sample() -> TempDir {
    let directory = TempDir::new().unwrap();
    std::fs::copy(SAMPLE, directory.path().join(file::NAME)).unwrap();
    directory
}

fn sheets(reader: &mut Reader) -> String {
    let period = between(START, START + 10 * DAY);
    let buckets = reader.buckets(&["real".into()], period, 10).unwrap().remove(0).buckets;
    let gist = buckets.iter().map(|it| format!("{} {:.6} {}", it.min, it.mean, it.max));
    assert_eq!(Vec::from_iter(gist), ["-4.25 8.525000 21.3", "-4.25 -3.753175 21.3"]);
    let exports = [
        Export::history(Vec::new(), period, None),
        Export::journal(JournalQuestion { period, ..JournalQuestion::default() }),
    ];
    exports.map(|mut export| export.next_piece(reader).unwrap().unwrap()).concat()
}

/// It has a run that was stopped, and one whose clock was set and that crashed during a write.
#[tokio::test]
async fn a_store_of_format_version_1_is_read_whole_and_carried_on() {
    let expected = include_str!("../../../tests/inputs/stored/store-v1.csv");
    assert_eq!(sheets(&mut Reader::open(Path::new(SAMPLE)).unwrap()), expected);
    let directory = with_the_sample();
    let mut run = boot(&settings(&directory), "later", START + 20 * DAY);
    let carried_on = sheets(&mut run.reader());
    assert!(expected.lines().all(|line| carried_on.contains(line)), "{carried_on}");
    assert_eq!(
        run.claim(1, 7),
        Some(Earlier::Settled(r#"{"code":null,"error":null,"outcome":"done"}"#.into()))
    );
    assert_eq!(run.claim(2, 8), Some(Earlier::Unsettled));
    assert_eq!(run.store.note("sample"), Some(812));
    assert_eq!(run.store.changes(0, 100).await.unwrap().changes.len(), 9);
}

#[test]
fn a_store_of_a_later_format_is_named_and_left_as_it_is() {
    let directory = with_the_sample();
    let file = directory.path().join(file::NAME);
    rusqlite::Connection::open(&file).unwrap().pragma_update(None, "user_version", 2).unwrap();
    let before = std::fs::read(&file).unwrap();
    let run = boot(&settings(&directory), "later", START);
    assert_eq!(run.store.0.health.borrow().error, Some(StoreError::Newer(2)));
    assert!(std::fs::read(&file).unwrap() == before);
}

#[test]
fn no_damage_gives_a_panic_or_a_wrong_reading() {
    let sample = std::fs::read(SAMPLE).unwrap();
    let states = |reader: &mut Reader| -> Result<Vec<State>> {
        reader.buckets(&["real".into()], between(START, START + 10 * DAY), 100)?;
        reader.journal(&JournalQuestion::default(), 100)?;
        Ok(reader.history(&[], EVER, 100)?.readings.into_iter().map(|it| it.state).collect())
    };
    let right = states(&mut Reader::open(Path::new(SAMPLE)).unwrap()).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("copy");
    // Past the schema's text, of which any change is noticed at once.
    let in_use = Vec::from_iter((4 * 4096..sample.len()).filter(|&at| sample[at] != 0));
    let mut refusals = 0;
    for _ in 0..300 {
        let mut bytes = sample.clone();
        bytes[*random.choice(&in_use).unwrap()] = random.u8(..);
        std::fs::write(&file, bytes).unwrap();
        match Reader::open(&file).and_then(|mut reader| states(&mut reader)) {
            Ok(found) => assert!(found.iter().all(|state| right.contains(state))),
            Err(_) => refusals += 1,
        }
    }
    assert!(refusals > 30, "{refusals}");
}

#[test]
fn after_damage_ids_are_not_trusted_for_ten_minutes_of_running() {
    let directory = TempDir::new().unwrap();
    std::fs::write(directory.path().join(file::NAME), "no database at all").unwrap();
    let mut run = boot(&settings(&directory), "a", START);
    run.hold(1, 6 * MINUTE);
    drop(run);
    let mut run = boot(&settings(&directory), "b", START + DAY);
    run.pass(3 * MINUTE);
    assert!(!run.store.knows_earlier_writes());
    run.pass(2 * MINUTE);
    assert!(run.store.knows_earlier_writes());
}

#[test]
fn a_copy_that_is_put_back_may_lack_the_latest_ids() {
    for names in [&[file::NAME][..], &[file::NAME, "store.sqlite-wal", "used"]] {
        let [old, new] = [(); 2].map(|()| TempDir::new().unwrap());
        boot(&settings(&old), "a", START).stop();
        // A file's times go in ticks of the kernel.
        std::thread::sleep(Duration::from_millis(20));
        for name in names {
            std::fs::copy(old.path().join(name), new.path().join(name)).unwrap();
        }
        assert!(boot(&settings(&old), "b", START + DAY).store.knows_earlier_writes());
        let mut run = boot(&settings(&new), "b", START + DAY);
        assert!(!run.store.knows_earlier_writes(), "{names:?}");
        run.hold(1, 10 * MINUTE);
        drop(run);
        assert!(boot(&settings(&new), "c", START + 2 * DAY).store.knows_earlier_writes());
    }
}

#[test]
fn a_store_that_is_deleted_or_emptied_is_named_and_its_ids_are_not_trusted() {
    let losses: [fn(&std::path::Path) -> std::io::Result<()>; 2] =
        [|file| std::fs::remove_file(file), |file| std::fs::write(file, "")];
    for (lose, is_running) in losses.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let directory = TempDir::new().unwrap();
        let problems = |run: &Rehearsal| run.store.0.health.borrow().problems().concat();
        let mut run = boot(&settings(&directory), "a", START);
        run.hold(1, MINUTE);
        assert!(run.store.knows_earlier_writes() && !problems(&run).contains("deleted"));
        let running = is_running.then_some(run);
        lose(&directory.path().join(file::NAME)).unwrap();
        let mut run = running.unwrap_or_else(|| boot(&settings(&directory), "b", START + DAY));
        run.hold(2, MINUTE);
        assert!(!run.store.knows_earlier_writes());
        assert!(problems(&run).contains("damaged-1.sqlite"), "{}", problems(&run));
        run.hold(3, 10 * MINUTE);
        assert!(run.store.knows_earlier_writes());
    }
}
