//! Measures a bus's load and the token's round. It runs on the bus thread, so it only adds up.

use std::iter::Sum;

use pnet_proto::link::{Bits, Content, Event, Fault, Sent, Settings};
use pnet_proto::wire::{Frame, NodeAddress, Telegram};

const REPORTS_A_SECOND: u32 = 4;
/// The access counter takes its first step after 40 idle bits, and another after each 10.
const BEFORE_STEPS: u64 = 30;
const STEP: u64 = 10;
/// After this many idle bits there is no token.
const SILENT: u64 = 720;

/// What a bus carried in a stretch of time. Times are in bits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    time: u64,
    busy: u64,
    rounds: u64,
    in_rounds: u64,
    longest_round: u64,
    pub bad_frames: u64,
    pub missed_turns: u64,
}

impl Traffic {
    /// The share of the time with a character on the line.
    pub fn load(&self) -> Option<f64> {
        // A frame counts when it ends, and on a slow bus it may have begun long before.
        (self.time > 0).then(|| (self.busy as f64 / self.time as f64).min(1.0))
    }

    /// The token's mean round and its longest, in seconds.
    pub fn round(&self, baud: u32) -> Option<(f64, f64)> {
        let seconds = |bits| bits as f64 / f64::from(baud);
        (self.rounds > 0)
            .then(|| (seconds(self.in_rounds) / self.rounds as f64, seconds(self.longest_round)))
    }

    pub fn add(&mut self, other: Self) {
        self.time += other.time;
        self.busy += other.busy;
        self.rounds += other.rounds;
        self.in_rounds += other.in_rounds;
        self.longest_round = self.longest_round.max(other.longest_round);
        self.bad_frames += other.bad_frames;
        self.missed_turns += other.missed_turns;
    }
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut sum = Self::default();
        parts.for_each(|part| sum.add(part));
        sum
    }
}

/// Follows the frames of one bus, and sums them up as [`Traffic`].
#[derive(Debug)]
pub struct TrafficMeter {
    settings: Settings,
    sum: Traffic,
    since: u64,
    /// In whose turn the last frame was sent, if that is known, and when it ended.
    last: Option<(NodeAddress, u64)>,
    /// When the token was last ours.
    ours_at: Option<u64>,
}

impl TrafficMeter {
    pub fn new(settings: Settings) -> Self {
        Self { settings, sum: Traffic::default(), since: 0, last: None, ours_at: None }
    }

    pub fn heard(&mut self, event: Event<'_>) {
        match event {
            Event::Frame(heard) => {
                self.frame(heard.content.ok(), heard.frame.len(), heard.ended.latest)
            }
            Event::Fault(Fault::BadFrame(_)) => self.sum.bad_frames += 1,
            Event::Fault(Fault::MissedTurn) => self.sum.missed_turns += 1,
            _ => {}
        }
    }

    pub fn sent(&mut self, frame: &Frame, sent: Sent) {
        if let Sent::Whole { ends, .. } = sent {
            let sync = Content::Sync(self.settings.address);
            let content = Telegram::parse(frame).map_or(sync, Content::Telegram);
            self.frame(Some(content), frame.len(), ends.latest);
        }
    }

    /// Hands over the sum so far, a few times a second.
    pub fn report(&mut self, now: Bits) -> Option<Traffic> {
        let time = now.whole().saturating_sub(self.since);
        (time >= (self.settings.baud / REPORTS_A_SECOND).into()).then(|| {
            self.since = now.whole();
            Traffic { time, ..std::mem::take(&mut self.sum) }
        })
    }

    fn frame(&mut self, content: Option<Content>, len: usize, ended: Bits) {
        let length = Bits::characters(len);
        self.sum.busy += length.whole();
        let last = std::mem::replace(
            &mut self.last,
            content.map(|content| (content.master(), ended.whole())),
        );
        let began = (ended - length).whole();
        match (last, content) {
            (_, Some(Content::Telegram(Telegram::Response { .. }))) => {}
            (Some((from, since)), Some(content)) if began < since + SILENT => {
                self.pass_token(from, content.master(), since, began.saturating_sub(since));
            }
            _ => self.ours_at = None,
        }
    }

    /// The token went from one master to another in `idle` bits, perhaps by way of whole rounds.
    fn pass_token(&mut self, from: NodeAddress, to: NodeAddress, since: u64, idle: u64) {
        let masters = self.settings.masters.max(1);
        let time_to = |master: NodeAddress| {
            let ahead = i16::from(master.get()) - i16::from(from.get());
            BEFORE_STEPS + STEP * ((ahead - 1).rem_euclid(masters.into()) as u64 + 1)
        };
        let idle_round = STEP * u64::from(masters);
        // The addresses are exact and the times are not, so the times only give the whole rounds.
        let whole_rounds = (idle + idle_round / 2).saturating_sub(time_to(to)) / idle_round;
        let idle = time_to(to) + whole_rounds * idle_round;
        let to_us = time_to(self.settings.address);
        let Some(further) = idle.checked_sub(to_us).map(|rest| rest / idle_round) else { return };
        if let Some(before) = self.ours_at.replace(since + to_us + further * idle_round) {
            let round = (since + to_us).saturating_sub(before);
            self.sum.rounds += 1 + further;
            self.sum.in_rounds += round + further * idle_round;
            self.sum.longest_round = self.sum.longest_round.max(round);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One second at master 2 of 4, after turns with (master, idle bits before, characters).
    fn traffic(turns: &[(u8, u64, usize)]) -> Traffic {
        let mut meter = TrafficMeter::new(Settings::new(NodeAddress::new(2).unwrap(), 4, 1000));
        let mut now = Bits::ZERO;
        for &(master, idle, len) in turns {
            now = now + Bits::new(idle) + Bits::characters(len);
            meter.frame(NodeAddress::new(master).map(Content::Sync), len, now);
        }
        meter.report(Bits::new(1000)).unwrap()
    }

    #[test]
    fn a_round_is_the_frames_of_all_masters_and_the_idle_times_between() {
        let busy = traffic(&[(1, 50, 10), (3, 50, 10), (1, 50, 10), (3, 50, 10)]);
        assert_eq!((busy.load(), busy.round(1000)), (Some(0.44), Some((0.32, 0.32))));
    }

    #[test]
    fn rounds_in_which_nobody_sends_count_too() {
        let idle = traffic(&[(2, 0, 1), (2, 390, 1), (2, 390, 1)]);
        assert_eq!((idle.rounds, idle.in_rounds, idle.longest_round), (9, 401, 81));
    }

    #[test]
    fn silence_and_bad_frames_make_no_round() {
        for gap in [(1, 800, 1), (0, 50, 1)] {
            assert_eq!(traffic(&[(1, 0, 1), (3, 50, 1), gap, (3, 50, 1)]).round(1000), None);
        }
    }
}
