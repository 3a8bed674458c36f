//! What other masters read from a node need not be polled.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use pnet_proto::wire::{Body, PortNumber};

use super::{Due, NodeState, Schedule, Stage};
use crate::router::{Completion, Layout, Medium, NodePath, plain_request};
use crate::variables::polls::{PollPlan, Role};
use crate::variables::{Exchange, PollResult, Sequel, Transfer};

/// The polls of the nodes on this gateway's buses, as other masters' requests find them.
#[derive(Debug, Default)]
pub struct Hearing {
    /// By their node's place in the plan and their softwire number, in the order of the plan.
    by_register: HashMap<(usize, u32), Vec<usize>>,
    /// When another master last read all that a poll reads.
    heard_at: HashMap<usize, Instant>,
}

/// What an exchange has brought.
#[derive(Debug, Default)]
pub struct Heard {
    /// Its node's place in the plan and its new state, if that has changed.
    pub change: Option<(usize, NodeState)>,
    /// Each stands for a poll that has not been made.
    pub results: Vec<PollResult>,
    /// The polls whose register may have been written.
    pub overwritten: Vec<usize>,
}

impl Hearing {
    pub fn new(plan: &PollPlan) -> Self {
        let mut by_register = HashMap::<_, Vec<_>>::default();
        for (index, poll) in plan.polls.iter().enumerate() {
            if matches!(plan.nodes[poll.node].line, Some(Medium::Bus { .. })) {
                let (_, number) = poll.span(Layout::Separate).area;
                by_register.entry((poll.node, number)).or_default().push(index);
            }
        }
        Self { by_register, heard_at: HashMap::default() }
    }
}

impl Schedule {
    /// Takes an exchange with the node at `route`, which began no earlier than `at`.
    pub fn hear(
        &mut self,
        route: &NodePath,
        exchange: &Exchange,
        at: Instant,
        now: Instant,
    ) -> Heard {
        let mut heard = Heard::default();
        let Some(node) = self.plan.node_index(route) else { return heard };
        heard.change = self.judge_by_ear(node, exchange.sequel, now).map(|state| (node, state));
        let Some(request) = plain_request(&exchange.request) else { return heard };
        let polls = self.hearing.by_register.get(&(node, request.number.get())).cloned();
        let polls = polls.unwrap_or_default();
        // A node may clamp what it is given. So a write counts only where nobody can ask.
        if request.instruction.writes() && !self.plan.nodes[node].is_only_heard {
            heard.overwritten = polls;
        } else if let Some(transfer) = exchange.transfer() {
            heard.results.extend(polls.iter().filter_map(|&poll| self.result(poll, &transfer, at)));
            for result in &heard.results {
                self.hearing.heard_at.insert(result.poll, at);
            }
            if !self.plan.nodes[node].is_only_heard {
                polls.into_iter().for_each(|poll| self.skip_if_heard(poll));
            }
        }
        heard
    }

    /// A port is up. Gives the nodes that wait for no poll to show that they can be reached again.
    pub fn reconnect(&mut self, port: PortNumber) -> Vec<usize> {
        let is_cut_off = |&index: &usize| {
            self.plan.nodes[index].is_only_heard
                && self.nodes[index].health.state == NodeState::PortDown
        };
        let behind = self.plan.nodes_behind(&NodePath::new(&[port.get()]));
        let nodes: Vec<_> = behind.filter(is_cut_off).collect();
        nodes.iter().for_each(|&index| self.nodes[index].health.state = NodeState::Unknown);
        nodes
    }

    /// Gives the node's new state. Silence counts only where no poll of our own can check it.
    fn judge_by_ear(&mut self, index: usize, sequel: Sequel, now: Instant) -> Option<NodeState> {
        let health = &mut self.nodes[index].health;
        let before = health.state;
        match sequel {
            Sequel::Response(_) => self.bring_online(index, now),
            Sequel::Silence if self.plan.nodes[index].is_only_heard => {
                health.silences.add(Duration::ZERO);
                if health.silences.mean_offline() {
                    health.state = NodeState::Offline;
                }
            }
            Sequel::Silence | Sequel::Unclear => {}
        }
        Some(self.nodes[index].health.state).filter(|&state| state != before)
    }

    /// What a poll would have brought, if the transfer has that. A merged poll's halves speak for it.
    fn result(&self, index: usize, transfer: &Transfer<'_>, at: Instant) -> Option<PollResult> {
        let poll = &self.plan.polls[index];
        let is_stored = transfer.is_store();
        if poll.merged_size().is_some() || is_stored && poll.role == Role::Identity {
            return None;
        }
        let reply = Body::new(transfer.status, transfer.bytes_at(poll.span(Layout::Separate))?)?;
        let completion = Completion::reply(reply, at);
        Some(PollResult { poll: index, began: at, completion, is_stored })
    }

    /// Leaves out a poll that would come within its interval of when all its bytes were heard.
    fn skip_if_heard(&mut self, index: usize) {
        let poll = &self.plan.polls[index];
        let with_halves = match poll.role {
            Role::Identity => return,
            Role::Merged { end_of_halves, .. } => index..end_of_halves,
            Role::Plain => index..index + 1,
        };
        let places = with_halves.filter(|&at| self.plan.polls[at].role == Role::Plain);
        let Some(Some(heard_at)) = places.map(|at| self.hearing.heard_at.get(&at).copied()).min()
        else {
            return;
        };
        let interval = poll.interval;
        let timing = &mut self.timings[index];
        let Some(too_early_by) = (heard_at + interval).checked_duration_since(timing.due) else {
            return;
        };
        match timing.stage {
            Stage::Waiting => _ = self.agenda.remove(&(timing.due, Due::Poll(index))),
            Stage::Ready | Stage::UnderWay(_) | Stage::Dormant => return,
        }
        let rounds = too_early_by.as_nanos() / interval.as_nanos().max(1) + 1;
        timing.due += interval * u32::try_from(rounds).unwrap_or(1);
        self.agenda.insert((timing.due, Due::Poll(index)));
    }
}
