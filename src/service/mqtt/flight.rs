//! The messages that the broker has not acknowledged, and those that it will not have.
//!
//! Some brokers refuse a message by closing the connection. Sent again, it would block the rest for
//! ever. So after a close the same messages go one at a time, and a topic that ends three
//! connections in a row by itself is left out for a while.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

use super::connection::Receipt;
use super::disconnection::Objection;
use super::outbox::Entry;

const STRIKES: u32 = 3;
const MOST_DOUBTFUL: usize = 1024;
const LEFT_OUT_FOR: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Flight {
    unconfirmed: VecDeque<(Receipt, Entry)>,
    /// The topics that were in flight at a close, and have not been acknowledged since.
    doubtful: HashSet<String>,
    /// The topic that has been alone in flight at a close, and how often in a row.
    suspect: Option<(String, u32)>,
    /// Each takes three connections to get here, which bounds their number.
    left_out: HashMap<String, Instant>,
}

impl Flight {
    pub fn len(&self) -> usize {
        self.unconfirmed.len()
    }

    /// Whether `next` may be sent now. One whose topic is in doubt flies alone.
    pub fn has_room_for(&self, next: &Entry, broker_takes: usize) -> bool {
        let is_doubtful =
            |entry: &Entry| !self.doubtful.is_empty() && self.doubtful.contains(&entry.1.topic());
        let first = self.unconfirmed.front().map(|(_, first)| first);
        first.is_none_or(|first| {
            self.len() < broker_takes && !is_doubtful(first) && !is_doubtful(next)
        })
    }

    pub fn is_left_out(&self, entry: &Entry, now: Instant) -> bool {
        !self.left_out.is_empty()
            && self.left_out.get(&entry.1.topic()).is_some_and(|&end| now < end)
    }

    pub fn sent(&mut self, receipt: Receipt, entry: Entry) {
        self.unconfirmed.push_back((receipt, entry));
    }

    /// Waits for the broker's answer to the oldest message. It may be dropped at any point.
    pub async fn answer(&mut self) -> Option<(Entry, Result<(), Objection>)> {
        let verdict = self.unconfirmed.front_mut()?.0.as_mut().await;
        let (_, entry) = self.unconfirmed.pop_front()?;
        if !self.doubtful.is_empty() {
            let topic = entry.1.topic();
            self.doubtful.remove(&topic);
            self.suspect.take_if(|(suspect, _)| *suspect == topic);
        }
        Some((entry, verdict))
    }

    /// The broker has closed the connection.
    pub fn blame(&mut self, now: Instant) {
        if self.doubtful.len() > MOST_DOUBTFUL {
            self.doubtful.clear();
        }
        self.doubtful.extend(self.unconfirmed.iter().map(|(_, entry)| entry.1.topic()));
        let (Some((_, (_, item))), 1) = (self.unconfirmed.front(), self.len()) else { return };
        let topic = item.topic();
        let before = self.suspect.take().filter(|(suspect, _)| *suspect == topic);
        let strikes = before.map_or(0, |(_, strikes)| strikes) + 1;
        self.left_out.retain(|_, end| now < *end);
        if strikes < STRIKES {
            self.suspect = Some((topic, strikes));
        } else {
            self.left_out.insert(topic, now + LEFT_OUT_FOR);
        }
    }

    /// Tries the topics that are left out again, since the broker or its rules may have changed.
    pub fn forgive(&mut self) {
        self.left_out.clear();
    }

    /// What was in flight when the connection ended, oldest first.
    pub fn take(&mut self) -> impl DoubleEndedIterator<Item = Entry> {
        self.unconfirmed.drain(..).map(|(_, entry)| entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::mqtt::outbox::Item;

    fn entry(topic: &str) -> Entry {
        (0, Item::Cleared(topic.into()))
    }

    fn send(flight: &mut Flight, topic: &str) {
        flight.sent(Box::pin(std::future::ready(Ok(()))), entry(topic));
    }

    fn close_over(flight: &mut Flight, topics: &[&str], now: Instant) {
        topics.iter().for_each(|topic| send(flight, topic));
        flight.blame(now);
        assert_eq!(flight.take().count(), topics.len());
    }

    #[tokio::test]
    async fn only_a_topic_that_ends_three_connections_by_itself_is_left_out_for_a_while() {
        let (mut flight, now) = (Flight::default(), Instant::now());
        close_over(&mut flight, &["good", "bad"], now);
        send(&mut flight, "good");
        assert!(!flight.has_room_for(&entry("bad"), 20), "each goes alone");
        flight.answer().await;
        for _ in 0..STRIKES {
            assert!(!flight.is_left_out(&entry("bad"), now));
            close_over(&mut flight, &["bad"], now);
        }
        assert!(flight.is_left_out(&entry("bad"), now));
        assert!(!flight.is_left_out(&entry("good"), now));
        assert!(!flight.is_left_out(&entry("bad"), now + LEFT_OUT_FOR));
        flight.forgive();
        assert!(!flight.is_left_out(&entry("bad"), now));
    }

    #[tokio::test]
    async fn a_topic_that_gets_through_in_between_is_never_left_out() {
        let (mut flight, now) = (Flight::default(), Instant::now());
        for _ in 0..2 * STRIKES {
            close_over(&mut flight, &["unlucky"], now);
            send(&mut flight, "unlucky");
            flight.answer().await;
        }
        assert!(!flight.is_left_out(&entry("unlucky"), now));
    }

    #[test]
    fn no_more_fly_than_the_broker_takes() {
        let mut flight = Flight::default();
        send(&mut flight, "first");
        assert!(flight.has_room_for(&entry("second"), 2));
        assert!(!flight.has_room_for(&entry("second"), 1));
    }
}
