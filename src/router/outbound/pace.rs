//! Learns how long each node takes, so that nothing is sent which cannot finish in time.
//!
//! Under overload every request waits until its time is almost up. Sent then, it would fail, and
//! keep the node from those that could still succeed: the port would do no useful work at all.

use std::time::Duration;

use foldhash::HashMap;

use crate::router::NodePath;

/// How many of a node's latest transactions count.
const SAMPLES: usize = 16;
/// Anyone can ask for any route. With this many known, all are learnt afresh.
const MAX_NODES: usize = 1024;

/// The times that a node's latest transactions took.
#[derive(Debug, Default)]
struct Samples {
    times: [Duration; SAMPLES],
    next: usize,
}

impl Samples {
    fn add(&mut self, time: Duration) {
        self.times[self.next] = time;
        self.next = (self.next + 1) % SAMPLES;
    }

    /// The second longest, so that one mishap changes nothing. `None` until there are two.
    fn usual_longest(&self) -> Option<Duration> {
        let mut times = self.times;
        times.sort_unstable();
        Some(times[SAMPLES - 2]).filter(|time| !time.is_zero())
    }
}

/// How long the nodes behind one port take.
#[derive(Debug, Default)]
pub struct Pace {
    nodes: HashMap<NodePath, Samples>,
    /// Of all nodes that share the port's line. It stands in for a node that is not known yet.
    line: Samples,
}

impl Pace {
    /// Takes note of a transaction's time, from its start to its reply.
    pub fn record(&mut self, node: NodePath, on_line: bool, time: Duration, timeout: Duration) {
        // No amount of time would have been enough for it.
        if time > timeout {
            return;
        }
        if self.nodes.len() >= MAX_NODES && !self.nodes.contains_key(&node) {
            self.nodes.clear();
        }
        self.nodes.entry(node).or_default().add(time);
        if on_line && time <= timeout / 2 {
            self.line.add(time);
        }
    }

    /// How much time a request should have left when it is sent.
    ///
    /// That is the node's usual time and a margin, which costs nothing while requests are waiting.
    /// The margin is that time again, but at most a quarter of what the timeout leaves over.
    pub fn time_needed(&self, node: &NodePath, timeout: Duration) -> Duration {
        let own = self.nodes.get(node).and_then(Samples::usual_longest);
        let time = own.or_else(|| self.line.usual_longest()).unwrap_or_default();
        time + time.min(timeout.saturating_sub(time) / 4)
    }
}
