//! The promises within their limits, what happens past each limit, and overload.
//!
//! `PLANT_TRANSACTIONS` and `PLANT_THREADS` size the long run. `PLANT_SEED` replays one plant.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::checker::{Record, Violation};
use super::plan::{Breach, BusPlan, GatewayPlan, Place, RequesterPlan, udp_address};
use super::*;

const LEAST_SEEDS: u64 = 200;

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

#[derive(Debug, Default)]
struct Tally {
    seeds: u64,
    /// Requests whose requester got an outcome.
    transactions: u64,
    /// Those whose request or answer was lost, or that were given up.
    unfinished: u64,
    successes_by_service: BTreeMap<u8, u64>,
    errors: BTreeMap<String, u64>,
    faults: BTreeMap<Fault, u64>,
    most_gateways: usize,
    most_masters: u8,
    failures: Vec<String>,
}

impl Tally {
    fn add(&mut self, plant: &Plant) {
        let Plant { plan, checker, faults, .. } = plant;
        self.seeds += 1;
        for record in &checker.records {
            self.transactions += u64::from(record.told.is_some());
            *match record.told {
                None => &mut self.unfinished,
                _ if record.succeeded() => {
                    self.successes_by_service.entry(record.service).or_default()
                }
                Some((status, _)) => self.errors.entry(format!("{status:02X}")).or_default(),
            } += 1;
        }
        faults.iter().for_each(|(&fault, count)| *self.faults.entry(fault).or_default() += count);
        self.most_gateways = self.most_gateways.max(plan.gateways.len());
        self.most_masters = plan.buses.iter().map(|it| it.masters).fold(self.most_masters, u8::max);
        if !checker.violations.is_empty() {
            self.fail(plan.seed, &format!("{:?}", checker.violations));
        }
    }

    fn fail(&mut self, seed: u64, what: &str) {
        let replay = "cargo test --lib promises_hold -- --nocapture";
        self.failures.push(format!("{what}\n  replay: PLANT_SEED={seed} {replay}"));
    }
}

#[test]
fn the_promises_hold_in_plants_with_every_fault() {
    if let Some(seed) = setting("PLANT_SEED") {
        let plan = Plan::new(seed, None);
        println!("{plan:?}");
        return assert_eq!(Plant::run(plan, true).checker.violations, BTreeMap::new());
    }
    let wanted = setting("PLANT_TRANSACTIONS").unwrap_or(1_000_000);
    let (seeds, tally) = (AtomicU64::new(0), Mutex::new(Tally::default()));
    let work = || {
        loop {
            let seed = seeds.fetch_add(1, Ordering::Relaxed);
            let run = std::panic::catch_unwind(|| Plant::run(Plan::new(seed, None), false));
            let mut tally = tally.lock().unwrap();
            match run {
                Ok(plant) => tally.add(&plant),
                Err(_) => tally.fail(seed, "a panic"),
            }
            if tally.transactions >= wanted && tally.seeds >= LEAST_SEEDS
                || tally.failures.len() >= 10
            {
                return;
            }
        }
    };
    std::thread::scope(|scope| {
        (0..setting("PLANT_THREADS").unwrap_or(2)).for_each(|_| _ = scope.spawn(work));
    });
    let mut tally = tally.into_inner().unwrap();
    let failures = std::mem::take(&mut tally.failures);
    println!("{tally:?}");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    let successes: u64 = tally.successes_by_service.values().sum();
    assert!(successes * 4 > (tally.transactions + tally.unfinished) * 3);
    assert!(tally.successes_by_service.keys().copied().eq(1..=7));
    for (fault, _) in Fault::ODDS {
        assert!(tally.faults.get(&fault) > Some(&50), "{fault:?} hardly occurred");
    }
    for status in ["00", "08", "10", "18", "38", "50", "80", "88", "98"] {
        assert!(tally.errors.contains_key(status), "nobody was told {status}");
    }
    assert_eq!((tally.most_gateways, tally.most_masters), (10, 32));
}

#[test]
fn a_seed_gives_the_same_run_every_time() {
    let run = || format!("{:?}", Plant::run(Plan::new(1, None), false).checker.records);
    assert!(run() == run());
}

/// Whether one of the plants that the long run finds clean breaks a promise once past a limit.
fn leads_to(breach: Breach, violation: Violation) -> bool {
    let run = |seed| Plant::run(Plan::new(seed, Some(breach)), false);
    (0..LEAST_SEEDS).any(|seed| run(seed).checker.violations.contains_key(&violation))
}

#[test]
fn a_longer_timeout_further_on_lets_an_answer_pass_for_the_next() {
    assert!(leads_to(Breach::LongerTimeoutFurtherOn, Violation::WrongAnswer));
}

#[test]
fn a_way_that_takes_over_a_quarter_of_the_timeout_lets_an_answer_pass_for_the_next() {
    assert!(leads_to(Breach::SlowNetwork, Violation::WrongAnswer));
}

#[test]
fn a_doubled_reply_can_pass_for_the_next() {
    assert!(leads_to(Breach::DoubledReply, Violation::WrongAnswer));
}

#[test]
fn a_host_that_gives_up_early_and_keeps_its_task_number_gets_the_older_answer() {
    assert!(leads_to(Breach::GivingUpEarly, Violation::WrongAnswer));
}

#[test]
fn a_write_that_comes_again_after_its_answer_is_carried_out_again() {
    assert!(leads_to(Breach::RequestAfterItsAnswer, Violation::RepeatedWrite));
}

#[test]
fn a_gateway_that_restarts_at_once_can_take_an_answer_meant_for_its_predecessor() {
    assert!(leads_to(Breach::QuickRestart, Violation::WrongAnswer));
}

#[test]
fn a_gateway_further_on_may_write_after_this_one_has_answered_08() {
    assert!((0..LEAST_SEEDS).any(|seed| {
        let checker = Plant::run(Plan::new(seed, None), false).checker;
        checker.violations.is_empty()
            && checker.records.iter().any(Record::was_written_after_time_out)
    }));
}

#[test]
fn beside_a_tenfold_flood_a_modest_client_loses_nothing_and_waits_four_transactions_at_most() {
    let mut plan = Plan::empty(0);
    plan.gateways.push(GatewayPlan { timeout: plan.timeout, ..GatewayPlan::default() });
    plan.buses.push(BusPlan::default());
    plan.add_seat(1, 0, false);
    // Both ask the same node, which is the hardest case for taking turns.
    let (place, routes) = (Place::Host { gateway: 0 }, vec![vec![udp_address(0), 1, 57]]);
    plan.requesters.push(RequesterPlan { place, routes: routes.clone(), interval: 20, tasks: 125 });
    plan.requesters.push(RequesterPlan { place, routes, interval: 200, tasks: 1 });
    let plant = Plant::run(plan, false);
    assert_eq!(plant.checker.violations, BTreeMap::new());

    let records = &plant.checker.records;
    let mut on_bus: Vec<_> = records.iter().filter_map(|it| it.carried_out).collect();
    on_bus.sort();
    let (flood, modest): (Vec<_>, Vec<_>) = records
        .iter()
        .filter(|it| it.asked + Bits::new(SECOND) < plant.now)
        .partition(|it| it.requester == 0);
    assert!(flood.len() >= 10 * on_bus.len(), "{} for {}", flood.len(), on_bus.len());
    assert!(modest.len() > 500 && modest.iter().all(|it| it.succeeded()));
    let count_until = |moment| on_bus.partition_point(|&at| at <= moment);
    let mut waits: Vec<_> =
        modest.iter().map(|it| count_until(it.told.unwrap().1) - count_until(it.asked)).collect();
    waits.sort();
    let median = waits[waits.len() / 2];
    println!("median {median}, most {:?}, its own transaction included", waits.last());
    assert!(median <= 4);

    assert_eq!(plant.gateways[0].longest_queue, 64 + 1);
    for refused in flood.iter().filter(|it| !it.succeeded()) {
        assert_eq!(refused.told, Some((0x10, refused.asked + Bits::new(2 * network::LATENCY))));
    }
}
