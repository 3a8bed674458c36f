//! A polled node's state, and how it changes.
//!
//! After a silence a node is left alone for a while, and then asked again. After three in a row it is
//! offline. It then gets only *probes*: one of its own polls, at a growing interval.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use pnet_proto::wire::Status;

use super::line::{PROBE_SPACING, WINDOW};
use super::{Due, Schedule, Stage};
use crate::router::{Completion, NodePath};
use crate::variables::polls::Role;

const MOST_SILENCES: u8 = 3;
/// Two silences are enough, if they have kept a shared line from its other nodes for this long.
const COSTLY_SILENCES: Duration = Duration::from_secs(2);
const FIRST_PROBE: Duration = Duration::from_secs(1);
const LONGEST_BETWEEN_PROBES: Duration = Duration::from_secs(15);
/// Asking a port that is down or busy costs the line nothing, and it may only be opening.
const RETRY_UNSENT: Duration = Duration::from_millis(200);

/// Whether a polled node replies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NodeState {
    /// It has not replied yet, nor been silent often enough.
    #[default]
    Unknown,
    Online,
    Offline,
    /// It cannot be asked.
    PortDown,
}

/// What the end of a request says about its node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Replied,
    Silent,
    PortDown,
    /// The port was too busy.
    NotSent,
    /// It was garbled, or was turned away on its way.
    Unclear,
}

/// A node's silences in a row.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silences {
    count: u8,
    /// For how long they have kept other nodes waiting.
    cost: Duration,
}

impl Silences {
    pub fn add(&mut self, cost: Duration) {
        self.count = self.count.saturating_add(1);
        self.cost += cost;
    }

    pub fn mean_offline(&self) -> bool {
        self.count >= MOST_SILENCES || self.count >= 2 && self.cost >= COSTLY_SILENCES
    }
}

/// What a node has done lately. It outlasts a reload.
#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    pub state: NodeState,
    pub silences: Silences,
    between_probes: Duration,
}

/// One node's part of the schedule.
#[derive(Debug, Default)]
pub struct NodePolls {
    pub line: usize,
    pub health: Health,
    /// Its polls that are ready, by their turns.
    pub ready: BinaryHeap<Reverse<(Duration, usize)>>,
    pub under_way: usize,
    /// It is asked nothing until then.
    pub paused_until: Option<Instant>,
    /// The turn under which it stands among its line's candidates.
    offered: Option<Duration>,
}

impl NodeState {
    /// `None` while that is not known.
    pub fn is_online(self) -> Option<bool> {
        (self != Self::Unknown).then_some(self == Self::Online)
    }
}

impl Ending {
    pub fn of(completion: &Completion) -> Self {
        match completion.status() {
            Status::NO_RESPONSE => Self::Silent,
            Status::NODE_ADDRESS_ERROR => Self::Unclear,
            _ if completion.exception.is_some() => Self::Replied,
            Status::TIME_OUT => Self::Silent,
            Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC => Self::PortDown,
            Status::TOO_BUSY if completion.is_ours() => Self::NotSent,
            Status::TOO_BUSY | Status::ERROR_DETECT_FAILURE | Status::OVERRUN_OR_FRAMING_ERROR => {
                Self::Unclear
            }
            Status::WAIT_TOO_LONG => Self::Replied,
            _ if completion.is_ours() => Self::Unclear,
            _ => Self::Replied,
        }
    }
}

impl NodePolls {
    pub fn new(line: usize) -> Self {
        Self { line, ..Self::default() }
    }
}

impl Schedule {
    /// Brings a node's place among its line's candidates up to date.
    pub(super) fn offer(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let line = &mut self.lines[node.line];
        let is_well = node.health.state == NodeState::Online && node.health.silences.count == 0;
        let most = if is_well && line.is_shared { WINDOW } else { 1 };
        let may_be_asked = node.under_way < most
            && node.paused_until.is_none()
            && node.health.state != NodeState::Offline;
        let turn = node.ready.peek().filter(|_| may_be_asked).map(|&Reverse((turn, _))| turn);
        if turn != node.offered {
            if let Some(old) = std::mem::replace(&mut node.offered, turn) {
                line.candidates.remove(&(old, index));
            }
            line.candidates.extend(turn.map(|turn| (turn, index)));
        }
    }

    /// Takes note of how a poll has ended, after it `took` so long. Gives its node's new state.
    pub(super) fn judge(
        &mut self,
        poll: usize,
        ending: Ending,
        took: Duration,
        now: Instant,
    ) -> Option<NodeState> {
        let index = self.plan.polls[poll].node;
        let before = self.nodes[index].health.state;
        match ending {
            Ending::Replied => self.bring_online(index, now),
            Ending::Silent => self.count_silence(index, took, now),
            Ending::PortDown => {
                self.nodes[index].health.state = NodeState::PortDown;
                self.pause(index, now + RETRY_UNSENT);
            }
            _ if before == NodeState::Offline => self.pause(index, now + FIRST_PROBE),
            Ending::NotSent => self.pause(index, now + RETRY_UNSENT),
            Ending::Unclear => {}
        }
        if self.nodes[index].paused_until.is_some() {
            self.have_a_probe_ready(index, poll + 1, now);
        }
        Some(self.nodes[index].health.state).filter(|&state| state != before)
    }

    /// Sees to it that a paused node has a poll to resume with: the first from `next` on. It is
    /// another each time, since a device may ignore just the one.
    fn have_a_probe_ready(&mut self, index: usize, next: usize, now: Instant) {
        let polls = self.plan.nodes[index].polls.clone();
        let mut in_turn = (next..polls.end).chain(polls.start..next);
        if self.nodes[index].ready.is_empty()
            && let Some(probe) = in_turn.find(|&poll| self.timings[poll].stage == Stage::Waiting)
        {
            self.hasten(probe, now);
        }
    }

    /// The nodes whose routes start with `first` cannot be asked. Gives those to which that is new.
    ///
    /// One of which nothing is known yet is left to its first poll: its port may only be opening.
    pub fn cut_off(&mut self, first: &NodePath, now: Instant) -> Vec<usize> {
        let was_reached = |&index: &usize| {
            matches!(self.nodes[index].health.state, NodeState::Online | NodeState::Offline)
        };
        let nodes: Vec<_> = self.plan.nodes_behind(first).filter(was_reached).collect();
        for &index in &nodes {
            self.nodes[index].health.state = NodeState::PortDown;
            self.pause(index, now + RETRY_UNSENT);
            self.have_a_probe_ready(index, self.plan.nodes[index].polls.start, now);
        }
        nodes
    }

    /// A node has replied. If it was away, all of its values are read afresh.
    pub(super) fn bring_online(&mut self, index: usize, now: Instant) {
        let online = Health { state: NodeState::Online, ..Health::default() };
        let node = &mut self.nodes[index];
        let before = std::mem::replace(&mut node.health, online).state;
        if before == NodeState::Online {
            return;
        }
        if let Some(until) = node.paused_until.take() {
            self.agenda.remove(&(until, Due::Node(index)));
        }
        self.lines[node.line].probes.retain(|&waiting| waiting != index);
        if before != NodeState::Unknown {
            self.plan.nodes[index].polls.clone().for_each(|poll| self.hasten(poll, now));
        }
        self.ask_identity(index, now);
        self.offer(index);
        self.changed_at = Some(now);
    }

    pub(super) fn ask_identity(&mut self, index: usize, now: Instant) {
        let last = self.plan.nodes[index].polls.end - 1;
        if self.plan.polls[last].role == Role::Identity
            && self.timings[last].stage == Stage::Dormant
        {
            self.make_ready(last, now);
        }
    }

    fn count_silence(&mut self, index: usize, took: Duration, now: Instant) {
        let node = &mut self.nodes[index];
        let line = &mut self.lines[node.line];
        line.release(index);
        let cost = if line.is_shared { took + line.rest } else { Duration::ZERO };
        let health = &mut node.health;
        health.silences.add(cost);
        let pause = if health.silences.mean_offline() {
            health.state = NodeState::Offline;
            health.between_probes =
                (health.between_probes * 2).clamp(FIRST_PROBE, LONGEST_BETWEEN_PROBES);
            health.between_probes.max(cost * PROBE_SPACING)
        } else {
            // Its neighbours get as much time as it has taken from them.
            cost
        };
        let until = now + (line.rest + pause).max(line.hold_off);
        self.pause(index, until);
    }

    /// Leaves a node alone until then, at the least.
    pub(super) fn pause(&mut self, index: usize, until: Instant) {
        let node = &mut self.nodes[index];
        let before = node.paused_until;
        let until = before.map_or(until, |before| before.max(until));
        node.paused_until = Some(until);
        self.lines[node.line].probes.retain(|&waiting| waiting != index);
        if let Some(before) = before {
            self.agenda.remove(&(before, Due::Node(index)));
        }
        self.agenda.insert((until, Due::Node(index)));
        self.offer(index);
    }

    /// A node's pause has ended.
    pub(super) fn resume(&mut self, index: usize, now: Instant) {
        let node = &mut self.nodes[index];
        node.paused_until = None;
        // The end of a poll that is still under way will pause it again, or bring it back.
        if node.health.state == NodeState::Offline && node.under_way == 0 && !node.ready.is_empty()
        {
            self.lines[node.line].probes.push_back(index);
        }
        self.offer(index);
        self.changed_at = Some(now);
    }
}
