//! The nodes behind one port whose polls compete with each other.
//!
//! On a bus or a PLC's link one request goes at a time. Only two polls are handed to such a *shared*
//! line at once, so that their order is decided here and not in the port's queue. Nodes on a network,
//! or beyond another gateway, are all asked side by side.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use crate::router::{Limits, Medium};
use crate::variables::polls::PollPlan;

/// One poll on the line, and one ready to follow it.
pub const WINDOW: usize = 2;
/// After a probe the line is left to the others for so many times as long as the probe took.
pub const PROBE_SPACING: u32 = 10;

/// A poll that takes up a place in the window.
#[derive(Clone, Copy, Debug)]
struct Slot {
    poll: usize,
    node: usize,
    /// A node on a bus that answers later leaves the line free. So its poll gives its place up.
    until: Option<Instant>,
}

#[derive(Debug)]
pub struct Line {
    pub is_shared: bool,
    /// How long the whole line stays unused after a silence.
    pub rest: Duration,
    /// How long a request for a node would wait in the port's queue after that node's silence.
    pub hold_off: Duration,
    /// The latest turn that has been served.
    pub clock: Duration,
    /// The nodes that can be asked now, each with its first turn.
    pub candidates: BTreeSet<(Duration, usize)>,
    /// Offline nodes whose time for a probe has come.
    pub probes: VecDeque<usize>,
    /// The node that is being probed, and when the next may be.
    probing: Option<usize>,
    next_probe: Option<Instant>,
    slots: Vec<Slot>,
    slot_time: Option<Duration>,
    under_way: usize,
    /// Its part of what polling may have in the port's queue.
    limit: usize,
}

impl Line {
    /// The lines of a plan, and the place of each node's line among them.
    pub fn all(plan: &PollPlan, limits: Limits) -> (Vec<Self>, Vec<usize>) {
        let mut lines = Vec::<Self>::new();
        let mut places = BTreeMap::new();
        let mut line_of_node = Vec::new();
        for node in &plan.nodes {
            let place =
                *places.entry((node.route.port(), node.line.is_some())).or_insert(lines.len());
            if place == lines.len() {
                lines.push(Self::new(node.line.as_ref(), limits));
            }
            line_of_node.push(place);
        }
        for (&(port, is_shared), &place) in &places {
            if places.contains_key(&(port, !is_shared)) {
                lines[place].limit = (limits.client_queue / 2).max(1);
            }
        }
        (lines, line_of_node)
    }

    fn new(medium: Option<&Medium>, limits: Limits) -> Self {
        let (rest, hold_off) = match medium {
            Some(&Medium::Registers { hold_off }) => (hold_off, hold_off),
            _ => (Duration::ZERO, limits.round_trip()),
        };
        Self {
            is_shared: medium.is_some(),
            rest,
            hold_off,
            clock: Duration::ZERO,
            candidates: BTreeSet::new(),
            probes: VecDeque::new(),
            probing: None,
            next_probe: None,
            slots: Vec::new(),
            slot_time: matches!(medium, Some(Medium::Bus { .. })).then(|| limits.prompt_response()),
            under_way: 0,
            limit: limits.client_queue,
        }
    }

    pub fn succeed(&mut self, old: &Self) {
        self.next_probe = self.next_probe.max(old.next_probe);
    }

    /// When [`pop`](Self::pop) has something, if no poll ends first. `past` is any moment gone by.
    pub fn next_wake(&self, past: Instant) -> Option<Instant> {
        let has_probe = self.probing.is_none() && !self.probes.is_empty();
        let wanted = match self.candidates.is_empty() {
            _ if self.under_way >= self.limit => return None,
            false => past,
            true => has_probe.then(|| self.next_probe.unwrap_or(past))?,
        };
        match self.slots.len() < WINDOW {
            true => Some(wanted),
            false => Some(wanted.max(self.slots.first()?.until?)),
        }
    }

    /// The node whose poll goes next, if one may go now. [`start`](Self::start) must follow.
    pub fn pop(&mut self, now: Instant) -> Option<usize> {
        self.slots.retain(|slot| slot.until.is_none_or(|until| now < until));
        if self.under_way >= self.limit || self.slots.len() >= WINDOW {
            return None;
        }
        let may_probe = self.probing.is_none() && self.next_probe <= Some(now);
        if may_probe && let Some(node) = self.probes.pop_front() {
            self.probing = self.is_shared.then_some(node);
            return Some(node);
        }
        self.candidates.first().map(|&(_, node)| node)
    }

    pub fn start(&mut self, poll: usize, node: usize, turn: Duration, now: Instant) {
        self.under_way += 1;
        // A probe is made out of turn.
        if self.candidates.first() == Some(&(turn, node)) {
            self.clock = self.clock.max(turn);
        }
        if self.is_shared {
            self.slots.push(Slot { poll, node, until: self.slot_time.map(|time| now + time) });
        }
    }

    pub fn finish(&mut self, poll: usize, node: usize, began: Instant, now: Instant) {
        self.under_way -= 1;
        self.slots.retain(|slot| slot.poll != poll);
        if self.probing.take_if(|probed| *probed == node).is_some() {
            let cost = now.saturating_duration_since(began) + self.rest;
            self.next_probe = Some(now + self.rest + cost * PROBE_SPACING);
        }
    }

    /// A node has fallen silent. Its other poll waits for the hold-off, and needs no place.
    pub fn release(&mut self, node: usize) {
        self.slots.retain(|slot| slot.node != node);
    }
}
