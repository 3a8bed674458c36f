//! What lasts from one connection to the next, and the work that goes on with or without one.

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval};

use super::commands::Commands;
use super::settings::MqttSettings;
use super::source::Source;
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
    /// The outbox has more.
    Item,
    Tick,
    /// The settings have been loaded again.
    Reload,
    /// The plant has other variables, so all readings have to be told again.
    NewPlant,
    /// There is no `[mqtt]` any more, or the gateway stops.
    End,
}

pub struct Publisher {
    pub setup: MqttSetup,
    pub source: Source,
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
    pub fn new(
        setups: watch::Receiver<MqttSetup>,
        Surroundings { plant, statistics, pauses, .. }: &Surroundings,
    ) -> Self {
        let setup = setups.borrow().clone();
        let mut source = Source::new(plant.clone());
        source.outbox.buffer = setup.settings.buffer;
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            setup,
            source,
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
                self.source.outbox.push(result);
                Wake::Item
            }
            () = self.source.wait_for_updates() => match self.source.owes_new_plant() {
                true => Wake::NewPlant,
                false => Wake::Item,
            },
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
        let sentence = format!(
            "another gateway has the prefix {} too, and takes the session over; give each its own. \
             No commands are taken until a reload",
            self.setup.prefix
        );
        self.troubles.set(Trouble::SharedPrefix, &sentence, None);
    }

    fn reload(&mut self) -> Wake {
        self.setup = self.setups.borrow_and_update().clone();
        self.source.outbox.buffer = self.setup.settings.buffer;
        self.troubles.clear(Trouble::SharedPrefix);
        self.troubles.clear(Trouble::NoCommands);
        Wake::Reload
    }

    fn take_stock(&mut self) {
        let lost = self.source.take_lost();
        if lost > 0 {
            self.meters.lost.increment(lost);
            let sentence = "the buffer is full, so the oldest changes are lost; see `buffer`";
            self.troubles.set(Trouble::Loss, sentence, Some(Duration::from_secs(60)));
        }
        self.meters.connected.set(u8::from(self.source.outbox.is_connected()));
        self.meters.buffered.set(self.source.outbox.changes() as f64);
        self.troubles.expire(Instant::now());
    }
}
