//! What happened in many plants together.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::tests::plants::checker::{Excuse, Question, Record};
use crate::tests::plants::fault::Fault;
use crate::tests::plants::plan::Place;
use crate::tests::plants::{Plant, listening};

const MILLION: u64 = 1_000_000;

/// The sums over the plants so far.
#[derive(Debug, Default)]
pub struct Tally {
    pub seeds: u64,
    /// Requests whose requester got an outcome.
    pub transactions: u64,
    pub failures: Vec<String>,
    pub heard: listening::Tally,
    /// Requests that got none: closed broadcasts, and those that were lost or given up.
    unfinished: u64,
    successes_by_service: BTreeMap<u8, u64>,
    errors_by_status: BTreeMap<u8, u64>,
    /// Requests that were cancelled in time.
    cancelled: u64,
    /// Broadcasts that were carried out with nobody told.
    silent_broadcasts: u64,
    /// Settings that marks have kept out, as most are made to be.
    kept_out: u64,
    /// Writes that took a variable out of its marks, from a controller on a bus two gateways away.
    far_overrides: u64,
    /// Requests for a twin's name that succeeded.
    reached_by_name: u64,
    good_polls: u64,
    shared_readings: u64,
    faults: BTreeMap<Fault, u64>,
    copies_past_the_limit: u64,
    excuses: BTreeMap<Excuse, u64>,
    most_gateways: usize,
    most_masters: u8,
}

impl Tally {
    pub fn add(&mut self, plant: &Plant) {
        let Plant { plan, checker, .. } = plant;
        self.seeds += 1;
        for record in &checker.records {
            self.add_record(record);
            let Question { requester, attempt, .. } = record.question;
            let is_on_bus = matches!(plan.requesters[requester].place, Place::Master { .. });
            let is_far = attempt.is_some_and(|attempt| attempt.gateways >= 2);
            self.far_overrides += u64::from(record.has_broken_marks && is_on_bus && is_far);
        }
        for (fault, _) in Fault::ODDS {
            *self.faults.entry(fault).or_default() += plant.faults[fault as usize];
        }
        for (excuse, _) in Excuse::BOUNDS {
            *self.excuses.entry(excuse).or_default() += checker.excuses[excuse as usize];
        }
        self.good_polls += checker.good_polls;
        self.shared_readings += checker.shared_readings;
        self.copies_past_the_limit += plant.network.copies_past_the_limit;
        self.most_gateways = self.most_gateways.max(plan.gateways.len());
        let masters = plan.buses.iter().map(|bus| bus.masters);
        self.most_masters = masters.fold(self.most_masters, u8::max);
        if !checker.violations.is_empty() {
            self.fail(plan.seed, &format!("{:?}", checker.violations));
        }
    }

    fn add_record(&mut self, record: &Record) {
        let was_carried_out = record.carried_out.is_some();
        let Some((status, _)) = record.told else {
            self.unfinished += 1;
            self.silent_broadcasts += u64::from(record.question.is_broadcast && was_carried_out);
            return;
        };
        self.transactions += 1;
        self.cancelled += u64::from(record.is_cancelled && status == 0x10);
        self.kept_out += u64::from(record.question.attempt.is_some() && status == 0x40);
        self.reached_by_name += u64::from(record.question.meant.is_some() && record.succeeded());
        let counts = match record.succeeded() {
            true => &mut self.successes_by_service,
            false => &mut self.errors_by_status,
        };
        *counts.entry(status).or_default() += 1;
    }

    pub fn fail(&mut self, seed: u64, what: &str) {
        let replay = "cargo test --lib promises_hold -- --nocapture";
        // A long run need not end before its first failure is looked into.
        println!("seed {seed} has failed");
        self.failures.push(format!("{what}\n  replay: PLANT_SEED={seed} {replay}"));
    }

    fn successes(&self) -> u64 {
        self.successes_by_service.values().sum()
    }

    pub fn print(&self, time: Duration) {
        let Self { seeds, transactions, unfinished, cancelled, good_polls, .. } = self;
        let rate = *transactions as f64 / time.as_secs_f64();
        println!("{transactions} transactions in {seeds} plants, {rate:.0} a second");
        println!("{} succeeded, and {unfinished} more requests got no outcome", self.successes());
        for (status, count) in &self.errors_by_status {
            println!("{count:>12} told {status:02X}");
        }
        println!("{cancelled:>12} cancelled in time");
        println!("{good_polls:>12} good polls");
        println!("{:>12} shared readings", self.shared_readings);
        println!("{:>12} broadcasts with nobody told", self.silent_broadcasts);
        println!("{:>12} settings kept out by marks", self.kept_out);
        println!(
            "{:>12} settings past the marks, by a controller two gateways away",
            self.far_overrides
        );
        println!("{:>12} twins reached by name", self.reached_by_name);
        println!("beside a PLC: {:?}", self.heard);
        println!("faults:");
        for (fault, count) in &self.faults {
            println!("{count:>12} {fault:?}");
        }
        println!("{:>12} copies not delivered, being past the limits", self.copies_past_the_limit);
        println!("excuses, with the share of the transactions and its bound:");
        for (excuse, bound) in Excuse::BOUNDS {
            let count = self.excuses[&excuse];
            let share = 100.0 * count as f64 / *transactions as f64;
            let bound = 100.0 * bound as f64 / MILLION as f64;
            println!("{count:>12} {share:>9.5} % {bound:>6.3} % {excuse:?}");
        }
    }

    pub fn assert_excuses_are_rare(&self) {
        for (excuse, bound) in Excuse::BOUNDS {
            let is_rare = self.excuses[&excuse] * MILLION <= bound * self.transactions;
            assert!(is_rare, "{excuse:?} covered more than {bound} in a million transactions");
        }
    }

    /// A run that found nothing proves little unless it did useful work, and met every fault.
    pub fn assert_everything_occurred(&self) {
        let meant_to_succeed = self.transactions + self.unfinished - self.kept_out;
        assert!(self.successes() * 3 > meant_to_succeed * 2);
        assert!(self.successes_by_service.keys().copied().eq(1..=7));
        for (fault, &count) in &self.faults {
            assert!(count > 50, "{fault:?} hardly occurred");
        }
        for status in [0x00, 0x08, 0x10, 0x18, 0x38, 0x50, 0x80, 0x88, 0x98] {
            assert!(self.errors_by_status.contains_key(&status), "nobody was told {status:02X}");
        }
        let counts = [
            self.cancelled,
            self.silent_broadcasts,
            self.good_polls,
            self.shared_readings,
            self.kept_out,
            self.far_overrides,
            self.reached_by_name,
        ];
        assert!(counts.iter().all(|&count| count > 50), "{counts:?}");
        assert_eq!((self.most_gateways, self.most_masters), (10, 32));
    }
}
