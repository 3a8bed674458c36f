//! `GET /events`: every reading at first, then each change.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::response::IntoResponse;
use axum::response::sse::{Event, Sse};
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::base::meters;
use crate::plant::{Plant, Refusal};
use crate::service::http::extract::Admitted;
use crate::service::http::gate::Credentials;
use crate::service::http::rules::Rules;
use crate::variables::{Subscription, Update};

/// So many readings are sent at a time.
const CHUNK: usize = 64;
/// The changes that a stream may fall behind by, before it skips to the latest.
const BACKLOG: usize = 4096;
/// Changes are gathered for so long, so that a stream is not woken for each.
const GATHERING: Duration = Duration::from_millis(50);
/// A comment is sent after so long a silence, by which either side can tell that the other is gone.
const PING: Duration = Duration::from_secs(2);

/// Follow every reading
///
/// Server-sent events. The data of each is a reading: all of them at first, then each change. A
/// slow reader skips to the latest. A comment comes after two seconds of silence.
#[utoipa::path(get, path = "/events", operation_id = "events", responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = String),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn open(Extension(admitted): Extension<Admitted>) -> Result<impl IntoResponse, Refusal> {
    admitted.visit.stay_for_stream()?;
    let chunks = stream::unfold(Stream::new(admitted), async |mut stream| {
        Some((stream::iter(stream.next_events().await?), stream))
    });
    let events = stream::iter([ping()]).chain(chunks.flatten()).map(Ok::<_, Infallible>);
    // Without this header, nginx holds events back until its buffer is full.
    Ok(([("x-accel-buffering", "no")], Sse::new(events)))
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
            self.unsent.extend(removed.into_iter().map(|(reading, _)| Update::Current(reading)));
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
    fn take_events(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        for update in self.unsent.drain(..CHUNK.min(self.unsent.len())) {
            match update {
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

/// Its methods give `None` once the stream has ended.
struct Stream {
    rules: watch::Receiver<Arc<Rules>>,
    credentials: Credentials,
    follower: Follower,
}

impl Stream {
    fn new(Admitted { visit, rules, credentials }: Admitted) -> Self {
        meters::api_event_streams().increment(1);
        let follower = Follower::new(&rules.plant);
        Self { rules: visit.door.in_force.clone(), credentials, follower }
    }

    /// The plant in force, if its rules still let this reader in. The changes of a new plant can
    /// come a moment before its rules, which this then waits for.
    async fn plant(&mut self) -> Option<Arc<Plant>> {
        let rules = self.rules.wait_for(|rules| rules.are_in_force()).await.ok()?;
        rules.gate.recognise(&self.credentials).is_ok().then(|| rules.plant.clone())
    }

    async fn next_events(&mut self) -> Option<Vec<Event>> {
        loop {
            let plant = self.plant().await?;
            if !self.follower.unsent.is_empty() {
                return Some(self.follower.take_events());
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
                updates = timeout(PING, self.follower.subscription.wait()) => match updates {
                    Ok(updates) => self.follower.unsent.extend(updates),
                    Err(_) => return Some(vec![ping()]),
                },
                changed = self.rules.changed() => changed.ok()?,
            }
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        meters::api_event_streams().decrement(1);
    }
}
