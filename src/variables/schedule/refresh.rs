//! After a write, whatever it may have changed is polled again.

use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Request};

use super::{Schedule, Stage};
use crate::router::{Layout, NodePath, plain_request};
use crate::variables::place::RESET;
use crate::variables::polls::{Poll, Role};

/// Such a poll goes behind those whose turns come within this time. So however often a node is
/// written, its line's other polls go on.
const COURTESY: Duration = Duration::from_millis(100);

impl Schedule {
    /// A write has ended that may have been carried out.
    pub fn refresh(&mut self, route: &NodePath, write: &Body, now: Instant) {
        let write = plain_request(write);
        let plan = self.plan.clone();
        for node in plan.nodes_reached_by(route).into_iter().map(|index| &plan.nodes[index]) {
            for index in node.polls.clone() {
                let poll = &plan.polls[index];
                let is_touched = |write: Request<'_>| {
                    node.layouts.iter().any(|&layout| may_change(&write, poll, layout))
                };
                if poll.role != Role::Identity && write.is_none_or(is_touched) {
                    self.poll_again(index, now);
                }
            }
        }
    }

    pub(super) fn poll_again(&mut self, index: usize, now: Instant) {
        let line = &self.lines[self.nodes[self.plan.polls[index].node].line];
        match self.timings[index].stage {
            Stage::UnderWay(_) => self.timings[index].is_overtaken = true,
            _ => self.hasten_to(index, line.clock + COURTESY, now),
        }
    }
}

/// In a module, one register of a channel bears on the others: FullScale changes AnalogIn.
fn may_change(write: &Request<'_>, poll: &Poll, layout: Layout) -> bool {
    let read = poll.span(layout);
    match layout {
        Layout::Continuous => {
            layout.span(write.number, write.offset, write.data.len()).overlaps(&read)
        }
        Layout::Separate => {
            let (_, polled_number) = read.area;
            write.number == RESET.swno || write.number.get() >> 4 == polled_number >> 4
        }
    }
}
