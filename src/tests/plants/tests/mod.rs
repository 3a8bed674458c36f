//! The promises within their limits. [`limits`] has what lies past each, and [`overload`] what a
//! port does with more than it can serve.
//!
//! `PLANT_TRANSACTIONS`, `PLANT_THREADS` and `PLANT_FIRST_SEED` shape the long run. `PLANT_SEED`
//! replays one plant with a trace.

mod limits;
mod overload;
mod tally;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::Plant;
use super::plan::Plan;
use tally::Tally;

const LEAST_SEEDS: u64 = 200;
const MOST_FAILURES: usize = 10;

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

/// Runs one plant after another, until they have had so many transactions.
fn run_plants(transactions: u64) -> Tally {
    let seeds = AtomicU64::new(setting("PLANT_FIRST_SEED").unwrap_or(0));
    let tally = Mutex::new(Tally::default());
    let work = || {
        loop {
            let seed = seeds.fetch_add(1, Ordering::Relaxed);
            let run = std::panic::catch_unwind(|| Plant::run(Plan::new(seed, None), false));
            let mut tally = tally.lock().unwrap();
            match run {
                Ok(plant) => tally.add(&plant),
                Err(_) => tally.fail(seed, "a panic"),
            }
            let has_enough = tally.transactions >= transactions && tally.seeds >= LEAST_SEEDS;
            if has_enough || tally.failures.len() >= MOST_FAILURES {
                return;
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..setting("PLANT_THREADS").unwrap_or(2) {
            scope.spawn(work);
        }
    });
    tally.into_inner().unwrap()
}

#[test]
fn the_promises_hold_in_plants_with_every_fault() {
    if let Some(seed) = setting("PLANT_SEED") {
        let plan = Plan::new(seed, None);
        println!("{plan:?}");
        return assert_eq!(Plant::run(plan, true).checker.violations, BTreeMap::new());
    }
    let start = Instant::now();
    let tally = run_plants(setting("PLANT_TRANSACTIONS").unwrap_or(500_000));
    tally.print(start.elapsed());
    assert!(tally.failures.is_empty(), "{}", tally.failures.join("\n"));
    tally.assert_excuses_are_rare();
    tally.assert_everything_occurred();
}

#[test]
fn a_seed_gives_the_same_run_every_time() {
    for seed in 0..4 {
        let run = || format!("{:?}", Plant::run(Plan::new(seed, None), false).checker.records);
        assert!(run() == run());
    }
}
