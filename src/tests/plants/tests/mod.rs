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

use super::plan::Plan;
use super::{Plant, listening};
use tally::Tally;

const LEAST_SEEDS: u64 = 200;
/// One seed in so many also lays out plants with a PLC, for promise 7 and for heard values. It shares
/// no factor with the numbers by which those choose.
const SEEDS_FOR_ONE_WITH_A_PLC: u64 = 13;
const MOST_FAILURES: usize = 10;

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

fn run_with_a_plc(seed: u64) -> listening::Tally {
    match seed.is_multiple_of(SEEDS_FOR_ONE_WITH_A_PLC) {
        true => listening::Tally::of_seed(seed),
        false => listening::Tally::default(),
    }
}

/// Runs one plant after another, until they have had so many transactions.
fn run_plants(transactions: u64) -> Tally {
    let seeds = AtomicU64::new(setting("PLANT_FIRST_SEED").unwrap_or(0));
    let tally = Mutex::new(Tally::default());
    let work = || {
        loop {
            let seed = seeds.fetch_add(1, Ordering::Relaxed);
            let run = std::panic::catch_unwind(|| {
                (Plant::run(Plan::new(seed, None), false), run_with_a_plc(seed))
            });
            let mut tally = tally.lock().unwrap();
            match run {
                Ok((plant, heard)) => {
                    tally.add(&plant);
                    tally.heard.add(heard);
                }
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
        run_with_a_plc(seed);
        println!("{plan:?}");
        return assert_eq!(Plant::run(plan, true).checker.violations, BTreeMap::new());
    }
    let start = Instant::now();
    let tally = run_plants(setting("PLANT_TRANSACTIONS").unwrap_or(500_000));
    tally.print(start.elapsed());
    assert!(tally.failures.is_empty(), "{}", tally.failures.join("\n"));
    tally.assert_excuses_are_rare();
    tally.heard.assert_forgeries_are_rare();
    tally.assert_everything_occurred();
}

#[test]
fn a_seed_gives_the_same_run_every_time() {
    for seed in 0..4 {
        let run = || format!("{:?}", Plant::run(Plan::new(seed, None), false).checker.records);
        assert!(run() == run());
    }
}
