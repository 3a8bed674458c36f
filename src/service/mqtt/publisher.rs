//! What lasts from one connection to the next, and the work that goes on with or without one.

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval};

use super::commands::Commands;
use super::losses::Loss;
use super::outbox::Outbox;
use super::settings::MqttSettings;
use super::troubles::{Trouble, Troubles};
use super::twin::TwinWatch;
use crate::base::meters::{self, MqttMeters};
use crate::service::Surroundings;

const TICK: Duration = Duration::from_millis(100);

/// One configuration.
#[derive(Clone)]
pub struct MqttSetup {
    pub settings: MqttSettings,
    pub prefix: String,
}

/// What the publisher has been woken by.
#[derive(Clone, Copy, PartialEq)]
pub enum Wake {
    /// The outbox may have more.
    Outbox,
    Tick,
    /// The settings have been loaded again.
    Reload,
    /// There is no `[mqtt]` any more, or the gateway stops.
    End,
}

pub struct Publisher {
    pub setup: MqttSetup,
    pub outbox: Outbox,
    pub commands: Commands,
    pub troubles: Troubles,
    pub twin: TwinWatch,
    pub meters: MqttMeters,
    pub is_ending: bool,
    /// It ends when their sender is dropped.
    setups: watch::Receiver<MqttSetup>,
    ticks: Interval,
}

impl Publisher {
    pub fn new(setups: watch::Receiver<MqttSetup>, surroundings: &Surroundings) -> Self {
        let Surroundings { plant, store, statistics, pauses, .. } = surroundings;
        let setup = setups.borrow().clone();
        let outbox =
            Outbox::new(setup.settings.clone(), plant.clone(), store.clone(), Instant::now());
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            setup,
            outbox,
            commands: Commands::new(plant.clone(), pauses.clone()),
            troubles: Troubles::new(statistics.clone()),
            twin: TwinWatch::new(),
            meters: meters::mqtt(),
            is_ending: false,
            setups,
            ticks,
        }
    }

    /// Does the next piece of work that needs no connection. It may be dropped at any point.
    pub async fn attend(&mut self) -> Wake {
        tokio::select! {
            biased;
            changed = self.setups.changed(), if !self.is_ending => {
                self.is_ending = changed.is_err();
                if self.is_ending { Wake::End } else { self.reload() }
            }
            _ = self.ticks.tick() => {
                self.take_stock();
                Wake::Tick
            }
            Some(Ok(result)) = self.commands.waiting.join_next() => {
                self.outbox.push_result(result);
                Wake::Outbox
            }
            () = self.outbox.wait() => Wake::Outbox,
        }
    }

    /// Attends until `work` is done. `None` if a reload or the end has come first.
    pub async fn meanwhile<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                done = &mut work => return Some(done),
                wake = self.attend() => if matches!(wake, Wake::Reload | Wake::End) { return None },
            }
        }
    }

    /// Commands may be meant for the other gateway's plant, so none is taken any more.
    pub fn found_twin(&mut self) {
        let MqttSetup { settings, prefix } = &self.setup;
        let or_id = if settings.has_own_client_id() { ", or this `client_id`" } else { "" };
        let sentence = format!(
            "another gateway has the prefix {prefix} too{or_id}; give each its own. No commands are taken until a reload"
        );
        self.troubles.set(Trouble::SharedPrefix, &sentence, None);
    }

    fn reload(&mut self) -> Wake {
        self.setup = self.setups.borrow_and_update().clone();
        self.outbox.settings = self.setup.settings.clone();
        self.outbox.batches.forgive();
        self.troubles.clear(Trouble::Refusal);
        self.troubles.clear(Trouble::BatchRefusal);
        self.troubles.clear(Trouble::SharedPrefix);
        self.troubles.clear(Trouble::NoCommands);
        Wake::Reload
    }

    fn take_stock(&mut self) {
        let now = Instant::now();
        for (loss, count) in self.outbox.tick(now) {
            let (meter, cause) = match loss {
                Loss::BufferFull => (
                    &self.meters.buffer_full,
                    "the buffer is full, so the oldest changes are lost; see `buffer`".into(),
                ),
                Loss::DroppedByStore => (
                    &self.meters.not_stored,
                    format!(
                        "{count} changes are lost, since the store has dropped them; see `keep` and `max_size` under [store]"
                    ),
                ),
                Loss::Restart => (
                    &self.meters.not_stored,
                    format!(
                        "{count} changes are lost, since they were only in memory when the gateway last ended; see `history`"
                    ),
                ),
                // The refusal has been counted and named.
                Loss::Refused => continue,
            };
            meter.increment(count);
            self.troubles.set(Trouble::Loss, &cause, Some(Duration::from_secs(60)));
        }
        if self.outbox.backlog.has_unreadable_changes() {
            let sentence = "the store cannot be read, so newer changes go ahead of the backlog";
            self.troubles.set(Trouble::Unreadable, sentence, Some(2 * TICK));
        }
        self.meters.connected.set(u8::from(self.outbox.is_connected()));
        self.meters.buffered.set(self.outbox.backlog.depth() as f64);
        self.troubles.expire(now);
    }
}
