//! Works out the `masters` setting from the idle times between turns.
//!
//! The idle time before a turn tells how many steps the access counter took. Beyond the distance
//! between the two masters, those steps are whole rounds, so `masters` divides them.

use std::collections::{BTreeMap, BTreeSet};

use pnet_proto::link::{Bits, Content};
use pnet_proto::wire::{NodeAddress, Telegram};
use serde::Serialize;

use super::Sighting;

const MOST_MASTERS: u8 = NodeAddress::LAST_MASTER.get();
const FIRST_STEP: u64 = 40;
const STEP: u64 = 10;
/// A turn starts 0 to 7 bits into its step. This shares the rest out between early and late.
const EARLY: u64 = 2;
/// The step, at 360 idle bits, from which a master must use its turn.
const SYNC_STEP: i64 = 33;
/// After this many idle bits, masters no longer count steps.
const SILENT: u64 = 720;
/// How far a frame's measured length may be off before its times are of no use.
const TOLERANCE: Bits = Bits::new(4);
const FEWEST_SAMPLES: u64 = 8;
/// So many different idle times do not share a factor by chance.
const VARIETY: usize = 3;

/// What the `masters` setting probably is.
#[derive(Debug, PartialEq, Serialize)]
pub struct Estimate {
    pub value: u8,
    /// Whether the setting may well be higher.
    pub lower_bound: bool,
    /// The settings that fit the idle times. Empty if those were too few or too rough.
    pub candidates: Vec<u8>,
}

/// The idle time before a turn, in steps of the access counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Wait {
    steps: i64,
    /// Those of them that went on whole rounds.
    in_rounds: i64,
}

impl Wait {
    /// Whether a bus with this `masters` setting can show such a wait.
    fn fits(self, masters: u8) -> bool {
        let masters = i64::from(masters);
        let let_a_sync_pass = self.steps - masters >= SYNC_STEP;
        self.in_rounds > 0 && self.in_rounds % masters == 0 && !let_a_sync_pass
    }

    fn is_long(self) -> bool {
        self.steps >= SYNC_STEP
    }
}

/// The idle times that were seen before turns, and how far they can be trusted.
#[derive(Debug, Default)]
pub struct Turns {
    /// In whose turn the last frame was sent, if that and its end are known.
    counter: Option<NodeAddress>,
    last_character: Bits,
    characters: u64,
    /// Characters that came sooner after the one before than the line allows.
    batched: u64,
    has_timed_a_telegram: bool,
    /// How often each was seen. Steps and addresses are bounded, and so is this.
    waits: BTreeMap<Wait, u64>,
}

impl Turns {
    pub fn handle_character(&mut self, now: Bits) {
        let spacing = now - std::mem::replace(&mut self.last_character, now);
        self.characters += 1;
        self.batched += u64::from(spacing + TOLERANCE < Bits::CHARACTER);
    }

    pub fn handle_frame(&mut self, sighting: &Sighting, end: Bits) {
        let took = end - sighting.start;
        let due = Bits::characters(sighting.frame.len());
        let content = sighting.content.filter(|_| (took - due).max(due - took) <= TOLERANCE);
        self.has_timed_a_telegram |= matches!(content, Some(Content::Telegram(_)));
        let from = std::mem::replace(&mut self.counter, content.map(|content| content.master()));
        if let (Some(from), Some(content), Some(idle)) = (from, content, sighting.idle)
            && !matches!(content, Content::Telegram(Telegram::Response { .. }))
            && idle.whole() < SILENT
        {
            let steps = ((idle.whole() + EARLY + STEP).saturating_sub(FIRST_STEP) / STEP) as i64;
            let in_rounds = steps - (i64::from(content.master().get()) - i64::from(from.get()));
            if in_rounds != 0 {
                *self.waits.entry(Wait { steps, in_rounds }).or_default() += 1;
            }
        }
    }

    /// The estimate for a bus on which `highest` is the highest master heard.
    pub fn estimate(&self, highest: u8) -> Estimate {
        // A port that hands characters over in batches gives times that agree, and are wrong.
        let usable = self.count(|_| true) >= FEWEST_SAMPLES && 4 * self.batched < self.characters;
        let fitting =
            Vec::from_iter((highest..=MOST_MASTERS).filter(|&masters| usable && self.fit(masters)));
        let stands = |&low: &u8| !fitting.iter().any(|&high| self.supersedes(high, low));
        let candidates: Vec<u8> = fitting.iter().copied().filter(stands).collect();
        let value = candidates.first().copied().unwrap_or(highest);
        // 1 divides everything, so it also fits times that are only noise.
        let certain = candidates.len() == 1 && value > 1 || value == MOST_MASTERS;
        Estimate { value, lower_bound: !certain, candidates }
    }

    /// How many of the waits that were seen pass `test`.
    fn count(&self, test: impl Fn(Wait) -> bool) -> u64 {
        self.waits.iter().filter(|&(&wait, _)| test(wait)).map(|(_, count)| count).sum()
    }

    /// Long waits tell the most, so they are judged by themselves too.
    fn fit(&self, masters: u8) -> bool {
        // Syncs alone cannot show whether the port keeps time, except by agreeing closely.
        let percent = if self.has_timed_a_telegram { 75 } else { 97 };
        let mostly = |among: fn(Wait) -> bool| {
            let all = self.count(among);
            all < FEWEST_SAMPLES
                || 100 * self.count(|wait| among(wait) && wait.fits(masters)) >= percent * all
        };
        mostly(|_| true) && mostly(Wait::is_long)
    }

    /// Whether `low` fits only because it divides `high`.
    fn supersedes(&self, high: u8, low: u8) -> bool {
        let rounds = self.waits.keys().filter(|wait| wait.fits(high)).map(|wait| wait.in_rounds);
        high > low
            && high.is_multiple_of(low)
            && BTreeSet::from_iter(rounds).len() >= VARIETY
            && 20 * self.count(|wait| wait.fits(high)) >= 19 * self.count(|wait| wait.fits(low))
    }
}
