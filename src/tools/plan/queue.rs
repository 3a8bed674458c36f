//! How many of a master's turns a telegram can need, its own included.

use super::file::Priority;

/// Requests that the link machine holds, and that nothing overtakes.
const COMMITTED: u64 = crate::router::BUS_WINDOW as u64;
/// After so many in a row, one of lower rank goes.
const URGENT_RUN: u64 = crate::router::LONGEST_RUN[0] as u64;
const NORMAL_RUN: u64 = crate::router::LONGEST_RUN[1] as u64;

/// What a master sends for a stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Request(Priority),
    Answer,
}

/// The streams at one master, by class.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub urgent: u64,
    pub normal: u64,
    pub polling: u64,
    pub answers: u64,
}

impl Load {
    /// The number of streams in a class.
    pub fn count(&mut self, class: Class) -> &mut u64 {
        match class {
            Class::Request(Priority::Urgent) => &mut self.urgent,
            Class::Request(Priority::Normal) => &mut self.normal,
            Class::Request(Priority::Polling) => &mut self.polling,
            Class::Answer => &mut self.answers,
        }
    }

    /// The most turns at a master that sends in order of arrival.
    pub fn turns_in_order(self) -> u64 {
        self.urgent + self.normal + self.polling + self.answers
    }

    /// The most turns for a telegram of `class`, at a master that sends as this gateway does.
    pub fn turns_by_priority(self, class: Class) -> u64 {
        let Self { urgent, normal, polling, answers } = self;
        let all = urgent + normal + polling;
        let Class::Request(priority) = class else { return answers + all.min(COMMITTED) };
        // One stream is enough to take every turn that its class is due, as it may ask again at once.
        let if_any = |streams: u64, turns: u64| if streams > 0 { turns } else { 0 };
        let among_urgent = |turns: u64| turns + if_any(urgent, turns * URGENT_RUN);
        let (peers, picks) = match priority {
            Priority::Urgent => {
                (urgent, urgent + if_any(normal + polling, urgent.div_ceil(URGENT_RUN)))
            }
            Priority::Normal => {
                (normal, among_urgent(normal + if_any(polling, normal.div_ceil(NORMAL_RUN))))
            }
            Priority::Polling => {
                (polling, among_urgent(polling + if_any(normal, polling * NORMAL_RUN)))
            }
        };
        let requests = (all - peers).min(COMMITTED) + picks;
        // Answers go straight to the link machine, so each can get ahead of every pair of requests.
        requests + answers * requests.div_ceil(COMMITTED)
    }
}
