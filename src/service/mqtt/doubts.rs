//! Finds the topic that a broker refuses by closing the connection.
//!
//! Sent again, its message would block the rest for ever. So after a close the same messages go one
//! at a time, and a topic that ends three connections in a row by itself is left out for a while.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

const STRIKES: u32 = 3;
const MOST_DOUBTFUL: usize = 1024;
const LEFT_OUT_FOR: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub struct Doubts {
    /// The topics that were under way at a close, and have not been answered since.
    doubtful: HashSet<String>,
    /// The topic that has been under way alone at a close, and how often in a row.
    suspect: Option<(String, u32)>,
    /// Each takes three connections or a minute to get here, which bounds their number.
    left_out: HashMap<String, Instant>,
}

impl Doubts {
    pub fn must_go_alone(&self, topic: &str) -> bool {
        self.doubtful.contains(topic)
    }

    pub fn is_left_out(&self, topic: &str, now: Instant) -> bool {
        self.left_out.get(topic).is_some_and(|&end| now < end)
    }

    pub fn answered(&mut self, topic: &str) {
        self.doubtful.remove(topic);
        self.suspect.take_if(|(suspect, _)| suspect == topic);
    }

    /// The broker has closed the connection, with a message under way on each of `topics`.
    pub fn blame(&mut self, topics: &[&str], now: Instant) {
        if self.doubtful.len() > MOST_DOUBTFUL {
            self.doubtful.clear();
        }
        self.doubtful.extend(topics.iter().map(|&topic| topic.into()));
        let [topic] = *topics else { return };
        let before = self.suspect.take().filter(|(suspect, _)| suspect == topic);
        match before.map_or(0, |(_, strikes)| strikes) + 1 {
            STRIKES => self.leave_out(topic, now),
            strikes => self.suspect = Some((topic.into(), strikes)),
        }
    }

    pub fn leave_out(&mut self, topic: &str, now: Instant) {
        self.left_out.retain(|_, end| now < *end);
        self.left_out.insert(topic.into(), now + LEFT_OUT_FOR);
    }

    /// Tries the topics that are left out again, since the broker or its rules may have changed.
    pub fn forgive(&mut self) {
        self.left_out.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_topic_that_ends_three_connections_by_itself_is_left_out_for_a_while() {
        let (mut doubts, now) = (Doubts::default(), Instant::now());
        doubts.blame(&["good", "bad"], now);
        assert!(doubts.must_go_alone("good") && doubts.must_go_alone("bad"));
        doubts.answered("good");
        for _ in 0..STRIKES {
            assert!(!doubts.is_left_out("bad", now));
            doubts.blame(&["bad"], now);
        }
        assert!(doubts.is_left_out("bad", now));
        assert!(!doubts.is_left_out("good", now));
        assert!(!doubts.is_left_out("bad", now + LEFT_OUT_FOR));
        doubts.forgive();
        assert!(!doubts.is_left_out("bad", now));
    }

    #[test]
    fn a_topic_that_gets_through_in_between_is_never_left_out() {
        let (mut doubts, now) = (Doubts::default(), Instant::now());
        for _ in 0..2 * STRIKES {
            doubts.blame(&["unlucky"], now);
            doubts.answered("unlucky");
        }
        assert!(!doubts.is_left_out("unlucky", now));
    }
}
