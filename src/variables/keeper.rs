//! The one owner of the readings. It records what polls bring, ages it, and reports each change.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use super::changes::{Change, NodeChange, Update};
use super::place::device_number_in;
use super::polls::Role;
use super::reading::Sample;
use super::readings::{Identity, Latest, lock};
use super::{Control, Fault, NodeState, Reading, Readings};
use crate::router::{Completion, NodePath};

/// Every reading is looked over so often, and at once after news of a node.
const ROUND: Duration = Duration::from_secs(1);
/// A round goes in slices of so many variables. Between two, the engine and the subscribers work.
const SLICE: usize = 512;
const BETWEEN_SLICES: Duration = Duration::from_millis(2);

/// How a poll has ended.
#[derive(Clone, Copy, Debug)]
pub struct PollResult {
    /// Its place in the plan.
    pub poll: usize,
    pub began: Instant,
    pub completion: Completion,
    /// Its bytes are not from the node, but what another master has stored there.
    pub is_stored: bool,
}

/// It lives on the engine's thread, and none of its calls takes long.
#[derive(Debug, Default)]
pub struct Keeper {
    readings: Arc<Readings>,
    /// Of the last change. Later ones have higher serials.
    serial: u64,
    /// What a node has given before it has said what it is, by polls. It may be nonsense.
    held_back: BTreeMap<usize, PollResult>,
    /// The variable that is looked over next, how many the round has left, and when it goes on.
    cursor: usize,
    left_in_round: usize,
    next_slice: Option<Instant>,
}

impl Keeper {
    pub fn readings(&self) -> &Arc<Readings> {
        &self.readings
    }

    /// That of the last change.
    pub fn serial(&self) -> u64 {
        self.serial
    }

    /// Goes on with the table of another configuration, and gives the old one back.
    pub fn replace(&mut self, readings: Arc<Readings>, now: Instant) -> Arc<Readings> {
        let old = std::mem::replace(&mut self.readings, readings);
        old.is_retired.store(true, Ordering::Release);
        self.held_back.clear();
        self.cursor = 0;
        self.begin_round(now);
        self.readings.changes.send(|| Update::Reloaded);
        old
    }

    /// A poll has ended. `now` and `wall` are the two clocks at the present moment.
    pub fn record(&mut self, result: &PollResult, now: Instant, wall: SystemTime) {
        let readings = self.readings.clone();
        let poll = &readings.plan.polls[result.poll];
        let node = &readings.plan.nodes[poll.node];
        let record = *lock(&readings.nodes[poll.node]);
        if poll.role == Role::Identity {
            let identity = match (device_number_in(&result.completion.body), record.identity) {
                (None, known @ Identity::Asked(_)) => known,
                (number, _) => Identity::Asked(number),
            };
            // To ask a node that is away says nothing of the one that returns.
            if record.state == NodeState::Online {
                lock(&readings.nodes[poll.node]).identity = identity;
            }
            if identity.fault(node.expected_number).is_some() {
                self.begin_round(now);
            }
            let held: Vec<_> = self.held_back.extract_if(node.polls.clone(), |_, _| true).collect();
            held.iter().for_each(|(_, result)| self.record(result, now, wall));
            return;
        }
        let reply = Fault::check(&result.completion);
        let is_unidentified = node.expected_number.is_some()
            && record.identity == Identity::NotAsked
            && !node.is_only_heard;
        if is_unidentified && reply.is_ok() {
            self.held_back.insert(result.poll, *result);
            return;
        }
        self.held_back.remove(&result.poll);
        let arrived = result.completion.replied_at.unwrap_or(now);
        let time = wall.checked_sub(now.saturating_duration_since(arrived)).unwrap_or(wall);
        for member in readings.plan.members(poll) {
            // A bit may be an input, which a write to its register leaves alone.
            if result.is_stored && readings.catalog().variables()[member.variable].bit.is_some() {
                continue;
            }
            let start = member.start - poll.start;
            let own = start..start + readings.catalog().variables()[member.variable].size();
            let own_reply = reply.map(|(status, bytes)| match poll.merged_size() {
                Some(_) => (status, bytes.get(own).unwrap_or_default()),
                None => (status, bytes),
            });
            // Somebody may have seen it stale, and must hear that it is good again.
            self.age_one(member.variable, now);
            self.change(member.variable, now, |latest| {
                latest.reading.update(own_reply, time);
                latest.times = Some((result.began, arrived));
                latest.outages = record.outages;
                latest.is_overwritten = false;
            });
        }
    }

    /// A polled node, by its place in the plan, has a new state.
    pub fn set_node_state(&mut self, index: usize, state: NodeState, now: Instant) -> NodeChange {
        let node = &self.readings.plan.nodes[index];
        let mut record = lock(&self.readings.nodes[index]);
        let before = std::mem::replace(&mut record.state, state);
        if state != NodeState::Online {
            record.outages = record.outages.wrapping_add(1);
            // It may be another module that returns.
            record.identity = Identity::NotAsked;
            self.held_back.retain(|poll, _| !node.polls.contains(poll));
        }
        drop(record);
        let change = NodeChange { route: node.route, before, after: state };
        self.readings.changes.send(|| Update::Node(change));
        self.begin_round(now);
        change
    }

    /// A write has ended that may have been carried out. It can change any value of its node.
    pub fn note_write(&mut self, route: &NodePath, now: Instant) {
        for index in self.readings.plan.nodes_reached_by(route) {
            lock(&self.readings.nodes[index]).written_at = Some(now);
        }
    }

    /// Another master has written to the register that a poll reads.
    pub fn note_overwritten(&mut self, poll: usize) {
        let Readings { plan, entries, .. } = &*self.readings;
        for member in plan.members(&plan.polls[poll]) {
            if let Some(entry) = &entries[member.variable] {
                lock(&entry.latest).is_overwritten = true;
            }
        }
    }

    /// A node's controller has paused, fallen silent or returned.
    pub fn set_control(&mut self, route: &NodePath, control: Control, now: Instant) {
        let Some(index) = self.readings.plan.node_index(route) else { return };
        lock(&self.readings.nodes[index]).control = control;
        if control == Control::Silent {
            self.begin_round(now);
        }
    }

    /// When [`age`](Self::age) has something to do.
    pub fn next_wake(&self) -> Option<Instant> {
        self.next_slice
    }

    /// Reports readings that have gone bad by themselves: by their age, or with their node. And
    /// alarms whose delay has run out.
    pub fn age(&mut self, now: Instant) {
        if self.next_slice.is_none_or(|at| now < at) {
            return;
        }
        let count = self.readings.entries.len();
        if self.left_in_round == 0 {
            self.left_in_round = count;
        }
        for _ in 0..SLICE.min(self.left_in_round) {
            self.age_one(self.cursor, now);
            self.cursor = (self.cursor + 1) % count;
            self.left_in_round -= 1;
        }
        self.next_slice = Some(now + if self.left_in_round > 0 { BETWEEN_SLICES } else { ROUND });
    }

    fn begin_round(&mut self, now: Instant) {
        self.left_in_round = self.readings.entries.len();
        self.next_slice = (!self.readings.nodes.is_empty()).then_some(now);
    }

    fn age_one(&mut self, index: usize, now: Instant) {
        let Some(entry) = &self.readings.entries[index] else { return };
        let latest = lock(&entry.latest);
        let fault = self.readings.fault_since_poll(index, &latest, now);
        let has_gone_bad = fault.is_some() && fault != latest.reading.fault;
        let variable = &self.readings.catalog().variables()[index];
        let has_other_limits = variable.alarm_limits != latest.reading.variable.alarm_limits;
        let may_change_alarm = has_other_limits || latest.alarm_delay.is_running();
        drop(latest);
        if has_gone_bad || may_change_alarm {
            self.change(index, now, |_| {});
        }
    }

    /// Changes a polled variable's state, and tells the subscribers if that is news.
    fn change(&mut self, index: usize, now: Instant, change: impl FnOnce(&mut Latest)) {
        let Some(entry) = &self.readings.entries[index] else { return };
        let mut latest = lock(&entry.latest);
        latest.reading.variable = self.readings.catalog().variables()[index].clone();
        let before = latest.reading.clone();
        change(&mut latest);
        if let Some(fault) = self.readings.fault_since_poll(index, &latest, now) {
            latest.reading.fail(fault);
        }
        let Latest { reading, alarm_delay, .. } = &mut *latest;
        alarm_delay.judge(reading, now);
        let is_only_of_value = all_but_value(&before) == all_but_value(&latest.reading);
        if is_only_of_value && before.value() == latest.reading.value() {
            return;
        }
        self.serial += 1;
        latest.serial = self.serial;
        // Under the lock, so that whoever sees the reading finds its change in the stream already.
        self.readings.changes.send(|| {
            let change = Change::new(latest.reading.clone(), index, self.serial, is_only_of_value);
            Update::Changed(change.into())
        });
    }
}

/// What subscribers are always told of, whatever the `deadband`.
fn all_but_value(reading: &Reading) -> impl PartialEq {
    let gist = |sample: &Sample| (sample.data.clone(), sample.earlier_error);
    let good = reading.last_good.as_ref().filter(|_| reading.fault.is_none());
    (
        reading.fault.map(|fault| fault.reason()),
        good.map(|sample| sample.earlier_error),
        reading.suspect.as_deref().map(gist),
        reading.alarm,
    )
}
