//! Says which poll is to be made when. No I/O and no clock.
//!
//! Every poll is made once at the start. After that it falls due at its interval, at a phase of its
//! own, so that polls are spread out. A few neighbours fall due together, since to wake the gateway
//! and its services costs more than a poll does. A poll that is due is *ready*, and waits for its *turn*.
//!
//! Turns are counted on a clock of each [`line`](mod@line), which a poll moves on by its interval. While more
//! is asked than the line carries, that clock runs slow, and so all of its polls slow down by the
//! same factor. [`node`] has what a silent node costs, and what it is spared, and [`halves`] what is
//! done if a node does not serve a merged poll.

mod halves;
mod hearing;
mod line;
mod node;
mod refresh;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pnet_proto::wire::Body;

use super::polls::{PollPlan, Role};
use crate::router::{Completion, Limits, NodePath};
use halves::{Findings, Split, Weight};
use hearing::Hearing;
use line::Line;
use node::NodePolls;
pub use node::{Ending, NodeState, Silences};

/// The most that falls due in one step. After a pause the rest follows in the next ones.
const MOST_AT_ONCE: usize = 1024;
/// About so many polls fall due together, but none early by more than a tenth of its interval, or
/// by more than these seconds.
const GROUP: f64 = 8.0;
const EARLIEST: f64 = 0.1;
const OPENING_TIME: Duration = Duration::from_millis(500);
/// Multiples of this, less their whole part, lie evenly between 0 and 1 however many are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// Something that falls due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Poll(usize),
    /// A node may be asked again.
    Node(usize),
}

/// How far a poll has got.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// It is on the agenda.
    Waiting,
    Ready,
    /// Since then.
    UnderWay(Instant),
    /// It is not made, until something wakes it.
    Dormant,
}

/// One poll's state.
#[derive(Clone, Copy, Debug)]
struct Timing {
    stage: Stage,
    /// When it is due, or was last. It only ever moves by whole intervals, and so keeps its phase.
    due: Instant,
    /// Its turn, on its line's clock.
    turn: Duration,
    /// It is made before it is due.
    is_early: bool,
    /// A write has ended while it was under way, so what it brings may be out of date.
    is_overtaken: bool,
    /// It asks for the device number, and has got no reply the last time.
    has_failed: bool,
    /// It has brought its bytes the last time.
    is_served: bool,
}

/// What the end of a poll has brought.
#[derive(Clone, Copy, Debug)]
pub struct Finished {
    /// When the poll began, unless its result says nothing about its variables.
    pub began: Option<Instant>,
    /// Its node's place in the plan and its new state, if that has changed.
    pub change: Option<(usize, NodeState)>,
}

/// Every poll, and when it is due. Polls and nodes are known by their places in the plan.
#[derive(Debug, Default)]
pub struct Schedule {
    plan: Arc<PollPlan>,
    timings: Vec<Timing>,
    nodes: Vec<NodePolls>,
    lines: Vec<Line>,
    hearing: Hearing,
    agenda: BTreeSet<(Instant, Due)>,
    /// The merged polls whose halves are made in their place.
    splits: BTreeMap<usize, Split>,
    /// For each node.
    findings: Vec<Findings>,
    /// When something last became ready. It stands for "at once".
    changed_at: Option<Instant>,
    /// Until then, a port that is down may only be opening. That is no news of its nodes.
    opened_by: Option<Instant>,
}

impl Schedule {
    /// A schedule in which every poll is ready at `start`.
    pub fn new(plan: Arc<PollPlan>, limits: Limits, start: Instant) -> Self {
        let (lines, line_of_node) = Line::all(&plan, limits);
        let nodes = line_of_node.into_iter().map(NodePolls::new).collect();
        let mut schedule = Self { plan: plan.clone(), nodes, lines, ..Self::default() };
        schedule.findings.resize_with(plan.nodes.len(), Findings::default);
        schedule.hearing = Hearing::new(&plan);
        schedule.opened_by = Some(start + OPENING_TIME);
        let rate: f64 = plan.regular().map(|poll| 1.0 / poll.interval.as_secs_f64()).sum();
        let mut phase = 0.0_f64;
        for (index, poll) in plan.polls.iter().enumerate() {
            let turn = poll.interval.mul_f64(phase);
            let between_groups =
                (GROUP / rate).min(poll.interval.as_secs_f64() / 10.0).min(EARLIEST);
            let early_by = Duration::from_secs_f64(turn.as_secs_f64() % between_groups);
            let (stage, due) = (Stage::Dormant, start + turn.saturating_sub(early_by));
            let timing = Timing {
                stage,
                due,
                turn,
                is_early: true,
                is_overtaken: false,
                has_failed: false,
                is_served: false,
            };
            schedule.timings.push(timing);
            if poll.is_regular() {
                phase = (phase + GOLDEN_RATIO).fract();
                schedule.make_ready(index, start);
            }
        }
        schedule
    }

    /// Goes on with what `old` knows of each node, and of the time that probes have taken.
    pub fn succeed(&mut self, old: &Self, now: Instant) {
        for index in 0..self.nodes.len() {
            let Some(known) = old.plan.index_of_same(&self.plan.nodes[index]) else { continue };
            let known = &old.nodes[known];
            self.lines[self.nodes[index].line].succeed(&old.lines[known.line]);
            self.nodes[index].health = known.health;
            match known.health.state {
                NodeState::Online => self.ask_identity(index, now),
                NodeState::Offline => self.pause(index, known.paused_until.unwrap_or(now)),
                NodeState::Unknown | NodeState::PortDown => {}
            }
        }
    }

    /// When [`pop_due`](Self::pop_due) may have something, if no poll ends first.
    pub fn next_wake(&self) -> Option<Instant> {
        let lines = self.lines.iter().filter_map(|line| line.next_wake(self.changed_at?));
        lines.chain(self.agenda.first().map(|&(at, _)| at)).min()
    }

    /// Makes ready what has fallen due. Call it before [`pop_due`](Self::pop_due).
    pub fn advance(&mut self, now: Instant) {
        for _ in 0..MOST_AT_ONCE {
            let Some(&(at, due)) = self.agenda.first().filter(|&&(at, _)| at <= now) else {
                return;
            };
            self.agenda.remove(&(at, due));
            match due {
                Due::Poll(index) => self.make_ready(index, now),
                Due::Node(index) => self.resume(index, now),
            }
        }
    }

    /// The next poll to be made now. Call [`finish`](Self::finish) when it ends.
    pub fn pop_due(&mut self, now: Instant) -> Option<(usize, NodePath, Body)> {
        let node = self.lines.iter_mut().find_map(|line| line.pop(now))?;
        let polls = &mut self.nodes[node];
        let Reverse((turn, index)) = polls.ready.pop()?;
        polls.under_way += 1;
        self.lines[polls.line].start(index, node, turn, now);
        self.timings[index].stage = Stage::UnderWay(now);
        self.offer(node);
        Some((index, self.plan.nodes[node].route, self.plan.polls[index].load()))
    }

    /// Whether a poll has only met a port that is still opening.
    pub fn came_early(&self, index: usize, completion: &Completion, now: Instant) -> bool {
        Ending::of(completion) == Ending::PortDown
            && Some(now) < self.opened_by
            && self.nodes[self.plan.polls[index].node].health.state == NodeState::Unknown
    }

    /// A poll has ended.
    pub fn finish(&mut self, index: usize, completion: &Completion, now: Instant) -> Finished {
        let Stage::UnderWay(began) = self.timings[index].stage else {
            return Finished { began: None, change: None };
        };
        let poll = &self.plan.polls[index];
        let node = poll.node;
        let came_early = self.came_early(index, completion, now);
        let ending = if came_early { Ending::NotSent } else { Ending::of(completion) };
        self.nodes[node].under_way -= 1;
        self.lines[self.nodes[node].line].finish(index, node, began, now);
        // One lost frame must not let the values of a wrong device through.
        let has_failed = poll.role == Role::Identity && ending != Ending::Replied;
        let failed_before = std::mem::replace(&mut self.timings[index].has_failed, has_failed);
        let is_repeated = ending == Ending::NotSent || (has_failed && !failed_before);
        let mut weight = Weight { for_its_variables: !is_repeated, against_its_node: true };
        self.timings[index].stage = Stage::Dormant;
        match poll.role {
            _ if is_repeated => self.make_ready(index, now),
            Role::Identity if ending == Ending::Replied => {}
            Role::Identity => self.plan_next(index, now),
            Role::Plain | Role::Merged { .. } => {
                weight = self.regroup(index, completion, now);
                if self.is_in_use(index) && self.timings[index].stage == Stage::Dormant {
                    self.plan_next(index, now);
                }
            }
        }
        let is_excused = ending == Ending::Silent && !weight.against_its_node;
        let ending = if is_excused { Ending::Unclear } else { ending };
        if std::mem::take(&mut self.timings[index].is_overtaken) {
            self.poll_again(index, now);
        }
        let change = self.judge(index, ending, now.saturating_duration_since(began), now);
        self.offer(node);
        self.changed_at = Some(now);
        Finished {
            began: weight.for_its_variables.then_some(began),
            change: change.map(|state| (node, state)),
        }
    }

    /// Somebody else's request has ended. Gives the node, if its reply has brought it back.
    pub fn overhear(
        &mut self,
        route: &NodePath,
        completion: &Completion,
        now: Instant,
    ) -> Option<usize> {
        let node = self.plan.node_index(route)?;
        let is_away =
            matches!(self.nodes[node].health.state, NodeState::Offline | NodeState::PortDown);
        (is_away && Ending::of(completion) == Ending::Replied).then(|| {
            self.bring_online(node, now);
            node
        })
    }

    /// Puts a poll on the agenda. Rounds that were missed are not made up for.
    fn plan_next(&mut self, index: usize, now: Instant) {
        let interval = self.plan.polls[index].interval;
        let timing = &mut self.timings[index];
        let whole_intervals = |until: Instant| {
            let time = until.saturating_duration_since(timing.due).as_nanos();
            Duration::from_nanos((time - time % interval.as_nanos().max(1)) as u64)
        };
        timing.due += match std::mem::take(&mut timing.is_early) {
            true => whole_intervals(now + interval + interval / 2),
            false => whole_intervals(now).max(interval),
        };
        timing.turn += interval;
        timing.stage = Stage::Waiting;
        self.agenda.insert((timing.due, Due::Poll(index)));
    }

    fn make_ready(&mut self, index: usize, now: Instant) {
        let node = self.plan.polls[index].node;
        if self.plan.nodes[node].is_only_heard {
            return;
        }
        let timing = &mut self.timings[index];
        // A poll earns nothing by the time in which it was not ready.
        timing.turn = timing.turn.max(self.lines[self.nodes[node].line].clock);
        let turn = timing.turn;
        self.enqueue(index, turn, now);
    }

    fn enqueue(&mut self, index: usize, turn: Duration, now: Instant) {
        let node = self.plan.polls[index].node;
        self.timings[index].stage = Stage::Ready;
        self.nodes[node].ready.push(Reverse((turn, index)));
        self.offer(node);
        self.changed_at = Some(now);
    }

    /// Makes a poll ready that is not due yet, ahead of all others.
    fn hasten(&mut self, index: usize, now: Instant) {
        self.hasten_to(index, Duration::ZERO, now);
    }

    /// The same, with its turn no later than `turn`.
    fn hasten_to(&mut self, index: usize, turn: Duration, now: Instant) {
        let timing = &mut self.timings[index];
        if timing.stage == Stage::Waiting {
            self.agenda.remove(&(timing.due, Due::Poll(index)));
            timing.is_early = true;
            timing.turn = timing.turn.min(turn);
            self.make_ready(index, now);
        }
    }
}
