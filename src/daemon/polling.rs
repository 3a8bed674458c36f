//! Reads the variables that have a `poll`, again and again.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;
use std::time::Duration;

use pnet_proto::wire::{Body, Status};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::config::{Config, Gateway, Variable};
use crate::observe::Readings;
use crate::port::Caller;
use crate::router::{Client, Target};

const RETRY: Duration = Duration::from_secs(1);

struct Poll {
    index: usize,
    load: Body,
    interval: Duration,
}

#[derive(Default)]
pub struct Polling {
    settings: (Vec<Variable>, Gateway),
    tasks: JoinSet<()>,
}

impl Polling {
    /// Goes on undisturbed if nothing that concerns it has changed.
    pub fn configure(&mut self, config: &Config, caller: &Caller, readings: &Readings) {
        let polled = config.variable.iter().filter(|it| it.poll.is_some()).cloned();
        let settings = (polled.collect::<Vec<_>>(), config.gateway.clone());
        if settings == self.settings {
            return;
        }
        let (variables, gateway) = &settings;
        self.tasks = JoinSet::new();
        readings.start_over(variables, gateway.timeout);
        // A task for each node, so that a dead one holds up no other.
        let mut nodes = BTreeMap::<Target, Vec<Poll>>::new();
        for (index, variable) in variables.iter().enumerate() {
            let poll = variable.load(gateway.load_by).zip(variable.poll);
            let polls = nodes.entry(variable.route).or_default();
            polls.extend(poll.map(|(load, interval)| Poll { index, load, interval }));
        }
        let mut shares = BTreeMap::new();
        for (node, polls) in nodes {
            let share = shares
                .entry(node.port())
                .or_insert_with(|| Arc::new(Semaphore::new(gateway.client_queue)));
            self.tasks.spawn(poll(node, polls, share.clone(), caller.clone(), readings.clone()));
        }
        self.settings = settings;
    }
}

async fn poll(
    node: Target,
    polls: Vec<Poll>,
    share: Arc<Semaphore>,
    caller: Caller,
    readings: Readings,
) {
    let mut due: BinaryHeap<_> =
        (0..polls.len()).map(|which| Reverse((Instant::now(), which))).collect();
    while let Some(Reverse((at, which))) = due.pop() {
        let Poll { index, load, interval } = polls[which];
        sleep_until(at).await;
        let _place = share.acquire().await;
        let reply = caller.call(Client::Poller, node, load).await;
        readings.record(index, &reply);
        // Asking a port that is down costs the bus nothing, and it may only be opening.
        let pause =
            if reply.status() == Status::PORT_NOT_MASTER { interval.min(RETRY) } else { interval };
        // Rounds that were missed are not made up for.
        due.push(Reverse((Instant::now().max(at + pause), which)));
    }
}
