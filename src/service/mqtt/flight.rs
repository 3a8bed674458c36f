//! The messages that the broker has not answered. Each gets one verdict, in the order of sending.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::connection::Receipt;
use super::disconnection::{Objection, ReasonCode};
use super::doubts::Doubts;
use super::pace::Pace;
use super::parcel::{Cargo, Parcel};

/// A message that is refused for so long with no clear reason is given up.
const VAGUE_FOR: Duration = Duration::from_secs(60);

pub enum Verdict {
    Taken,
    Refused(Objection),
    /// It was not sent, since its topic has blocked the others before.
    LeftOut,
}

/// What the broker's answer to the oldest message comes to.
pub enum Progress {
    Settled(Parcel, Verdict),
    /// It goes again after a pause, and so do all that followed it, which keeps their order.
    Deferred(Objection),
}

struct Sent {
    parcel: Parcel,
    /// `None` if it is left out.
    receipt: Option<Receipt>,
    at: Instant,
}

pub struct Flight {
    pub pace: Pace,
    pub doubts: Doubts,
    under_way: VecDeque<Sent>,
    /// The size of those.
    bytes: usize,
    /// They go before any new message.
    waiting: VecDeque<Parcel>,
    /// Since when the oldest message has been deferred with no clear reason.
    vague_since: Option<Instant>,
}

impl Flight {
    pub fn new(now: Instant) -> Self {
        Self {
            pace: Pace::new(now),
            doubts: Doubts::default(),
            under_way: VecDeque::new(),
            bytes: 0,
            waiting: VecDeque::new(),
            vague_since: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.under_way.is_empty() && self.waiting.is_empty()
    }

    /// The message whose answer is due.
    pub fn oldest(&self) -> Option<&Parcel> {
        self.under_way.front().map(|sent| &sent.parcel)
    }

    /// The message that may go now, if any: one that waits, or else a `new` one.
    pub fn next(
        &mut self,
        broker_takes: usize,
        now: Instant,
        new: impl FnOnce() -> Option<Parcel>,
    ) -> Option<Parcel> {
        if self.under_way.len() >= broker_takes || !self.pace.allows(self.bytes, now) {
            return None;
        }
        let next = self.waiting.pop_front().or_else(new)?;
        let goes_alone = |parcel: &Parcel| self.doubts.must_go_alone(&parcel.topic);
        if self.oldest().is_some_and(|oldest| goes_alone(oldest) || goes_alone(&next)) {
            self.waiting.push_front(next);
            return None;
        }
        Some(next)
    }

    pub fn send(&mut self, parcel: Parcel, now: Instant, publish: impl FnOnce(&Parcel) -> Receipt) {
        let receipt = (!self.doubts.is_left_out(&parcel.topic, now)).then(|| publish(&parcel));
        self.bytes += parcel.size();
        self.under_way.push_back(Sent { parcel, receipt, at: now });
    }

    /// Waits for the broker's answer to the oldest message. It may be dropped at any point.
    pub async fn progress(&mut self) -> Option<Progress> {
        let verdict = match &mut self.under_way.front_mut()?.receipt {
            Some(receipt) => receipt.await.map_or_else(Verdict::Refused, |()| Verdict::Taken),
            None => Verdict::LeftOut,
        };
        self.settle(verdict, Instant::now())
    }

    fn settle(&mut self, verdict: Verdict, now: Instant) -> Option<Progress> {
        let Sent { parcel, at, .. } = self.under_way.pop_front()?;
        self.doubts.answered(&parcel.topic);
        match verdict {
            Verdict::Refused(objection) if self.defers(&parcel, objection.code, now) => {
                self.pace.slow_down(self.bytes, now);
                self.call_back();
                self.waiting.push_front(parcel);
                return Some(Progress::Deferred(objection));
            }
            Verdict::Taken => self.pace.taken(parcel.size(), self.bytes, at, now),
            // A batch is never given up, and has pauses of its own.
            Verdict::LeftOut if matches!(parcel.cargo, Cargo::Batch(_)) => self.doubts.forgive(),
            Verdict::Refused(_) | Verdict::LeftOut => {}
        }
        self.bytes -= parcel.size();
        self.vague_since = None;
        Some(Progress::Settled(parcel, verdict))
    }

    /// Whether a refusal is worth another try. The topic is left out once a vague one is not.
    fn defers(&mut self, parcel: &Parcel, code: ReasonCode, now: Instant) -> bool {
        if !code.is_vague() {
            return code.is_too_much();
        }
        let is_recent = now < *self.vague_since.get_or_insert(now) + VAGUE_FOR;
        if !is_recent {
            self.doubts.leave_out(&parcel.topic, now);
        }
        is_recent
    }

    /// All that is under way has to be sent again.
    fn call_back(&mut self) {
        self.under_way.drain(..).rev().for_each(|sent| self.waiting.push_front(sent.parcel));
        self.bytes = 0;
    }

    /// The broker has closed the connection.
    pub fn blame(&mut self, code: Option<ReasonCode>, now: Instant) {
        if code.is_some_and(ReasonCode::is_too_much) {
            self.pace.slow_down(self.bytes, now);
        } else {
            let topics: Vec<_> = self.under_way.iter().map(|sent| &*sent.parcel.topic).collect();
            self.doubts.blame(&topics, now);
        }
    }

    /// The connection has ended. Gives the messages that have no verdict, oldest first.
    pub fn disconnected(&mut self) -> VecDeque<Parcel> {
        self.call_back();
        self.pace.disconnected();
        self.vague_since = None;
        std::mem::take(&mut self.waiting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends what may go, of what waits and then of `new`. Gives the topics.
    fn send(flight: &mut Flight, new: &[&str], broker_takes: usize, now: Instant) -> Vec<String> {
        let mut new = new.iter().map(|&topic| Parcel::clearing(topic.into()));
        let mut topics = Vec::new();
        while let Some(parcel) = flight.next(broker_takes, now, || new.next()) {
            topics.push(parcel.topic.clone());
            flight.send(parcel, now, |_| Box::pin(std::future::pending()));
        }
        topics
    }

    fn refusal(code: u8) -> Verdict {
        Verdict::Refused(ReasonCode(code).into())
    }

    #[test]
    fn no_more_are_under_way_than_the_broker_takes_and_a_doubtful_one_is_alone() {
        let now = Instant::now();
        let mut flight = Flight::new(now);
        assert_eq!(send(&mut flight, &["a", "b", "c"], 2, now), ["a", "b"]);
        flight.blame(None, now);
        assert_eq!(flight.disconnected().len(), 2);
        assert_eq!(send(&mut flight, &["a", "b"], 2, now), ["a"]);
    }

    #[test]
    fn what_follows_a_deferred_message_goes_again_behind_it() {
        let now = Instant::now();
        let mut flight = Flight::new(now);
        send(&mut flight, &["a", "b", "c"], 20, now);
        flight.settle(Verdict::Taken, now);
        assert!(matches!(flight.settle(refusal(0x97), now), Some(Progress::Deferred(_))));
        assert!(send(&mut flight, &["d"], 20, now).is_empty(), "it pauses");
        let later = now + Duration::from_secs(1);
        for expected in ["b", "c", "d"] {
            assert_eq!(send(&mut flight, &["d"], 20, later), [expected]);
            flight.settle(Verdict::Taken, later);
        }
    }

    #[test]
    fn a_message_that_is_refused_with_no_clear_reason_is_tried_for_a_minute() {
        let start = Instant::now();
        let mut flight = Flight::new(start);
        send(&mut flight, &["a"], 20, start);
        assert!(matches!(flight.settle(refusal(0x80), start), Some(Progress::Deferred(_))));
        let later = start + VAGUE_FOR;
        assert_eq!(send(&mut flight, &[], 20, later), ["a"]);
        assert!(matches!(flight.settle(refusal(0x80), later), Some(Progress::Settled(..))));
        assert!(flight.is_empty() && flight.doubts.is_left_out("a", later));
    }
}
