//! `GET /events`: every reading at first, then each change.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::response::IntoResponse;
use axum::response::sse::Event;
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};
use utoipa::IntoParams;

use crate::base::meters;
use crate::plant::{Plant, Refusal};
use crate::service::http::extract::{Admitted, Query};
use crate::service::http::gate::Credentials;
use crate::service::http::response::event_stream;
use crate::service::http::rules::Rules;
use crate::service::http::selection::{node_named, variable_named};
use crate::variables::{Subscription, Update, Variable};

/// So many readings are sent at a time.
const CHUNK: usize = 64;
/// The changes that a stream may fall behind by, before it skips to the latest.
const BACKLOG: usize = 4096;
/// Changes are gathered for so long, so that a stream is not woken for each.
const GATHERING: Duration = Duration::from_millis(50);
/// A comment is sent after so long a silence, by which either side can tell that the other is gone.
const PING: Duration = Duration::from_secs(2);

/// Which variables are followed. Without either, all are.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// The variable with this name.
    name: Option<String>,
    /// A node's name or route.
    node: Option<String>,
}

impl Filter {
    /// A variable that a reload has removed is in no node any more, and passes for any.
    fn in_plant(&self, plant: &Plant) -> impl Fn(&Variable) -> bool + use<> {
        let name = self.name.as_ref().map(|name| {
            plant.find(name).map_or(name.as_str(), |(_, variable)| &variable.name).to_lowercase()
        });
        let node = self.node.as_ref().map(|node| node_named(plant, node).ok());
        move |variable| {
            let is_removed = variable.route.hops().is_empty();
            node.is_none_or(|node| node == Some(variable.route) || is_removed)
                && name.as_ref().is_none_or(|name| *name == variable.name.to_lowercase())
        }
    }
}

/// Follow every reading
///
/// Server-sent events. The data of each is a `Reading`: all of them at first, then each change
/// beyond the variable's `deadband`. A comment comes after two seconds of silence, so a longer
/// silence means that the gateway is gone.
///
/// A reader that falls 4,096 changes behind skips them, and gets every reading again. So does every
/// reader after a reload, and a variable that was removed comes once more, as bad. The stream ends
/// when a reload takes its token or its place in `allow` away.
#[utoipa::path(get, path = "/events", operation_id = "events", params(Filter), responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = String),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn open(
    Extension(admitted): Extension<Admitted>,
    Query(filter): Query<Filter>,
) -> Result<impl IntoResponse, Refusal> {
    let plant = admitted.plant();
    filter.name.as_ref().map(|name| variable_named(&plant, name)).transpose()?;
    filter.node.as_ref().map(|node| node_named(&plant, node)).transpose()?;
    let stream =
        Stream { reader: Reader::new(&admitted)?, follower: Follower::new(&plant), filter };
    let chunks = stream::unfold(stream, async |mut stream| {
        Some((stream::iter(stream.next_events().await?), stream))
    });
    Ok(event_stream(stream::iter([ping()]).chain(chunks.flatten())))
}

fn ping() -> Event {
    Event::default().comment("")
}

/// What one reader has been told. It holds no plant, since a reader may stall across reloads.
struct Follower {
    subscription: Subscription,
    unsent: VecDeque<Update>,
    /// The variable whose reading goes next, and how many have gone since all were last owed. They
    /// go round, so a reader that falls behind again and again still gets each.
    next: usize,
    told: usize,
    /// How many of the removed names it knows of.
    removed: u64,
}

impl Follower {
    fn new(plant: &Plant) -> Self {
        let (subscription, removed) = (plant.subscribe(), plant.removed().count());
        Self { subscription, unsent: VecDeque::new(), next: 0, told: 0, removed }
    }

    /// Takes the next few of the readings that the reader is owed, if there are any.
    fn take_owed(&mut self, plant: &Plant) -> bool {
        if self.subscription.backlog() > BACKLOG {
            self.subscription.skip();
            self.told = 0;
        }
        // A variable that a reload has removed must not go on looking good.
        let removed: Vec<_> = plant.removed().after(self.removed).take(CHUNK).collect();
        if let Some(&(_, count)) = removed.last() {
            self.removed = count;
            self.unsent.extend(plant.catch_up(&mut self.subscription, 0..0));
            self.unsent
                .extend(removed.into_iter().map(|(reading, _)| Update::Current(reading.into())));
            return true;
        }
        let count = plant.variables().len();
        if self.told >= count {
            return false;
        }
        let first = if self.next < count { self.next } else { 0 };
        self.next = count.min(first + CHUNK).min(first + count - self.told);
        self.told += self.next - first;
        self.unsent.extend(plant.catch_up(&mut self.subscription, first..self.next));
        true
    }

    /// The next few events.
    fn take_events(&mut self, is_wanted: impl Fn(&Variable) -> bool) -> Vec<Event> {
        let mut events = Vec::new();
        for update in self.unsent.drain(..CHUNK.min(self.unsent.len())) {
            match update {
                Update::Changed(change) if !is_wanted(&change.reading.variable) => {}
                Update::Current(reading) if !is_wanted(&reading.variable) => {}
                Update::Changed(change) => {
                    events.push(Event::default().data(String::from_utf8_lossy(change.json())));
                }
                Update::Current(reading) => events.extend(Event::default().json_data(reading)),
                Update::Reloaded => (self.next, self.told) = (0, 0),
                Update::Lost(_) => self.told = 0,
                Update::Node(_) => {}
            }
        }
        events
    }
}

/// Somebody with an open stream, whom each reload may shut out.
pub struct Reader {
    in_force: watch::Receiver<Arc<Rules>>,
    credentials: Credentials,
}

impl Reader {
    pub fn new(Admitted { visit, credentials, .. }: &Admitted) -> Result<Self, Refusal> {
        visit.stay_for_stream()?;
        meters::api_event_streams().increment(1);
        Ok(Self { in_force: visit.door.in_force.clone(), credentials: credentials.clone() })
    }

    /// Those in force, if they still let this reader in. The changes of a new plant can come a
    /// moment before its rules, which this then waits for.
    pub async fn rules(&mut self) -> Option<Arc<Rules>> {
        let rules = self.in_force.wait_for(|rules| rules.are_in_force()).await.ok()?;
        rules.gate.recognise(&self.credentials).is_ok().then(|| rules.clone())
    }
}

struct Stream {
    reader: Reader,
    follower: Follower,
    filter: Filter,
}

impl Stream {
    /// `None` once the stream has ended.
    async fn next_events(&mut self) -> Option<Vec<Event>> {
        let ping_at = Instant::now() + PING;
        while Instant::now() < ping_at {
            let plant = self.reader.rules().await?.plant.clone();
            while !self.follower.unsent.is_empty() {
                let events = self.follower.take_events(self.filter.in_plant(&plant));
                if !events.is_empty() {
                    return Some(events);
                }
            }
            let was_owed = self.follower.take_owed(&plant);
            drop(plant);
            if was_owed {
                tokio::task::yield_now().await;
                continue;
            }
            if self.follower.subscription.backlog() == 0 {
                sleep(GATHERING).await;
            }
            tokio::select! {
                updates = timeout_at(ping_at, self.follower.subscription.wait()) => {
                    self.follower.unsent.extend(updates.unwrap_or_default());
                }
                changed = self.reader.in_force.changed() => changed.ok()?,
            }
        }
        Some(vec![ping()])
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        meters::api_event_streams().decrement(1);
    }
}
