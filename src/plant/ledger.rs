//! Remembers the ids of writes, and judges their times, so that none is carried out twice.
//!
//! A repeat is either remembered or too old. These ids are lost at a restart, and the store's may
//! be, so a write is refused if the process before can have taken it. Nothing here does I/O or reads
//! a clock.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant, SystemTime};

/// How long an id is remembered.
pub const KEPT_FOR: Duration = Duration::from_secs(600);
/// The most ids that are remembered for one caller.
pub const MOST_IDS: usize = 20_000;
pub const MOST_BEHIND: Duration = Duration::from_secs(10);
/// So far ahead the process before may have taken a write, too.
pub const MOST_AHEAD: Duration = Duration::from_secs(2);
/// A greater step of the wall clock counts as a start.
const GREATEST_STEP: Duration = Duration::from_secs(1);

/// Stands for a caller, an id or a content of any length.
pub type Digest = u128;

/// The monotonic clock and the wall clock at one moment.
pub type Moment = (Instant, SystemTime);

/// What a write says of itself.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub caller: Digest,
    pub id: Option<Digest>,
    pub content: Digest,
    pub time: Option<SystemTime>,
}

/// Why a write's time rules it out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Untimely {
    /// It may have been carried out before the start.
    BeforeStart,
    /// It may have been carried out under an id that is forgotten.
    Forgotten,
    TooOld(Duration),
    Ahead(Duration),
}

/// What is to be done with a write. `R` is where the result of the first one is found.
#[derive(Debug, PartialEq)]
pub enum Verdict<R> {
    /// Carry it out.
    New,
    Repeat(R),
    /// Its id was given to another content.
    IdReused,
    Untimely(Untimely),
    /// Its id cannot be remembered.
    Full,
}

/// The ids of one caller.
#[derive(Debug)]
struct Ids<R> {
    contents: HashMap<Digest, (Digest, R)>,
    /// Each id, oldest first, with when it came and any time that was accepted with it.
    by_age: VecDeque<(Digest, Instant, Option<SystemTime>)>,
}

/// The writes of the last ten minutes.
#[derive(Debug)]
pub struct Ledger<R> {
    callers: HashMap<Digest, Ids<R>>,
    started: SystemTime,
    last_seen: Moment,
    /// The latest time of a write whose id is no longer kept.
    forgotten: Option<SystemTime>,
}

impl<R: Clone> Ledger<R> {
    pub fn new(now: Moment) -> Self {
        Self { callers: HashMap::new(), started: now.1, last_seen: now, forgotten: None }
    }

    /// Forgets old ids, and notices a step of the wall clock. Call it each second, or the two
    /// seconds after a step begin only with the next write.
    pub fn advance(&mut self, (steady, wall): Moment) {
        let expected = self.last_seen.1 + steady.saturating_duration_since(self.last_seen.0);
        let step = wall.duration_since(expected).unwrap_or_else(|back| back.duration());
        if step > GREATEST_STEP {
            self.started = wall;
        }
        self.last_seen = (steady, wall);
        for ids in self.callers.values_mut() {
            while let Some(&(id, came, time)) = ids.by_age.front()
                && steady >= came + KEPT_FOR
            {
                ids.by_age.pop_front();
                ids.contents.remove(&id);
                self.forgotten = self.forgotten.max(time);
            }
        }
        self.callers.retain(|_, ids| !ids.by_age.is_empty());
    }

    /// Judges a write. If it is new or untimely, its repeats will be given `result`.
    pub fn enter(&mut self, claim: Claim, result: R, now: Moment) -> Verdict<R> {
        self.advance(now);
        let untimely = claim.time.and_then(|time| self.judge(time, now.1));
        let Some(id) = claim.id else { return untimely.map_or(Verdict::New, Verdict::Untimely) };
        let empty = || Ids { contents: HashMap::new(), by_age: VecDeque::new() };
        let ids = self.callers.entry(claim.caller).or_insert_with(empty);
        match ids.contents.get(&id) {
            Some((content, first)) if *content == claim.content => Verdict::Repeat(first.clone()),
            Some(_) => Verdict::IdReused,
            None if ids.by_age.len() >= MOST_IDS => {
                untimely.map_or(Verdict::Full, Verdict::Untimely)
            }
            None => {
                ids.contents.insert(id, (claim.content, result));
                // A refused time from next year must not shut out every write until then.
                ids.by_age.push_back((id, now.0, claim.time.filter(|_| untimely.is_none())));
                untimely.map_or(Verdict::New, Verdict::Untimely)
            }
        }
    }

    /// Takes back the entry of a write whose id has turned out to belong to another.
    pub fn withdraw(&mut self, caller: Digest, id: Digest) {
        if let Some(ids) = self.callers.get_mut(&caller) {
            ids.contents.remove(&id);
            ids.by_age.retain(|(known, ..)| *known != id);
        }
    }

    fn judge(&self, time: SystemTime, now: SystemTime) -> Option<Untimely> {
        match now.duration_since(time).map_err(|ahead| ahead.duration()) {
            _ if time <= self.started + MOST_AHEAD => Some(Untimely::BeforeStart),
            _ if Some(time) <= self.forgotten => Some(Untimely::Forgotten),
            Ok(age) if age > MOST_BEHIND => Some(Untimely::TooOld(age)),
            Err(lead) if lead > MOST_AHEAD => Some(Untimely::Ahead(lead)),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A ledger that was started at second 1,000 of the wall clock.
    struct Bench {
        ledger: Ledger<u32>,
        now: Moment,
    }

    fn second(number: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(number)
    }

    impl Bench {
        fn after(seconds: u64) -> Self {
            let now = (Instant::now(), second(1000));
            let mut bench = Self { ledger: Ledger::new(now), now };
            bench.wait(seconds);
            bench
        }

        fn wait(&mut self, seconds: u64) {
            let time = Duration::from_secs(seconds);
            self.now = (self.now.0 + time, self.now.1 + time);
            self.ledger.advance(self.now);
        }

        fn write(&mut self, id: u32, time: u64) -> Verdict<u32> {
            let claim =
                Claim { caller: 1, id: Some(id.into()), content: 7, time: Some(second(time)) };
            self.ledger.enter(claim, id, self.now)
        }
    }

    #[test]
    fn a_repeat_is_remembered_and_then_may_have_been_done() {
        let mut bench = Bench::after(100);
        assert_eq!(bench.write(1, 1100), Verdict::New);
        bench.wait(599);
        assert_eq!(bench.write(1, 1100), Verdict::Repeat(1));
        bench.wait(1);
        assert_eq!(bench.write(1, 1100), Verdict::Untimely(Untimely::Forgotten));
    }

    #[test]
    fn an_id_belongs_to_one_caller_and_one_content() {
        let Bench { mut ledger, now } = Bench::after(0);
        let claim = Claim { caller: 1, id: Some(1), content: 7, time: None };
        assert_eq!(ledger.enter(claim, 1, now), Verdict::New);
        assert_eq!(ledger.enter(Claim { content: 8, ..claim }, 2, now), Verdict::IdReused);
        assert_eq!(ledger.enter(Claim { caller: 2, ..claim }, 3, now), Verdict::New);
        assert_eq!(ledger.enter(claim, 4, now), Verdict::Repeat(1));
    }

    #[test]
    fn a_time_must_be_near_and_after_the_start() {
        let mut bench = Bench::after(5);
        assert_eq!(bench.write(1, 1001), Verdict::Untimely(Untimely::BeforeStart));
        bench.wait(95);
        let [three, eleven] = [3, 11].map(Duration::from_secs);
        assert_eq!(bench.write(2, 1089), Verdict::Untimely(Untimely::TooOld(eleven)));
        assert_eq!(bench.write(3, 1090), Verdict::New);
        assert_eq!(bench.write(4, 1102), Verdict::New);
        assert_eq!(bench.write(5, 1103), Verdict::Untimely(Untimely::Ahead(three)));
        bench.wait(3);
        assert_eq!(bench.write(5, 1103), Verdict::Repeat(5), "a refusal is remembered too");
    }

    #[test]
    fn a_clock_that_steps_back_does_not_let_a_write_in_again() {
        let mut bench = Bench::after(2000);
        assert_eq!(bench.write(1, 3000), Verdict::New);
        bench.now.1 = second(2000);
        assert_eq!(bench.write(2, 2000), Verdict::Untimely(Untimely::BeforeStart));
        bench.wait(1000);
        assert_eq!(bench.write(1, 3000), Verdict::Untimely(Untimely::Forgotten));
        assert_eq!(bench.write(3, 3001), Verdict::New);
    }

    #[test]
    fn a_refused_time_from_the_future_shuts_nobody_out() {
        let mut bench = Bench::after(100);
        assert!(matches!(bench.write(1, 9_000_000), Verdict::Untimely(Untimely::Ahead(_))));
        bench.wait(700);
        assert_eq!(bench.write(2, 1800), Verdict::New);
    }

    #[test]
    fn a_full_table_refuses_and_evicts_nothing() {
        let mut bench = Bench::after(100);
        (0..MOST_IDS as u32).for_each(|id| assert_eq!(bench.write(id, 1100), Verdict::New));
        assert_eq!(bench.write(99_999, 1100), Verdict::Full);
        assert_eq!(bench.write(0, 1100), Verdict::Repeat(0));
        bench.wait(600);
        assert_eq!(bench.write(99_999, 1700), Verdict::New);
    }
}
