//! What becomes of a merged poll that its node does not serve.
//!
//! It is *split*: its two halves are made in its place, and may be split in turn. Once both halves
//! are served, the whole gets a *trial* now and then, and if that succeeds it is in use again.
//!
//! A refusal splits a poll at once. Silence may mean that the read is too long, or that the node is
//! gone. So the poll is only a *suspect*, until the node replies to something else.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use pnet_proto::wire::Status;

use super::{Due, Ending, NodeState, Schedule, Stage};
use crate::router::{Completion, Layout};
use crate::variables::polls::{Poll, Role};

/// The time from a split to its first trial. Each trial that fails makes it four times as long.
const FIRST_WAIT: Duration = Duration::from_secs(2);
/// The same if the node has never served a read so long. Its trial is likely to cost a time-out.
const FIRST_WAIT_IF_TOO_LONG: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// When a split poll may have its next trial.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    since: Instant,
    wait: Duration,
}

/// What has been found out about one node's reads.
#[derive(Debug, Default)]
pub struct Findings {
    /// In bytes.
    longest_served: u8,
    last_served: Option<usize>,
    suspect: Option<usize>,
    /// The poll that is to show whether the node is there, until it has ended.
    witness: Option<usize>,
    /// A device may ignore one address, so witnesses come from either end in turn.
    takes_last_place: bool,
    trial: Option<usize>,
}

/// What the end of a poll says about its LOAD.
#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Served,
    Refused,
    /// There was silence, or garbage.
    Missing,
    /// The node or the way to it has another trouble.
    Irrelevant,
}

/// What the end of a poll counts for, beyond its own LOAD.
pub struct Weight {
    pub for_its_variables: bool,
    /// Towards its being offline.
    pub against_its_node: bool,
}

impl Answer {
    fn of(completion: &Completion, poll: &Poll) -> Self {
        let has_other_size = |size| completion.body.info().len() != size;
        match completion.status() {
            status if status.is_ok() && poll.merged_size().is_some_and(has_other_size) => {
                Self::Refused
            }
            status if status.is_ok() => Self::Served,
            _ if Ending::of(completion) == Ending::Silent => Self::Missing,
            Status::ERROR_DETECT_FAILURE => Self::Missing,
            Status::TOO_BUSY | Status::NODE_ADDRESS_ERROR => Self::Irrelevant,
            _ if completion.exception.is_some() => Self::Refused,
            Status::DATA_FORMAT_ERROR
            | Status::SOFTWIRE_NUMBER_ERROR
            | Status::INFO_LENGTH_ERROR => Self::Refused,
            _ => Self::Irrelevant,
        }
    }
}

impl Schedule {
    /// Whether a poll is made at its interval at present.
    pub(super) fn is_in_use(&self, index: usize) -> bool {
        let is_split = |index| self.splits.contains_key(&index);
        !is_split(index) && self.plan.polls[index].whole.is_none_or(is_split)
    }

    /// Splits and joins polls, as the end of one calls for.
    pub(super) fn regroup(
        &mut self,
        index: usize,
        completion: &Completion,
        now: Instant,
    ) -> Weight {
        let plan = self.plan.clone();
        let poll = &plan.polls[index];
        let answer = Answer::of(completion, poll);
        let is_merged_and_in_use = poll.merged_size().is_some() && self.is_in_use(index);
        self.timings[index].is_served = answer == Answer::Served;
        let is_offline = self.nodes[poll.node].health.state == NodeState::Offline;
        let findings = &mut self.findings[poll.node];
        let is_trial = findings.trial.take_if(|trial| *trial == index).is_some();
        let is_witness = findings.witness.take_if(|witness| *witness == index).is_some();
        let awaits_witness = findings.witness.is_some();
        if answer == Answer::Served {
            findings.longest_served = findings.longest_served.max(poll.size);
            findings.last_served = Some(index);
        }
        if matches!(answer, Answer::Served | Answer::Refused)
            && let Some(suspect) = findings.suspect.take().filter(|&suspect| suspect != index)
            && self.is_in_use(suspect)
        {
            self.split_after_silence(suspect, now);
        }
        let may_be_plc = plan.nodes[poll.node].layouts.contains(&Layout::Continuous);
        let mut weight = Weight { for_its_variables: !is_trial, against_its_node: !is_trial };
        match answer {
            Answer::Served => {
                if is_trial {
                    self.join(index);
                }
                self.try_the_whole(index, now);
                weight.for_its_variables = true;
            }
            Answer::Refused if poll.merged_size().is_some() => {
                if is_trial || is_merged_and_in_use {
                    self.split(index, FIRST_WAIT, now);
                }
                weight.for_its_variables = false;
            }
            Answer::Missing if is_trial => self.split_after_silence(index, now),
            Answer::Missing if is_merged_and_in_use && may_be_plc && !is_witness => {
                self.suspect(index, now);
                weight.against_its_node = is_offline || !awaits_witness;
            }
            _ => {}
        }
        weight
    }

    /// Has a witness asked before all else: a poll that was served, or else a single place.
    fn suspect(&mut self, index: usize, now: Instant) {
        let poll = &self.plan.polls[index];
        let Role::Merged { end_of_halves, .. } = poll.role else { return };
        let findings = &mut self.findings[poll.node];
        findings.suspect = Some(index);
        if findings.witness.is_some() {
            return;
        }
        let mut places =
            (index..end_of_halves).filter(|&at| self.plan.polls[at].role == Role::Plain);
        let place = if findings.takes_last_place { places.next_back() } else { places.next() };
        findings.takes_last_place = !findings.takes_last_place;
        findings.witness = findings.last_served.filter(|&served| served != index).or(place);
        if let Some(witness) = findings.witness
            && self.withdraw(witness)
        {
            self.timings[witness].is_early = true;
            self.enqueue(witness, Duration::ZERO, now);
        }
    }

    /// If it may be its length that has met silence, no other poll as long is waited for in vain.
    fn split_after_silence(&mut self, index: usize, now: Instant) {
        let Poll { node, size, .. } = self.plan.polls[index];
        if size <= self.findings[node].longest_served {
            return self.split(index, FIRST_WAIT, now);
        }
        for other in self.plan.nodes[node].polls.clone() {
            if self.plan.polls[other].merged_size() >= Some(size.into()) {
                self.split(other, FIRST_WAIT_IF_TOO_LONG, now);
            }
        }
    }

    /// For one that is split already, this puts the next trial off.
    fn split(&mut self, index: usize, first_wait: Duration, now: Instant) {
        let Role::Merged { second_half, .. } = self.plan.polls[index].role else { return };
        let earlier = self.splits.get(&index).copied();
        let wait = earlier.map_or(first_wait, |it| (it.wait * 4).clamp(first_wait, LONGEST_WAIT));
        self.splits.insert(index, Split { since: now, wait });
        if earlier.is_some() {
            return;
        }
        self.retire(index);
        for half in [index + 1, second_half] {
            self.timings[half].due = self.timings[index].due;
            self.timings[half].is_early = true;
            if self.timings[half].stage == Stage::Dormant {
                self.make_ready(half, now);
            }
        }
    }

    /// Gives the poll that `half` is half of a trial, if it is time for one.
    fn try_the_whole(&mut self, half: usize, now: Instant) {
        let Poll { node, whole: Some(whole), .. } = self.plan.polls[half] else { return };
        let Role::Merged { second_half, .. } = self.plan.polls[whole].role else { return };
        let is_due = self.splits.get(&whole).is_some_and(|split| now >= split.since + split.wait);
        let is_well = |half| self.is_in_use(half) && self.timings[half].is_served;
        if is_due
            && is_well(whole + 1)
            && is_well(second_half)
            && self.findings[node].trial.is_none()
            && self.timings[whole].stage == Stage::Dormant
        {
            self.findings[node].trial = Some(whole);
            self.timings[whole].is_early = true;
            self.make_ready(whole, now);
        }
    }

    fn join(&mut self, index: usize) {
        let Role::Merged { end_of_halves, .. } = self.plan.polls[index].role else { return };
        self.splits.remove(&index);
        for half in index + 1..end_of_halves {
            self.splits.remove(&half);
            self.retire(half);
        }
    }

    /// A poll is no longer in use. One that is under way learns of that when it ends.
    fn retire(&mut self, index: usize) {
        self.timings[index].is_served = false;
        if self.withdraw(index) {
            let node = self.plan.polls[index].node;
            self.findings[node].witness.take_if(|witness| *witness == index);
        }
    }

    /// Makes a poll dormant. False if it is under way.
    fn withdraw(&mut self, index: usize) -> bool {
        let node = self.plan.polls[index].node;
        match self.timings[index].stage {
            Stage::UnderWay(_) => return false,
            Stage::Waiting => _ = self.agenda.remove(&(self.timings[index].due, Due::Poll(index))),
            Stage::Ready => self.nodes[node].ready.retain(|&Reverse((_, poll))| poll != index),
            Stage::Dormant => {}
        }
        self.timings[index].stage = Stage::Dormant;
        self.offer(node);
        true
    }
}
