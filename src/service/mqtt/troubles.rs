//! What is wrong with MQTT, for the log and for `problems`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tracing::warn;

use crate::base::text::printable;
use crate::base::throttle::Throttle;
use crate::status::SharedStatistics;

/// There is at most one sentence of each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    NoConnection,
    SharedPrefix,
    NoCommands,
    Slow,
    Deferral,
    Refusal,
    BatchRefusal,
    Unreadable,
    Loss,
}

pub struct Troubles {
    statistics: SharedStatistics,
    /// Each with the time at which it ends by itself, if it does.
    present: BTreeMap<Trouble, (String, Option<Instant>)>,
    logs: BTreeMap<Trouble, Throttle>,
}

impl Troubles {
    pub fn new(statistics: SharedStatistics) -> Self {
        Self { statistics, present: BTreeMap::new(), logs: BTreeMap::new() }
    }

    pub fn has(&self, kind: Trouble) -> bool {
        self.present.contains_key(&kind)
    }

    /// It lasts for the given time, or else until it is cleared.
    pub fn set(&mut self, kind: Trouble, sentence: &str, lasts: Option<Duration>) {
        let sentence = format!("[mqtt]: {}", printable(sentence));
        let end = lasts.map(|time| Instant::now() + time);
        let before = self.present.insert(kind, (sentence.clone(), end));
        if before.is_none_or(|(before, _)| before != sentence) {
            let log =
                self.logs.entry(kind).or_insert_with(|| Throttle::new(10, Duration::from_secs(60)));
            if let Some(more) = log.admit() {
                warn!("{sentence}{more}");
            }
            self.publish();
        }
    }

    pub fn clear(&mut self, kind: Trouble) {
        if self.present.remove(&kind).is_some() {
            self.publish();
        }
    }

    pub fn expire(&mut self, now: Instant) {
        self.present.retain(|_, (_, end)| end.is_none_or(|end| now < end));
        self.publish();
    }

    fn publish(&self) {
        let sentences = self.present.values().map(|(sentence, _)| sentence.clone()).collect();
        self.statistics.lock().set_problems("mqtt", sentences);
    }
}

impl Drop for Troubles {
    fn drop(&mut self) {
        self.present.clear();
        self.publish();
    }
}
