//! What the store takes, writes and answers, at 300 noisy reals a second.

use std::time::{Duration, Instant};

use pnet_gateway::Rehearsal;
use tempfile::TempDir;

use crate::{alternate, percentile, row};

const VARIABLES: usize = 300;
const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86_400);
const YEAR: Duration = Duration::from_secs(365 * 86_400);

/// The bytes stored and written for a reading in a table that is keyed by tag and time. It is saved
/// every ten seconds.
fn plain_table(seconds: i64) -> (f64, f64) {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("plain");
    let before = Rehearsal::bytes_written();
    let mut db = rusqlite::Connection::open(&file).unwrap();
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; CREATE TABLE readings \
         (tag INTEGER, time INTEGER, value REAL, PRIMARY KEY (tag, time)) WITHOUT ROWID",
    )
    .unwrap();
    for first in (0..seconds).step_by(10) {
        let batch = db.transaction().unwrap();
        let mut insert = batch.prepare("INSERT INTO readings VALUES (?, ?, ?)").unwrap();
        for time in (first..first + 10).map(|second| (1_900_000_000 + second) * 1000) {
            for tag in 0..VARIABLES as i64 {
                insert.execute((tag, time, fastrand::f32())).unwrap();
            }
        }
        drop(insert);
        batch.commit().unwrap();
    }
    drop(db);
    let each = |bytes| bytes as f64 / (seconds as f64 * VARIABLES as f64);
    (each(file.metadata().unwrap().len()), each(Rehearsal::bytes_written() - before))
}

pub fn bytes() {
    let directory = TempDir::new().unwrap();
    let mut store = Rehearsal::new(directory.path());
    let before = Rehearsal::bytes_written();
    let readings = store.poll(VARIABLES, SECOND, HOUR, None) as f64;
    store.stop();
    let written = (Rehearsal::bytes_written() - before) as f64 / readings;
    let stored = store.bytes_stored() as f64 / readings;
    let plain = plain_table(HOUR.as_secs() as i64);
    for (what, ours, plain, most) in [
        ("Bytes stored for a reading, once packed", stored, plain.0, 8.0),
        ("Bytes written for a reading, packing included", written, plain.1, 60.0),
    ] {
        let measured = format!("{ours:.1} ({:.2} ×)", ours / plain);
        let baseline = format!("a table keyed by tag and time: {plain:.0}");
        row(what, measured, baseline, &format!("at most {most}"), ours <= most);
    }
}

/// A year at the full rate would take 60 GB. Its buckets come from the summaries of its hours,
/// which are as many at any rate.
pub fn questions() {
    for (what, every, total, batch, points) in [
        ("One variable's day", SECOND, DAY, HOUR / 60, None),
        ("1,000 buckets of its year", HOUR / 2, YEAR, 6 * HOUR, Some(1000)),
    ] {
        let [large, small] = [VARIABLES, VARIABLES / 10].map(|variables| {
            let directory = TempDir::new().unwrap();
            let mut store = Rehearsal::new(directory.path());
            store.poll(variables, every, total, Some(batch));
            (store, directory)
        });
        let milliseconds = |store: &Rehearsal| {
            let times = (0..9).map(|_| {
                let start = Instant::now();
                assert!(store.ask(total, points) >= points.unwrap_or(86_000));
                start.elapsed().as_secs_f64() * 1e3
            });
            percentile(&Vec::from_iter(times), 50)
        };
        let (large, small) = alternate(|| milliseconds(&large.0), || milliseconds(&small.0));
        row(
            &format!("{what}, among {VARIABLES} variables"),
            format!("{large:.1} ms ({:.2} ×)", large / small),
            format!("among a tenth as many: {small:.1} ms"),
            "at most 1.5 ×",
            large <= 1.5 * small,
        );
    }
}
