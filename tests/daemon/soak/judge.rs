//! Holds what the clients were told against what the devices did.

use std::collections::HashMap;
use std::time::Duration;

use super::TIMEOUT;
use super::client::Record;
use super::connection::Outcome;
use super::plant::{Plant, ROUTES, Route};
use crate::rig::Visit;

/// How long a busy machine may take to bring a request to a device that then notes the time.
const LEEWAY: Duration = Duration::from_millis(400);

/// What one device did.
struct Log {
    /// By the value that each got.
    reads: HashMap<u32, Visit>,
    /// By their tag.
    writes: HashMap<u32, Vec<Visit>>,
}

impl Log {
    fn of(visits: Vec<Visit>) -> Self {
        let mut log = Self { reads: HashMap::new(), writes: HashMap::new() };
        for visit in visits {
            match visit.written {
                Some(tag) => log.writes.entry(tag).or_default().push(visit),
                None => _ = log.reads.insert(visit.serial, visit),
            }
        }
        log
    }

    /// A value must come from a read of the client's own variable, made after it asked.
    fn judge_read(&self, record: &Record) -> Result<(), &'static str> {
        let is_own =
            |visit: &Visit| visit.number == record.question.number && visit.arrived >= record.begun;
        match record.outcome {
            Outcome::Read(value) if self.reads.get(&value).is_some_and(is_own) => Ok(()),
            Outcome::Read(_) | Outcome::Written => Err("it got the answer to another request"),
            _ => Ok(()),
        }
    }

    fn judge_write(&self, record: &Record, tag: u32, route: &Route) -> Result<(), &'static str> {
        let latest = record.sent + TIMEOUT * route.gateways() + LEEWAY;
        let visits = self.writes.get(&tag).map_or(&[][..], Vec::as_slice);
        match (visits, record.outcome) {
            ([_, _, ..], _) => Err("it was carried out more than once"),
            (_, Outcome::Read(_)) => Err("it got the answer to another request"),
            ([], Outcome::Written) => Err("it was confirmed, but not carried out"),
            ([_], Outcome::NotDone(_)) => Err("it was carried out, although it was said not to be"),
            ([visit], _) if visit.number != record.question.number => Err("it went astray"),
            ([visit], _) if visit.arrived > latest => Err("it was carried out after its deadline"),
            _ => Ok(()),
        }
    }
}

/// Prints a tally for each route, and describes each violation.
pub fn judge(plant: &Plant, records: &[Record]) -> Vec<String> {
    let mut violations = Vec::new();
    println!("{:28} requests       ok not done in doubt  silence   copied", "route");
    for (index, route) in ROUTES.iter().enumerate() {
        let log = Log::of(plant.device(route.place).visits());
        let records: Vec<_> = records.iter().filter(|record| record.route == index).collect();
        for record in &records {
            let verdict = match record.question.tag {
                Some(tag) => log.judge_write(record, tag, route),
                None => log.judge_read(record),
            };
            if let Err(violation) = verdict {
                violations.push(format!("{}: {violation}: {record:?}", route.name));
            }
        }
        print_tally(route, &records);
        let ok = records.iter().filter(|record| record.outcome.is_ok()).count();
        if ok * 4 < records.len() {
            violations.push(format!("{}: less than a quarter succeeded", route.name));
        }
    }
    violations
}

fn print_tally(route: &Route, records: &[&Record]) {
    let columns: [fn(&Record) -> bool; 6] = [
        |_| true,
        |record| record.outcome.is_ok(),
        |record| matches!(record.outcome, Outcome::NotDone(_)),
        |record| matches!(record.outcome, Outcome::InDoubt(_)),
        |record| record.outcome == Outcome::Silence,
        |record| record.was_copied,
    ];
    print!("{:28}", route.name);
    for counts in columns {
        print!(" {:8}", records.iter().filter(|record| counts(record)).count());
    }
    println!();
}
