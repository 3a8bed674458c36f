//! From what each run knew of its clock to the times that people are told.
//!
//! Nothing stored is ever dated anew. Each run gets a shift, which is worked out from all runs
//! whenever the store is read. So what is learned later mends what came before.

use rusqlite::Connection;

use super::clock::{END_OF_TIME, MINUTE, Millis, RunClock, TOLERANCE, Trust};
use super::error::Result;

/// The start of 2025. A clock that says less is wrong, whoever has set it.
const EARLIEST_BELIEVABLE: Millis = 1_735_689_600_000;
/// A first run that begins later after its boot may have had its store from another machine.
const LONGEST_BOOT: Millis = 10 * MINUTE;

/// One run of the gateway. Its times are by its own clock.
#[derive(Clone, Debug)]
pub struct Run {
    pub id: i64,
    boot: String,
    clock: RunClock,
    pub first: Millis,
    pub last: Millis,
    pub dating: Dating,
    /// Its boot's clock is known to have been set.
    is_confirmed: bool,
}

/// How the times of a run become real ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dating {
    pub shift: Millis,
    pub is_certain: bool,
}

impl Run {
    pub fn start(&self) -> Millis {
        self.first + self.dating.shift
    }

    pub fn end(&self) -> Millis {
        self.last + self.dating.shift
    }

    fn boot_time(&self) -> Millis {
        self.clock.booted + self.dating.shift
    }

    fn move_by(&mut self, distance: Millis) {
        self.dating.shift += distance;
        self.dating.is_certain &= distance.abs() <= TOLERANCE;
    }
}

/// All runs, oldest first. None overlaps the next.
pub fn runs(db: &Connection) -> Result<Vec<Run>> {
    let mut query = db.prepare_cached(
        "SELECT id, boot, booted, first, last, correction, trust FROM runs ORDER BY id",
    )?;
    let runs = query.query_map([], |row| {
        // No sum of such times overflows, whatever a damaged file holds.
        let time = |index| row.get(index).map(|it: Millis| it.clamp(-END_OF_TIME, END_OF_TIME));
        let trust = match row.get(6)? {
            1 => Trust::Set,
            2 => Trust::Synchronised,
            _ => Trust::Unknown,
        };
        let (first, last, correction) = (time(3)?, time(4)?, time(5)?);
        Ok(Run {
            id: row.get(0)?,
            boot: row.get(1)?,
            clock: RunClock { booted: time(2)?, correction, trust, latest: last },
            first,
            last,
            dating: Dating { shift: correction, is_certain: true },
            is_confirmed: trust > Trust::Unknown && first + correction >= EARLIEST_BELIEVABLE,
        })
    })?;
    let mut runs = runs.collect::<Result<Vec<_>, _>>()?;
    runs.chunk_by_mut(|run, next| run.boot == next.boot).for_each(correct_within_boot);
    put_in_order(&mut runs);
    Ok(runs)
}

/// The runs of one boot share a steady clock. So when the wall clock is set, that dates them all.
fn correct_within_boot(runs: &mut [Run]) {
    for index in (1..runs.len()).rev() {
        let (is_set, boot_time) = (runs[index].is_confirmed, runs[index].boot_time());
        let earlier = &mut runs[index - 1];
        let step = boot_time - earlier.boot_time();
        // Clocks without a battery are slow. A step back that no run has seen is not believed.
        if step > TOLERANCE || is_set {
            earlier.is_confirmed = true;
            if step.abs() > TOLERANCE && earlier.clock.trust != Trust::Synchronised {
                earlier.dating.shift += step;
            }
        }
    }
    for index in 1..runs.len() {
        let agrees = (runs[index].boot_time() - runs[index - 1].boot_time()).abs() <= TOLERANCE;
        runs[index].is_confirmed |= agrees && runs[index - 1].is_confirmed;
    }
}

/// Moves runs whose times cannot be right next to their neighbours, and marks them.
fn put_in_order(runs: &mut [Run]) {
    // A run was dated too late if it ends after the start of a later one that is trusted more.
    let mut is_too_late = vec![false; runs.len()];
    let (mut next_confirmed, mut last_confirmed) = (None, None);
    for (run, is_too_late) in runs.iter().zip(&mut is_too_late).rev() {
        let limit = if run.is_confirmed { last_confirmed } else { next_confirmed };
        *is_too_late = limit.is_some_and(|limit| run.end() > limit);
        if run.is_confirmed && !*is_too_late {
            next_confirmed = Some(run.start());
            last_confirmed = last_confirmed.or(next_confirmed);
        }
    }
    let (mut boot, mut end, mut booted_too_early) = (String::new(), Millis::MIN, false);
    for (run, _) in runs.iter_mut().zip(is_too_late).filter(|(_, is_too_late)| !is_too_late) {
        if run.boot != boot {
            boot.clone_from(&run.boot);
            // A machine that goes on from the time which it has last saved seems to have booted
            // before it went down.
            let came_with_the_boot = run.start() - run.boot_time() < LONGEST_BOOT;
            booted_too_early = run.start() < end || (came_with_the_boot && run.boot_time() < end);
        }
        run.dating.is_certain =
            run.start() >= EARLIEST_BELIEVABLE && (run.is_confirmed || !booted_too_early);
        run.move_by(end.max(run.start()) - run.start());
        end = run.end();
    }
    let mut start = Millis::MAX;
    for run in runs.iter_mut().rev() {
        run.move_by(start.min(run.end()) - run.end());
        start = run.start();
    }
}
