//! Follows the plant, and decides what is published next.
//!
//! Results go first, and then what tells how things stand. Without `batch` the changes follow, and
//! a round of current readings only once none waits. With it, the round goes before the batches.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::timeout;
use tracing::warn;

use super::backlog::{Backlog, Next, Pending};
use super::batches::Batches;
use super::bookmark::Bookmark;
use super::losses::Loss;
use super::parcel::{Cargo, Parcel};
use super::round::{Round, Turn};
use super::settings::MqttSettings;
use super::stale::StaleTopics;
use crate::plant::{CurrentPlant, Plant};
use crate::store::{Millis, Position, Store};
use crate::variables::{NodeChange, NodeRecord, NodeState, Subscription, Update};

const MOST_RESULTS: usize = 4096;
/// If more states than these wait, a round tells the same in fewer.
const MOST_STATES: usize = 65_536;
/// Values are not live if a change is older than this when it leaves.
const LATE: Millis = 10_000;
/// A batch waits no longer for its number to be saved.
const SAVING_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Disconnected,
    /// Changes are history, and are not retained.
    CatchingUp {
        has_said_offline: bool,
    },
    Live,
    /// The connection is about to end, so no round goes on.
    Closing {
        is_live: bool,
    },
    /// Only what has been queued is still sent.
    Closed,
}

type Saving = Pin<Box<dyn Future<Output = Parcel> + Send>>;

pub struct Outbox {
    pub settings: MqttSettings,
    pub backlog: Backlog,
    pub batches: Batches,
    store: Store,
    current: CurrentPlant,
    /// The one whose topics the broker has.
    plant: Arc<Plant>,
    subscription: Subscription,
    phase: Phase,
    urgent: VecDeque<Parcel>,
    states: VecDeque<Parcel>,
    stale: StaleTopics,
    round: Round,
    /// Gives a batch once its number is on disk.
    saving: Option<Saving>,
    /// Where the backlog begins if the store has no bookmark, unless that is the run's start.
    first_position: Option<Position>,
}

impl Outbox {
    pub fn new(settings: MqttSettings, current: CurrentPlant, store: Store, now: Instant) -> Self {
        let plant = current.get();
        Self {
            settings,
            backlog: Backlog::new(store.clone(), now),
            batches: Batches::new(),
            first_position: store.mark().map(|mark| mark.position),
            subscription: plant.subscribe(),
            store,
            current,
            plant,
            phase: Phase::Disconnected,
            urgent: VecDeque::new(),
            states: VecDeque::new(),
            stale: StaleTopics::default(),
            round: Round::hurried(now),
            saving: None,
        }
    }

    pub fn is_connected(&self) -> bool {
        self.phase != Phase::Disconnected
    }

    pub fn push_result(&mut self, result: Parcel) {
        if self.urgent.len() >= MOST_RESULTS && self.urgent[0].cargo == Cargo::Result {
            self.urgent.pop_front();
        }
        self.urgent.push_back(result);
    }

    /// Ends when there may be more to send. It may be dropped at any point.
    pub async fn wait(&mut self) {
        tokio::select! {
            updates = self.subscription.wait() => self.take(updates),
            () = self.backlog.loaded() => {}
            Some(batch) = async { Some(self.saving.as_mut()?.await) } => {
                self.saving = None;
                self.urgent.push_back(batch);
            }
        }
    }

    fn take(&mut self, updates: Vec<Update>) {
        for update in updates {
            match update {
                Update::Changed(change) => {
                    let is_told = self.settings.batch.is_some() && !change.is_only_of_value;
                    if is_told && self.is_published(&change.reading.variable.name) {
                        self.push_state(Parcel::current(&change.reading));
                    }
                    self.backlog.push(change);
                }
                Update::Node(NodeChange { route, before, after }) => {
                    let is_online = after == NodeState::Online;
                    if before.is_online() != Some(is_online) {
                        self.push_state(Parcel::node(route, is_online));
                    }
                }
                Update::Reloaded => self.follow_reload(),
                Update::Lost(count) => {
                    self.backlog.losses.add(Loss::BufferFull, count);
                    // A reload may be among them.
                    self.follow_reload();
                }
                Update::Current(_) => {}
            }
        }
    }

    /// Whether a variable of this very spelling has a topic, in which something may be retained.
    fn is_published(&self, name: &str) -> bool {
        self.plant.find(name).is_some_and(|(_, own)| *own.name == *name && own.poll.is_some())
    }

    fn push_state(&mut self, state: Parcel) {
        if self.states.len() > MOST_STATES + self.plant.nodes().len() {
            self.tell_all(Instant::now());
        } else if !matches!(self.phase, Phase::Disconnected | Phase::Closed) {
            self.states.push_back(state);
        }
    }

    fn follow_reload(&mut self) {
        let before = std::mem::replace(&mut self.plant, self.current.get());
        if !Arc::ptr_eq(&before, &self.plant) {
            self.stale.follow_reload(&before, &self.plant, &self.store);
        }
        self.tell_all(Instant::now());
    }

    /// Every reading, every node, and then `online`.
    pub fn tell_all(&mut self, now: Instant) {
        self.states.clear();
        self.round = Round::hurried(now);
    }

    /// Keeps step with the store. Gives what has been lost since the last time.
    pub fn tick(&mut self, now: Instant) -> Vec<(Loss, u64)> {
        // In this order, every change up to the mark has been pushed.
        let mark = self.store.mark();
        let updates = self.plant.catch_up(&mut self.subscription, 0..0);
        self.take(updates);
        if self.phase == Phase::Live && self.settings.batch.is_none() && self.backlog.is_crowded() {
            self.phase = Phase::CatchingUp { has_said_offline: false };
        }
        if let Some(mark) = mark.filter(|_| self.backlog.cursor().is_none()) {
            let cursor = self.read_bookmark().or(self.first_position);
            self.backlog.open(cursor.unwrap_or(mark.start_of_run), mark);
            self.backlog.trim(self.settings.buffer, false);
            self.stale.open(&self.plant, &self.store);
        }
        self.backlog.follow(mark, self.sends_live_changes(), now);
        self.backlog.trim(self.settings.buffer, self.is_connected());
        self.save_bookmark();
        std::mem::take(&mut self.backlog.losses.recent)
    }

    fn sends_live_changes(&self) -> bool {
        self.settings.batch.is_none()
            && matches!(self.phase, Phase::Live | Phase::Closing { is_live: true })
    }

    fn read_bookmark(&mut self) -> Option<Position> {
        let Bookmark { cursor, batches, lost, only_in_memory } = Bookmark::read(&self.store)?;
        self.backlog.losses.total += lost;
        self.backlog.losses.add(Loss::Restart, only_in_memory);
        self.batches.open(batches);
        Some(cursor)
    }

    fn save_bookmark(&self) {
        let Some(cursor) = self.backlog.cursor() else { return };
        let batches = self.batches.numbering.clone();
        let (lost, only_in_memory) = (self.backlog.losses.total, self.backlog.only_in_memory());
        Bookmark { cursor, batches, lost, only_in_memory }.save(&self.store);
    }

    /// The next message, if there is one.
    pub fn next(&mut self, now: Instant) -> Option<Parcel> {
        loop {
            if let Some(queued) = self.next_queued(now) {
                return Some(queued);
            }
            if self.phase == Phase::Closed {
                return None;
            }
            if self.settings.batch.is_none() {
                match self.backlog.peek(true, now) {
                    Next::Change(change) => return Some(self.send_change(&change)),
                    Next::NotYet => return None,
                    Next::Nothing => {}
                }
            }
            if let Phase::CatchingUp { .. } = self.phase {
                self.phase = Phase::Live;
                self.tell_all(now);
            }
            if self.phase != Phase::Live || !self.go_on_with_round(now) {
                self.cut_batch(now);
                return None;
            }
        }
    }

    fn next_queued(&mut self, now: Instant) -> Option<Parcel> {
        (self.backlog.losses.report(now))
            .or_else(|| self.urgent.pop_front())
            .or_else(|| self.stale.take().map(Parcel::clearing))
            .or_else(|| self.states.pop_front())
    }

    /// Gives its message, or `offline` ahead of that if it is the first late one.
    fn send_change(&mut self, change: &Pending) -> Parcel {
        let is_late = change.time() + LATE < self.store.wall_clock().now;
        match self.phase {
            Phase::Live | Phase::CatchingUp { has_said_offline: false } if is_late => {
                self.phase = Phase::CatchingUp { has_said_offline: true };
                return Parcel::offline();
            }
            Phase::Live if matches!(change, Pending::Stored(..)) => {
                self.phase = Phase::CatchingUp { has_said_offline: false };
            }
            _ => {}
        }
        self.backlog.sent(change);
        let is_live = self.sends_live_changes() && self.is_published(change.name());
        Parcel::change(change.name(), change.json(), is_live)
    }

    /// Takes one turn of the round. False if none is due.
    fn go_on_with_round(&mut self, now: Instant) -> bool {
        let (plant, refresh) = (self.plant.clone(), self.settings.refresh);
        let variables = plant.catalog().variables();
        let index = match self.round.turn(variables.len(), refresh, now) {
            None => return false,
            Some(Turn::Variable(index)) => index,
            Some(Turn::End) => {
                let known = |(route, record): (_, NodeRecord)| {
                    Some(Parcel::node(route, record.state.is_online()?))
                };
                self.states.extend(plant.nodes().filter_map(known));
                self.states.push_back(Parcel::online(2 * refresh));
                self.round.begin_next(now);
                return true;
            }
        };
        let variable = &variables[index];
        if variable.poll.is_some() && self.settings.batch.is_some() {
            // This reading is in no batch, so the `deadband` must not count from it.
            let reading = plant.find(&variable.name).map(|(id, _)| plant.reading(id));
            self.states.extend(reading.as_ref().map(Parcel::current));
        } else if variable.poll.is_some() {
            let updates = plant.catch_up(&mut self.subscription, index..index + 1);
            let [Update::Current(reading)] = &updates[..] else {
                // Changes have come, and go first. With none, a reload is about to be told.
                let has_news = !updates.is_empty();
                self.take(updates);
                return has_news;
            };
            self.states.push_back(Parcel::current(reading));
        }
        self.round.advance();
        true
    }

    fn cut_batch(&mut self, now: Instant) {
        let Some(every) = self.settings.batch.filter(|_| self.saving.is_none()) else { return };
        let Some(batch) = self.batches.cut(&mut self.backlog, every, now) else {
            return;
        };
        self.save_bookmark();
        let store = self.store.clone();
        self.saving = Some(Box::pin(async move {
            let _ = timeout(SAVING_TIME, store.flush()).await;
            batch
        }));
    }

    /// Whether a batch is being made.
    pub fn is_saving(&self) -> bool {
        self.saving.is_some()
    }

    /// The broker has taken a message, or it is given up.
    pub fn settle(&mut self, parcel: &Parcel, is_taken: bool) {
        match parcel.cargo {
            Cargo::Change => {
                self.backlog.confirm(1);
                if !is_taken {
                    self.backlog.losses.add(Loss::Refused, 1);
                }
            }
            Cargo::Clearing => self.stale.confirm(&self.plant, &self.store),
            Cargo::Batch(_) => self.batches.taken(&mut self.backlog, parcel.size()),
            Cargo::State | Cargo::Result => {}
        }
    }

    /// All batches that the broker has not taken will be cut again.
    pub fn take_back_batches(&mut self) -> &mut Batches {
        self.saving = None;
        self.urgent.retain(|parcel| !matches!(parcel.cargo, Cargo::Batch(_)));
        self.batches.rewind(&mut self.backlog);
        &mut self.batches
    }

    /// The oldest batch was too large. False if it had only one change, which is then lost.
    pub fn halve_batches(&mut self) -> bool {
        let changes = self.batches.halve();
        if changes <= 1 {
            self.backlog.confirm(changes);
            self.backlog.losses.add(Loss::Refused, changes as u64);
        }
        self.take_back_batches();
        changes > 1
    }

    pub fn connected(&mut self) {
        self.phase = Phase::CatchingUp { has_said_offline: false };
        self.backlog.losses.connected();
    }

    /// The connection is about to end. What waits should go now.
    pub fn begin_closing(&mut self) {
        self.phase = Phase::Closing { is_live: self.phase == Phase::Live };
        self.states.clear();
        self.batches.hurry();
    }

    /// `offline` is the last message.
    pub fn close(&mut self) {
        self.phase = Phase::Closed;
        self.states = [Parcel::offline()].into();
    }

    /// `unanswered` is what had been sent, oldest first.
    pub fn disconnected(&mut self, mut unanswered: VecDeque<Parcel>) {
        self.phase = Phase::Disconnected;
        unanswered.append(&mut self.urgent);
        unanswered.retain(|parcel| parcel.cargo == Cargo::Result);
        self.urgent = unanswered;
        self.states.clear();
        self.stale.rewind();
        self.take_back_batches();
    }

    /// There is no `[mqtt]` any more, or the gateway stops.
    pub fn finish(mut self) {
        self.backlog.keep_all_fresh();
        self.save_bookmark();
        if let count @ 1.. = self.backlog.only_in_memory() {
            warn!("[mqtt]: {count} changes are lost: the broker lacks them, and so does the store");
        }
    }
}
